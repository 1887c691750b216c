"""The default setting promises 10 meV and 1 %, and three times that in Hartree-Fock."""

import numpy as np
import pytest
from ase.build import bulk

from pwresp import InputError, Response, ground_state, read_atoms
from pwresp.hamiltonian.exchange.isdf import response, selection
from pwresp.hamiltonian.exchange.isdf.levels import LevelErrors
from pwresp.hamiltonian.exchange.isdf.ranks import Accuracy
from pwresp.response.sternheimer.block import SymmetryBlock
from pwresp.response.sternheimer.checks.cost import may_be_mended
from pwresp.response.sternheimer.checks.exchange import ExchangeCheck
from pwresp.response.sternheimer.directions import time_reversal_only
from pwresp.response.sternheimer.setup import ResponseSetup

CASES = {
    "centred": ("silicon", "PBE0", {}),
    "shifted": ("silicon", "HF", {"shift": True}),
    "wurtzite": ("wurtzite", "HF", {}),
    "screened": ("triclinic", "HSE06", {}),
    "long-ranged": ("zincblende", "CAM-B3LYP", {"kpts": (3, 1, 1)}),
    "molecule": ("nitrogen", "PBE0", {}),
    "wire": ("wire", "HF", {}),
    "finer": ("silicon", "B3LYP", {"ecut": 150, "kpts": 3}),
}
COSTLY = ("finer", "wurtzite", "screened")


def results(ground):
    response = Response(ground)
    gap, alpha_vv = response.optical_gap(), response.polarizability().alpha[0].real
    return np.array([ground.gap, ground.direct_gap, gap.energy]), alpha_vv, gap.exchange


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=pytest.mark.slow if c in COSTLY else pytest.mark.guard) for c in CASES]
)
@pytest.mark.may_warn("less symmetry than the crystal", "ionisation threshold")
def test_fast_exchange_keeps_its_promise(ground_of, case):
    name, xc, options = CASES[case]
    fast, exact = ground_of(name, xc, exchange="fast", **options), ground_of(name, xc, **options)
    (gaps, alpha_vv, report), (exact_gaps, exact_vv, exact_report) = results(fast), results(exact)
    allowed = 0.03 if xc == "HF" else 0.01
    assert gaps == pytest.approx(exact_gaps, abs=allowed)
    assert alpha_vv == pytest.approx(exact_vv, abs=allowed * np.abs(exact_vv).max())
    assert fast.energy == pytest.approx(exact.energy, abs=allowed * len(exact.model.structure.symbols))
    assert (report.method, exact_report.method, exact_report.error) == ("fast", "exact", 0)
    assert np.abs(gaps - exact_gaps).max() < 2 * max(report.error, fast.exchange.error) + 0.002


@pytest.mark.parametrize(
    ("name", "triplet", "tda"),
    [
        ("silicon", True, True),
        pytest.param("silicon", False, False, marks=pytest.mark.guard),
        pytest.param("nitrogen", False, False, marks=pytest.mark.guard),
        pytest.param("nitrogen", True, False, marks=pytest.mark.slow),
    ],
)
@pytest.mark.may_warn("ionisation threshold")
def test_excitations_are_near_the_dense_ones(ground_of, dense_of, name, triplet, tda):
    found = Response(ground_of(name, "PBE0", exchange="fast")).excitations(5, triplet=triplet, tda=tda)
    assert found.energies == pytest.approx(dense_of(ground_of(name, "PBE0")).roots(triplet, tda)[0][:5], abs=0.01)


@pytest.mark.warns("less symmetry than the crystal")
@pytest.mark.guard
def test_a_tighter_tolerance_comes_closer(ground_of):
    """Each run is within its own tolerance, and the tight one pays with more points. A loose one may be lucky."""
    options = {"kpts": (3, 1, 1), "ecut": 100}
    exact_gaps, exact_vv, _ = results(ground_of("silicon", "PBE0", **options))
    points = []
    for tolerance in (0.1, 0.002):
        ground = ground_of("silicon", "PBE0", exchange="fast", exchange_tolerance=tolerance, **options)
        gaps, alpha_vv, report = results(ground)
        assert gaps == pytest.approx(exact_gaps, abs=tolerance)
        assert alpha_vv == pytest.approx(exact_vv, abs=tolerance * np.abs(exact_vv).max())
        assert report.error <= tolerance
        points.append(ground.exchange.points)
    assert points[1] > points[0]


@pytest.mark.parametrize("name", ["wurtzite", "zincblende"])
def test_the_exchange_of_f_is_the_same_at_the_parents_of_the_kpoints(ground_of, monkeypatch, name):
    ground = ground_of(name, "PBE0", exchange="fast", **({"kpts": 3} if name == "zincblende" else {}))
    setup, block, found = (
        ResponseSetup(ground),
        SymmetryBlock(ground, time_reversal_only(ground.model.basis).characters),
        [],
    )
    x = block.project(np.random.default_rng(0).normal(size=block.layout.length))
    for few in (0, 1000):
        monkeypatch.setattr(response, "_FEW_KPOINTS", few)
        found.append(setup.channels[0].coupling(block)(x, False)[0])
    assert np.linalg.norm(found[0] - found[1]) < 1e-5 * np.linalg.norm(found[0])


