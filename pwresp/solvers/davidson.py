"""Lowest eigenpairs of a Hermitian operator by block Davidson iteration. Vectors are rows.

Leading axes make a stack of independent problems, which take their steps together. One that needs fewer new
vectors than another gets blank vectors, which are zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwresp.solvers.dense import eigh, matmul
from pwresp.solvers.orthonormal import canonical

# All are safety margins:
_BLANK = 1e4  # the eigenvalue given to a blank vector: above every true one that is wanted
_ACCURATE = {4: 0.05, 8: 1e-3}  # by a real number's bytes: if this much of a vector is left, one projection was enough
_START_CUT = 1e-6  # the squared length under which a direction among the start vectors is dropped as dependent
_CORRECTION_CUT = 1e-10  # the same among the corrections


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenvalues, eigenvectors as rows, the lengths of their residuals, and whether all are within tolerance."""

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
    converged: bool


def row_norms(rows: np.ndarray) -> np.ndarray:
    """Return the length of each row."""
    return np.sqrt(np.vecdot(rows, rows).real)


def lowest_eigenpairs(
    apply: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    precondition: Callable[[np.ndarray, np.ndarray], np.ndarray],
    tolerances: np.ndarray,
    max_iterations: int = 200,
) -> Eigenpairs:
    """Return the lowest eigenpairs by block Davidson iteration with thick restarts, in the precision of `start`.

    There is one pair per tolerance, and each is iterated until |H v − λ v| is under its own.
    `precondition(residuals, vectors)` approximates (H − λ)⁻¹ on the residuals.
    """
    *stack, given, width = start.shape
    count = len(tolerances)
    dtype = start.dtype
    capacity = max(4 * count, given + count)
    space, images = np.empty((2, *stack, capacity, width), dtype)
    matrix = np.zeros((*stack, capacity, capacity), np.result_type(dtype, float))
    new, is_blank = _outside(start, space[..., :0, :], _START_CUT)
    size = 0
    for _ in range(max_iterations):
        added = slice(size, size + new.shape[-2])
        size += new.shape[-2]
        space[..., added, :] = new
        images[..., added, :] = apply(new)
        matrix[..., added, :size] = matmul(images[..., added, :].conj(), space[..., :size, :].mT)
        matrix[..., added, added] += _diagonal(np.where(is_blank, _BLANK, 0.0))
        values, columns = eigh(matrix[..., :size, :size])  # the Rayleigh-Ritz step; it reads the lower triangle
        weights = columns.mT.astype(dtype, order="C")
        vectors = matmul(weights[..., :count, :], space[..., :size, :])
        residuals = matmul(weights[..., :count, :], images[..., :size, :])
        residuals -= values[..., :count, None].astype(dtype) * vectors
        norms = row_norms(residuals)
        active = norms > tolerances
        if not active.any():
            break
        corrections = _corrections(precondition, residuals, vectors, active)
        if size + corrections.shape[-2] > capacity:  # restart from the lowest Ritz vectors
            kept = weights[..., : 2 * count, :]
            for stored in (space, images):
                stored[..., : kept.shape[-2], :] = matmul(kept, stored[..., :size, :])
            size = kept.shape[-2]
            matrix[..., :size, :size] = _diagonal(values[..., :size])
        new, is_blank = _outside(corrections, space[..., :size, :], _CORRECTION_CUT)
        if is_blank.all():
            break
    return Eigenpairs(values[..., :count], vectors, norms, not active.any())


def lowest_wanted_eigenpair(
    apply: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    precondition: Callable[[np.ndarray, np.ndarray], np.ndarray],
    is_wanted: Callable[[float, np.ndarray], bool],
    tolerance: float,
    capacity: int,
    max_iterations: int = 200,
) -> Eigenpairs | None:
    """Return the lowest pair that `is_wanted(value, vector)` by Davidson's method, however many others lie below it.

    Only that Ritz pair is corrected. A full subspace shrinks to it and its nearest neighbours. The result is None if
    no Ritz pair is wanted any more.
    """
    space = _outside(start, start[:0], _START_CUT)[0]
    images = apply(space)
    for _ in range(max_iterations):
        values, columns = eigh(space.conj() @ images.T)
        p = next((p for p, column in enumerate(columns.T) if is_wanted(values[p], column @ space)), None)
        if p is None:
            return None
        value = values[[p]]
        vector = columns.T[[p]] @ space
        residual = columns.T[[p]] @ images - value * vector
        norms = row_norms(residual)
        if norms[0] < tolerance:
            break
        if len(space) >= capacity:
            kept = columns.T[np.argsort(np.abs(values - value))[: capacity // 2]]
            space = kept @ space
            images = kept @ images
        new = _outside(precondition(residual, vector), space, _CORRECTION_CUT)[0]
        space = np.concatenate([space, new])
        images = np.concatenate([images, apply(new)])
    return Eigenpairs(value, vector, norms, bool(norms[0] < tolerance))


def _corrections(precondition: Callable, residuals: np.ndarray, vectors: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the preconditioned residuals of each problem's active vectors, and then blank ones."""
    most_active = active.sum(axis=-1).max()
    order = np.argsort(~active, axis=-1, kind="stable")[..., :most_active]  # the active ones first
    problems = np.arange(active.size // active.shape[-1]).reshape(*active.shape[:-1], 1)
    picked = order + active.shape[-1] * problems
    residuals = residuals.reshape(active.size, -1).take(picked, axis=0)
    vectors = vectors.reshape(active.size, -1).take(picked, axis=0)
    residuals[~active.take(picked)] = 0
    return precondition(residuals, vectors)


def _outside(vectors: np.ndarray, space: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthonormal basis for the part of `vectors` that is not in `space`, and which of them are blank.

    It is block Gram-Schmidt, repeated once if much has cancelled.
    """
    precision = np.finfo(vectors.dtype)
    vectors = vectors * (1 / np.maximum(row_norms(vectors), np.sqrt(precision.tiny)))[..., None]
    for _ in range(2):
        if space.shape[-2]:
            vectors -= matmul(matmul(vectors.conj(), space.mT).conj(), space)
        vectors, squares = canonical(vectors, max(cut, 100 * float(precision.eps)))
        if squares.min(initial=1.0, where=squares > 0) > _ACCURATE[precision.dtype.itemsize]:
            break
    return vectors, squares == 0


def _diagonal(values: np.ndarray) -> np.ndarray:
    return values[..., None] * np.eye(values.shape[-1])
