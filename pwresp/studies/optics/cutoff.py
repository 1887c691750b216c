"""How far the levels at the gap, and ε, would move with a higher cutoff."""

import math
from collections.abc import Iterable

import numpy as np

from pwresp.basis.waves import moved
from pwresp.ground.cost import levels_memory, require_memory, resident_memory
from pwresp.ground.defaults import default_cutoff
from pwresp.ground.state import GroundState
from pwresp.runtime import parallel
from pwresp.units import HARTREE

_HIGHER = 4 / 3  # the ratio of the two cutoffs
_BANDS = 3  # on either side of the gap that are compared, as a hybrid may order them otherwise
_RESIDUAL = 1e-3  # Hartree: of the bands that are compared
_SHIELD_RESIDUAL = 0.05  # and of those above them, which only keep them apart from the rest
_BETWEEN_LAYERS = 6.0  # bohr, in most layered crystals
_BEYOND_PENN = 2.0  # the dipoles change too, which makes silicon's true error 1.7 times that of Penn's model


def cutoff_error(ground: GroundState, k_xc: Iterable[tuple[float, ...]]) -> float:
    """Return how unequally a higher cutoff moves the levels at the gap, at some k-points and in eV.

    They are those of the reference Hamiltonian, at the same density.
    The higher cutoff is at least the one that the potentials need, for under it the levels are far from their limit.
    """
    model = ground.model
    basis = model.basis

    cutoff = max(_HIGHER * basis.cutoff, default_cutoff(model.pseudos) / HARTREE)
    higher = model.with_basis(basis.changed(cutoff=cutoff))
    require_memory(model, resident_memory(model) + levels_memory(higher))
    density_sg = moved(ground.density_sg, basis.sphere.G_gc, higher.basis.sphere.G_gc)
    points = sorted(set(k_xc))

    def levels(state: GroundState) -> np.ndarray:
        n = state.model.occupied_bands
        tolerances_n = np.repeat([_RESIDUAL, _SHIELD_RESIDUAL], [n + 1, _BANDS])
        potential_r = state.reference_potential_r

        def at(k_c: tuple[float, ...]) -> np.ndarray:
            waves = state.model.basis.waves_at(np.array(k_c))
            return state.model.terms.hamiltonian(waves, potential_r).bands(tolerances_n).values

        return np.array(parallel.map(at, points))[:, max(0, n - _BANDS) : n + 1]

    with parallel.threads(model.settings.threads):
        pairs = zip(ground.filled_channels, GroundState.from_density(higher, density_sg).filled_channels, strict=True)
        return float(np.ptp(np.hstack([levels(after) - levels(before) for before, after in pairs]))) * HARTREE


def epsilon_cutoff_error(ground: GroundState, epsilon: float, of_levels: float) -> float:
    """Return the relative error of ε, from that of the levels in eV.

    In Penn's model ε − 1 = (ω_p / E)², where E is the mean gap. So ε − 1 changes by twice the relative change of E.
    A sheet counts as a layer of a crystal.
    """
    structure = ground.model.structure
    volume = structure.periodic_measure
    for c in structure.open_axes:
        volume *= np.ptp(structure.positions_ac[:, c]) * np.linalg.norm(structure.cell_cv[c]) + _BETWEEN_LAYERS
    plasma = HARTREE * math.sqrt(4 * math.pi * ground.model.electrons / volume)
    mean_gap = plasma / math.sqrt(epsilon - 1)
    return _BEYOND_PENN * 2 * of_levels / mean_gap * (1 - 1 / epsilon)
