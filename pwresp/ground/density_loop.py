"""Self-consistency of the density, with exact exchange held fixed."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pwresp.basis.batches import batched, by_kpoint
from pwresp.basis.fields import RealTransform
from pwresp.basis.occupation import PER_ORBITAL
from pwresp.basis.quick_grids import GridPotential, quickest
from pwresp.errors import ConvergenceError
from pwresp.ground.diagnosis import diverged, not_converged, require_gap
from pwresp.ground.model import Model
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.operator import Hamiltonian, precision_of_ffts
from pwresp.hamiltonian.terms import Terms
from pwresp.runtime import parallel
from pwresp.runtime.messages import Convergence
from pwresp.solvers.mixing import PulayMixer

log = logging.getLogger(__name__)

# Chosen by trial:
_PATIENCE = 30  # cycles for which a state without a gap may still open one
_ROUGHEST = 0.03  # Hartree: the residual of the bands in a first cycle
_MAGNETIC_STEP = 0.8  # the share of its residual by which a crystal's magnetisation is stepped
_WILD = 1.0  # Hartree: an SCF whose lowest eigenvalue swings by more than this over its last ten cycles is diverging


class DensityLoop:
    """The SCF iteration of the density, by Pulay (DIIS) mixing with Kerker-like preconditioning in a crystal.

    The error of a density is the root of its residual's Hartree energy (times two) per occupied band. With two spins
    the magnetisation is mixed along with it.
    """

    def __init__(self, model: Model, on_cycle: Callable[[GroundState], None]):
        self.model = model
        self._on_cycle = on_cycle
        self._batches = batched(model.basis.ibz.waves, model.sizes.bands)
        self._hamiltonians: dict[int, Hamiltonian] = {}
        self._grid_errors: dict[RealTransform, float] = {}
        self._lowest_eigenvalues: deque[float] = deque(maxlen=10)
        sphere = model.basis.sphere
        squares_g = sphere.length_g**2
        # The Coulomb metric 4π/G², softened so that it is finite at G = 0.
        scale_g = 4 * np.pi * sphere.volume * sphere.weights_g / (model.electrons / PER_ORBITAL)
        self.metric_g = scale_g / (squares_g + 0.01)
        # Kerker preconditioning with a floor: long waves in a semiconductor are screened by about 1/ε, and are
        # stepped that much less, here 0.12/0.6 = 1/5 of the short ones. The numbers are chosen by trial.
        self.step_g = 0.8 * (squares_g + 0.12) / (squares_g + 0.6) if model.structure.dimensions == 3 else 0.6
        self._metric_xg = np.array([self.metric_g])
        self._step_xg = np.array([self.step_g + 0 * squares_g])
        if model.is_spin_polarised:
            # The magnetisation has no long-ranged potential, so nothing screens its long waves. Beside a vacuum both
            # fields take the same step: else the residual of one spin would swamp the thin tail of the other.
            magnetic_step = _MAGNETIC_STEP if model.structure.dimensions == 3 else self.step_g
            self._metric_xg = np.array([self.metric_g, scale_g / (squares_g + 1)])
            self._step_xg = np.array([self._step_xg[0], np.full_like(squares_g, magnetic_step)])
        self._forget()

    def _forget(self) -> None:
        self._mixer = PulayMixer(metric=self._metric_xg, step=self._step_xg, history=10)

    def converge(
        self, state: GroundState, terms: Terms, tolerance: float, error: float, empty_tolerance: float
    ) -> GroundState:
        """Iterate to the tolerance from a state whose error is expected to be about `error`, or raise."""
        cycles = self.model.settings.max_cycles
        state, error = self.iterate(state, terms, tolerance, error, empty_tolerance, cycles)
        if error > tolerance:
            raise not_converged(state, f"the SCF did not converge in {cycles} cycles", error, tolerance)
        return state

    def iterate(
        self, state: GroundState, terms: Terms, tolerance: float, error: float, empty: float, cycles: int
    ) -> tuple[GroundState, float]:
        """Iterate to the tolerance or for `cycles`, whichever comes first, and return the state and its error."""
        self._mixer.move_target()
        progress = Convergence(log, "Density", tolerance)
        grid = np.inf
        for cycle in range(1, cycles + 1):
            precision = min(0.1 * max(error, tolerance), _ROUGHEST)
            # To go back to a smaller grid could make the cycles go round. Below the tolerance the grid is exact.
            grid = min(grid, precision) if precision > self.model.settings.tolerance else 0.0
            state = self.diagonalized(state, terms, precision, max(empty, precision), grid)
            output = state.with_densities(self.model.basis.densities(state.occupied_sknG, precision_of_ffts(precision)))
            residual_xg = _mixed_fields(output) - _mixed_fields(state)
            error = self._mixer.norm(residual_xg)
            state = replace(state, cycles=state.cycles + 1)
            if state.filled_channels[0].ace:
                log.debug("SCF cycle %d: error %.1e", cycle, error)
            else:
                progress.report(error, "SCF cycle %d: error %.1e", cycle, error)
            if error < tolerance and precision < tolerance:
                return state, error
            self._lowest_eigenvalues.append(state.filled_channels[0].eigenvalues_kn.min())
            swing = np.ptp(self._lowest_eigenvalues)
            if not np.isfinite(error) or (state.cycles >= _PATIENCE and swing > _WILD):
                raise diverged(state, swing)
            if cycle >= _PATIENCE:
                require_gap(state)
            n_g, *m_xg = self._mixer.next_input(_mixed_fields(state), residual_xg)
            state = replace(state, density_g=n_g, magnetisation_g=m_xg[0] if m_xg else None)
            self._on_cycle(state)
        self._forget()
        return state, max(error, precision)

    def diagonalized(
        self, state: GroundState, terms: Terms, occupied: float, empty: float, grid: float = 0.0
    ) -> GroundState:
        """Return the state with the bands of its Hamiltonian, found by Davidson's method.

        `occupied` and `empty` are the residuals allowed to those bands, and `grid` is the error that a smaller FFT grid
        may add.
        """
        potentials = [self._on_grid(state, v_g, grid) for v_g in state.local_potentials(terms)]
        pairs = zip(state.channels, potentials, strict=True)
        return state.with_channels([self._bands(channel, potential, occupied, empty) for channel, potential in pairs])

    def _bands(self, state: GroundState, potential: GridPotential, occupied: float, empty: float) -> GroundState:
        """Return one spin channel with its bands in this potential."""
        model = state.model
        # The top band only shields the others, as it may lie in the middle of a degenerate level.
        tolerances_n = np.repeat([occupied, empty, max(empty, 0.01)], [model.occupied_bands, model.empty_bands - 1, 1])

        def solve(b: int) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
            batch = self._batches[b]
            hamiltonian = self.hamiltonian(b).with_potential(potential)
            if state.ace and model.functional.is_hybrid:
                hamiltonian = hamiltonian.plus(state.fock.operator(batch))
            start_knG = batch.taken(state.orbitals_knG) if state.orbitals_knG else None
            with parallel.in_step():  # If this is the only batch, every rank has it.
                bands = hamiltonian.bands(tolerances_n, start_knG)
            if not bands.converged:
                k = batch.ks[int((bands.residuals / tolerances_n).max(axis=1).argmax())]
                raise ConvergenceError(
                    f"the eigensolver did not converge at k-point {k}: check the potentials, or loosen --tolerance"
                )
            orbitals = {k: np.ascontiguousarray(c_nG) for k, c_nG in batch.unstack(bands.vectors).items()}
            return dict(zip(batch.ks, bands.values, strict=True)), orbitals

        eigenvalues, orbitals = zip(*parallel.map(solve, range(len(self._batches))), strict=True)
        return replace(state, eigenvalues_kn=np.array(by_kpoint(eigenvalues)), orbitals_knG=by_kpoint(orbitals))

    def hamiltonian(self, b: int) -> Hamiltonian:
        """Return H of one k-point batch without its local potential. That part is the same in every cycle."""
        if b not in self._hamiltonians:
            self._hamiltonians[b] = self.model.terms.hamiltonian(self._batches[b])
        return self._hamiltonians[b]

    def _on_grid(self, state: GroundState, v_g: np.ndarray, tolerance: float) -> GridPotential:
        """Return the potential on the quickest FFT grid whose error is within the tolerance.

        The grids' errors come from the ions, so they are measured once, on the first orbitals.
        """
        basis = self.model.basis
        if tolerance and state.has_orbitals:
            self._grid_errors = self._grid_errors or basis.quick_potential(v_g, state.channels[0].orbitals_knG).errors
            fields = quickest(self._grid_errors, tolerance)
        else:
            fields = basis.quick_fields[-1 if tolerance >= _ROUGHEST else 0]
        return GridPotential(fields, fields.to_real(v_g))


def _mixed_fields(state: GroundState) -> np.ndarray:
    """Return the density, and under it the magnetisation if there is one."""
    return np.array([field_g for field_g in (state.density_g, state.magnetisation_g) if field_g is not None])
