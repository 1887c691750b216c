"""Products of dense matrices, and the eigenpairs of Hermitian ones."""

import numpy as np

from pwresp.runtime import parallel

_WORTH_SHARING = 2e7  # multiplications, which take a few milliseconds; chosen by trial


def matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a @ b. Idle threads or ranks, as in a large cell with one k-point, each make some columns of it."""
    if b.ndim < 2 or a.ndim < 2 or a.size * b.shape[-1] < _WORTH_SHARING:
        return a @ b
    if 1 < parallel.ranks_in_step() <= b.shape[-1]:
        own = _on_threads(a, b[..., parallel.own_slice(b.shape[-1])])
        return np.concatenate(parallel.gathered(own), axis=-1)
    return _on_threads(a, b)


def _on_threads(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if parallel.idle_threads() == 1:
        return a @ b
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    result = np.empty((*stack, a.shape[-2], b.shape[-1]), np.result_type(a, b))
    shares = parallel.slices(b.shape[-1], parallel.idle_threads())
    parallel.on_threads(lambda some: np.matmul(a, b[..., some], out=result[..., some]), shares)
    return result


def eigh(matrix_xx: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ascending eigenvalues, and eigenvectors as columns, from the lower triangle. Leading axes make a stack.

    LAPACK's divide and conquer is the quickest. Now and then it fails on a matrix whose eigenvalues are nearly all
    degenerate, as a projector's are, and then the QR algorithm serves.
    """
    try:
        values_x, vectors_xx = np.linalg.eigh(matrix_xx)
    except np.linalg.LinAlgError:
        import scipy.linalg

        values_x = np.empty(matrix_xx.shape[:-1], matrix_xx.real.dtype)
        vectors_xx = np.empty_like(matrix_xx)
        for index in np.ndindex(matrix_xx.shape[:-2]):
            values_x[index], vectors_xx[index] = scipy.linalg.eigh(matrix_xx[index], driver="ev")
    return values_x, vectors_xx


def with_positive_signs(vectors_xv: np.ndarray) -> np.ndarray:
    """Return real rows, each with the sign that makes its largest element positive."""
    largest_x = vectors_xv[range(len(vectors_xv)), np.abs(vectors_xv).argmax(axis=1)]
    return vectors_xv * np.sign(largest_x)[:, None]
