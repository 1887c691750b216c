"""Phonons from Python, their mesh, fast exchange in them, and the cheap polar modes for `optics`."""

import numpy as np
import pytest
from ase.build import bulk
from ase.vibrations import Infrared

from pwresp import InputError, PWResp, PwrespWarning, Response
from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.meshes import mean_value_mesh
from pwresp.response.lattice import fast_exchange
from pwresp.response.lattice.modes import with_acoustic_sum_rule
from pwresp.studies import phonons as study
from pwresp.studies.polar_lattice import on_cheapest_mesh, polar_lattice
from pwresp.studies.tensor_mesh import TensorMesh
from pwresp.units import PER_CM

TOY = {"xc": "LDA", "ecut": 62, "threads": 1}


@pytest.mark.may_warn("miss their sum rule")
def test_the_calculator_maps_the_charges_and_takes_the_atoms_masses(tmp_path):
    atoms = bulk("AlP", "zincblende", a=5.46, cubic=True)
    atoms.calc = PWResp(kpts=2, shift=True, primitive=True, **TOY)
    charges = atoms.calc.get_property("born_effective_charges", atoms)
    usual = atoms.calc.phonons()
    assert charges == pytest.approx(np.tile(usual.born_charges, (4, 1, 1)), abs=1e-3)
    assert atoms.calc.export_properties()["born_effective_charges"].shape == (8, 3, 3)
    assert usual.frequencies_along([1, 2, 3]) == pytest.approx([0, 0, 0, *usual.lo_to([0, 0, 1])[0, [0, 0, 1]]])
    with pytest.raises(InputError, match="not zero"):
        usual.frequencies_along([0, 0, 0])
    atoms.set_masses(4 * atoms.get_masses())
    with pytest.warns(PwrespWarning, match="atoms of the reduced cell"):
        assert atoms.calc.phonons(born=tmp_path / "BORN").frequencies == pytest.approx(usual.frequencies / 2, rel=1e-4)
    assert np.loadtxt(tmp_path / "BORN")[1] == pytest.approx(charges[0].ravel(), abs=1e-3)
    atoms.calc.set(scissor=1.0)
    with pytest.raises(InputError, match="leave out scissor"):
        atoms.calc.phonons()


@pytest.mark.slow
@pytest.mark.may_warn("not relaxed", "miss their sum rule")
def test_a_hybrid_molecule_equals_the_finite_differences_of_ase(atoms_of, tmp_path):
    atoms = atoms_of("sulfane")
    atoms.center(vacuum=4.0)
    atoms.calc = PWResp(xc="PBE0", ecut=200, tolerance=1e-6, threads=1)
    found = atoms.calc.phonons()
    differences = Infrared(atoms, name=str(tmp_path / "ir"), delta=0.005)
    differences.run()
    assert found.frequencies[-3:] == pytest.approx(differences.get_frequencies()[-3:].real, abs=5)
    assert found.infrared_intensities[-3:] == pytest.approx(differences.intensities[-3:], abs=0.01)


@pytest.mark.may_warn("miss their sum rule")
def test_a_hybrid_s_response_obeys_lyddane_sachs_teller(ground_of):
    ground = ground_of("zincblende", "PBE0", ecut=62, kpts=2, shift=True, exchange="exact")
    found = Response(ground).phonons()
    ((transverse, longitudinal),) = found.lo_to([0, 0, 1])
    ratio = found.epsilon_static[2, 2] / found.epsilon_infinity[2, 2]
    assert ratio > 1.05 and (longitudinal / transverse) ** 2 == pytest.approx(ratio, rel=1e-6)
    with pytest.raises(InputError, match="leave out kernel and scissor"):
        Response(ground, scissor=1.0).phonons()


@pytest.mark.guard
@pytest.mark.may_warn("miss their sum rule", "imaginary")
def test_modes_that_a_larger_cell_folds_have_no_symbol(ground_of):
    found = study.phonons(TensorMesh(ground_of("conventional")))
    assert [label for label in found.labels if label not in (None, "translation")] == 3 * ["T2g"]


