import json
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk, molecule

from pwresp import InputError, PWResp, Response, ground_state, load_state, prepare, save_state
from pwresp.cli import main
from pwresp.crystal.kmesh import KMesh
from pwresp.ground.screening import Screening
from pwresp.studies.dielectric_hybrid import from_pbe, iteration, settled
from pwresp.studies.dielectric_hybrid.iteration import concluded
from pwresp.studies.dielectric_hybrid.measurement import Measurement
from pwresp.xc import get_functional

HELIUM = bulk("He", "fcc", a=4.4)  # one band, and so quick


def test_the_shares_of_exchange_follow_from_epsilon():
    assert get_functional("sc-pbe0", dielectric_constant=4).libxc == get_functional("PBE0").libxc
    by_epsilon = get_functional("DD-RSH-CAM", dielectric_constant=5, range_parameter=0.6)
    by_hand = get_functional("PBE", exchange_fraction=1, long_range_fraction=0.2, range_parameter=0.6)
    assert by_epsilon.libxc == by_hand.libxc
    assert get_functional("HSE06", long_range_fraction=0.25).libxc == get_functional("PBE0").libxc


@pytest.mark.parametrize(("name", "at_short_range"), [("DD0-RSH-CAM", 1.0), ("RS-DDH", 0.25)])
def test_the_newer_hybrids_differ_only_at_short_range(name, at_short_range):
    by_epsilon = get_functional(name, dielectric_constant=5, range_parameter=0.6)
    by_hand = get_functional("PBE", exchange_fraction=at_short_range, long_range_fraction=0.2, range_parameter=0.6)
    assert by_epsilon.libxc == by_hand.libxc and by_epsilon.interaction == by_hand.interaction


def test_a_single_shot_takes_the_epsilon_of_pbe(model_of, ground_of):
    model = settled(model_of("silicon", xc="DD0-RSH-CAM", ecut=110))
    pbe = ground_of("silicon", "PBE", ecut=110, kpts=8, shift=True)
    epsilon = Response(pbe).polarizability().epsilon[0, 0, 0].real
    assert model.settings.dielectric_constant == pytest.approx(epsilon, rel=model.screening.error)
    assert model.screening.error < 0.03 and model.screening.cycles == 0
    assert model.settings.range_parameter == pytest.approx(0.63, abs=0.05)


def test_an_uncertain_epsilon_is_measured_again_on_a_finer_mesh(model_of, monkeypatch):
    model = model_of("silicon", xc="DD0-RSH-CAM", ecut=130, range_parameter=0.6)
    coarse = settled(model).screening
    monkeypatch.setattr(from_pbe, "_SHARE_ERROR", 0.0)
    monkeypatch.setattr(from_pbe, "_MESH_AIM", 0.02)
    fine = settled(model).screening
    assert fine.error < coarse.error
    assert coarse.trial == pytest.approx(fine.trial, rel=coarse.error)


@pytest.mark.guard
def test_with_a_narrow_gap_the_single_shot_takes_its_own_epsilon(model_of, monkeypatch):
    options = {"ecut": 130, "kpts": 2, "range_parameter": 0.7}
    own = settled(model_of(HELIUM, xc="DD-RSH-CAM", **options)).screening
    once = settled(model_of(HELIUM, xc="DD0-RSH-CAM", **options)).screening
    monkeypatch.setattr(from_pbe, "NARROW_GAP", 100.0)
    narrow = settled(model_of(HELIUM, xc="DD0-RSH-CAM", **options)).screening
    assert narrow.is_self_consistent and not once.is_self_consistent
    assert narrow.tensor[0][0] == pytest.approx(own.tensor[0][0], abs=0.002)
    assert once.tensor[0][0] > own.tensor[0][0] + 0.004

    monkeypatch.setattr(iteration, "_SETTLED", 0.0)  # so that the usual rule would never end the search
    monkeypatch.setattr(iteration, "_DEAR", 0.0)

    monkeypatch.setattr(iteration, "_SHARE_AIM", 0.1)
    early = settled(model_of(HELIUM, xc="DD0-RSH-CAM", **options)).screening
    assert early.cycles == 1
    assert early.tensor[0][0] == pytest.approx(own.tensor[0][0], rel=early.error)


