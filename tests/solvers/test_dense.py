import numpy as np
import pytest

from pwresp.runtime import parallel
from pwresp.solvers.dense import eigh, matmul
from pwresp.solvers.orthonormal import overlap


@pytest.mark.parametrize("shape", [(5, 5), (2, 3, 5, 5)])
def test_the_qr_algorithm_takes_over_when_divide_and_conquer_fails(monkeypatch, shape):
    def fail(_):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    factor = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    matrix = factor @ factor.conj().mT
    wanted = eigh(matrix)[0]
    monkeypatch.setattr(np.linalg, "eigh", fail)
    values, vectors = eigh(np.tril(matrix))
    assert values == pytest.approx(wanted)
    assert matrix @ vectors == pytest.approx(vectors * values[..., None, :])


@pytest.mark.parametrize("stack", [(), (2,)])
def test_threads_that_share_a_product_give_the_plain_one(stack):
    random = np.random.default_rng(0)
    a = random.normal(size=(*stack, 70, 700, 2)) @ [1, 1j]
    b = random.normal(size=(700, 501))
    with parallel.threads(3):
        assert np.allclose(matmul(a, b), a @ b)
        assert np.allclose(overlap(a), a @ a.conj().mT)
