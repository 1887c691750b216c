"""The second derivatives of the energy by a uniform field and by the atoms' positions, on one mesh.

With the sources d = P r ψ of the field and f = P (∂V/∂R) ψ of a displacement,

    α = 4 d·(A + B)⁻¹ d        Z* = Z + 4 f·(A + B)⁻¹ d        C = ∂²E/∂R² at fixed ψ − 4 f·(A + B)⁻¹ f

Gonze and Lee, Phys. Rev. B 55, 10355 (1997). A field and the displacements of its symmetry share one subspace, so the
errors of all three go as the square of the residual.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.occupation import RESPONSE_WEIGHT
from pwresp.crystal.displacements import AtomicGroup, linear_map, span, translations_first
from pwresp.crystal.kmesh import IrreducibleKPoints
from pwresp.ground.cost import require_memory
from pwresp.ground.model import Model
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.terms import Occupied
from pwresp.response.sternheimer.cost import solving_memory
from pwresp.response.sternheimer.directions import crystal_symmetry, field_symmetries, twofold_axes
from pwresp.response.sternheimer.displacement import Displacements
from pwresp.response.sternheimer.electric_field import ElectricField
from pwresp.response.sternheimer.exchange_basis import Shortfall
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.runtime import parallel

log = logging.getLogger(__name__)

Scope = Literal["no modes", "polar modes", "all modes"]
"""The displacements to solve for. The charges need none, and ε(ω) only those that have the symmetry of a field.

With the polar modes alone, α is left good to a per cent.
"""

# Residuals in units of the tolerance, chosen by trial:
_SLACK = 20  # C is a small difference, so it needs less than α
_FIELD_SLACK = 1000  # of a field that serves only the charges, whose error goes as the product of both residuals


@dataclass(frozen=True, eq=False)
class SecondDerivatives:
    """α, the Born charges [atom, field, displacement] and the force constants, in atomic units.

    No sum rule has been imposed. The force constants are known on the patterns `solved_pi`, and are zero on others.
    """

    alpha_vv: np.ndarray
    charges_avv: np.ndarray
    force_constants_ii: np.ndarray
    solved_pi: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """The displacements of one symmetry, and the field that has it too, if any has."""

    displacements: Displacements
    field: ElectricField | None

    @property
    def directions(self) -> int:
        """The number of the field's directions."""
        return len(self.field.symmetry.equivalents) if self.field else 0

    def unknowns(self, scope: Scope) -> int:
        """Return the number of equations to solve."""
        return self.directions if scope == "no modes" else self.directions + len(self.displacements.u_pi)

    def kpoints(self, basis: Basis) -> int:
        """Return the number of k-points that this symmetry leaves irreducible."""
        return len(IrreducibleKPoints(basis.mesh, basis.symmetry, tuple(sorted(self.displacements.characters))))


def blocks_of(basis: Basis, scope: Scope) -> Iterator[Block]:
    """Yield the blocks to solve: those of the fields, and then as many as the other modes need."""
    group = _mesh_group(basis)
    known = []
    for field in map(ElectricField, field_symmetries(basis, twofold_axes(basis))):
        spatial = {s % basis.symmetry.count: sign for s, sign in field.characters.items()}
        known.append(parallel.agreed(translations_first(group.patterns_with(spatial))))
        yield Block(Displacements(field.characters, known[-1]), field)
    if scope != "all modes":
        return
    for spatial, u_pi in parallel.agreed(list(group.covering(np.concatenate(known)))):
        signs = {s: spatial.get(s % basis.symmetry.count) for s in basis.points.group}
        yield Block(Displacements({s: sign for s, sign in signs.items() if sign}, u_pi), None)


def require_lattice_memory(model: Model, scope: Scope) -> None:
    """Refuse a job of which one block cannot fit."""
    require_memory(model, lattice_memory(model, scope))


def lattice_memory(model: Model, scope: Scope) -> float:
    """Return the bytes that the largest block takes, with the fewest trial vectors."""
    blocks = blocks_of(model.basis, scope)
    return max(solving_memory(model, block.kpoints(model.basis), block.unknowns(scope)) for block in blocks)


def effort(basis: Basis, scope: Scope) -> int:
    """Return the number of equations to solve, each counted by its k-points."""
    return sum(block.kpoints(basis) * block.unknowns(scope) for block in blocks_of(basis, scope))


def crystal_group(basis: Basis) -> AtomicGroup:
    """Return the whole space group, of which a mesh may keep only a part."""
    return AtomicGroup.of(*crystal_symmetry(basis))


