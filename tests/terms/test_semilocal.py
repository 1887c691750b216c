import numpy as np
import pytest

from pwresp.terms.semilocal import Semilocal
from pwresp.xc import get_functional

FUNCTIONALS = ["LDA", "PBE", "B3LYP", "HSE06", "CAM-B3LYP"]


def density_and_change(ground):
    """The change is a small translation and scaling, so it is small wherever the density is."""
    return ground.density_g, 1e-4 * ground.density_g * (1 + 1j * ground.model.basis.sphere.G_gv @ [0.3, -0.5, 0.4])


@pytest.mark.parametrize("xc", FUNCTIONALS)
@pytest.mark.parametrize("name", ["triclinic", "slab"])
def test_potential_is_the_derivative_of_the_energy(ground_of, name, xc):
    basis, (n_g, dn_g) = ground_of(name).model.basis, density_and_change(ground_of(name))
    term = Semilocal(basis, get_functional(xc))
    slope = (term.energy_and_potential(n_g + dn_g)[0] - term.energy_and_potential(n_g - dn_g)[0]) / 2
    assert basis.sphere.integral(term.energy_and_potential(n_g)[1], dn_g) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("xc", FUNCTIONALS)
def test_kernel_is_the_derivative_of_the_potential(ground_of, xc):
    """A uniform background keeps the density far above the floor that the kernel has for vacuum."""
    basis, (n_g, dn_g) = ground_of("triclinic").model.basis, density_and_change(ground_of("triclinic"))
    term, n_g = Semilocal(basis, get_functional(xc)), n_g + 0.02 * (basis.sphere.length_g == 0)
    slope_g = (term.energy_and_potential(n_g + dn_g)[1] - term.energy_and_potential(n_g - dn_g)[1]) / 2
    assert np.linalg.norm(term.kernel(n_g)(dn_g) - slope_g) < 1e-4 * np.linalg.norm(slope_g)


def test_exchange_alone_has_one_kernel_for_both_spins(ground_of):
    basis, (n_g, dn_g) = ground_of("triclinic").model.basis, density_and_change(ground_of("triclinic"))
    pbe = get_functional("PBE")
    term = Semilocal(basis, type(pbe)("PBE exchange", "PBE", pbe.exchange, ()))
    assert np.allclose(term.kernel(n_g, triplet=True)(dn_g), term.kernel(n_g)(dn_g), rtol=1e-8, atol=1e-16)
