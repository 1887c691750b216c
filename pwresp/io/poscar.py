"""VASP's POSCAR and CONTCAR files, with or without the line of element names."""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from pwresp.crystal.checks import check_atom_count
from pwresp.errors import InputError
from pwresp.io.fields import element, is_number, number, vector
from pwresp.text import read_text


def is_poscar(text: str) -> bool:
    """A title, a scale, three vectors, and a line of counts after at most one line of names."""
    rows = _split(text[:4000])[1]
    if len(rows) < 7:
        return False
    has_cell = len(_numbers(rows[0])) in (1, 3) and all(len(_numbers(row)) == 3 for row in rows[1:4])
    return has_cell and (rows[4][0].isdigit() or rows[5][0].isdigit())


def read_poscar(text: str, folder: Path) -> Atoms:
    """The cell and the atoms. A file that names no elements takes them from a POTCAR in `folder`, or its title."""
    title, rows = _split(text)
    if len(rows) < 7:
        raise InputError("The POSCAR ends before its atomic positions. Check that the file is complete.")
    cell = np.array([vector(row) for row in rows[1:4]])
    scale = _scale(rows[0], cell)
    names, rows = (None, rows[4:]) if is_number(rows[4][0]) else (rows[4], rows[5:])
    counts = [int(word) for word in _numbers(rows[0])]
    check_atom_count(sum(counts))
    names = names or _names_from_elsewhere(title, folder, len(counts))
    if len(names) != len(counts):
        raise InputError(f"The elements {' '.join(names)} do not match the counts {counts}. Give one count for each.")
    symbols = [element(name) for name, count in zip(names, counts, strict=True) for _ in range(count)]
    coordinates, cartesian = _coordinates(rows[1:], len(symbols))
    return Atoms(symbols, (coordinates if cartesian else coordinates @ cell) * scale, cell=cell * scale, pbc=True)


def _split(text: str) -> tuple[str, list[list[str]]]:
    """The title, and the words of each later line that has any."""
    title, _, body = text.lstrip().partition("\n")
    second_line = body.lstrip().partition("\n")[0]
    if not text.partition("\n")[0].strip() and _numbers(title.split()) and len(_numbers(second_line.split())) == 3:
        title, body = "", text  # the title is the blank line
    rows = (line.split() for line in re.sub(r"[!#].*", "", body).split("\n"))
    return title, [row for row in rows if row]


def _numbers(row: list[str]) -> list[str]:
    return list(takewhile(is_number, row))


def _scale(row: list[str], cell: np.ndarray) -> np.ndarray:
    """One factor, one for each Cartesian axis, or minus the volume."""
    scale = np.array(vector(row) if len(_numbers(row)) > 1 else [number(row[0])])
    volume = abs(np.linalg.det(cell))
    if len(scale) == 1 and scale[0] < 0 and volume > 0:
        return np.cbrt(-scale / volume)
    if (scale <= 0).any():
        raise InputError(f"The scale {' '.join(row)!r} gives no cell. Check it and the three vectors below it.")
    return scale


def _names_from_elsewhere(title: str, folder: Path, count: int) -> list[str]:
    words = [re.findall(r"[A-Z][a-z]*", word) for word in title.split()]
    formulas = takewhile(lambda symbols: symbols and all(symbol in atomic_numbers for symbol in symbols), words)
    names = [symbol for symbols in formulas for symbol in symbols]
    if (folder / "POTCAR").is_file():
        potcar = [element(name) for name in re.findall(r"TITEL\s*=\s*\S+\s+(\S+)", read_text(folder / "POTCAR"))]
        if len(names) != count or sorted(names) == sorted(potcar):  # otherwise it belongs to another structure
            names = potcar
    if len(names) != count:
        raise InputError("The POSCAR does not name its elements. Add a line of chemical symbols above the counts.")
    return names


def _coordinates(rows: list[list[str]], count: int) -> tuple[np.ndarray, bool]:
    """The coordinates, and whether they are Cartesian."""
    if rows[0][0][0] in "sS":  # selective dynamics
        rows = rows[1:]
    cartesian = bool(rows) and rows[0][0][0] in "cCkK"
    if rows and not is_number(rows[0][0]):
        rows = rows[1:]
    if len(rows) < count:
        raise InputError(f"The POSCAR declares {count} atoms and lists {len(rows)}. Check that the file is complete.")
    listed = len(list(takewhile(_numbers, rows)))
    if count < listed < 2 * count:  # a CONTCAR goes on with as many velocities
        raise InputError(f"The POSCAR declares {count} atoms and lists {listed}. Mend the counts.")
    return np.array([vector(row) for row in rows[:count]]), cartesian
