"""The self-consistent field (SCF) on one mesh: the Kohn-Sham equations, with or without exact exchange."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pwresp.ground.cost import require_memory
from pwresp.ground.density_loop import DensityLoop
from pwresp.ground.diagnosis import require_gap
from pwresp.ground.exchange_loop import FockLoop, InnerLoop, converge_exchange
from pwresp.ground.magnetism import initial_magnetisation
from pwresp.ground.model import Model
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.terms import FockExchange, Occupied
from pwresp.runtime import parallel
from pwresp.units import HARTREE
from pwresp.xc import get_functional

log = logging.getLogger(__name__)

OnCycle = Callable[[GroundState], None]

# The tolerance and the most cycles of the PBE state from which exact exchange starts. Chosen by trial.
_START_TOLERANCE = 0.01
_START_CYCLES = 15


def self_consistent(
    model: Model,
    start: GroundState | None,
    on_cycle: OnCycle | None = None,
    *,
    inner_loop: Callable[[DensityLoop], InnerLoop] = FockLoop,
) -> GroundState:
    """Solve the Kohn-Sham equations on the model's mesh. Nothing is known of the bands between its points.

    The OEP brings an `inner_loop` of its own.
    """
    assert model.functional.is_optimised == (inner_loop is not FockLoop)
    require_memory(model)
    with parallel.threads(model.settings.threads):
        report = on_cycle or (lambda state: None)
        state = first_guess(model, start)
        loop = DensityLoop(model, report)
        error = 0.01 if state.has_orbitals or state is start else 1.0
        exchange_energy = {}
        if model.functional.has_exact_exchange:
            if start is None or start.exchange.method == "none" or not state.has_orbitals:
                state = _rough_pbe_state(state, loop, error)
            state, exchange_energy[FockExchange.name] = converge_exchange(state, inner_loop(loop), report)
        else:
            state = loop.converge(state, model.terms, model.settings.tolerance, error, 0.03)
            state = loop.diagonalized(state, model.terms, model.settings.tolerance, 1e-3)
        require_gap(state)
        if not model.functional.has_energy:
            return replace(state, converged=True)
        occupied = Occupied.of(model.basis, state.occupied_sknG)
        energies = model.terms.energies(occupied) | exchange_energy
    return replace(state, energies={name: value * HARTREE for name, value in energies.items()}, converged=True)


def _rough_pbe_state(state: GroundState, loop: DensityLoop, error: float) -> GroundState:
    """Return orbitals from which the first Fock operator can be made."""
    log.info("a PBE ground state to start from")
    terms = state.model.terms.with_functional(get_functional("PBE"))
    state = replace(state, exchange_g=None)
    return loop.iterate(state, terms, _START_TOLERANCE, error, _START_TOLERANCE, _START_CYCLES)[0]


def first_guess(model: Model, start: GroundState | None) -> GroundState:
    """Return the state from which the SCF starts: `start` carried over if it fits, or else the atoms' densities."""
    if start is not None and start.model is model:
        return start
    atomic_sg = _atomic_densities(model)
    if start is None or not _fits(start.model, model):
        return GroundState.from_density(model, _symmetrized(model, atomic_sg) if model.is_spin_polarised else atomic_sg)
    old = start.model.basis
    state = GroundState.from_density(model, atomic_sg)
    state = state.with_channels([_with_bands_of(*pair) for pair in zip(start.channels, state.channels, strict=True)])
    if np.array_equal(old.sphere.G_gc, model.basis.sphere.G_gc):  # the atoms take their own densities along
        bonding_sg = start.density_sg - _atomic_densities(start.model)
        n_sg = atomic_sg + bonding_sg * (old.structure.volume / model.structure.volume)
    else:
        n_sg = model.basis.densities(state.occupied_sknG)
    return state.with_densities(_symmetrized(model, n_sg))


def with_density(model: Model, other: GroundState) -> GroundState:
    """Return an unfinished state of the model, with the density of a state on another mesh."""
    return GroundState.from_density(model, _symmetrized(model, other.density_sg))


def _atomic_densities(model: Model) -> np.ndarray:
    """Return the density of each channel, from the free atoms and their initial moments."""
    n_g = model.ions.atomic_density()
    n_g *= model.electrons / model.structure.volume / n_g[0]
    if not model.is_spin_polarised:
        return n_g[None]
    m_g = initial_magnetisation(model, n_g)
    return np.array([n_g + m_g, n_g - m_g]) / 2


def _symmetrized(model: Model, n_sg: np.ndarray) -> np.ndarray:
    return np.array([model.basis.symmetrized(n_g, model.basis.ibz) for n_g in n_sg])


def _with_bands_of(start: GroundState, channel: GroundState) -> GroundState:
    """Return a spin channel with the bands of a similar one, in its own plane waves."""
    old = start.model.basis
    new = channel.model.basis
    orbitals = []
    for waves, k_c in zip(new.ibz.waves, new.points.points_kc, strict=True):
        K = int(old.mesh.number(k_c))
        orbitals.append(waves.taken_from(old.ibz.image(K).waves, old.ibz.unfolded(start.orbitals_knG, K)))
    eigenvalues_kn = start.eigenvalues_kn[old.points.parent_K[new.points.number_k]]
    return replace(channel, orbitals_knG=orbitals, eigenvalues_kn=eigenvalues_kn)


def _fits(old: Model, new: Model) -> bool:
    """Return whether the orbitals of one model are a good start for another."""
    a = old.structure
    b = new.structure
    if (a.symbols, a.pbc, a.moments, old.basis.mesh) != (b.symbols, b.pbc, b.moments, new.basis.mesh):
        return False
    if (old.occupied_by_channel, old.basis.is_real) != (new.occupied_by_channel, new.basis.is_real):
        return False
    strain = np.abs(np.linalg.solve(a.cell_cv, b.cell_cv) - np.eye(3)).max()
    moves_av = (a.positions_ac - b.positions_ac) @ b.cell_cv
    return bool(strain < 0.05 and np.linalg.norm(moves_av, axis=1).max() < 0.6 and old.basis.cutoff <= new.basis.cutoff)
