"""Solves with an ill-conditioned positive matrix, for many right-hand sides in single precision.

A product with the inverse would magnify rounding by the condition number. A product with the inverse of the
Cholesky factor, and then with its adjoint, magnifies it only by the root of that. scipy's triangular routines hold
Python's lock, so these are made of numpy's products.
"""

import numpy as np

from pwresp.runtime import parallel
from pwresp.solvers.dense import matmul

# All are chosen by trial, for speed:
_SMALL = 48  # a block that is inverted directly
_STRIPS = 4  # of rows, in which a triangular matrix is multiplied to skip most of its zeros
_COLUMNS = 2048  # right-hand sides that are solved for together


def solve_positive(matrix_mm: np.ndarray, sides_mx: np.ndarray) -> np.ndarray:
    """Solve matrix · x = sides by Cholesky factorisation. It overwrites the sides, in their own precision."""
    # A real matrix acts on the real and the imaginary parts alike.
    parts_mx = sides_mx.view(sides_mx.real.dtype) if np.isrealobj(matrix_mm) else sides_mx
    lower_mm = _inverse_of_lower(np.linalg.cholesky(matrix_mm)).astype(parts_mx.dtype)
    upper_mm = np.conj(lower_mm.T, order="C")
    strips = parallel.slices(len(lower_mm), _STRIPS)
    for start in range(0, parts_mx.shape[1], _COLUMNS):
        some_mx = parts_mx[:, start : start + _COLUMNS]
        halfway_mx = np.empty(some_mx.shape, some_mx.dtype)
        for strip in strips:
            halfway_mx[strip] = matmul(lower_mm[strip, : strip.stop], some_mx[: strip.stop])
        for strip in strips:
            some_mx[strip] = matmul(upper_mm[strip, strip.start :], halfway_mx[strip.start :])
    return sides_mx


def _inverse_of_lower(lower_mm: np.ndarray) -> np.ndarray:
    """Return the inverse of a lower triangular matrix, by recursive block inversion."""
    if len(lower_mm) <= _SMALL:
        return np.tril(np.linalg.inv(lower_mm))
    half = len(lower_mm) // 2
    inverse_mm = np.zeros_like(lower_mm)
    first = _inverse_of_lower(lower_mm[:half, :half])
    second = _inverse_of_lower(lower_mm[half:, half:])
    inverse_mm[:half, :half] = first
    inverse_mm[half:, half:] = second
    inverse_mm[half:, :half] = -matmul(second, matmul(lower_mm[half:, :half], first))
    return inverse_mm