def lattice_setup(ground: GroundState, shortfalls: Sequence[Shortfall] = (), *, exact: bool = False) -> ResponseSetup:
    """Set up the equations on the whole grid.

    A moving ion's δn has far shorter waves than a field's, and in f_xc they cancel against those of the core charge.
    A grid that cuts them off can turn the sign of a force constant.
    """
    return ResponseSetup(ground, shortfalls=shortfalls, exact=exact, whole_grid=True)


def second_derivatives(setup: ResponseSetup, scope: Scope, kept: Shortfall | None = None) -> SecondDerivatives:
    """Solve each block, and complete the tensors by symmetry. The solutions are added to `kept`, if it is given."""
    model = setup.model
    blocks = list(blocks_of(model.basis, scope))
    products = []
    for number, block in enumerate(blocks, 1):
        log.info("symmetry %d of %d: %d equations", number, len(blocks), block.unknowns(scope))
        products.append(RESPONSE_WEIGHT * _products(setup, block, scope, f"Phonons, {number} of {len(blocks)}", kept))
    solved = list(zip(blocks, products, strict=True))
    alpha_vv = sum(
        block.field.symmetry.tensor(M[: block.directions, : block.directions]) for block, M in solved if block.field
    )
    C_ii = np.zeros((3 * len(model.structure.symbols),) * 2)
    solved_pi = C_ii[:0]
    if scope != "no modes":
        C_ii, solved_pi = _force_constants(setup, solved)
    return parallel.agreed(SecondDerivatives(np.array(alpha_vv), _charges(model, solved), C_ii, solved_pi))


def _products(setup: ResponseSetup, block: Block, scope: Scope, task: str, kept: Shortfall | None) -> np.ndarray:
    """Return x·s for each solution x of a block and each of its sources s. The fields come first in both."""
    count = block.unknowns(scope)
    solver = setup.solver(block.field or block.displacements, Kernel(), roots=count)
    sources_dx = block.displacements.sources(solver)
    if block.field:
        sources_dx = np.concatenate([solver.sources_dx, sources_dx])
    if scope != "no modes":
        solver.vectors.extend(block.displacements.rigid_solutions(solver))
    if scope == "polar modes":
        solver.solve(sources_dx[block.directions :], 0, slack=_SLACK, task=task)
        solution = solver.solve(sources_dx, 0, slack=_FIELD_SLACK)
    else:
        solution = solver.solve(sources_dx[:count], 0, slack=_SLACK, task=task)
    if kept is not None:
        for x in [*sources_dx[: block.directions], *solver.vectors.combine(solution.x)]:
            for channel, own_x in solver.operator.by_channel(x):
                kept.add(channel.block, own_x, [])
    return solution.x @ solver.vectors.components(sources_dx).T


def _charges(model: Model, solved: list[tuple[Block, np.ndarray]]) -> np.ndarray:
    """Return Z*, from the forces that each solved field exerts through the electrons, and from their images."""
    group = _mesh_group(model.basis)
    fields = []
    forces = []
    for block, products_xx in solved:
        if block.field:
            count = block.directions
            fields.append(group.images_of_vectors(block.field.symmetry.directions_dv))
            forces.append(group.images(products_xx[:count, count:] @ block.displacements.u_pi))
    electrons_vi = crystal_group(model.basis).mean_charges(linear_map(fields, forces))
    ions_avv = np.array([model.charges[symbol] * np.eye(3) for symbol in model.structure.symbols])
    return ions_avv + electrons_vi.reshape(3, -1, 3).swapaxes(0, 1)


def _force_constants(setup: ResponseSetup, solved: list[tuple[Block, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return C, from the forces of each solved pattern and their images, and the patterns on which it is known."""
    basis = setup.model.basis
    group = _mesh_group(basis)
    patterns = []
    forces = []
    for block, products_xx in solved:
        count = block.directions
        patterns.append(group.images(block.displacements.u_pi))
        forces.append(group.images(products_xx[count:, count:] @ block.displacements.u_pi))
    relaxation_ii = linear_map(patterns, forces)
    frozen_avav = setup.model.terms.force_constants(Occupied.of(basis, setup.ground.occupied_sknG))
    whole = crystal_group(basis)
    C_ii = whole.mean_force_constants(frozen_avav.reshape(relaxation_ii.shape) - relaxation_ii)
    solved_pi = whole.invariant_part(span(np.concatenate(patterns)))
    onto_ii = solved_pi.T @ solved_pi
    return onto_ii @ (C_ii + C_ii.T) / 2 @ onto_ii, solved_pi


def _mesh_group(basis: Basis) -> AtomicGroup:
    return AtomicGroup.of(basis.structure, basis.symmetry, basis.points.group)
