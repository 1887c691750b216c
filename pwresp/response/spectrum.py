"""α(ω) over a wide window: in one subspace for all its frequencies, or else by Lanczos recursion."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pwresp.basis.occupation import RESPONSE_WEIGHT
from pwresp.crystal.kmesh import KMesh
from pwresp.errors import warn
from pwresp.response.chains import MAX_STEPS as MAX_STEPS  # a released path
from pwresp.response.chains import TOLERANCE, change_of, lanczos_chains
from pwresp.response.polarizability import Polarizability
from pwresp.response.sternheimer.band_space import BandSpace
from pwresp.response.sternheimer.checks.exchange import ExchangeCheck, spread
from pwresp.response.sternheimer.cost import window_capacity
from pwresp.response.sternheimer.directions import FieldSymmetry, field_symmetries, in_sheet_plane
from pwresp.response.sternheimer.electric_field import (
    ElectricField,
)
from pwresp.response.sternheimer.irrep_split import along_the_box, generators, teams
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.response.sternheimer.solver import SternheimerSolver
from pwresp.settings import require_positive
from pwresp.solvers.lanczos import LanczosRecursion
from pwresp.solvers.paired import NotPositive, corrections
from pwresp.solvers.spread import dots
from pwresp.solvers.trial_vectors import TrialVectors
from pwresp.solvers.window import PoleSum, Resolvent, Window, relative, second_order
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

# Chosen by trial:
SHAPED = 0.05  # of α: a larger error of the sampling makes peaks of its own
_WIDEST = 1 / 5  # of the cutoff: a wider window has too many poles for a subspace, and a Lanczos recursion is short
_LEAST_CAPACITY = 100  # trial vectors, for a subspace to be worth trying
SHARPEST = 0.75  # of the broadening at which a subspace was converged: at less, no test of its own can vouch for it


Resolvents = Sequence[Resolvent]


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Polarizability):
    """The polarizability over a window of frequencies, in a form that can be broadened anew.

    `f_sum` is the sum of all oscillator strengths, the mean over directions: the number of electrons, but for the
    nonlocal pseudopotential and the finite mesh. `change` says how well α has converged.
    """

    f_sum: float
    change: float
    parts: tuple[tuple[FieldSymmetry, Resolvents], ...]
    _solved_eta: float
    refined_from: KMesh | None = None
    sampling_error: float | None = None  # of a refined spectrum: the part of `mesh_error` that a finer mesh would mend
    coarse_parts: tuple[tuple[FieldSymmetry, Resolvents], ...] = ()  # of a refined spectrum: those that it rests on

    @property
    def steps(self) -> int:
        """The most trial vectors, or the length of the longest Lanczos recursion."""
        return max(len(one) for _, resolvents in self.parts for one in resolvents)

    @property
    def is_in_plane(self) -> bool:
        """Whether a field across a sheet is left out, as it is from a refined spectrum. Its α then stands as zero."""
        return self.refined_from is not None and self.structure.dimensions == 2

    @property
    def has_converged_peaks(self) -> bool:
        """Whether the peaks come from the crystal, and not from the sampling of its zone."""
        return (self.mesh_error if self.sampling_error is None else self.sampling_error) < SHAPED

    def broadened(self, eta: float) -> "Spectrum":
        """Return the same solution with another broadening. A smaller one may need more steps, and then warns."""
        require_positive("eta", eta)
        z_w = (self.omega + 1j * eta) / HARTREE
        every = [(d, one) for _, resolvents in self.parts + self.coarse_parts for d, one in enumerate(resolvents)]
        change = max(change_of(one, d, z_w**2) for d, one in every)
        if change > TOLERANCE:
            message = f"the spectrum has not converged at η = {eta:g} eV: the last steps changed it by {change:.1%}"
            warn(f"{message}; take more steps or a larger broadening")
        elif eta < SHARPEST * self._solved_eta and not all(isinstance(one, LanczosRecursion) for _, one in every):
            warn(f"the spectrum was solved for η = {self._solved_eta:g} eV, and may not have converged at {eta:g} eV")
        return replace(self, eta=eta, alpha=self.alpha_at(z_w), change=change)

    def alpha_at(self, z_w: np.ndarray) -> np.ndarray:
        """For the studies: return α at complex frequencies in Hartree, with no test of its convergence."""
        alpha = np.zeros((len(z_w), 3, 3), complex)
        for symmetry, resolvents in self.parts:
            block_wdd = RESPONSE_WEIGHT * block_of(resolvents, z_w)
            alpha += symmetry.tensor((block_wdd + block_wdd.mT) / 2)
        return alpha


def block_of(resolvents: Sequence[Resolvent], z_w: np.ndarray) -> np.ndarray:
    """Return α/4 between the directions of a symmetry block, as [frequency, d, d']."""
    return np.stack([one.resolvent(z_w**2) for one in resolvents], axis=1)


def spectrum(setup: ResponseSetup, kernel: Kernel, omega: np.ndarray, eta: float, steps: int | None) -> Spectrum:
    """Return the spectrum on a window of frequencies.

    Without `steps`, α converges at this broadening. With them, it is that of Lanczos recursions so long.
    """
    return unbroadened_spectrum(setup, kernel, omega, eta, steps).broadened(eta)


def unbroadened_spectrum(
    setup: ResponseSetup, kernel: Kernel, omega: np.ndarray, eta: float, steps: int | None, *, in_plane: bool = False
) -> Spectrum:
    """Return the solution behind `spectrum`. It has no α until it is broadened.

    With `in_plane` a field across a sheet is left out.
    """
    basis = setup.model.basis
    z_w = (omega + 1j * eta) / HARTREE
    check = ExchangeCheck(setup)
    symmetries = in_sheet_plane(basis) if in_plane else field_symmetries(basis)
    found = []
    f_sum = 0.0
    directions = basis.structure.dimensions if in_plane else 3
    if not in_plane and generators(basis) and sum(len(symmetry.equivalents) for symmetry in symmetries) > 1:
        symmetries = [along_the_box(basis)]
    for symmetry in symmetries:
        solver = setup.solver(ElectricField(symmetry), kernel)
        try:
            found.append((symmetry, _resolvents(setup, solver, check, z_w, steps)))
        except NotPositive:
            raise solver.instability("an excitation lies below zero, or is imaginary") from None
        for d_x, alike in zip(solver.sources_dx, symmetry.equivalents, strict=True):
            f_sum += RESPONSE_WEIGHT * float(dots(d_x, solver.operator.minus(d_x))[0]) * len(alike) / directions
        del solver  # frees its vectors before the next is made
    return Spectrum(omega, eta, np.zeros(0), basis.structure, check.report, basis.mesh, f_sum, 0.0, tuple(found), eta)


def _resolvents(
    setup: ResponseSetup, solver: SternheimerSolver, check: ExchangeCheck, z_w: np.ndarray, steps: int | None
) -> Resolvents:
    """Solve one symmetry block by the first way that succeeds, from the quickest to the one with least memory."""
    if steps is None and z_w[-1].real < _WIDEST * setup.model.basis.cutoff:
        if (
            setup.covers
            and setup.model.structure.dimensions == 3
            and (sums := _in_small_space(setup, solver, check, z_w))
        ):
            return sums
        if sums := _in_plane_waves(solver, check, z_w):
            return sums
    check.window(solver, z_w)
    return lanczos_chains(solver, z_w**2, steps, setup.reach if setup.covers else None)


def _in_small_space(
    setup: ResponseSetup, solver: SternheimerSolver, check: ExchangeCheck, z_w: np.ndarray
) -> list[PoleSum] | None:
    """Solve in the space of the low empty bands, or return None if that is too large or leaves out too much.

    What the space leaves out is measured with the whole operator, at a few frequencies.
    """
    spaces = [channel.small_space for channel in setup.channels]
    small = BandSpace(solver, spaces)
    bands = max(len(vectors_nG) for space in spaces for vectors_nG in space.vectors_knG)
    dtype = solver.space.real.type
    vectors = TrialVectors(small, small.project, small.length, _capacity(solver, bands, dtype), dtype)
    sources_dx = np.array([small.amplitudes(d_x) for d_x in solver.sources_dx])
    window = Window(vectors, small.precondition, sources_dx, z_w, teams(solver.split, len(sources_dx)))
    if vectors.capacity < _LEAST_CAPACITY or not (sums := window.converge(TOLERANCE)):
        return None
    scales_dw = [relative(np.ones(len(z_w)), one.resolvent(z_w**2)[:, d]) for d, one in enumerate(sums)]
    missed = 0.0
    for w in spread(len(z_w)):
        solution = window.solution(z_w[w])
        check.alpha(solver, z_w[w], solution, (vectors, small.lifted))
        for d, d_x in enumerate(solver.sources_dx):
            x, y = vectors.combine(np.array([solution.x[d], solution.y[d]]))
            missed = max(missed, _missed(solver, small, d_x, x, y, z_w[w]) * scales_dw[d][w])
    log.info("the low empty bands leave out %.2f %% of α", 100 * missed)
    return sums if missed < TOLERANCE else None


def _missed(
    solver: SternheimerSolver, small: BandSpace, d_x: np.ndarray, x: np.ndarray, y: np.ndarray, z: complex
) -> float:
    """Return what d·x would gain outside the small space, to second order in the residual."""

    def outside(r: np.ndarray) -> np.ndarray:
        return r - small.lifted(small.amplitudes(r.real)) - 1j * small.lifted(small.amplitudes(r.imag))

    x_re = small.lifted(x.real)
    x_im = small.lifted(x.imag)
    y_re = small.lifted(y.real)
    y_im = small.lifted(y.imag)
    operator = solver.operator
    r_x = operator.plus(x_re) + 1j * operator.plus(x_im) - d_x
    r_y = operator.minus(y_re) + 1j * operator.minus(y_im)
    r_x = outside(r_x)
    r_y = outside(r_y)
    return second_order(r_x, r_y, corrections(solver.precondition, r_x, r_y, z))


def _in_plane_waves(solver: SternheimerSolver, check: ExchangeCheck, z_w: np.ndarray) -> list[PoleSum] | None:
    """Solve in one subspace of all plane waves, or return None if it does not converge within the memory."""
    space = solver.space
    sources_dx = solver.sources_dx
    capacity = _capacity(solver, space.model.basis.plane_waves, space.stored_type)
    vectors = TrialVectors(solver.operator, space.project, space.length, capacity, space.stored_type, solver.split)
    window = Window(vectors, solver.precondition, sources_dx, z_w, teams(solver.split, len(sources_dx)))
    if capacity < _LEAST_CAPACITY or not (sums := window.converge(TOLERANCE)):
        return None
    if check.measures:
        for z in z_w[spread(len(z_w))]:
            check.alpha(solver, z, window.solution(z), (vectors, lambda x: x))
    return sums


def _capacity(solver: SternheimerSolver, width: float, dtype: type) -> int:
    """Return how many trial vectors fit in memory, if they have so many coefficients for each occupied orbital."""
    model = solver.model
    kpoints = len(solver.space.ibz)
    numbers = 2 * model.sizes.complexity * kpoints * sum(model.occupied_by_channel) * width
    return window_capacity(model, kpoints, numbers * np.dtype(dtype).itemsize / model.sizes.ranks)
