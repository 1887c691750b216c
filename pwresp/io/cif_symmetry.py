"""The symmetry operations of a CIF: as it lists them, or from the name of its space group."""

import re
import warnings
from typing import Any

import numpy as np

from pwresp.errors import InputError
from pwresp.io.cif_syntax import Block, first_value
from pwresp.io.fields import number

Operations = tuple[np.ndarray, np.ndarray]  # rotations and translations, acting on fractional coordinates

_TERM = r"[+-]?(?:[xyz]|[\d./]+)"
_FORMER_NAMES = {"abm2": "aem2", "aba2": "aea2", "cmca": "cmce", "cmma": "cmme", "ccca": "ccce"}


def possible_operations(block: Block, cell: np.ndarray) -> dict[str, Operations]:
    """The operations of each setting of the group that the block allows, by the setting's name."""
    listed = block.get("_space_group_symop_operation_xyz") or block.get("_symmetry_equiv_pos_as_xyz")
    if listed and listed != ["?"]:
        matrices = np.array([_parse_operation(operation) for operation in listed])
        settings = {"as listed": (matrices[:, :, :3], matrices[:, :, 3])}
    else:
        settings = _tabulated_operations(block)
    fitting = {name: operations for name, operations in settings.items() if _keeps_lengths(operations[0], cell)}
    if not fitting:
        raise InputError("The symmetry operations do not fit the cell. Check its lengths, angles and space group.")
    return fitting


def _parse_operation(operation: str) -> np.ndarray:
    """The 3×4 matrix of an operation such as '-y, x-y, 1/2+z'."""
    components = "".join(operation.lower().split()).split(",")
    if len(components) != 3 or not all(re.fullmatch(f"(?:{_TERM}(?=[+-]|$))+", part) for part in components):
        raise InputError(f"{operation[:60]!r} is no symmetry operation. Write it, in quotes, as in '-y, x-y, z+1/2'.")
    matrix = np.zeros((3, 4))
    for row, component in zip(matrix, components, strict=True):
        for term in re.findall(_TERM, component):
            if term[-1] in "xyz":
                row["xyz".index(term[-1])] += -1 if term[0] == "-" else 1
            else:
                row[3] += number(term)
    twenty_fourths = np.rint(24 * matrix) / 24  # 0.333 stands for 1/3
    return np.where(abs(matrix - twenty_fourths) < 1e-3, twenty_fourths, matrix)


def _keeps_lengths(rotations: np.ndarray, cell: np.ndarray) -> bool:
    metric, lengths = cell @ cell.T, np.linalg.norm(cell, axis=1)
    return bool(
        (abs(rotations.transpose(0, 2, 1) @ metric @ rotations - metric) < 0.01 * np.outer(lengths, lengths)).all()
    )


def _tabulated_operations(block: Block) -> dict[str, Operations]:
    hall = first_value(block, "_space_group_name_hall", "_symmetry_space_group_name_hall")
    name = first_value(block, "_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m")
    group = first_value(block, "_space_group_it_number", "_symmetry_int_tables_number")
    if not (hall or name or group):
        return {"P1": (np.eye(3)[None], np.zeros((1, 3)))}
    import spglib

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        table: list[Any] = [spglib.get_spacegroup_type(index) for index in range(1, 531)]
        settings = (
            [setting for setting in table if setting.hall_symbol.lower().split() == hall.lower().split()]
            or [setting for setting in table if _plain(name) in _spellings(setting)]
            or _standard_settings(table, "" if name else group)
        )
        found = {_name(s): spglib.get_symmetry_from_database(s.hall_number) for s in settings}
    if not settings:
        raise InputError(f"The space group {name or hall or group!r} is unknown. List its symmetry operations.")
    return {name: (symmetry["rotations"], symmetry["translations"]) for name, symmetry in found.items()}


def _standard_settings(table: list[Any], group: str) -> list[Any]:
    """A bare number stands for the group's standard symbol."""
    settings = [setting for setting in table if str(setting.number) == group]
    return [setting for setting in settings if setting.international == settings[0].international]


def _plain(name: str) -> str:
    """Without spaces, subscript marks or capitals."""
    name = re.sub(r"[\s_()]", "", name.lower())
    return _FORMER_NAMES.get(name[:4], name[:4]) + name[4:]


def _name(setting: Any) -> str:
    name = setting.international.split("=")[-1].strip().replace("_", "")
    return f"{name} :{setting.choice}" if setting.choice else name


def _spellings(setting: Any) -> set[str]:
    """Short and full symbols, cubic ones also without the bar, each also with its origin (S or Z in ICSD) or axes."""
    names = {_plain(name) for name in (setting.international.split("=")[-1], setting.international_full)}
    if setting.number <= 15:
        names.add(_plain("".join(part for part in setting.international_full.split() if part != "1")))
    if setting.number >= 200:
        names |= {name.replace("-3", "3") for name in names}
    suffixes = {"1": (":1", "s"), "2": (":2", "z"), "H": (":h", "h"), "R": (":r", "r")}.get(setting.choice[:1], ())
    return names | {name + suffix for name in names for suffix in suffixes} | {_plain(_name(setting))}
