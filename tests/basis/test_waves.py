import numpy as np
import pytest

from pwresp.basis.fields import FieldSphere, RealTransform
from pwresp.basis.grid import Grid
from pwresp.basis.waves import PlaneWaves, RealWaves

CELL = np.array([[1, 0, 0], [2, 1, 0], [0, -1, 1]]) @ np.array([[0.3, 5, 5], [5, 0, 5.2], [4.9, 5, 0]])
GRID, SPHERE = Grid.alias_free(CELL, 8.0, fit=4.0), FieldSphere(CELL, 4.0)
POINTS = GRID.points(np.arange(GRID.size))


@pytest.fixture(params=[(PlaneWaves, (0.3, -0.5, 0.1)), (PlaneWaves, (0, 0, 0)), (RealWaves, (0, 0, 0))])
def waves(request):
    kind, k_c = request.param
    return kind.sphere(np.array(k_c), CELL, 2.0, GRID)


def orbitals(waves, count):
    """Random rows, and their values on the grid by an explicit sum."""
    c_nG = np.random.default_rng(0).normal(size=(count, 2 * len(waves))).view(waves.dtype)[:, : len(waves)]
    phases_Gr = 2 * np.pi * waves.Q_Gc @ POINTS.T
    functions_Gr = np.exp(1j * phases_Gr) if waves.dtype is np.complex128 else np.cos(phases_Gr) - np.sin(phases_Gr)
    return c_nG, c_nG @ functions_Gr, functions_Gr


def field():
    f_g = np.random.default_rng(1).normal(size=2 * len(SPHERE.G_gc)).view(complex)
    f_g[0] = 0.7
    return f_g, (SPHERE.weights_g * f_g @ np.exp(2j * np.pi * SPHERE.G_gc @ POINTS.T)).real


@pytest.mark.parametrize("count", [1, 2, 11])
def test_density_and_potential_equal_explicit_sums(waves, count):
    (c_nG, psi_nr, functions_Gr), v_r = orbitals(waves, count), field()[1]
    assert np.allclose(waves.density(c_nG).ravel(), np.sum(np.abs(psi_nr) ** 2, axis=0))
    assert np.allclose(waves.multiply(v_r.reshape(GRID.shape), c_nG), psi_nr * v_r @ functions_Gr.conj().T / GRID.size)


def test_values_at_points(waves):
    c_nG, psi_nr, _ = orbitals(waves, 3)
    assert np.allclose(waves.at_points(waves.to_fourier(c_nG), POINTS), psi_nr.T)
    assert np.allclose(waves.from_fourier(waves.to_fourier(c_nG)), c_nG)


def test_a_product_on_the_grid_has_no_aliases(waves):
    c_nG, f_g = orbitals(waves, 2)[0], field()[0]
    table = dict(zip(map(tuple, np.r_[SPHERE.G_gc, -SPHERE.G_gc]), np.r_[f_g, f_g.conj()], strict=True))
    matrix = np.array([[table[tuple(G_c)] for G_c in np.rint(Q_c - waves.Q_Gc)] for Q_c in waves.Q_Gc])
    found_nG = waves.multiply(RealTransform(GRID, SPHERE.G_gc).to_real(f_g), c_nG)
    assert np.allclose(waves.to_fourier(found_nG), waves.to_fourier(c_nG) @ matrix.T)


def test_fields_go_to_the_grid_and_back():
    (f_g, f_r), transform = field(), RealTransform(GRID, SPHERE.G_gc)
    assert np.allclose(transform.to_real(f_g).ravel(), f_r)
    assert np.allclose(transform.from_real(f_r.reshape(GRID.shape)), f_g)
    assert SPHERE.integral(f_g, f_g) == pytest.approx(SPHERE.volume * np.mean(f_r**2))
