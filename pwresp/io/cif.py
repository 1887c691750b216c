"""Crystals from CIF files: the sites expanded by symmetry, and held against the formula that the file declares."""

import re
from collections import Counter

import numpy as np
from ase import Atoms
from ase.cell import Cell

from pwresp.crystal.checks import MAX_ATOMS, check_atom_count, check_occupancy
from pwresp.errors import InputError, warn
from pwresp.io.cif_symmetry import Operations, possible_operations
from pwresp.io.cif_syntax import Block, first_value, parse_blocks
from pwresp.io.fields import element, number

_SAME_SITE = 0.05  # Å: images nearer than this are one atom, given with too few digits
_CELL_TAGS = [f"_cell_length_{axis}" for axis in "abc"] + [f"_cell_angle_{a}" for a in ("alpha", "beta", "gamma")]
_FORMULA_TERM = r"([A-Z][a-z]?)(\d+\.?\d*|\.\d+)?"


def is_cif(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*(loop_\s+)?_atom_site[_.](fract|cartn)_x\b", text) is not None


def read_cif(text: str) -> tuple[Atoms, bool]:
    """The last structure, and whether there are others."""
    blocks = [block for block in parse_blocks(text) if {"_atom_site_fract_x", "_atom_site_cartn_x"} & block.keys()]
    if not blocks:
        raise InputError("The CIF lists no atoms (_atom_site_fract_x). Check that the file is complete.")
    block = blocks[-1]
    sites = _sites(block)
    atoms = _crystal(block, sites) if sites.pbc.all() else sites
    if not _has_declared_formula(block, atoms):
        raise InputError(
            f"The CIF declares the formula {first_value(block, '_chemical_formula_sum').replace(' ', '')}, but its "
            f"sites expand to {atoms.get_chemical_formula()}. Atoms are missing, or the coordinates do not belong to "
            "this setting of the space group. Mend the sites or _chemical_formula_sum, or take another file."
        )
    return atoms, len(blocks) > 1


def _sites(block: Block) -> Atoms:
    """The atoms as listed, before symmetry."""
    labels = block.get("_atom_site_type_symbol") or _column(block, "_atom_site_label")
    check_atom_count(len(labels))
    _check_sites(block, labels)
    kind = "fract" if "_atom_site_fract_x" in block else "cartn"
    coordinates = np.array([[number(x) for x in _column(block, f"_atom_site_{kind}_{axis}")] for axis in "xyz"]).T
    symbols = [element(label) for label in labels]
    if kind == "cartn" and not first_value(block, *_CELL_TAGS):
        return Atoms(symbols, coordinates)
    cell = _cell(block)
    return Atoms(symbols, coordinates @ cell if kind == "fract" else coordinates, cell=cell, pbc=True)


def _column(block: Block, tag: str) -> list[str]:
    if tag not in block:
        raise InputError(f"The CIF does not give {tag}. Check that the file is complete.")
    return block[tag]


def _check_sites(block: Block, labels: list[str]) -> None:
    names = block.get("_atom_site_label", labels)
    for name, occupancy in zip(names, block.get("_atom_site_occupancy", ()), strict=False):
        if occupancy not in (".", "?"):
            check_occupancy(f"the site {name}", number(occupancy))
    if any(tag.startswith(("_atom_site_moment", "_space_group_symop_magn")) for tag in block):
        raise InputError(
            "The CIF describes magnetic moments, and pwresp treats closed shells only. "
            "If the system has a closed shell, take a CIF of the non-magnetic structure."
        )


def _cell(block: Block) -> np.ndarray:
    parameters = np.array([number(_column(block, tag)[0]) for tag in _CELL_TAGS])
    cosines = np.cos(np.radians(parameters[3:]))
    if (parameters <= 0).any() or 1 - cosines @ cosines + 2 * cosines.prod() < 1e-6:
        raise InputError(f"No cell has the lengths and angles {parameters.tolist()}. Give them in Å and degrees.")
    return Cell.fromcellpar(parameters).array


def _crystal(block: Block, sites: Atoms) -> Atoms:
    """Where the file leaves the setting open, take that with the declared formula and then the fewest atoms."""
    crystals = {name: _expand(sites, ops) for name, ops in possible_operations(block, sites.cell.array).items()}
    names = [name for name in crystals if _has_declared_formula(block, crystals[name])] or list(crystals)[:1]
    chosen = min(names, key=lambda name: len(crystals[name]))
    if len(names) > 1:
        warn(
            f"The CIF does not say which setting of its space group it uses ({', '.join(names)}). Taking {chosen}, "
            f"which gives {crystals[chosen].get_chemical_formula()}. To be sure, put the setting in the group's name."
        )
    return crystals[chosen]


def _expand(sites: Atoms, operations: Operations) -> Atoms:
    """Every image of every site, once. Different elements on one spot are both kept, to be refused as overlapping."""
    rotations, translations = operations
    cell = sites.cell.array
    numbers, positions = np.empty(0, int), np.empty((0, 3))
    for z, site in zip(sites.numbers, sites.get_scaled_positions(wrap=False), strict=True):
        if _coincide(positions[numbers == z] - site, cell).any():
            continue
        offsets = rotations @ site + translations - site
        offsets = offsets[_coincide(offsets, cell)]  # their mean moves the site onto its special position
        if not len(offsets):
            raise InputError("The symmetry operations lack the identity. Add 'x, y, z' to them.")
        images = rotations @ (site + (offsets - np.rint(offsets)).mean(axis=0)) + translations
        images = images[~np.tril(_coincide(images[:, None] - images, cell), -1).any(axis=1)]
        numbers, positions = np.append(numbers, [z] * len(images)), np.vstack([positions, images])
        if len(numbers) > 4 * MAX_ATOMS:  # too many in any setting of the group
            check_atom_count(len(numbers), at_least=True)
    return Atoms(numbers, scaled_positions=positions - np.floor(positions + 1e-9), cell=cell, pbc=True)


def _coincide(offsets: np.ndarray, cell: np.ndarray) -> np.ndarray:
    return np.linalg.norm((offsets - np.rint(offsets)) @ cell, axis=-1) < _SAME_SITE


def _has_declared_formula(block: Block, atoms: Atoms) -> bool:
    """Whether the elements are in the declared proportions. A formula that is not a plain sum says nothing."""
    formula = first_value(block, "_chemical_formula_sum")
    for symbol in atoms.symbols.species():
        formula = re.sub(rf"\b{symbol.upper()}(?![A-Za-z])", symbol, formula)  # old files write SI O2
    if not re.fullmatch(rf"(?:{_FORMULA_TERM}\s*)+", formula):
        return True
    declared: dict[str, float] = {}
    for label, amount in re.findall(_FORMULA_TERM, formula):
        declared[element(label)] = declared.get(element(label), 0) + float(amount or 1)
    found, total = Counter(atoms.get_chemical_symbols()), sum(declared.values())
    return all(
        np.isclose(found[symbol] * total, declared.get(symbol, 0) * len(atoms), rtol=0.01)
        for symbol in declared.keys() | found.keys()
    )
