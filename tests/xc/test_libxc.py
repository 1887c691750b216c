"""Energies, potentials and kernels equal libxc's."""

import numpy as np
import pytest

from pwresp.xc import NAMES, get_functional

libxc = pytest.importorskip("pyscf.dft.libxc")

# libxc's own names. Its HSE06 uses another model of the exchange hole, and has a test of its own.
STANDARD = {name: name.replace("-", "_") for name in NAMES if name not in ("HF", "HSE06")} | {"LDA": "LDA_X,LDA_C_PW"}
VARIANTS = [
    ("HSE06", None, None),
    ("HSE06", 0.4, 0.3),
    ("LDA", 0.3, None),
    ("LDA", 0.3, 0.2),
    ("PBE", 1.0, None),
    ("BLYP", 1.0, None),
    ("B3LYP", 0.1, 0.15),
    ("CAM-B3LYP", 0.25, 0.2),
    ("LC-BLYP", 0.2, 0.47),
]
CASES = [pytest.param(get_functional(name), code, id=name) for name, code in STANDARD.items()]
for name, fraction, omega in [(name, None, None) for name in STANDARD] + VARIANTS:
    variant = get_functional(name, exchange_fraction=fraction, range_parameter=omega)
    CASES.append(pytest.param(variant, variant.libxc, id=f"{name}-{fraction}-{omega}"))

# Below s = 0.01, libxc puts a floor under ζ = s²H in the HJS hole.
N, S = (grid.ravel() for grid in np.meshgrid(np.geomspace(1e-6, 100, 17), np.geomspace(0.02, 30, 13)))
SIGMA = (2 * S * (3 * np.pi**2) ** (1 / 3) * N ** (4 / 3)) ** 2
RHO = np.array([N, np.sqrt(SIGMA), 0 * N, 0 * N])


def assert_close(ours, theirs, power_of_n):
    """Within 1e-7 of the value, or 1e-9 of its natural size where it passes through zero."""
    np.testing.assert_allclose(ours / N**power_of_n, theirs / N**power_of_n, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("functional", "code"), CASES)
def test_energy_and_potential(functional, code):
    per_electron, v = libxc.eval_xc(code, RHO if functional.is_gga else N, deriv=1)[:2]
    e, v_n, v_sigma = functional.first_derivatives(N, SIGMA if functional.is_gga else None)
    assert_close(e, N * per_electron, 4 / 3)
    assert_close(v_n, v[0], 1 / 3)
    if functional.is_gga:
        assert_close(v_sigma, v[1], -4 / 3)
    else:
        assert v_sigma is None


@pytest.mark.parametrize("triplet", [False, True])
@pytest.mark.parametrize(("functional", "code"), CASES)
def test_kernel(functional, code, triplet):
    half = (RHO if functional.is_gga else N) / 2
    _, v, f, _ = libxc.eval_xc(code, (half, half), spin=1, deriv=2)
    a, b, c, d = functional.kernel_coefficients(N, SIGMA if functional.is_gga else None, triplet=triplet)
    dn = np.array([0.5, -0.5 if triplet else 0.5])  # δn↑ and δn↓ per δn
    dsigma = np.array([dn[0], dn.sum() / 2, dn[1]])  # δσ↑↑, δσ↑↓ and δσ↓↓ per ∇n·∇δn
    assert_close(a, f[0][:, [[0, 1], [1, 2]]] @ dn @ dn, -2 / 3)
    if functional.is_gga:
        assert_close(b, f[1].reshape(-1, 2, 3) @ dsigma @ dn, -7 / 3)
        assert_close(c * S, f[2][:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]] @ dsigma @ dsigma * S, -4)
        assert_close(d, 2 * v[1] @ [dn[0] ** 2, dn[0] * dn[1], dn[1] ** 2], -4 / 3)
    else:
        assert (b, c, d) == (None, None, None)


@pytest.mark.parametrize(("functional", "code"), [*CASES, (get_functional("HSE06"), "HSE06")])
def test_exact_exchange(functional, code):
    omega, far, near = pytest.importorskip("pyscf.dft.numint").NumInt().rsh_and_hybrid_coeff(code)
    assert (omega, near) == pytest.approx((functional.omega, functional.full_range))
    if omega:
        assert far == pytest.approx(functional.full_range + functional.long_range)


def test_hartree_fock_string():
    code = get_functional("HF").libxc
    assert (libxc.hybrid_coeff(code), libxc.xc_type(code)) == (1, "HF")


def test_hse06_is_near_the_original_hole_model():
    valence = (N > 1e-3) & (S < 3)
    theirs = N * libxc.eval_xc("HSE06", RHO, deriv=0)[0]
    np.testing.assert_allclose(get_functional("HSE06").first_derivatives(N, SIGMA)[0][valence], theirs[valence], 5e-3)