@pytest.mark.guard
@pytest.mark.parametrize("xc", ["DD0-RSH-CAM", "RS-DDH"])
def test_a_run_that_is_killed_after_pbe_resumes(model_of, tmp_path, capsys, xc):
    states = []
    ground = ground_state(model_of(HELIUM, xc=xc, ecut=130, kpts=2), on_cycle=states.append)
    path = tmp_path / "state.h5"
    save_state(states[0], path)
    assert path.read_bytes().startswith(b"pwresp state\nformat 3")
    assert load_state(path).model.screening == states[0].model.screening
    assert main(["scf", str(path), "--threads", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["gap_eV"] == pytest.approx(ground.gap, abs=0.02)
    assert found["pbe_gap_eV"] == pytest.approx(ground.model.screening.pbe_gap)
    assert ground.model.screening.is_self_consistent == (xc == "RS-DDH")


def test_the_range_parameter_is_fitted_to_the_screening_of_short_waves(model_of):
    lengths = (1.0, 1.5, 2.0)
    exact = tuple((G, 1 - 0.8 * np.exp(-(G**2) / (4 * 0.7**2))) for G in lengths)
    assert Screening(5.0, False, True, exact).range_parameter == 0.7
    model = settled(model_of("silicon", xc="DD-RSH-CAM", dielectric_constant=11.5, ecut=130))
    assert model.settings.range_parameter == pytest.approx(0.63, abs=0.05)
    assert (model.settings.dielectric_constant, model.seeks_epsilon) == (11.5, False)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        ("nitrogen", {"xc": "SC-PBE0"}, "dielectric_constant"),
        ("slab", {"xc": "DD-RSH-CAM"}, "dielectric_constant"),
        ("silicon", {"xc": "PBE0", "dielectric_constant": 4}, "takes no dielectric constant"),
        ("silicon", {"xc": "SC-PBE0", "dielectric_constant": 0.5}, "between 1 and"),
        ("silicon", {"xc": "SC-PBE0", "exchange_fraction": 0.5}, "start from PBE0"),
        ("silicon", {"xc": "PBE0", "long_range_fraction": 0.5}, "needs a range parameter"),
        ("silicon", {"xc": "HSE06", "long_range_fraction": 2}, "between 0 and 1"),
    ],
)
def test_refusals(model_of, system, options, message):
    with pytest.raises(InputError, match=message):
        model_of(system, **options)


@pytest.mark.warns("μ is fitted")
def test_a_molecule_takes_a_given_epsilon():
    model = prepare(molecule("H2"), xc="DD-RSH-CAM", dielectric_constant=2)
    assert model.functional.full_range + model.functional.long_range == 0.5 and not model.seeks_epsilon


def test_cycles_on_two_meshes_point_to_the_fixed_point_of_the_infinite_one():
    def cycle(side, trial):
        return Measurement(KMesh((side,) * 3), trial, np.eye(3) * ((12 - 10 / trial) * (1 + 2 / side**3) - 1), 0.01)

    found, step = concluded(Screening(5.0, True, False), [cycle(4, 5.0), cycle(4, 10.3), cycle(6, 11.4)], 2)
    assert found.trial == pytest.approx(6 + 26**0.5, rel=0.003)
    assert np.trace(found.tensor) / 3 == pytest.approx(found.trial, abs=0.006) and step < 0.03


@pytest.fixture(scope="module")
def searched(model_of):
    states = []
    return ground_state(model_of(HELIUM, xc="SC-PBE0", ecut=130, kpts=2), on_cycle=states.append), states


@pytest.mark.guard
def test_the_functional_gives_back_its_epsilon(searched, ground_of):
    model = searched[0].model
    epsilon = model.settings.dielectric_constant
    again = ground_of(HELIUM, "SC-PBE0", dielectric_constant=epsilon, ecut=130, kpts=6, exchange="fast")
    assert Response(again).polarizability().epsilon[0, 0, 0].real == pytest.approx(epsilon, abs=0.01)
    assert model.functional.full_range == 1 / epsilon and model.screening.is_settled


@pytest.mark.guard
def test_a_search_is_saved_and_resumed(searched, tmp_path, capsys):
    (ground, states), path = searched, tmp_path / "state.h5"
    save_state(states[0], path)
    assert load_state(path).model.screening == states[0].model.screening and states[0].model.seeks_epsilon
    assert main(["scf", str(path), "--save", str(path), "--threads", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["settings"]["dielectric_constant"] == pytest.approx(
        ground.model.settings.dielectric_constant, abs=0.011
    )
    assert path.read_bytes().startswith(b"pwresp state\nformat 2")
    assert replace(load_state(path).model.screening, tensor=()).is_settled


@pytest.mark.guard
def test_the_calculator_holds_epsilon_while_the_cell_changes():
    atoms = HELIUM.copy()
    atoms.calc = PWResp(xc="DD-RSH-CAM", ecut=130, kpts=2, threads=1)
    first = atoms.calc.ground_state.model.functional
    atoms.set_cell(1.02 * atoms.cell, scale_atoms=True)
    assert atoms.calc.ground_state.model.functional == first
