"""A uniform electric field as a perturbation. Its source is the position operator, d = P r ψ (Eqs. 7 and 27).

Along an open direction r is a plain function. Along a periodic one it is not, and d follows from the commutator of r
with the Hamiltonian, by solving (A − B) d = −i P (∂H/∂k) ψ. A rigid shift of the mesh is a gauge transformation, so
exact exchange needs no derivative of its own in ∂H/∂k.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.occupation import SINGLET_AMPLITUDE
from pwresp.basis.waves import orthogonalised
from pwresp.response.sternheimer.block import SymmetryBlock
from pwresp.response.sternheimer.directions import FieldSymmetry, field_symmetries
from pwresp.response.sternheimer.operator import Channel
from pwresp.response.sternheimer.solver import SternheimerSolver
from pwresp.response.sternheimer.space import ResponseSpace, end_to_end
from pwresp.runtime import parallel
from pwresp.solvers.paired import Poles

# Chosen by trial:
_OF_DIPOLES = 30  # the residual of d in units of the solver's tolerance. α is of first order in it
_MOST_STEPS = 60  # of conjugate gradients, where d is solved band by band


@dataclass(frozen=True, eq=False)
class ElectricField:
    """Unit fields along the directions of one `FieldSymmetry`. Arrays [d, x] have one vector for each direction."""

    symmetry: FieldSymmetry

    @property
    def characters(self) -> dict[int, int]:
        """The operations that take the field to ± itself, each with that sign."""
        return self.symmetry.characters

    @property
    def has_sources(self) -> bool:
        """Whether light of any direction has this symmetry."""
        return bool(self.symmetry.equivalents)

    def sources(self, solver: SternheimerSolver) -> np.ndarray:
        """Return d = P r ψ."""
        space = solver.space
        if not space.model.structure.dimensions:
            return self.positions(space)
        tolerance = _OF_DIPOLES * solver.tolerance
        velocities_dx = self.velocities(space)
        if not solver.operator.has_exchange:
            found = [_band_by_band(solver, velocity_x, tolerance) for velocity_x in velocities_dx]
            if all(d_x is not None for d_x in found):
                return self.positions(space) + np.array(found)
        return self.positions(space) + solve_for_dipoles(solver, velocities_dx, task="Dipoles")

    def velocities(self, space: ResponseSpace) -> np.ndarray:
        """Return −i P (∂H/∂k) ψ for the periodic part of each direction."""
        return space.each(lambda block: self._for_each_direction(_velocity, block))

    def positions(self, space: ResponseSpace) -> np.ndarray:
        """Return P r ψ for the open part of each direction."""
        if not space.model.structure.open_axes:  # zeros that are only read take no memory
            return np.zeros((len(self.symmetry.equivalents), space.length), space.real)
        return space.each(lambda block: self._for_each_direction(_open_position, block))

    def _for_each_direction(self, function: Callable, block: SymmetryBlock) -> np.ndarray:
        key = (function.__name__, self.symmetry.directions_dv.tobytes())
        if key not in block.known:
            block.known[key] = np.array([function(block, e_v) for e_v in self.symmetry.directions_dv])
        return block.known[key]


FieldSolver = SternheimerSolver[ElectricField]


def electric_fields(basis: Basis) -> list[ElectricField]:
    """Return the fields that must be solved for to give the whole tensor α."""
    return [ElectricField(symmetry) for symmetry in field_symmetries(basis)]


def solve_for_dipoles(solver: SternheimerSolver, velocities_dx: np.ndarray, task: str = "") -> np.ndarray:
    """Return the solutions d of (A − B) d = velocity."""
    solution = solver.solve(None, 0, g_dx=velocities_dx, slack=_OF_DIPOLES, task=task)
    return solver.vectors.combine(solution.y)


def seeds(solver: FieldSolver) -> np.ndarray:
    """Return vectors that reach the same states as the dipoles, without solving for those."""
    if solver.given_sources is not None:
        return solver.given_sources
    field = solver.perturbation
    return field.velocities(solver.space) + field.positions(solver.space)


def transition_dipoles(solver: FieldSolver, poles: Poles) -> np.ndarray:
    """Return μ = √2 d·x as an array [pole, direction]. As (A − B) y = ω x, the velocity gives it without d."""
    components = solver.vectors.components
    if solver.given_sources is not None:
        return SINGLET_AMPLITUDE * poles.x @ components(solver.given_sources).T
    field = solver.perturbation
    by_velocity = poles.y @ components(field.velocities(solver.space)).T / poles.omega[:, None]
    by_position = poles.x @ components(field.positions(solver.space)).T
    return SINGLET_AMPLITUDE * (by_velocity + by_position)


def slopes(block: SymmetryBlock, b: int, along_v: np.ndarray, c_knG: np.ndarray) -> np.ndarray:
    """Apply −i ∂H/∂k to some orbitals of one k-point batch."""
    batch = block.batches[b]
    derivative = block.model.terms.k_derivative(batch, along_v, real=c_knG.real.dtype)
    packed_kxG = batch.pack(c_knG)[0].reshape(len(batch), -1, batch.width)
    return batch.unpack(-1j * derivative(packed_kxG).reshape(-1, batch.width), c_knG.shape[1])


def _velocity(block: SymmetryBlock, direction_v: np.ndarray) -> np.ndarray:
    """Return −i P (∂H/∂k) ψ for the periodic part of one direction."""
    along_v = direction_v - block.model.basis.open_part(direction_v)
    if np.linalg.norm(along_v) < 1e-9:
        return np.zeros(block.layout.length, block.layout.real)
    return block.build(lambda b: slopes(block, b, along_v, block.psi.stacks[b]))


def _open_position(block: SymmetryBlock, direction_v: np.ndarray) -> np.ndarray:
    """Return P r ψ for the open part of one direction."""
    basis = block.model.basis
    if np.linalg.norm(basis.open_part(direction_v)) < 1e-9:
        return np.zeros(block.layout.length, block.layout.real)
    return block.times_potential(basis.coordinate(direction_v))


def _band_by_band(solver: SternheimerSolver, velocity_x: np.ndarray, tolerance: float) -> np.ndarray | None:
    """Return d by conjugate gradients, or None if that fails.

    It is for an operator without exchange, whose A − B couples no band to another.
    """
    failures = np.zeros(1)

    def in_channel(channel: Channel, own_x: np.ndarray) -> np.ndarray:
        block = channel.block
        velocities = block.layout.stacks(own_x)

        def solve(b: int) -> np.ndarray:
            hamiltonian = channel.semilocal.hamiltonians[b]
            psi_knG = block.psi.stacks[b]
            eigenvalues_kn = hamiltonian.cast(channel.eigenvalues_kn[block.batches[b].ks, :, None])

            def precondition(r_knG: np.ndarray) -> np.ndarray:
                return orthogonalised(channel.precondition.in_batch(b, r_knG[None], 0)[0], psi_knG)

            d_knG, converged = hamiltonian.solve_outside(
                psi_knG, eigenvalues_kn, velocities[b], precondition, tolerance=tolerance, most_steps=_MOST_STEPS
            )
            if not converged:
                failures[0] = 1
            return block.projected(b, d_knG)

        return block.layout.vector(solve)

    d_x = end_to_end(in_channel(*own) for own in solver.operator.by_channel(velocity_x))
    return None if parallel.summed(failures)[0] else d_x
