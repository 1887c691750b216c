"""Pictures of results. Each function returns a matplotlib figure, which is imported only then."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pwresp.errors import InputError
from pwresp.io.files import one_line, replacing
from pwresp.units import HARTREE

if TYPE_CHECKING:
    from pwresp.ground.state import GroundState
    from pwresp.response.excitations import Excitations
    from pwresp.response.gap import OpticalGap, Pole
    from pwresp.response.polarizability import Polarizability

FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "webp")


def check_format(path: str | Path) -> str:
    """The format that the file's name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"cannot tell a picture format from {path}: end the name with .{', .'.join(FORMATS)}")
    return suffix


def new_figure(rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (6.4, 4.4)) -> tuple[Any, Any]:
    """A figure that needs no display, and its flat array of axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def save(figure: Any, path: str | Path, title: str = "") -> None:
    """The title is shown as it is written, whatever it holds."""
    figure.suptitle(one_line(title), parse_math=False, usetex=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=check_format(path), dpi=150)


def polarization_name(pole: "Pole") -> str:
    if pole.directions == 3:
        return "any polarisation"
    axis = int(np.abs(pole.polarization).argmax())
    name = (
        "xyz"[axis]
        if abs(pole.polarization[axis]) > 1 - 1e-6
        else f"({', '.join(f'{x:z.3f}' for x in pole.polarization)})"
    )
    return f"E along {name}" + " or its equivalent" * (pole.directions == 2)


def levels(ground: "GroundState") -> Any:
    """The levels at each irreducible k-point, and a crystal's density of states beside them."""
    n, periodic = ground.model.occupied_bands, ground.model.structure.dimensions > 0
    levels_kn = ground.eigenvalues[:, :-1] - ground.band_edges[0] * periodic
    figure, axes = new_figure(1, 1 + periodic, size=(6.4 if periodic else 4, 4.4))
    for part_kn, colour, name in ((levels_kn[:, :n], "C0", "occupied"), (levels_kn[:, n:], "C1", "empty")):
        k = np.repeat(np.arange(len(part_kn)), part_kn.shape[1]) + 1
        axes[0].hlines(part_kn.ravel(), k - 0.4, k + 0.4, color=colour, label=name)
        if periodic:
            energy_e = np.linspace(part_kn.min() - 1, part_kn.max() + 1, 400)
            weights = np.repeat(ground.model.basis.points.weights_k, part_kn.shape[1])
            density_e = [weights @ np.exp(-(((e - part_kn.ravel()) / _WIDTH) ** 2)) for e in energy_e]
            axes[1].fill_betweenx(energy_e, 2 * np.array(density_e) / (_WIDTH * np.sqrt(np.pi)), color=colour)
    if periodic:
        axes[0].set(xlabel="Irreducible k-point", ylabel="Energy from the valence maximum (eV)")
        axes[0].xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        axes[1].set(xlabel="States per eV and cell", xlim=(0, None))
        axes[0].sharey(axes[1])
    else:
        axes[0].set(xticks=[], xlim=(0, 2), ylabel="Orbital energy (eV)")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def gaps(ground: "GroundState", gap: "OpticalGap") -> Any:
    """A level diagram: the poles beside the gaps of the bands."""
    shown = {"HOMO-LUMO gap": ground.gap}
    if ground.model.structure.dimensions:
        shown = {"Band gap": ground.gap, "Direct gap": ground.direct_gap}
    if ground.mesh_shift:
        shown["Direct gap less\nfinite-mesh shift"] = ground.direct_gap - ground.mesh_shift
    colours = ["C0"] * len(shown) + ["C3"] * len(gap.poles)
    shown |= {
        f"Bright pole,\n{polarization_name(pole)}".replace(" or", "\nor").replace(" (", "\n("): pole.energy
        for pole in gap.poles
    }
    figure, (axes,) = new_figure(size=(max(5, 1.5 * len(shown) + 1), 4.4))
    for x, (energy, colour) in enumerate(zip(shown.values(), colours, strict=True)):
        axes.hlines(energy, x - 0.35, x + 0.35, color=colour, linewidth=3)
        axes.annotate("", (x, energy), (x, 0), arrowprops={"arrowstyle": "->", "color": "0.6"})
        axes.annotate(f"{energy:.3f}", (x, energy), (0, 5), textcoords="offset points", ha="center")
    axes.set_xticks(range(len(shown)), list(shown))
    axes.set(ylabel="Energy (eV)", ylim=(0, 1.12 * max(shown.values())))
    return figure


def scan(gap: "OpticalGap") -> Any:
    """α(ω) of each scan and, near the pole, the straight line in 1/α that was fitted (Eq. 29)."""
    figure, (whole, near) = new_figure(1, 2, size=(9, 4.4))
    for number, pole in enumerate(gap.poles):
        (omega_w, alpha_w), colour = np.transpose(pole.scan), f"C{number}"
        whole.semilogy(omega_w, alpha_w, "o-", color=colour, label=f"{polarization_name(pole)}: {pole.energy:.3f} eV")
        whole.axvline(pole.energy, color=colour, linestyle=":")
        below_w = 1e3 * (omega_w[-4:] - pole.energy)
        residue = pole.strength * HARTREE**2 / (2 * pole.energy)
        near.plot(below_w, 1 / alpha_w[-4:], "o", color=colour)
        near.plot([below_w[0], 0], [-1e-3 * below_w[0] / residue, 0], color=colour)
    whole.set(xlabel="ω (eV)", ylabel="α (bohr³)")
    whole.legend(loc="upper left")
    near.set(xlabel="ω − pole (meV)", ylabel="1/α (1/bohr³), and its fit", ylim=(0, None))
    return figure


