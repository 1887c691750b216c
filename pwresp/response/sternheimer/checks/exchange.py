"""The check of a result against the tolerance of ISDF exchange, by measuring the error on its own solutions."""

import logging
from collections.abc import Callable

import numpy as np

from pwresp.errors import warn
from pwresp.hamiltonian.exchange.interface import ResponseReport
from pwresp.response.sternheimer.block import SymmetryBlock
from pwresp.response.sternheimer.brightness import LEVEL
from pwresp.response.sternheimer.checks.brightness import possible_jump
from pwresp.response.sternheimer.checks.cost import (
    exact_is_affordable,
    may_be_mended,
    measuring_stages,
    trusts_static_alpha,
)
from pwresp.response.sternheimer.checks.estimator import Deviation, ErrorEstimator
from pwresp.response.sternheimer.exchange_basis import Shortfall
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.response.sternheimer.solver import SternheimerSolver
from pwresp.solvers.paired import Solution, projected_poles, solve_linear
from pwresp.solvers.spread import dots, norms
from pwresp.solvers.trial_vectors import TrialVectors
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

# Chosen by trial:
_COMPETING_ROOTS = 2  # roots above the reported ones that are measured too, in case exact exchange brings them below
_COMPETING_REACH_LARGE = 3  # tolerances: how far above they are looked for, in a large job
_COMPETING_REACH_SMALL = 20  # and in a small one, for which the exact sum is affordable
_FREQUENCIES = 4  # of a list or a window, at which α is measured
_NO_PART = 0.01  # of a vector's length: a spin channel with less adds under 1e-4 of the error
_ROUGH = 0.03  # the residual of a solution that is found only to be measured
_ALPHA_SCALE = 1 / HARTREE  # an error of 1 % in α counts as 10 meV
_OF_STATIC = 0.25  # of the tolerance: the error of a static α that is trusted. docs/validation.md has the true one
_RELAXATION = 0.25  # of the ground state's error: for its orbitals, which Δ on a solution does not see


Deviations = dict[SymmetryBlock, Deviation]
"""The error of one term in each spin channel."""


class TooCoarse(Exception):
    """The signal that ISDF exchange has missed its tolerance, and the result must be found again."""

    def __init__(self, shortfall: Shortfall):
        self.shortfall = shortfall


