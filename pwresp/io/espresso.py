"""The structure in an input file of Quantum ESPRESSO's pw.x, with the conventions of its INPUT_PW manual."""

import re
from itertools import takewhile

import numpy as np
from ase import Atoms
from ase.cell import Cell

from pwresp.crystal.checks import check_atom_count
from pwresp.errors import InputError, warn
from pwresp.io.fields import element, number, vector
from pwresp.units import BOHR

Settings = dict[str, str]

_CARDS = re.compile(r"(?i)ATOMIC_|K_POINTS|ADDITIONAL_K|CELL_PARAM|OCCUPATIONS|CONSTRAINTS|SOLVENTS|HUBBARD|&|EOF")

# Lattices whose vectors are these halves of a, b and c, along x, y and z: ibrav → (free lengths, halves).
_ORTHOGONAL = {
    1: ("aaa", [(2, 0, 0), (0, 2, 0), (0, 0, 2)]),
    2: ("aaa", [(-1, 0, 1), (0, 1, 1), (-1, 1, 0)]),
    3: ("aaa", [(1, 1, 1), (-1, 1, 1), (-1, -1, 1)]),
    -3: ("aaa", [(-1, 1, 1), (1, -1, 1), (1, 1, -1)]),
    4: ("aac", [(2, 0, 0), (-1, 3**0.5, 0), (0, 0, 2)]),
    6: ("aac", [(2, 0, 0), (0, 2, 0), (0, 0, 2)]),
    7: ("aac", [(1, -1, 1), (1, 1, 1), (-1, -1, 1)]),
    8: ("abc", [(2, 0, 0), (0, 2, 0), (0, 0, 2)]),
    9: ("abc", [(1, 1, 0), (-1, 1, 0), (0, 0, 2)]),
    -9: ("abc", [(1, -1, 0), (1, 1, 0), (0, 0, 2)]),
    10: ("abc", [(1, 0, 1), (1, 1, 0), (0, 1, 1)]),
    11: ("abc", [(1, 1, 1), (-1, 1, 1), (-1, -1, 1)]),
}
# Lattices given by their angles: ibrav → the index in celldm of each cosine that is not zero.
_OBLIQUE = {12: {"cosab": 4}, -12: {"cosac": 5}, 14: {"cosbc": 4, "cosac": 5, "cosab": 6}}


