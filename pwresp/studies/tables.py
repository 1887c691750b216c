"""The studies as records, for JSON and CSV, and as lines for people. A table's rows are made one at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pwresp.crystal.structure import Structure
from pwresp.studies import series
from pwresp.studies.comparison import Entry
from pwresp.studies.convergence import QUANTITIES, Convergence, Step


def step_record(study: Convergence, step: Step) -> dict[str, Any]:
    record = {study.vary: step.setting, "value": step.value, "mesh_shift_eV": step.mesh_shift}
    tensor = {"tensor": step.tensor} if study.quantity in ("epsilon", "alpha") else {}
    return record | tensor | {"exchange_error_eV": step.exchange_error, "failure": step.failure}


def convergence_columns(study: Convergence) -> dict[str, list]:
    found = _columns([step_record(study, step) for step in study.steps], leave_out=("tensor",))
    return found | {study.vary: [series.as_text(step.setting).replace("×", "x") for step in study.steps]}


def convergence_heading(study: Convergence) -> str:
    name, unit = QUANTITIES[study.quantity]
    rest = ["Mesh shift", "Infinite mesh", "Error"] if study.extrapolates else ["Spread of 3"]
    return _line(series.LABELS[study.vary], [f"{name + f' ({unit})' * bool(unit):>22}", "Change", *rest], 12, 15)


def convergence_row(study: Convergence) -> str:
    """That of the last step."""
    step, values = study.steps[-1], [step.value or 0.0 for step in study.answered]
    if step.value is None:
        return _line(series.as_text(step.setting), [f"no answer: {step.failure}"], 12, 0)
    change = values[-1] - values[-2] if len(values) > 1 else None
    rest = [step.mesh_shift, study.value, study.error] if study.extrapolates else [study.error]
    return _line(
        series.as_text(step.setting), [f"{step.value:22.4f}", *(_number(x, 4) for x in (change, *rest))], 12, 15
    )


def entry_record(entry: Entry, structure: Structure) -> dict[str, Any]:
    record = {
        "basis": entry.basis,
        "functions": entry.functions,
        "gap_eV": entry.gap,
        "direct_gap_eV": entry.direct_gap,
        "optical_gap_eV": entry.optical_gap,
        "oscillator_strength": entry.oscillator_strength,
        "excitations_eV": entry.excitations,
        "oscillator_strengths": entry.oscillator_strengths,
        "alpha_au": entry.alpha,
        "mean_alpha_au": entry.mean_alpha,
    }
    epsilon = {"mean_epsilon": _epsilon(entry, structure)} if structure.dimensions else {}
    return record | epsilon | {"failure": entry.failure}


def comparison_columns(entries: Sequence[Entry], structure: Structure, n: int) -> dict[str, list]:
    records = [entry_record(entry, structure) for entry in entries]
    found = _columns(records, leave_out=("excitations_eV", "oscillator_strengths", "alpha_au"))
    roots = [[*([] if entry.excitations is None else entry.excitations), *[None] * n] for entry in entries]
    return found | {f"excitation_{p + 1}_eV": [row[p] for row in roots] for p in range(n)}


def comparison_heading(structure: Structure) -> str:
    gaps, alpha = (["Gap", "Direct"], ["Mean α", "Mean ε"]) if structure.dimensions else (["Gap"], ["Mean α"])
    return _line("Basis", ["Size", *gaps, "Optical", "Strength", *alpha], 19, 9) + "   Lowest singlets"


def comparison_rows(entry: Entry, structure: Structure) -> Iterator[str]:
    is_crystal = bool(structure.dimensions)
    energies = [entry.gap, *[entry.direct_gap] * is_crystal, entry.optical_gap, entry.oscillator_strength]
    static = [entry.mean_alpha, *[_epsilon(entry, structure)] * is_crystal]
    cells = [str(entry.functions), *(_number(x, 3) for x in energies), *(_number(x, 2) for x in static)]
    roots = "-" if entry.excitations is None else " ".join(f"{root:.3f}" for root in entry.excitations)
    yield _line(entry.basis, cells, 19, 9) + f"   {roots}"
    if entry.failure:
        yield f"    no answer: {entry.failure}"


def _epsilon(entry: Entry, structure: Structure) -> float | None:
    return None if entry.mean_alpha is None else 1 + 4 * np.pi * entry.mean_alpha / structure.volume


def _columns(records: Sequence[dict[str, Any]], leave_out: Sequence[str]) -> dict[str, list]:
    return {name: [record[name] for record in records] for name in records[0] if name not in leave_out}


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def _line(first: str, cells: Sequence[str], first_width: int, width: int) -> str:
    return f"  {first:<{first_width}}" + "".join(f" {cell}".rjust(width) for cell in cells)
