"""The small space S_k in which fast exchange acts: low empty bands, and the response of a semilocal stand-in.

The error of a pole or of α is of second order in the part of the solution that S_k misses.
"""

from collections.abc import Iterator

import numpy as np

from pwresp import parallel
from pwresp.basis.waves import without
from pwresp.exchange.fast.response import Space
from pwresp.exchange.interface import Orbitals
from pwresp.ground.cost import keeps_orbitals_on_grid
from pwresp.ground.state import GroundState
from pwresp.response.directions import field_symmetries
from pwresp.response.kernels import density_kernel
from pwresp.response.local import LocalTerms
from pwresp.response.low_space import LowSpace, hamiltonian
from pwresp.response.operator import ResponseOperator
from pwresp.response.problem import Problem
from pwresp.response.sector import Sector

_LEAST_GAP = 0.05  # Hartree: the stand-in's gap is held open, whatever a semilocal functional would do


def response_space(
    ground: GroundState, potential_r: np.ndarray, bands: Orbitals, levels_kn: np.ndarray, *, wide: bool
) -> Space:
    """From the stand-in's potential and its lowest empty bands. These count more if results lie `wide` of the edge."""
    wedge, n, cut = ground.model.basis.wedge, ground.model.occupied_bands, ground.model.accuracy.weight_cut
    pieces = [[ground.orbitals_knG[k][n:], (0.4 if wide else 0.2) * bands[k]] for k in range(len(wedge))]
    for sector, x in _stand_in_solutions(ground, potential_r, LowSpace(bands, list(levels_kn), levels_kn[:, -1])):
        scale = np.sqrt(n / _typical_square(sector, x))
        for k, (K, parent) in enumerate(zip(sector.wedge.points.number_k, sector.parent_k, strict=True)):
            X_nG = wedge.image(K).undo(sector.view(x, k)) * (scale / np.sqrt(wedge.points.weights_k[parent]))
            pieces[parent].append(X_nG)

    def at(k: int) -> tuple[np.ndarray, ...]:
        assert ground.compressed is not None
        converged_nG = ground.orbitals_knG[k][n:-1]
        lowest_first_n = 0.5 ** np.linspace(0, 1, len(converged_nG))
        known_nG = wedge.symmetric_span(k, lowest_first_n[:, None] * converged_nG, 0.02)[1]
        rows_nG = without(np.concatenate(pieces[k]), ground.occupied_knG[k])
        weights_n, rows_nG = wedge.symmetric_span(k, rows_nG, cut)
        return rows_nG, np.minimum(weights_n, 1) ** 0.75, known_nG, ground.compressed[k](known_nG)

    return Space(*map(list, zip(*parallel.map(at, range(len(wedge))), strict=True)))


def _stand_in_solutions(
    ground: GroundState, potential_r: np.ndarray, low: LowSpace
) -> Iterator[tuple[Sector, np.ndarray]]:
    """For each field direction d and the static x, with local fields, roughly converged."""
    model, occupied, kernel = ground.model, ground.occupied_knG, density_kernel(ground, "alda")

    def levels(k: int) -> np.ndarray:
        levels_n = np.vecdot(occupied[k], hamiltonian(ground, k, potential_r)(occupied[k])).real
        return np.minimum(levels_n, low.levels_kn[k][0] - _LEAST_GAP)

    levels_kn = np.array(parallel.map(levels, range(len(occupied))))
    for symmetry in field_symmetries(model.basis):
        sector = Sector(ground, symmetry)
        local = LocalTerms(sector, potential_r, keeps_orbitals_on_grid(model, len(sector.wedge)))
        operator = ResponseOperator(sector, local, levels_kn[sector.parent_k], kernel)
        problem = Problem(operator, low, tolerance=3e-4 / max(1, model.accuracy.strictness))
        for d_x in problem.dipoles_dx:
            yield sector, d_x
        for x in problem.space.combine(problem.solve(problem.dipoles_dx, 0).x):
            yield sector, x


def _typical_square(sector: Sector, x: np.ndarray) -> float:
    """The median over the mesh of Σ_n |X_n|², which a small gap at one k-point does not dominate."""
    squares_k = np.array([np.vdot(X_nG, X_nG).real for X_nG in sector.split(x)])
    return float(np.median(squares_k[sector.wedge.points.parent_K])) + 1e-300
