"""The small space S_k in which ISDF exchange acts: low empty bands, and the response of the reference Hamiltonian.

The error of a pole or of α is of second order in the part of the solution that S_k misses.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pwresp.basis.waves import orthogonalised
from pwresp.hamiltonian.exchange.interface import Orbitals
from pwresp.hamiltonian.exchange.isdf.ranks import Accuracy
from pwresp.hamiltonian.exchange.isdf.response import ExchangeBasis
from pwresp.response.sternheimer.block import SymmetryBlock, SymmetryBlocks
from pwresp.response.sternheimer.electric_field import (
    electric_fields,
)
from pwresp.response.sternheimer.empty_bands import EmptyBands
from pwresp.response.sternheimer.kernels import density_kernel
from pwresp.response.sternheimer.operator import Channel, ResponseOperator
from pwresp.response.sternheimer.reference import ReferenceHamiltonian
from pwresp.response.sternheimer.semilocal_terms import SemilocalTerms
from pwresp.response.sternheimer.solver import SternheimerSolver
from pwresp.response.sternheimer.space import ResponseSpace
from pwresp.runtime import parallel
from pwresp.solvers.spread import norms

# Chosen by trial:
_BAND_WEIGHT_AT_EDGE = 0.2  # of the reference Hamiltonian's bands beside its solutions, for results at the edge
_BAND_WEIGHT_WIDE = 0.4  # and for results wide of it
_FLATTENING = 0.75  # the power of its weight with which a direction counts in the fit
_TOLERANCE = 3e-4  # of the reference Hamiltonian's solver
_QUICK_TOLERANCE = 1e-3


@dataclass
class Shortfall:
    """The error that was measured in one pass of the adaptive refinement, and what the next pass must add.

    That is vectors for S_k by spin and k-point (`rows`), and the bands for transitions up to `reach`.
    """

    reach: float
    error: float = 0.0
    rows: dict[int, dict[int, np.ndarray]] = field(default_factory=dict)

    def add(self, block: SymmetryBlock, x: np.ndarray, missed: list[tuple[int, np.ndarray]]) -> None:
        """Add a solution, and what it missed at some of the block's k-points. Every k-point counts alike."""
        ibz = block.model.basis.ibz
        X = block.layout.orbitals(x)
        cut = block.model.accuracy.weight_cut / 10
        pieces = {k: [vectors_nG] for k, vectors_nG in self.rows.get(block.spin, {}).items()}
        least = 1e-3 * norms(x)[0]
        for k, vectors_nG in [*enumerate(X), *missed]:
            parent = block.parent_k[k]
            image = ibz.image(block.ibz.points.number_k[k])
            share = block.ibz.points.weights_k[k] / ibz.points.weights_k[parent]
            pieces.setdefault(parent, []).append(
                image.undo(vectors_nG) * np.sqrt(share) / (np.linalg.norm(X[k]) + least)
            )

        def compact(k: int) -> np.ndarray:
            weights_n, vectors_nG = ibz.symmetric_span(k, np.concatenate(pieces[k]), cut)
            return np.sqrt(weights_n)[:, None] * vectors_nG

        self.rows[block.spin] = dict(zip(pieces, parallel.map(compact, pieces), strict=True))


def small_space(
    reference: ReferenceHamiltonian,
    blocks: SymmetryBlocks,
    accuracy: Accuracy,
    shortfalls: Sequence[Shortfall],
    *,
    wide: bool,
) -> tuple[Orbitals, list[np.ndarray]]:
    """Return S_k as orthonormal vectors at each k, and their weights.

    Bands count more if results lie `wide` of the edge.
    """
    ground = reference.ground
    bands = reference.bands_knG
    ibz = ground.model.basis.ibz
    n = ground.model.occupied_bands
    weight = _BAND_WEIGHT_WIDE if wide or shortfalls else _BAND_WEIGHT_AT_EDGE
    pieces = [[ground.orbitals_knG[k][n:], weight * bands[k]] for k in range(len(ibz))]
    for shortfall in shortfalls:
        for k, vectors_nG in shortfall.rows.get(ground.model.channel or 0, {}).items():
            pieces[k].append(vectors_nG)
    for block, X in _reference_solutions(reference, blocks, accuracy):
        shares_k = block.ibz.points.weights_k / ibz.points.weights_k[block.parent_k]
        scales_k = np.sqrt(n * shares_k / _typical_square(block, X))
        for K, parent, X_nG, scale in zip(block.ibz.points.number_k, block.parent_k, X, scales_k.tolist(), strict=True):
            pieces[parent].append(ibz.image(K).undo(X_nG * scale))

    def at(k: int) -> tuple[np.ndarray, np.ndarray]:
        vectors_nG = orthogonalised(np.concatenate(pieces[k]), ground.occupied_knG[k])
        pieces[k] = []
        weights_n, vectors_nG = ibz.symmetric_span(k, vectors_nG, accuracy.weight_cut)
        return vectors_nG, weights_n

    vectors, weights = zip(*parallel.map(at, range(len(ibz))), strict=True)
    return list(vectors), list(weights)


