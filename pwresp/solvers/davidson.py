"""Lowest eigenpairs of a Hermitian operator by block Davidson iteration. Vectors are rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Eigenpairs:
    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
    converged: bool


def orthonormal(rows: np.ndarray, cut: float = 1e-10) -> np.ndarray:
    """Orthonormal rows with the same span, less directions whose squared length is under `cut`."""
    squares, axes = np.linalg.eigh(rows @ rows.conj().T)
    kept = squares > cut
    return (axes[:, kept] / np.sqrt(squares[kept])).conj().T @ rows


def row_norms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(rows, rows).real)


def lowest_eigenpairs(
    apply: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    precondition: Callable[[np.ndarray, np.ndarray], np.ndarray],
    tolerances: np.ndarray,
    max_iterations: int = 200,
) -> Eigenpairs:
    """One pair per tolerance, each iterated until |H v − λ v| is under its own.

    `precondition(residuals, vectors)` approximates (H − λ)⁻¹ on the residuals.
    """
    count, capacity = len(tolerances), max(4 * len(tolerances), len(start) + len(tolerances))
    space = np.empty((capacity, start.shape[1]), start.dtype)
    images = np.empty_like(space)
    matrix = np.zeros((capacity, capacity), start.dtype)
    new, size = orthonormal(start / row_norms(start)[:, None], 1e-6), 0
    for _ in range(max_iterations):
        added, size = slice(size, size + len(new)), size + len(new)
        space[added], images[added] = new, apply(new)
        matrix[added, :size] = images[added].conj() @ space[:size].T
        values, columns = np.linalg.eigh(matrix[:size, :size])  # reads the lower triangle
        vectors = columns[:, :count].T @ space[:size]
        residuals = columns[:, :count].T @ images[:size]
        residuals -= values[:count, None] * vectors
        norms = row_norms(residuals)
        active = norms > tolerances
        if not active.any():
            break
        if size + active.sum() > capacity:
            kept = columns[:, : 2 * count].T
            space[: len(kept)], images[: len(kept)] = kept @ space[:size], kept @ images[:size]
            size = len(kept)
            matrix[:size, :size] = np.diag(values[:size])
        new = _outside(precondition(residuals[active], vectors[active]), space[:size])
        if not len(new):
            break
    return Eigenpairs(values[:count], vectors, norms, not active.any())


def _outside(rows: np.ndarray, space: np.ndarray) -> np.ndarray:
    """An orthonormal basis for the part of `rows` that is not in `space`."""
    rows = rows / row_norms(rows)[:, None]
    for _ in range(2):
        rows -= (rows.conj() @ space.T).conj() @ space
        squares, axes = np.linalg.eigh(rows @ rows.conj().T)
        kept = squares > 1e-10
        rows = (axes[:, kept] / np.sqrt(squares[kept])).conj().T @ rows
        if not len(rows) or squares[kept][0] > 1e-3:  # little cancelled, so one pass was accurate
            break
    return rows
