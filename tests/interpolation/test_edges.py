"""The bands between the mesh's points. The plain twin is `band_energies`, which solves each point in full."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene

from pwresp import NoGapError, PwrespWarning, Response, ground_state
from pwresp.ground.bands import band_energies
from pwresp.ground.scf import self_consistent
from pwresp.interpolation import edges
from pwresp.interpolation.edges import with_zone_edges
from pwresp.interpolation.shirley import ShirleyBands
from pwresp.studies.kohn_sham import require_insulator
from pwresp.units import HARTREE

INVERTED = bulk("Ge", a=5.8)  # stretched, so that LDA and PBE close its gap at Γ
CARBYNE = Atoms("C2", [[0, 0, 0], [0, 0, 1.23]], cell=[6, 6, 2.56], pbc=[0, 0, 1])


@pytest.mark.parametrize(
    ("name", "options"),
    [("silicon", {"kpts": 3}), ("triclinic", {"kpts": 3, "shift": (0.2, 0, 0)}), ("wire", {}), ("slab", {"kpts": 4})],
)
def test_reduced_bands_equal_the_full_ones(ground_of, name, options):
    ground = ground_of(name, **options, ecut=600 if name == "slab" else 250)
    bands, n = ShirleyBands(ground), ground.model.occupied_bands
    k_xc = np.random.default_rng(0).uniform(-2, 2, (4, 3)) * ground.model.structure.pbc
    reduced_xe = bands.edges(bands.zone.cartesian(k_xc)) * HARTREE
    assert reduced_xe == pytest.approx(band_energies(ground, k_xc, n + 1)[:, n - 1 :], abs=0.04)


def test_velocities_give_the_curvature_sum_of_the_full_dipoles(ground_of):
    """Independent particles: α = 4 Σ |v|²/Δ³ must be what the Sternheimer equation gives."""
    ground = ground_of("silicon", ecut=250, kpts=3)
    bands, points = ShirleyBands(ground), ground.model.basis.points
    gaps_xai, velocities_dxai = bands.transitions(bands.zone.folded(bands.zone.cartesian(points.points_kc)))
    alpha = 4 / 3 * points.weights_k @ (np.abs(velocities_dxai) ** 2 / gaps_xai**3).sum(axis=(0, 2, 3))
    assert alpha == pytest.approx(Response(ground, kernel="none").polarizability().mean[0].real, rel=0.01)


@pytest.mark.parametrize("xc", ["LDA", "PBE0"])
def test_silicons_conduction_edge_is_found_between_the_points(model_of, xc):
    with pytest.warns(PwrespWarning, match=r"4×4×4 mesh misses the band edge.*from Γ to .*kpts=\(5, 5, 5\)"):
        ground = ground_state(model_of("silicon", xc=xc, ecut=180, kpts=4))
    lowest = band_energies(ground, np.outer([0.4, 0.41, 0.42, 0.43], [0, 1, 1]), 5)[:, 4].min()
    assert ground.zone_gap == pytest.approx(lowest - ground.band_edges[0], abs=0.01 if xc == "LDA" else 0.05)
    assert ground.zone_gap < ground.gap - 0.1
    assert ground.zone_direct_gap == pytest.approx(ground.direct_gap, abs=0.005)


def test_the_mesh_that_is_named_holds_the_edge(model_of):
    with pytest.warns(PwrespWarning, match=r"direct gap is about .* at X = .*kpts=\(1, 1, 6\) "):
        odd = ground_state(model_of(CARBYNE, ecut=250, kpts=5))
    with warnings.catch_warnings(action="error"):
        even = ground_state(model_of(CARBYNE, ecut=250, kpts=odd.zone.holding_size))
    assert odd.direct_gap > even.direct_gap + 2
    at_x = band_energies(odd, np.array([[0, 0, 0.5]]))[0]
    assert odd.zone_direct_gap == pytest.approx(at_x[4] - at_x[3], abs=0.005)


def _sheet(stretch=1.0):
    atoms = graphene(vacuum=3.2)
    atoms.set_cell(atoms.cell * [stretch, 1, 1], scale_atoms=True)
    return atoms


@pytest.mark.parametrize(
    ("atoms", "options", "evidence"),
    [
        (bulk("Ca"), {"ecut": 250, "kpts": 3}, "cross between"),
        (INVERTED, {"ecut": 200, "kpts": 2, "shift": True}, "between the mesh's points"),
        (_sheet(), {"ecut": 250, "kpts": 4}, "touch between the mesh's points, at K"),
        (_sheet(), {"ecut": 250, "kpts": 4, "xc": "PBE0"}, "touch between the mesh's points, at K"),
    ],
    ids=["calcium", "germanium", "graphene", "graphene with a hybrid"],
)
def test_bands_that_cross_between_the_points_are_no_answer(model_of, atoms, options, evidence):
    ground = with_zone_edges(self_consistent(model_of(atoms, **options), None))
    assert ground.gap > 0.1
    for use in (Response, lambda state: ground_state(state.model, start=state)):
        with pytest.raises(NoGapError, match=evidence):
            use(ground)


def test_a_cone_off_the_special_points_is_followed(model_of):
    ground = with_zone_edges(self_consistent(model_of(_sheet(1.04), ecut=500, kpts=6), None))
    assert ground.gap > 0.2 and ground.zone_gap < 0.03


def test_a_hybrid_is_judged_by_its_own_gap(ground_of):
    ground = ground_of(INVERTED, "PBE0", ecut=200, kpts=2)
    assert ground.zone_gap > 0.5 and ground.zone_direct_gap == pytest.approx(ground.direct_gap, abs=0.05)


@pytest.mark.parametrize(("share_of_shift", "is_advised"), [(0.5, True), (1.5, False)])
def test_a_hybrid_s_crossing_within_the_mesh_s_shift_asks_for_more_points(ground_of, share_of_shift, is_advised):
    ground = ground_of("silicon", "PBE0", ecut=180, kpts=3)
    crossed = replace(ground, zone=replace(ground.zone, gap=-share_of_shift * ground.mesh_shift, is_doubtful=True))
    with pytest.raises(NoGapError, match="cross between") as refusal:
        require_insulator(crossed)
    assert ("more k-points" in str(refusal.value)) == is_advised


def test_the_potential_of_one_k_point_makes_no_metal(model_of):
    with pytest.warns(PwrespWarning, match="far too coarse"):
        assert ground_state(model_of("silicon", ecut=200, kpts=1)).zone_gap < 0


def test_a_gap_beside_a_point_that_the_hybrid_parts_is_that_point_s_own(ground_of):
    ground = ground_of(INVERTED, "PBE0", ecut=200, kpts=2)
    bands = ShirleyBands(ground)
    gap = ground.direct_gaps_k[0]
    beside_d, far_d = bands.zone.cartesian(np.array([[0.02, 0.02, 0], [0.2, 0.2, 0]]))
    assert edges._is_the_meshs_own(bands, beside_d, np.array([0, 0.9 * gap]))
    assert not edges._is_the_meshs_own(bands, beside_d, np.array([0, 0.2 * gap]))
    assert not edges._is_the_meshs_own(bands, far_d, np.array([0, 0.9 * gap]))