def exchange_basis(
    reference: ReferenceHamiltonian,
    blocks: SymmetryBlocks,
    accuracy: Accuracy,
    shortfalls: Sequence[Shortfall],
    *,
    wide: bool,
) -> ExchangeBasis:
    """Return S_k with its weights for the ISDF fit, and the empty bands on which the ground state already knows K."""
    ground = reference.ground
    vectors, weights = small_space(reference, blocks, accuracy, shortfalls, wide=wide)
    ibz = ground.model.basis.ibz
    n = ground.model.occupied_bands
    # Whether the new fit will be better than the ground state's.
    is_fit_better = any(shortfall.error > ground.model.accuracy.tolerance for shortfall in shortfalls)

    def known(k: int) -> tuple[np.ndarray, np.ndarray]:
        assert ground.ace is not None
        converged_nG = ground.orbitals_knG[k][n:-1]
        lowest_first_n = 0.5 ** np.linspace(0, 1, len(converged_nG))
        known_nG = ibz.symmetric_span(k, lowest_first_n[:, None] * converged_nG, 0.02)[1]
        if is_fit_better:
            known_nG = known_nG[:0]
        return known_nG, ground.ace[k](known_nG)

    known_vectors, images = zip(*parallel.map(known, range(len(ibz))), strict=True)
    fit_weights = [np.minimum(weights_n, 1) ** _FLATTENING for weights_n in weights]
    return ExchangeBasis(vectors, fit_weights, list(known_vectors), list(images))


def _reference_solutions(
    reference: ReferenceHamiltonian, blocks: SymmetryBlocks, accuracy: Accuracy
) -> Iterator[tuple[SymmetryBlock, Orbitals]]:
    """Yield the reference Hamiltonian's d and static x for each field direction, rough but with local fields.

    The other spin, if there is one, is held fixed.
    """
    ground = reference.ground
    kernel = density_kernel(reference.ground, "alda")
    empty = EmptyBands(reference.bands_knG, list(reference.eigenvalues_kn), reference.eigenvalues_kn.shape[1])
    for perturbation in electric_fields(ground.model.basis):
        block = blocks.of(perturbation.characters)
        eigenvalues_kn = reference.occupied_kn[block.parent_k]
        semilocal = SemilocalTerms(block, reference.potential)
        channel = Channel(block, semilocal, eigenvalues_kn, empty, block.unfolded(empty.vectors_knG))
        operator = ResponseOperator(ResponseSpace(ground, [block]), (channel,), kernel)
        tolerance = (_QUICK_TOLERANCE if accuracy.is_quick else _TOLERANCE) / max(1, accuracy.strictness)
        solver = SternheimerSolver(operator, perturbation, tolerance=tolerance)
        solutions = [*solver.sources_dx, *solver.vectors.combine(solver.solve(solver.sources_dx, 0).x)]
        del semilocal, channel, operator, solver
        yield from ((block, block.layout.orbitals(x)) for x in solutions)


def _typical_square(block: SymmetryBlock, X: Orbitals) -> float:
    """Return the median over the mesh of Σ_n |X_n|², which a small gap at one k-point does not dominate."""
    squares_k = np.array([np.vecdot(X_nG, X_nG).real.sum() for X_nG in X])
    return float(np.median(squares_k[block.ibz.points.parent_K])) + 1e-300
