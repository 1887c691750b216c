"""Pictures of the studies. Each function returns a matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pwresp.io.files import one_line
from pwresp.io.plots import new_figure
from pwresp.studies import series
from pwresp.studies.comparison import Entry
from pwresp.studies.convergence import QUANTITIES, Convergence


def convergence(study: Convergence) -> Any:
    """The value at each step. An extrapolation gets a second panel, against the finite-mesh shift."""
    figure, axes = new_figure(1, 1 + study.extrapolates, size=(9 if study.extrapolates else 6.4, 4.4))
    name, unit = QUANTITIES[study.quantity]
    places = [max(step.setting) if study.vary == "kpts" else step.setting for step in study.steps]
    axes[0].plot(places, np.array([step.value for step in study.steps], float), "o-", label="computed")
    failed = [place for place, step in zip(places, study.steps, strict=True) if step.failure]
    if failed:
        axes[0].plot(failed, [0.04] * len(failed), "C3x", transform=axes[0].get_xaxis_transform(), label="no answer")
    if study.value is not None and study.tolerance is not None and not study.extrapolates:
        band = study.value - study.tolerance, study.value + study.tolerance
        axes[0].axhspan(*band, color="C2", alpha=0.2, label=f"last value ± {study.tolerance:.2g} {unit}")
    axes[0].set_xticks(places, [series.as_text(step.setting) for step in study.steps], rotation=45 * (len(places) > 6))
    axes[0].set(xlabel=series.LABELS[study.vary], ylabel=name + f" ({unit})" * bool(unit))
    axes[0].ticklabel_format(axis="y", useOffset=False)
    axes[0].legend()
    if study.extrapolates:
        _extrapolation(axes[1], study)
    return figure


def _extrapolation(axes: Any, study: Convergence) -> None:
    shifts = np.array([step.mesh_shift for step in study.answered], float)
    axes.plot(shifts, [step.value for step in study.answered], "o", label="computed")
    if (limit := study.extrapolation) is not None:
        reach = np.array([0, shifts[-2]])
        axes.plot(reach, limit.value + limit.slope * reach, "C1--", label="line through the last two")
        label = f"infinite mesh: {limit.value:.3f} ± {limit.error:.3f} eV"
        axes.errorbar(0, limit.value, limit.error, fmt="C1s", capsize=4, label=label)
    axes.set(xlabel="Finite-mesh shift (eV)", ylabel="Optical gap (eV)")
    axes.legend()


def comparison(entries: Sequence[Entry], *, is_crystal: bool) -> Any:
    """Gaps, poles and α in each basis. Dashed lines carry the plane-wave values, which come first, across."""
    figure, (gaps, poles, alpha) = new_figure(1, 3, size=(11, 4.6))
    curves = [
        (gaps, "gap", "band gap" if is_crystal else "HOMO-LUMO gap"),
        *[(gaps, "direct_gap", "direct gap")] * is_crystal,
        (poles, "optical_gap", "optical gap"),
        (alpha, "mean_alpha", "mean static α"),
    ]
    for axes, name, label in curves:
        values = np.array([getattr(entry, name) for entry in entries], float)
        colour = axes.plot(range(1, len(values)), values[1:], "o-", label=label)[0].get_color()
        axes.plot(0, values[0], "s", color=colour)
        axes.axhline(values[0], color=colour, linestyle="--", linewidth=1)
    roots = [
        (x, root) for x, entry in enumerate(entries) if entry.excitations is not None for root in entry.excitations
    ]
    if roots:
        poles.plot(*zip(*roots, strict=True), "_", color="0.3", markersize=18, label="lowest singlets, dark too")
    names = [one_line(entry.basis).replace("$", "") + " (failed)" * bool(entry.failure) for entry in entries]
    for axes, unit in (
        (gaps, "Gap (eV)"),
        (poles, "Pole (eV)"),
        (alpha, "α (bohr³ per cell)" if is_crystal else "α (bohr³)"),
    ):
        axes.set_xticks(range(len(entries)), names, rotation=30, ha="right")
        axes.set(xlim=(-0.5, len(entries) - 0.5), ylabel=unit)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return figure