def sticks(found: "Excitations") -> Any:
    """One stick per level, with the strengths of its states summed. A dark level is a dot on the axis."""
    energies, strengths = found.energies, found.oscillator_strengths
    starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > 1e-3)
    heights = np.add.reduceat(strengths, starts)
    top = max(heights.max(), 1e-3)
    figure, (axes,) = new_figure()
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.vlines(energies[starts], 0, heights)
    axes.plot(energies[starts], heights, "o")
    for start, height, count in zip(starts, heights, np.diff(starts, append=len(energies)), strict=True):
        if count > 1:
            axes.annotate(f"×{count}", (energies[start], height), (0, 6), textcoords="offset points", ha="center")
    margin = 0.1 * np.ptp(energies) + 0.05
    axes.set(xlabel="Excitation energy (eV)", xlim=(energies[0] - margin, energies[-1] + margin))
    axes.set(ylabel="Oscillator strength of the level", ylim=(-0.04 * top, 1.12 * top))
    return figure


def polarizability(result: "Polarizability") -> Any:
    name, unit, values_wv = _diagonal(result)
    panels = {f"Re {name}{unit}": values_wv.real, f"Im {name}{unit}": values_wv.imag}
    return _panels(result.omega, panels if result.eta else {name + unit: values_wv.real}, "o-")


def spectrum(result: "Polarizability") -> Any:
    name, unit, values_wv = _diagonal(result)
    panels = {f"Re {name}{unit}": values_wv.real, f"Im {name}{unit}": values_wv.imag}
    if result.structure.dimensions < 3:
        panels["Cross section (Å²)"] = result.cross_section
        panels["Dipole strength (1/eV)"] = result.dipole_strength
    else:
        panels["Refractive index"] = result.refractive_index.real
        panels["Absorption (1/cm)"] = result.absorption_coefficient
        panels["Reflectivity"] = result.reflectivity
        panels["Loss function"] = result.loss_function
    return _panels(result.omega, panels, "-")


def bands(structure: Any, occupied: int) -> Any:
    """An ASE band structure, with energies from its reference."""
    distance_k, ticks, labels = structure.get_labels()
    figure, (axes,) = new_figure()
    for piece in np.split(np.arange(len(distance_k)), np.flatnonzero(np.diff(distance_k) < 1e-9) + 1):
        for n, levels_k in enumerate(structure.energies[0][piece].T - structure.reference):
            axes.plot(distance_k[piece], levels_k, "-" if len(piece) > 1 else ".", color="C0" if n < occupied else "C1")
    names: dict[float, list[str]] = {}
    for tick, label in zip(ticks, labels, strict=True):
        names.setdefault(round(tick, 9), []).append("Γ" if label == "G" else label)
    axes.set_xticks(list(names), ["|".join(dict.fromkeys(group)) for group in names.values()])
    axes.grid(axis="x")
    axes.axhline(0, color="0.6", linestyle=":")
    axes.margins(x=0)
    axes.set_ylabel("Energy from the valence maximum (eV)")
    return figure


def _diagonal(result: "Polarizability") -> tuple[str, str, np.ndarray]:
    """The tensor that suits the system: its symbol, its unit and its diagonal."""
    dimensions = result.structure.dimensions
    tensor = result.epsilon if dimensions == 3 else result.alpha_per_measure
    unit = (" (bohr³)", " per length (bohr²)", " per area (bohr)", "")[dimensions]
    return "ε" if dimensions == 3 else "α", unit, tensor.diagonal(axis1=1, axis2=2)


def _panels(omega_w: np.ndarray, panels: dict[str, np.ndarray], style: str) -> Any:
    """Values [frequency] or [frequency, axis]. Axes that are alike in every panel share one curve."""
    columns, order_w = min(2, len(panels)), np.argsort(omega_w)
    rows = len(panels) // columns
    figure, axes = new_figure(rows, columns, size=(2 + 4 * columns, 1.6 + 2.4 * rows))
    stacked_xv = np.concatenate(list(panels.values())[:2])
    first_v = [int(np.isclose(stacked_xv, x[:, None], 1e-4, 1e-8).all(axis=0).argmax()) for x in stacked_xv.T]
    for panel, (label, values) in zip(axes, panels.items(), strict=True):
        if values.ndim == 1:
            panel.plot(omega_w[order_w], values[order_w], style, color="k")
        for v in sorted(set(first_v)) if values.ndim == 2 else ():
            name = " = ".join(2 * "xyz"[u] for u in range(3) if first_v[u] == v)
            panel.plot(omega_w[order_w], values[order_w, v], style, label=name)
        panel.set(xlabel="ω (eV)", ylabel=label)
    axes[0].legend()
    return figure


_WIDTH = 0.3  # eV, of each level in a density of states
