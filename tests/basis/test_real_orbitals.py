"""Real orbitals on a mesh whose points time reversal all keeps, against their plain twin: complex ones."""

import numpy as np
import pytest
from ase.build import bulk

from pwresp import Response, ground_state, load_state, save_state

HYBRID = {"xc": "DD0-RSH-CAM", "dielectric_constant": 8, "range_parameter": 0.6}


@pytest.fixture
def as_large_cell(monkeypatch):
    """A function after which every cell counts as large."""
    return lambda: monkeypatch.setattr("pwresp.basis.basis._LARGE_CELL", 0)


def test_only_a_large_cell_with_a_quick_functional_has_them(model_of):
    large = bulk("Si", cubic=True).repeat((2, 1, 1))
    assert model_of(large, ecut=50, kpts=(1, 2, 2), **HYBRID).basis.is_real
    for options in ({"kpts": (1, 3, 3)}, {"kpts": (1, 2, 2), "shift": True}):
        assert not model_of(large, ecut=50, **options, **HYBRID).basis.is_real
    assert not model_of(large, ecut=50, kpts=(1, 2, 2), xc="PBE0").basis.is_real
    assert not model_of("silicon", **HYBRID).basis.is_real


def test_a_saved_state_with_complex_orbitals_opens_with_real_ones(ground_of, as_large_cell, tmp_path):
    plain = ground_of("silicon", **HYBRID)
    wanted = Response(plain).optical_gap().energy
    save_state(plain, tmp_path / "state.h5")
    as_large_cell()
    real = load_state(tmp_path / "state.h5")
    assert all(np.isrealobj(c_nG) for c_nG in real.orbitals_knG)
    assert Response(real).optical_gap().energy == pytest.approx(wanted, abs=1e-3)


@pytest.mark.guard
@pytest.mark.parametrize(("exchange", "allowed"), [("exact", 1e-3), ("fast", 0.03)])
def test_they_give_the_results_of_complex_ones(ground_of, model_of, as_large_cell, exchange, allowed):
    def results(ground):
        response = Response(ground)
        return [ground.gap, response.optical_gap().energy, *np.log(response.polarizability().alpha[0].real.diagonal())]

    wanted = results(ground_of("zincblende", **HYBRID))
    as_large_cell()
    real = ground_state(model_of("zincblende", exchange=exchange, **HYBRID))
    assert np.isrealobj(real.orbitals_knG[-1])
    assert results(real) == pytest.approx(wanted, abs=allowed)
