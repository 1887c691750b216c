"""Orthonormal vectors from given ones, by Löwdin's two methods: Adv. Quantum Chem. 5, 185 (1970).

Both start from the eigenpairs of the overlap matrix S. The canonical method gives the principal axes, and can drop
those of little weight. The symmetric method gives S^(−1/2) times the vectors, which stays nearest to them.
Vectors are rows.
"""

import numpy as np

from pwresp.runtime import parallel
from pwresp.solvers.dense import eigh, matmul

_MANY = 64  # vectors, from which their overlaps are made of real products; chosen by trial


def overlap(vectors: np.ndarray) -> np.ndarray:
    """Return S = V V†. The vectors may be a stack.

    numpy saves half of the work on a symmetric product, but not on a Hermitian one. So many complex vectors are
    split into their real and imaginary parts.
    """
    if np.isrealobj(vectors) or vectors.shape[-2] < _MANY:
        return vectors @ vectors.conj().mT
    parts = np.concatenate([vectors.real, vectors.imag], axis=-1)
    real, imaginary = np.split(parts, 2, axis=-1)
    alike_nn, mixed_nn = parallel.on_threads(lambda pair: pair[0] @ pair[1].mT, [(parts, parts), (imaginary, real)])
    return alike_nn + 1j * (mixed_nn - mixed_nn.mT)


def principal_axes(overlap_nn: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of S above `cut`, descending, and as rows the combinations that have them."""
    weights_n, axes_nn = eigh(overlap_nn)
    kept = np.flatnonzero(weights_n > cut)[::-1]
    return weights_n[kept], axes_nn[:, kept].conj().T


def canonical(vectors: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal vectors along the principal axes, and the weights that they had, ascending.

    Leading axes make a stack. An axis with a weight under `cut` is dropped. If another member of the stack keeps more,
    it becomes a blank vector of weight zero.
    """
    weights, axes = eigh(overlap(vectors).astype(np.result_type(vectors, float)))
    most_kept = np.count_nonzero(weights > cut, axis=-1).max()
    first = weights.shape[-1] - most_kept
    weights = np.where(weights > cut, weights, 0)[..., first:]
    scales = np.where(weights > 0, weights, np.inf) ** -0.5
    combinations = (axes[..., first:] * scales[..., None, :]).conj().mT
    return matmul(combinations.astype(vectors.dtype, order="C"), vectors), weights


def orthonormal(vectors: np.ndarray, cut: float = 1e-10) -> np.ndarray:
    """Return orthonormal vectors with the same span, less the directions whose squared length is under `cut`."""
    return canonical(vectors, cut)[0]


def inverse_root(overlap_nn: np.ndarray, least: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Return S^(−1/2), in which no eigenvalue counts as less than `least`, and the eigenvalues. S may be a stack."""
    weights_n, axes_nn = eigh(overlap_nn)
    roots_n = np.sqrt(np.maximum(weights_n, least))
    return (axes_nn / roots_n[..., None, :]) @ axes_nn.conj().mT, weights_n


def nearest_orthonormal(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the symmetrically orthonormalised vectors, and the eigenvalues of S. The vectors may be a stack."""
    root_nn, weights_n = inverse_root(overlap(vectors))
    return matmul(root_nn, vectors), weights_n


def polished(vectors: np.ndarray) -> np.ndarray:
    """Return `nearest_orthonormal` vectors of ones that are orthonormal but for rounding.

    It is one Newton-Schulz step, S^(−1/2) ≈ 1 − (S − 1)/2.
    """
    overlap_nn = overlap(vectors)
    return matmul(1.5 * np.eye(overlap_nn.shape[-1]) - overlap_nn / 2, vectors)
