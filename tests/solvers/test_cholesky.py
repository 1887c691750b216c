import numpy as np

from pwresp.solvers.cholesky import solve_positive


def test_single_precision_leaves_a_small_residual_in_the_matrix_norm():
    """At a condition number of 1e6, a product with the rounded inverse would be wrong by a tenth."""
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.normal(size=(130, 260)).view(complex))[0]
    root = axes * np.geomspace(1, 1e-3, 130)
    sides = (root @ random.normal(size=(130, 4400)).view(complex)).astype(np.complex64)
    plain = np.linalg.solve(root @ root.conj().T, sides)
    error = solve_positive(root @ root.conj().T, sides) - plain
    assert np.linalg.norm(root.conj().T @ error) < 1e-3 * np.linalg.norm(root.conj().T @ plain)


def test_a_real_matrix_solves_for_complex_sides():
    random = np.random.default_rng(1)
    root = random.normal(size=(70, 90))
    sides = random.normal(size=(70, 2200)).view(complex)
    plain = np.linalg.solve(root @ root.T, sides)
    assert np.allclose(solve_positive(root @ root.T, sides), plain)
