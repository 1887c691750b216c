import numpy as np
import pytest
from ase import Atoms

from pwresp import InputError, dipole, forces, ground_state, stress

# Invented potentials near those of GTH, with a core charge that is wide enough for a low cutoff.
WITH_CORE = """Al GTH-NLCC-PBE-q3
2 1
0.45 1 -7.5
NLCC 1
0.9 1 1.5
2
0.49 2 6.96 -1.89
2.44
0.56 1 1.87
P GTH-NLCC-PBE-q5
2 3
0.43 1 -5.9
NLCC 1
0.8 1 2.5
2
0.40 2 11.0 -3.47
4.48
0.45 1 3.06
"""
TIGHT = {"symprec": 1e-7, "tolerance": 1e-7}


@pytest.fixture(scope="module", params=["PBE with a core", "PBE0", "HSE06"])
def options(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("core") / "POTENTIAL"
    path.write_text(WITH_CORE)
    own = {"xc": "PBE", "pseudo": path} if "core" in request.param else {"xc": request.param}
    return {"ecut": 62, "kpts": (3, 1, 1), **TIGHT, **own}


def assert_forces_are_the_slope(ground_of, atoms, **options):
    step_av = np.random.default_rng(0).normal(0, 2e-3, (len(atoms), 3))
    energies = []
    for sign in (1, -1):
        moved = atoms.copy()
        moved.positions += sign * step_av
        energies.append(ground_of(moved, **options).energy)
    ground, length = ground_of(atoms, **options), np.linalg.norm(step_av)
    assert np.abs(forces(ground)).max() > 0.1
    assert np.sum(forces(ground) * step_av) / length == pytest.approx(
        (energies[1] - energies[0]) / (2 * length), abs=1e-3
    )
    return ground


def test_forces_in_a_crystal(ground_of, atoms_of, options):
    assert_forces_are_the_slope(ground_of, atoms_of("triclinic"), **options)


def test_stress_is_the_slope_of_the_energy_at_fixed_plane_waves(model_of, atoms_of, options):
    model, strain_vv = model_of(atoms_of("triclinic"), **options), np.random.default_rng(0).normal(0, 5e-4, (3, 3))
    strain_vv += strain_vv.T
    ahead, behind = (ground_state(model.with_basis(model.basis.strained(s))).energy for s in (strain_vv, -strain_vv))
    volume, length = model.structure.to_atoms().get_volume(), np.linalg.norm(strain_vv)
    slope = np.sum(stress(ground_state(model)) * strain_vv) / length
    assert slope == pytest.approx((ahead - behind) / (2 * volume * length), abs=2e-5)


def test_pressure_is_the_slope_of_the_energy_of_new_cells(ground_of, atoms_of):
    """The cutoff is scaled with the cell, which keeps the set of plane waves."""
    energies = []
    for scale in (1.001, 0.999):
        atoms = atoms_of("silicon")
        atoms.set_cell(atoms.cell * scale, scale_atoms=True)
        energies.append(ground_of(atoms, "PBE0", ecut=62 / scale**2, kpts=2).energy)
    expected = (energies[0] - energies[1]) / (0.006 * atoms_of("silicon").get_volume())
    assert stress(ground_of("silicon", "PBE0")) == pytest.approx(expected * np.eye(3), abs=1e-4)


@pytest.mark.parametrize("name", ["triclinic", "wurtzite"])
def test_fast_exchange_gives_the_slopes_of_the_exact_energy(ground_of, name):
    """Its own energy carries the error of a new fit at each geometry, which a small difference would magnify."""
    fast, exact = ground_of(name, "PBE0", exchange="fast"), ground_of(name, "PBE0")
    assert forces(fast) == pytest.approx(forces(exact), abs=2e-3)
    assert stress(fast) == pytest.approx(stress(exact), abs=2e-4)


@pytest.mark.parametrize("name", ["wurtzite", "monoclinic"])
def test_symmetry_changes_neither_forces_nor_stress(ground_of, name):
    on, off = ground_of(name, "HF"), ground_of(name, "HF", symmetry=False)
    assert forces(on) == pytest.approx(forces(off), abs=2e-3)
    assert stress(on) == pytest.approx(stress(off), abs=2e-4)


@pytest.mark.parametrize(
    ("name", "xc", "sizes"), [("sulfane", "PBE0", {"ecut": 80}), ("slab", "LDA", {"ecut": 150, "kpts": 2})]
)
def test_forces_with_open_directions(ground_of, atoms_of, name, xc, sizes):
    atoms = atoms_of(name)
    atoms.positions[1, 2] += 0.1
    assert_forces_are_the_slope(ground_of, atoms, xc=xc, **sizes, **TIGHT)


def test_a_closed_shell_ion(ground_of):
    """With no images, its energy and levels do not go as 1/box, which would move them by about an eV."""
    ion = Atoms("H3", [[0, 0, 0], [0.9, 0, 0], [0.4, 0.8, 0]], cell=[6, 6, 6], info={"charge": 1})
    small = assert_forces_are_the_slope(ground_of, ion, xc="HF", ecut=150, **TIGHT)
    ion.cell, ion.positions = [8, 8, 8], ion.positions + [1, 2, 3]
    large = ground_of(ion, "HF", ecut=150)
    assert (small.model.electrons, small.mesh_shift) == (2, 0)
    assert (small.energy, small.band_edges[0]) == pytest.approx((large.energy, large.band_edges[0]), abs=0.05)
    assert dipole(large) - dipole(small) == pytest.approx([1, 2, 3], abs=0.01)


def test_a_crystal_has_no_dipole_and_a_slab_no_stress(ground_of):
    with pytest.raises(InputError, match="no dipole"):
        dipole(ground_of("silicon"))
    with pytest.raises(InputError, match="only a crystal"):
        stress(ground_of("slab"))
