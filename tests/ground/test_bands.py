from dataclasses import replace

import numpy as np
import pytest

from pwresp import ConvergenceError, InputError, band_structure
from pwresp.ground.bands import band_energies


@pytest.mark.parametrize(
    ("name", "xc", "options"),
    [
        ("silicon", "LDA", {}),
        ("silicon", "PBE0", {}),
        ("silicon", "HF", {"shift": True}),
        ("triclinic", "HSE06", {}),
        ("conventional", "HF", {}),
        ("slab", "PBE0", {}),
        ("wire", "HF", {}),
    ],
)
def test_bands_meet_the_mesh_without_jumps(ground_of, name, xc, options):
    ground = ground_of(name, xc, **options)
    k_c, count = ground.model.basis.points.points_kc[-1], ground.model.occupied_bands + 1
    step_c = np.array([1.0, 0.3, 0.5]) * ground.model.structure.pbc
    on, *beside = band_energies(ground, k_c + np.outer([0, 2e-4, -1e-3], step_c), count)
    assert on == pytest.approx(ground.eigenvalues[-1, :count], abs=2e-3)
    assert beside[0] == pytest.approx(on, abs=0.01)
    assert beside[1] == pytest.approx(on, abs=0.05)


def test_band_structure_follows_a_path(ground_of):
    ground = ground_of("silicon")
    found = band_structure(ground, path="GXL", points=7, bands=6)
    assert found.energies.shape == (1, 7, 6)
    assert found.energies[0, 0] == pytest.approx(ground.eigenvalues[0, :6], abs=1e-3)
    assert found.reference == pytest.approx(found.energies[0, :, 3].max(), abs=1e-3)


@pytest.mark.parametrize("name", ["slab", "wire"])
def test_the_standard_path_stays_in_the_periodic_directions(ground_of, name):
    found = band_structure(ground_of(name), points=6)
    assert not found.path.kpts[:, ground_of(name).model.structure.open_axes].any()
    assert found.path.kpts.any()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("nitrogen", {}, "molecule"),
        ("silicon", {"path": "GQ"}, "special points"),
        ("silicon", {"bands": 40}, "limited"),
    ],
)
def test_impossible_bands_are_refused(ground_of, name, options, cause):
    with pytest.raises(InputError, match=cause):
        band_structure(ground_of(name), **options)


def test_the_little_group_only_shortens_the_sum_over_pairs(ground_of):
    k_kc = np.array([[0.2, 0.0, 0.2], [0.13, 0.13, 0.13], [0.5, 0.1, 0.6]])
    plain = band_energies(ground_of("silicon", "PBE0", symmetry=False), k_kc, 5)
    assert band_energies(ground_of("silicon", "PBE0"), k_kc, 5) == pytest.approx(plain, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "xc", "bands"),
    [("silicon", "HF", None), ("silicon", "HF", 2), ("triclinic", "HSE06", None), ("slab", "PBE0", None)],
)
def test_the_quick_sum_after_fast_exchange_is_within_ten_mev_of_the_whole_one(ground_of, name, xc, bands):
    ground = ground_of(name, xc)
    k_kc = np.array([[0.2, 0.0, 0.2], [0.1, 0.25, 0.4]]) * ground.model.structure.pbc
    assert band_energies(as_if_fast(ground), k_kc, bands) == pytest.approx(band_energies(ground, k_kc, bands), abs=0.01)


def test_the_quick_sum_says_when_it_has_not_settled(ground_of):
    ground = as_if_fast(ground_of("silicon", "HF"))
    hurried = replace(ground, model=replace(ground.model, settings=replace(ground.model.settings, max_cycles=1)))
    with pytest.raises(ConvergenceError, match="max_cycles"):
        band_energies(hurried, np.array([[0.2, 0.0, 0.2]]))


def as_if_fast(ground):
    return replace(ground, exchange=replace(ground.exchange, method="fast"))
