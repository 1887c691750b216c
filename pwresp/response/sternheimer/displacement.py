"""Displacements of the atoms as a perturbation. The source is P (u·∂H/∂R) ψ, at a fixed density of the valence.

Baroni et al., Rev. Mod. Phys. 73, 515 (2001). Plane waves do not move with the atoms, so exact exchange adds no source.
"""

import functools
from dataclasses import dataclass

import numpy as np

from pwresp.response.sternheimer.block import SymmetryBlock
from pwresp.response.sternheimer.solver import SternheimerSolver


@dataclass(frozen=True, eq=False)
class Displacements:
    """Patterns of displacements at q = 0, as flat rows, that each operation multiplies by its one of `characters`."""

    characters: dict[int, int]
    u_pi: np.ndarray
    has_sources = True

    def sources(self, solver: SternheimerSolver) -> np.ndarray:
        """Return P δV ψ for each pattern. δV has the ions' local and nonlocal potentials, and f_xc δn_core."""
        space = solver.space
        sources_px = np.empty((len(self.u_pi), space.length), space.real)
        if not len(self.u_pi):
            return sources_px
        u_pav = self.u_pi.reshape(len(self.u_pi), -1, 3)
        potentials_psg = space.model.terms.displaced_potentials(space.ground.density_sg, u_pav)
        for p, (u_av, v_sg) in enumerate(zip(u_pav, potentials_psg, strict=True)):
            sources_px[p] = space.times_potentials(v_sg) + space.each(functools.partial(_of_operators, u_av))
        return sources_px

    def rigid_solutions(self, solver: SternheimerSolver) -> np.ndarray:
        """Return X = −P u·∇ψ for each pattern that moves all atoms alike. The orbitals then just move along."""
        space = solver.space
        u_pav = self.u_pi.reshape(len(self.u_pi), len(space.model.structure.symbols), 3)
        shifts = [u_av[0] for u_av in u_pav if np.allclose(u_av, u_av[0])]
        solutions = [space.each(functools.partial(_moved_along, u_v)) for u_v in shifts]
        return np.array(solutions, space.real).reshape(len(shifts), space.length)


def _moved_along(u_v: np.ndarray, block: SymmetryBlock) -> np.ndarray:
    """Return −P u·∇ψ."""

    def of(b: int) -> np.ndarray:
        batch = block.batches[b]
        waves = batch.waves[0]
        return waves.from_fourier(-1j * batch.wave_vectors_along(u_v) * waves.to_fourier(block.psi.stacks[b]))

    return block.build(of)


def _of_operators(u_av: np.ndarray, block: SymmetryBlock) -> np.ndarray:
    """Return P δV ψ for the part of H that is no local potential."""
    terms = block.model.terms
    return block.build(
        lambda b: terms.displaced_operator(block.batches[b], u_av, block.layout.real)(block.psi.stacks[b])
    )
