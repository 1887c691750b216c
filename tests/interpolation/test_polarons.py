"""Polarons against the closed forms of parabolic bands and one dispersionless phonon."""

import types

import numpy as np
import pytest
from ase.build import bulk
from scipy.integrate import quad

from pwresp.basis.coulomb import Coulomb
from pwresp.crystal.structure import Structure
from pwresp.interpolation.polarons import QUADRATURE, down_to_static, lowering, root_masses, screened, screening
from pwresp.response.lattice.polar import PolarCoupling
from pwresp.xc.interaction import Interaction

OMEGA, STRENGTH = 0.003, 0.2
STRUCTURE = Structure.from_atoms(bulk("MgO", "rocksalt", a=4.2))
COUPLING = PolarCoupling(
    *QUADRATURE, np.full((len(QUADRATURE[1]), 1), OMEGA), np.full((len(QUADRATURE[1]), 1), STRENGTH)
)


def parabolic(levels):
    """Two valence bands and two conduction bands, from their (energy, signed mass)."""

    def at(k_xc, count):
        squares_x = np.sum((k_xc @ STRUCTURE.reciprocal_cv) ** 2, axis=1)
        return np.sort([energy + squares_x / (2 * mass) for energy, mass in levels], axis=0).T[:, :count]

    ground = types.SimpleNamespace(model=types.SimpleNamespace(structure=STRUCTURE))
    return types.SimpleNamespace(levels=at, occupied=2, known=4, spins=1, ground=ground)


def test_a_parabolic_band_is_lowered_by_froehlich_s_constant_times_the_phonon():
    bands = parabolic([(-0.1, -1), (0, -2), (0.2, 0.3), (0.4, 1)])
    for band, mass in [(1, 2), (2, 0.3)]:
        alpha = STRENGTH * np.sqrt(mass / (2 * OMEGA))
        roots = root_masses(bands, np.zeros(3), band, OMEGA)
        assert lowering(COUPLING, roots.whole_q) == pytest.approx(alpha * OMEGA)
        assert not roots.inverted_q.any()


def test_a_band_that_bends_towards_the_gap_is_told_apart():
    bands = parabolic([(-0.1, -1), (0, 4), (0.2, -1), (0.2, 0.25)])
    hole, electron = (root_masses(bands, np.zeros(3), band, OMEGA) for band in (1, 2))
    assert hole.inverted_q == pytest.approx(2) and hole.whole_q == pytest.approx(2)
    assert electron.inverted_q == pytest.approx(1 / 2) and electron.whole_q == pytest.approx((1 + 0.5) / 2)


def test_bands_within_a_phonon_count_as_degenerate_and_a_flat_one_stays_finite():
    bands = parabolic([(-OMEGA / 100, -0.25), (0, -4), (0.2, 1e9), (0.4, 1)])
    assert root_masses(bands, np.zeros(3), 1, OMEGA).whole_q == pytest.approx((0.5 + 2) / 2)
    zone_radius = np.cbrt(6 * np.pi**2 / STRUCTURE.volume)
    flat = lowering(COUPLING, root_masses(bands, np.zeros(3), 2, OMEGA).whole_q)
    assert flat == pytest.approx(STRENGTH * zone_radius / np.pi)  # that of a static charge, cut off at the zone


@pytest.mark.parametrize("r", [3.0, 20.0, 100.0])
def test_the_screening_is_the_transform_of_pollmann_and_buettner_s_potential(r):
    electron, hole = 0.3, 2.0
    at_e, at_h = (mass * np.exp(-r * np.sqrt(2 * mass * OMEGA)) for mass in (electron, hole))
    wanted = STRENGTH * (1 - (at_h - at_e) / (hole - electron))

    def integrand(q):
        return 2 / np.pi * (screening(COUPLING, electron, hole, [q])[0] - STRENGTH) / max(q, 1e-9)

    assert STRENGTH + quad(integrand, 0, np.inf, weight="sin", wvar=r)[0] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("masses", [(0.06, 0.5), (0.3, 0.3), (0.8, 20.0)])
def test_the_ranges_hold_the_screening_and_end_at_the_static_constant(masses):
    interaction = screened(Interaction(0.3), COUPLING, *masses)
    assert interaction.at_infinity == pytest.approx(0.3 - STRENGTH)
    q_x = np.geomspace(1e-3, 3, 50)
    Q_xc = q_x[:, None] * STRUCTURE.cell_cv[:, 0] / (2 * np.pi)
    found_x = 0.3 - Coulomb(STRUCTURE, interaction)(Q_xc) * q_x**2 / (4 * np.pi)
    assert found_x == pytest.approx(screening(COUPLING, *masses, q_x), abs=0.01 * STRENGTH)


@pytest.mark.parametrize(("tail", "taken"), [(0.3, STRENGTH), (0.25, 0.15), (0.08, 0), (1.0, STRENGTH)])
def test_the_lattice_screens_a_tail_to_the_static_constant_and_by_no_more_than_its_strength(tail, taken):
    """Here 1/ε∞ = 0.3, and so 1/ε₀ = 0.1."""
    assert down_to_static(COUPLING, np.eye(3) / 0.3, tail).mean() == pytest.approx(taken, abs=1e-12)