@pytest.mark.guard
def test_a_default_mesh_that_misses_the_sum_rule_is_refined(ground_of, atoms_of):
    meshes = TensorMesh(ground_of(atoms_of("zincblende"), ecut=150))
    meshes.mesh = mean_value_mesh(meshes.model.structure, (2, 2, 2))
    found = study.phonons(meshes)
    assert len(found.mesh) > 8 and found.charge_sum_error < 0.04


@pytest.mark.guard
def test_fast_exchange_is_within_its_error(ground_of, monkeypatch):
    ground = ground_of("zincblende", "PBE0", ecut=100, kpts=2, exchange="fast", exchange_tolerance=0.04)
    exact, report = fast_exchange.solved_derivatives(ground, "all modes")
    assert report.response == "exact"
    monkeypatch.setattr(fast_exchange, "_CHEAP", 0.0)
    fast, report = fast_exchange.solved_derivatives(ground, "all modes")
    assert report.response == "fast" and report.error < 0.07
    assert fast.charges_avv == pytest.approx(exact.charges_avv, abs=report.error * np.abs(exact.charges_avv).max())
    found_ii, wanted_ii = (with_acoustic_sum_rule(one.force_constants_ii) for one in (fast, exact))
    assert found_ii == pytest.approx(wanted_ii, abs=report.error * wanted_ii.max())


def test_the_mean_value_mesh_avoids_the_line_through_gamma(model_of):
    assert mean_value_mesh(model_of("zincblende").structure, (4, 4, 4)).offset == (0.5, 0.5, 0.5)
    offset = mean_value_mesh(model_of("wurtzite").structure, (4, 4, 3)).offset
    assert any(offset[:2]) and offset[2]


def test_a_larger_mesh_is_taken_if_its_symmetry_makes_it_cheaper(model_of):
    cesium_chloride = bulk("CsCl", "cesiumchloride", a=4.12)
    assert on_cheapest_mesh(model_of(cesium_chloride, ecut=100, kpts=3)).basis.mesh == KMesh((4, 4, 4), (0.5,) * 3)
    assert on_cheapest_mesh(model_of("zincblende", kpts=4)).basis.mesh.size == (4, 4, 4)


def test_a_crystal_without_polar_modes_takes_no_work(model_of, monkeypatch):
    monkeypatch.setattr("pwresp.studies.polar_lattice.self_consistent", lambda *_: pytest.fail("the SCF started"))
    for atoms in (bulk("Si"), bulk("Si", cubic=True), bulk("Ar", a=5.3)):
        assert polar_lattice(model_of(atoms, ecut=150, kpts=2)) is None


def test_the_cheap_polar_modes_are_pbe_s_whatever_the_functional(model_of):
    """Converged PBE gives AlP 441/cm, a charge of 2.216 and ε₀ − ε∞ = 2.11: docs/lattice.md."""
    lattice = polar_lattice(model_of("zincblende", xc="PBE0", ecut=200))
    assert PER_CM * np.sqrt(lattice.squares_m) == pytest.approx(3 * [441], rel=0.025)
    assert lattice.charges_avv[0] == pytest.approx(2.216 * np.eye(3), abs=0.03)
    assert lattice.static_epsilon(np.zeros((3, 3))) == pytest.approx(2.11 * np.eye(3), abs=2.11 * lattice.error)


@pytest.mark.slow
@pytest.mark.may_warn("miss their sum rule")
def test_no_small_grid_cuts_the_density_of_a_moving_core(ground_of):
    """Differences of the forces give 146/cm. On the grid that serves for α the mode was imaginary."""
    ground = ground_of(bulk("CdTe", "zincblende", a=6.482), "PBE", pseudo="oncv", ecut=844, kpts=3)
    assert study.phonons(TensorMesh(ground)).frequencies[-1] == pytest.approx(146, abs=2)
