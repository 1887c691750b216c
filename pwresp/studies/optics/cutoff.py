"""How far the levels at the gap, and ε, would move with a higher cutoff."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from pwresp.basis.waves import moved
from pwresp.errors import NoAnswerError, warn
from pwresp.ground.cost import levels_memory, require_memory, resident_memory
from pwresp.ground.defaults import default_cutoff, gap_cutoff
from pwresp.ground.model import Model
from pwresp.ground.scf import self_consistent, with_density
from pwresp.ground.state import GroundState
from pwresp.runtime import parallel
from pwresp.studies.dielectric_hybrid.from_pbe import pbe_model
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

_HIGHER = 4 / 3  # the ratio of the two cutoffs
_TOLERANCE = 1e-4  # of the SCF whose densities are compared
_BANDS = 3  # on either side of the gap that are compared, as a hybrid may order them otherwise
_RESIDUAL = 1e-3  # Hartree: of the bands that are compared
_SHIELD_RESIDUAL = 0.05  # and of those above them, which only keep them apart from the rest
_BETWEEN_LAYERS = 6.0  # bohr, in most layered crystals
_BEYOND_PENN = 2.0  # the dipoles change too, which makes silicon's true error 1.7 times that of Penn's model


def cutoff_error(ground: GroundState, k_xc: Sequence[tuple[float, ...]]) -> float:
    """Return how unequally a higher cutoff moves the levels at the gap, at some k-points and in eV.

    They are those of the reference Hamiltonian, at the same density. Under the cutoff for gaps the density is wrong
    too, and that may matter more. Then the levels are also compared in two densities of their own.
    The higher cutoff is at least the one that the potentials need, for under it the levels are far from their limit.
    """
    model = ground.model
    cutoff = max(_HIGHER * model.basis.cutoff, default_cutoff(model.pseudos) / HARTREE)
    higher = _with_cutoff(model, cutoff)
    require_memory(model, resident_memory(model) + levels_memory(higher))
    error = _spread_of_changes(ground, _with_density_of(higher, ground), k_xc)
    if model.basis.cutoff * HARTREE > gap_cutoff(model.pseudos) - 1:
        return error
    log.info("what a higher cutoff does to the density")
    pbe = pbe_model(model, _TOLERANCE)
    try:
        before = self_consistent(pbe, with_density(pbe, ground))
        after = self_consistent(_with_cutoff(pbe, cutoff), before)
    except NoAnswerError:
        warn(
            "PBE has no gap here, so the error of this low cutoff may be several times its estimate: raise it (--ecut)"
        )
        return error
    return max(error, _spread_of_changes(before, after, k_xc))


def _with_cutoff(model: Model, cutoff: float) -> Model:
    return model.with_basis(model.basis.changed(cutoff=cutoff))


def _with_density_of(model: Model, other: GroundState) -> GroundState:
    """Return an unfinished state of the model, with the density of a state that has a lower cutoff."""
    density_sg = moved(other.density_sg, other.model.basis.sphere.G_gc, model.basis.sphere.G_gc)
    return GroundState.from_density(model, density_sg)


def _spread_of_changes(before: GroundState, after: GroundState, k_xc: Sequence[tuple[float, ...]]) -> float:
    """Return in eV how unequally the reference Hamiltonian's levels at the gap change from one state to another."""
    points = sorted(set(k_xc))

    def levels(state: GroundState) -> np.ndarray:
        n = state.model.occupied_bands
        tolerances_n = np.repeat([_RESIDUAL, _SHIELD_RESIDUAL], [n + 1, _BANDS])
        potential_r = state.reference_potential_r

        def at(k_c: tuple[float, ...]) -> np.ndarray:
            waves = state.model.basis.waves_at(np.array(k_c))
            return state.model.terms.hamiltonian(waves, potential_r).bands(tolerances_n).values

        return np.array(parallel.map(at, points))[:, max(0, n - _BANDS) : n + 1]

    with parallel.threads(before.model.settings.threads):
        pairs = zip(before.filled_channels, after.filled_channels, strict=True)
        return float(np.ptp(np.hstack([levels(second) - levels(first) for first, second in pairs]))) * HARTREE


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