class ExchangeCheck:
    """The error of ISDF exchange in one result.

    Each method measures and may raise `TooCoarse`. With exact exchange it does nothing.
    """

    def __init__(self, setup: ResponseSetup):
        self._setup = setup
        self._model = setup.model
        self._jump = 0.0
        self._ground_error = setup.ground.exchange.error / HARTREE
        self._worst = 0.0 if self.measures else self._ground_error

    @property
    def measures(self) -> bool:
        """Whether the response has ISDF exchange, so that there is an error to measure."""
        return self._setup.isdf_points > 0

    @property
    def report(self) -> ResponseReport:
        """The method of exchange and its error. Reading it warns of an error far above the tolerance."""
        ground = self._setup.ground.exchange

        root_error = float(self._worst * HARTREE)
        error = max(root_error, float(self._jump * HARTREE))
        if self._jump and self._jump > self._setup.tolerance:
            warn(
                "a root is so near to being dark that fast exchange cannot tell, and the lowest bright pole may lie "
                f"{1e3 * error:.0f} meV away: `excitations` lists both, and --exchange exact decides"
            )
        elif error and error > 2 * self._setup.tolerance * HARTREE:
            warn(f"fast exchange leaves an error of {1e3 * error:.0f} meV: use --exchange exact")
        if self.measures:
            return ResponseReport("fast", error, self._setup.isdf_points, "fast", root_error)
        response = "exact" if self._setup.channels[0].exchange else "none"
        return ResponseReport(ground.method, error, ground.points, response, root_error)

    def poles(self, solver: SternheimerSolver, energies: list[float]) -> None:
        """Measure the roots of the solver's subspace at these energies in eV. Each is ω = (x·P x + y·M y) / 2."""
        if not self.measures:
            return
        roots = projected_poles(solver.vectors)
        top = max(energies) / HARTREE
        distances_pe = np.abs(roots.omega[:, None] - np.array(energies) / HARTREE)
        reported = np.flatnonzero((distances_pe <= np.maximum(distances_pe.min(axis=0), LEVEL)).any(axis=1))
        tolerances = _COMPETING_REACH_SMALL if exact_is_affordable(self._model) else _COMPETING_REACH_LARGE
        reach = tolerances * self._setup.tolerance
        competing = np.flatnonzero(roots.omega < top + reach)[reported[-1] + 1 :][:_COMPETING_ROOTS]

        shortfall = Shortfall(reach=top)
        weights_suv = np.zeros((2, 2, 2))
        weights_suv[0, 0, 0] = weights_suv[1, 1, 1] = 0.5  # without B, x = y, and the two signs cancel it
        for p in [*reported, *competing]:
            rows_ux = solver.vectors.combine(np.array([roots.x[p], roots.y[p]]))
            found = self._deviations(solver, len(reported), rows_ux, weights_suv, roots.omega[p])
            self._note(solver, [found], rows_ux[0], roots.omega[p], shortfall)
        self._judge(shortfall)

    def bright_poles(self, solver: SternheimerSolver, energies: dict[int, float]) -> None:
        """Measure the lowest bright poles, and whether another root may be the bright one.

        The energies are in eV, by the number of the solver's direction.
        """
        if not energies:
            return
        self.poles(solver, list(energies.values()))
        if not self._worst:
            return
        roots = projected_poles(solver.vectors)

        def element(weights_uj: np.ndarray, omega: float) -> float:
            rows_ux = solver.vectors.combine(weights_uj)
            weights_suv = np.array([[[0, 0.5], [0, 0]]] * 2)
            measured = sum(part.size for part in self._deviations(solver, 1, rows_ux, weights_suv, omega).values())
            return measured + _RELAXATION * self._ground_error  # the orbitals' own error mixes two roots too

        for d, energy in energies.items():
            self._jump = max(self._jump, possible_jump(solver, roots, d, energy / HARTREE, self._worst, element))
        if self.measures and self._jump > self._setup.tolerance and exact_is_affordable(self._model):
            raise TooCoarse(Shortfall(max(energies.values()) / HARTREE, self._jump))

    def alpha(
        self,
        solver: SternheimerSolver,
        z: complex,
        solution: Solution,
        small: tuple[TrialVectors, Callable] | None = None,
    ) -> None:
        """Measure α at z in Hartree, from the solution for each of the solver's dipoles.

        δα/4 = −x·ΔP x − y·ΔM y − 2 (M⁻¹ x)·ΔM d, where the last term is the change of d = M⁻¹ v. It counts by
        its share of α, or by the shift of all poles that would change α as much if that is less.
        A solution in a `small` space comes with its trial vectors, and the map from them to plane waves.
        """
        if not self.measures:
            return
        if z == 0 and trusts_static_alpha(self._model):
            self._worst = max(self._worst, _OF_STATIC * self._setup.tolerance)
            return

        shortfall = Shortfall(reach=abs(z.real))
        vectors, lifted = small or (solver.vectors, lambda x: x)
        for d, (x_j, y_j) in enumerate(zip(solution.x, solution.y, strict=True)):
            parts_uj = np.array([x_j.real, x_j.imag, y_j.real, y_j.imag])
            energy = np.vdot(x_j, vectors.minus @ x_j).real / np.vdot(x_j, x_j).real
            scale = max(np.vdot(parts_uj, parts_uj), abs(solution.products[d, d]) / _ALPHA_SCALE)
            self._alpha(solver, len(solution.x), d, [*map(lifted, vectors.combine(parts_uj))], energy, scale, shortfall)
        self._judge(shortfall)

    def vectors(self, solver: SternheimerSolver, d: int, z: complex, x: np.ndarray, y: np.ndarray) -> None:
        """Measure like `alpha`, on one direction's solution as plain vectors. A − B is H − ε but for exchange."""
        parts = [x.real, x.imag, y.real, y.imag]
        shortfall = Shortfall(reach=abs(z.real))
        squares_u = norms(np.array(parts)) ** 2
        plain = solver.operator.with_exchange(None)
        energy = sum(dots(part, plain.minus(part))[0] for part in parts[:2]) / squares_u[:2].sum()
        scale = max(squares_u.sum(), abs(dots(solver.sources_dx[d], x)[0]) / _ALPHA_SCALE)
        self._alpha(solver, len(solver.sources_dx), d, parts, energy, scale, shortfall)
        self._judge(shortfall)

    def _alpha(
        self,
        solver: SternheimerSolver,
        measurements: int,
        d: int,
        parts: list[np.ndarray],
        energy: float,
        scale: float,
        shortfall: Shortfall,
    ) -> None:
        """Measure α along direction d. `parts` are the real and imaginary ones of x and y; M⁻¹ x ≈ x / energy."""

        omega = shortfall.reach
        rows_ux = np.array([*parts, solver.sources_dx[d] - solver.perturbation.positions(solver.space)[d]])
        is_used_u = norms(rows_ux) > 0
        x_u, y_u, d_u = np.array([[1, 1j, 0, 0, 0], [0, 0, 1, 1j, 0], [0, 0, 0, 0, 1]])[:, is_used_u]
        rows_ux = rows_ux[is_used_u]
        solved_suv = np.array([np.outer(x_u, x_u), np.outer(y_u, y_u)]) / scale
        dipole_suv = np.array([0 * solved_suv[0], 2 * np.outer(x_u, d_u) / energy]) / scale
        if solver.operator.electron_hole:
            terms = [(solved_suv + dipole_suv, True)]
        else:  # d has the full kernel in any case
            terms = [(solved_suv, False), (dipole_suv, True)]
        found = [self._deviations(solver, measurements, rows_ux, weights, omega, full) for weights, full in terms]
        self._note(solver, found, rows_ux[0], omega, shortfall)

    def window(self, solver: SternheimerSolver, z_w: np.ndarray) -> None:
        """Measure α across a window of frequencies in Hartree, where no solutions are at hand."""
        if not self.measures:
            return
        for z in z_w[spread(len(z_w))]:
            self.alpha(solver, z, solve_linear(solver.vectors, solver.precondition, solver.sources_dx, z, _ROUGH))

    def _deviations(
        self,
        solver: SternheimerSolver,
        measurements: int,
        rows_ux: np.ndarray,
        weights_suv: np.ndarray,
        omega: float,
        electron_hole: bool = False,
    ) -> Deviations:
        """Return `ErrorEstimator.deviation` in each channel that the vectors reach, as one of so many measurements.

        The electron-hole terms count if the solver has them, or with `electron_hole`.
        """
        stages = measuring_stages(self._model, measurements)
        electron_hole = electron_hole or solver.operator.electron_hole
        found = {}
        for setup, (channel, own_ux) in zip(self._setup.channels, solver.operator.by_channel(rows_ux), strict=True):
            if len(self._setup.channels) == 1 or (norms(own_ux) > _NO_PART * norms(rows_ux)).any():
                estimator = ErrorEstimator(channel, setup.exact_reference, setup.reference, stages)
                found[channel.block] = estimator.deviation(own_ux, weights_suv, omega, electron_hole)
        return found

    def _note(
        self, solver: SternheimerSolver, terms: list[Deviations], x: np.ndarray, omega: float, shortfall: Shortfall
    ) -> None:
        """Record a measured error, and add to the shortfall what the next pass needs to mend it.

        The error of a root above those reported counts as far as it would bring that root below them.
        A pass is not repeated for an error that is mostly the ground state's.
        """
        parts = [part for term in terms for part in term.values()]
        error = sum(part.size for part in parts) + _RELAXATION * self._ground_error
        margin = max(omega - shortfall.reach, 0)
        log.info("fast exchange: error %.1f meV at %.3f eV", 1e3 * error * HARTREE, omega * HARTREE)
        self._worst = max(self._worst, error - margin)
        if sum(part.own for part in parts) - margin > self._setup.aim / 2:
            shortfall.error = max(shortfall.error, error - margin)
            for block, own_x in zip(solver.space.blocks, solver.space.parts(x), strict=True):
                if block in terms[0]:
                    shortfall.add(block, own_x, terms[0][block].missed)

    def _judge(self, shortfall: Shortfall) -> None:
        is_covered = all(channel.reference.covers(shortfall.reach) for channel in self._setup.channels)
        is_too_large = shortfall.error > self._setup.aim and may_be_mended(self._model, self._setup.earlier_passes)
        if is_too_large or not is_covered:
            raise TooCoarse(shortfall)


def spread(count: int) -> np.ndarray:
    """Return the few places in a sorted list of frequencies at which α is measured, with both ends."""
    return np.unique(np.linspace(0, count - 1, _FREQUENCIES).round().astype(int))