@pytest.mark.parametrize(("misses", "method"), [(1, "fast"), (100, "exact")])
def test_a_response_that_misses_its_tolerance_is_enlarged_and_at_last_summed_exactly(
    ground_of, monkeypatch, misses, method
):
    ground, wanted = ground_of("silicon", "PBE0", exchange="fast"), Response(ground_of("silicon", "PBE0")).optical_gap()
    first, judge, points = Response(ground).optical_gap(), ExchangeCheck._judge, []

    def severe(check, shortfall):
        points.append(check._setup.isdf_points)
        if len(points) <= misses:
            shortfall.error = 2 * check._setup.aim
        judge(check, shortfall)

    monkeypatch.setattr(ExchangeCheck, "_judge", severe)
    monkeypatch.setattr(
        "pwresp.response.sternheimer.checks.adaptive.enlarging_pays", lambda model, times, symmetric: times < 2
    )
    found = Response(ground).optical_gap()
    assert found.exchange.response == method and len(points) == 2 and points[1] > points[0] == first.exchange.points
    assert found.energy == pytest.approx(wanted.energy, abs=0.01)


def test_a_ground_state_whose_fits_all_miss_is_summed_exactly(ground_of, model_of, monkeypatch):
    monkeypatch.setattr("pwresp.hamiltonian.exchange.isdf.ground.level_errors", lambda *_: LevelErrors(1.0, 1.0))
    monkeypatch.setattr("pwresp.hamiltonian.exchange.isdf.ground.TRIES", 2)
    found = ground_state(model_of("silicon", xc="PBE0", exchange="fast"))
    assert found.exchange.method == "exact"
    assert found.gap == pytest.approx(ground_of("silicon", "PBE0").gap, abs=1e-3)


def test_a_fit_that_outgrows_the_memory_is_refused_with_its_size(model_of, monkeypatch):
    monkeypatch.setattr("pwresp.hamiltonian.exchange.isdf.ground.level_errors", lambda *_: LevelErrors(1.0, 1.0))
    monkeypatch.setattr(Accuracy, "grown", lambda self, points, radius, error: (20 * points, radius))
    with pytest.raises(InputError, match=r"fast exchange with \d+ points needs about [\d.]+ GB"):
        ground_state(model_of("silicon", xc="PBE0", exchange="fast", max_memory=0.3))


@pytest.mark.guard
def test_the_estimate_covers_the_error_on_a_fine_mesh_where_it_rests_on_a_sample(ground_of):
    """With a tolerance of 8 meV, our own pole is 5.446 ± 0.002 eV."""
    found = Response(ground_of(read_atoms("Si"), "HF", pseudo="oncv", ecut=None, kpts=8, exchange="fast")).optical_gap()
    assert abs(found.energy - 5.446) < found.exchange.error + 0.002 < 0.035


def test_the_points_of_a_quick_fit_do_not_depend_on_the_phases_of_the_orbitals(ground_of, monkeypatch):
    monkeypatch.setattr(selection, "_SKETCH", 1)  # so that even these few bands are mixed
    ground = ground_of("zincblende")
    random = np.random.default_rng(0)
    turned = [np.linalg.qr(random.normal(size=(len(c_nG),) * 2) + 1j)[0] @ c_nG for c_nG in ground.orbitals_knG]
    accuracy = Accuracy(1e-5, 1.0, is_quick=True)
    first, second = (
        selection.select_points(ground.model.basis, one, one, 70, accuracy) for one in (ground.orbitals_knG, turned)
    )
    assert first.x_mc == pytest.approx(second.x_mc)


@pytest.mark.guard
def test_a_quick_accuracy_keeps_its_promise(ground_of):
    options = {"xc": "DD0-RSH-CAM", "dielectric_constant": 8, "range_parameter": 0.6, "ecut": 130, "kpts": 3}
    fast = ground_of("zincblende", exchange="fast", exchange_tolerance=0.07, **options)
    (gaps, alpha_vv, report), (exact_gaps, exact_vv, _) = results(fast), results(ground_of("zincblende", **options))
    assert np.abs(gaps - exact_gaps).max() < 2 * max(report.error, fast.exchange.error) + 0.002 < 0.14
    assert alpha_vv == pytest.approx(exact_vv, abs=Response(fast).polarizability().exchange.error * exact_vv.max())


def test_a_quick_result_is_not_mended_by_hours_of_exact_sums(model_of):
    large = bulk("Si", cubic=True).repeat(2)
    hybrid = {"dielectric_constant": 12, "range_parameter": 0.6, "ecut": 400, "kpts": 2, "exchange": "fast"}
    assert may_be_mended(model_of(large, xc="DD0-RSH-CAM", max_memory=1000, **hybrid), 0)
    assert not may_be_mended(model_of(large, xc="DD0-RSH-CAM", max_memory=1, **hybrid), 0)
    assert may_be_mended(model_of(large, xc="DD-RSH-CAM", max_memory=1, **hybrid), 0)