def is_espresso_input(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*&system\b", text) is not None and "Program PWSCF" not in text


def read_espresso_input(text: str) -> Atoms:
    """The cell and the atoms. Cutoffs, k-points and pseudopotentials are not taken over."""
    text = re.sub(r"""('[^'\n]*'|"[^"\n]*")|[!#].*""", lambda match: "''" if match[1] else "", text)
    system = _system_namelist(text)
    count = int(_required(system, "nat"))
    check_atom_count(count)
    _check_electrons(system)
    cell, alat = _cell(system, text)
    unit, rows = _card(text, "ATOMIC_POSITIONS")
    axes = {"crystal": cell, "alat": alat * np.eye(3), "bohr": BOHR * np.eye(3), "angstrom": np.eye(3)}
    if "space_group" in system or (unit or "alat") not in axes:
        raise InputError(
            f"ATOMIC_POSITIONS {unit}{' with space_group' if 'space_group' in system else ''} is not supported. "
            f"List every atom, in one of the units {', '.join(axes)}."
        )
    if len(rows) != count:
        raise InputError(f"nat is {count}, but ATOMIC_POSITIONS lists {len(rows)} atoms. Make them agree.")
    positions = np.array([vector(row[1:]) for row in rows]) @ axes[unit or "alat"]
    return Atoms([element(row[0]) for row in rows], positions, cell=cell, pbc=True)


def _system_namelist(text: str) -> Settings:
    namelist = re.search(r"(?is)&system\b(.*?)(?:/|&end)", text)
    if namelist is None:
        raise InputError("There is no &SYSTEM namelist that ends in '/'. Check that the file is complete.")
    pairs = re.findall(r"(\w+(?:\s*\([\d\s,]*\))?)\s*=\s*([^\s,]+)", namelist[1].lower())
    return {"".join(key.split()): value for key, value in pairs}


def _required(system: Settings, key: str) -> float:
    if key not in system:
        raise InputError(f"&SYSTEM does not give {key}, which this structure needs. Add it.")
    return number(system[key])


def _card(text: str, name: str) -> tuple[str, list[list[str]]]:
    """The unit after the card's name, and the words of its lines."""
    card = re.search(rf"(?im)^[ \t]*{name}\b(.*)", text)
    if card is None:
        raise InputError(f"The {name} card is missing. Check that the file is complete.")
    rows = (line.replace(",", " ").split() for line in text[card.end() :].split("\n"))
    return card[1].strip(" \t(){}").lower(), list(takewhile(lambda row: not _CARDS.match(row[0]), filter(None, rows)))


def _check_electrons(system: Settings) -> None:
    if system.get("nspin", "1") != "1" or system.get("noncolin", "f").lstrip(".").startswith("t"):
        for key, value in system.items():
            if key.startswith(("starting_magnetization", "tot_magnetization")) and number(value) != 0:
                raise InputError(
                    f"The structure has magnetic moments ({key} = {value}), and pwresp treats closed shells only. "
                    "If the system has a closed shell, remove that setting."
                )
    if number(system.get("tot_charge", "0")) != 0:
        warn(f"tot_charge = {system['tot_charge']} is not taken from the file.")


def _cell(system: Settings, text: str) -> tuple[np.ndarray, float]:
    """The cell vectors and the lattice parameter `alat`, in Å."""
    ibrav = int(_required(system, "ibrav"))
    alat = number(system.get("celldm(1)", "0")) * BOHR or number(system.get("a", "0"))
    if ibrav == 0:
        unit, rows = _card(text, "CELL_PARAMETERS")
        scale = {"angstrom": 1.0, "bohr": BOHR, "alat": alat, "": alat or BOHR}.get(unit)
        if not scale or len(rows) < 3:
            raise InputError("CELL_PARAMETERS needs three vectors, in angstrom, bohr, or alat with celldm(1) or A.")
        cell = scale * np.array([vector(row) for row in rows[:3]])
        return cell, alat or float(np.linalg.norm(cell[0]))
    if alat <= 0:
        raise InputError(f"ibrav = {ibrav} needs a positive lattice parameter. Give celldm(1) or A.")
    return alat * _bravais_lattice(ibrav, system), alat


def _bravais_lattice(ibrav: int, system: Settings) -> np.ndarray:
    """The cell vectors in units of a."""
    by_celldm = number(system.get("celldm(1)", "0")) != 0

    def length(axis: str) -> float:
        if by_celldm and axis != "a":
            return _required(system, f"celldm({'abc'.index(axis) + 1})")
        return 1.0 if axis == "a" else _required(system, axis) / _required(system, "a")

    def cosine(name: str, index: int) -> float:
        return number(system.get(f"celldm({index})" if by_celldm else name, "0"))

    if ibrav in _ORTHOGONAL:
        axes, halves = _ORTHOGONAL[ibrav]
        return np.array(halves) / 2 * [length(axis) for axis in axes]
    if ibrav in _OBLIQUE:
        cosines = {name: cosine(name, index) for name, index in _OBLIQUE[ibrav].items()}
        angles = np.degrees(np.arccos([cosines.get(name, 0) for name in ("cosbc", "cosac", "cosab")]))
        return Cell.fromcellpar([*map(length, "abc"), *angles]).array
    if ibrav == 5:
        c = cosine("cosab", 4)
        return np.array([(1, -1, 1), (0, 2, 1), (-1, -1, 1)]) * np.sqrt([(1 - c) / 2, (1 - c) / 6, (1 + 2 * c) / 3])
    raise InputError(f"ibrav = {ibrav} is not supported. Set ibrav = 0 and give the vectors in CELL_PARAMETERS.")
