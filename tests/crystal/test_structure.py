import itertools

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from pwresp import InputError, PwrespWarning
from pwresp.crystal.structure import Structure, lattice_points
from pwresp.units import BOHR


@pytest.mark.parametrize("seed", range(3))
def test_lattice_points_are_all_those_in_the_sphere(seed):
    random = np.random.default_rng(seed)
    basis_cv, offset_c = np.eye(3) + random.uniform(-0.3, 0.3, (3, 3)), random.random(3)
    every_xc = np.array(list(itertools.product(range(-12, 13), repeat=3))) + offset_c
    assert np.allclose(
        lattice_points(basis_cv, 3, offset_c), every_xc[np.linalg.norm(every_xc @ basis_cv, axis=1) <= 3]
    )


@pytest.mark.parametrize(("vacuum", "each_side"), [(None, 5), (4.0, 4)])
def test_a_molecule_gets_a_box_and_stays_where_it_is(vacuum, each_side):
    atoms = molecule("H2O")
    structure = Structure.from_atoms(atoms, vacuum)
    assert structure.cell_cv * BOHR == pytest.approx(np.diag(np.ptp(atoms.positions, axis=0) + 2 * each_side))
    assert structure.to_atoms().positions == pytest.approx(atoms.positions)
    assert (structure.dimensions, structure.periodic_measure, structure.formula) == (0, pytest.approx(1), "H2O")


@pytest.mark.parametrize(("pbc", "measure"), [([1, 0, 1], 6 * 2**0.5), ([0, 0, 1], 8**0.5)])
@pytest.mark.parametrize("open_vector", [[0, 0, 0], [2, 12, 1]])
def test_open_axes_are_perpendicular_to_all_others(pbc, measure, open_vector):
    cell = [[3, 0, 0] if pbc[0] else [0, 0, 0], open_vector, [0, 2, 2]]
    structure = Structure.from_atoms(Atoms("He", cell=cell, pbc=pbc), 4.0)
    metric = structure.cell_cv @ structure.cell_cv.T
    assert (metric - np.diag(metric.diagonal()))[structure.open_axes] == pytest.approx(0, abs=1e-10)
    assert structure.periodic_measure * BOHR**structure.dimensions == pytest.approx(measure)


def test_a_tight_box_warns_and_a_tighter_one_is_refused():
    with pytest.warns(PwrespWarning, match="tight"):
        Structure.from_atoms(molecule("N2"), 2.0)
    with pytest.raises(InputError, match="too short"):
        Structure.from_atoms(molecule("N2"), 0.9)


def test_a_cell_that_cannot_hold_the_atoms_twice_is_enlarged():
    with pytest.warns(PwrespWarning, match="twice"):
        structure = Structure.from_atoms(Atoms("N2", [[0, 0, 0], [0, 0, 1.1]], cell=[8, 8, 3]))
    assert structure.cell_cv.diagonal() * BOHR == pytest.approx([8, 8, 8.2])
