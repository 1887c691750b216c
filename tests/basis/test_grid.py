import numpy as np
import pytest

from pwresp.basis.grid import Grid
from pwresp.crystal.structure import lattice_points, reciprocal

CELLS = {
    "fcc": 5 * (1 - np.eye(3)),
    "bcc": 4 * (1 - 2 * np.eye(3)),
    "hexagonal": np.array([[6, 0, 0], [-3, 27**0.5, 0], [0, 0, 19]]),
    "skewed": np.array([[1, 0, 0], [3, 1, 0], [-2, 4, -1]]) @ np.diag([5.0, 6, 7]),
}


@pytest.mark.parametrize("cell_cv", CELLS.values(), ids=CELLS)
@pytest.mark.parametrize("radius", [3.1, 7.7, 11.3])
def test_no_wave_vector_within_reach_is_an_alias_of_zero(cell_cv, radius):
    G_gc = lattice_points(reciprocal(cell_cv), radius)
    tight, customary = Grid.alias_free(cell_cv, radius), Grid.around_sphere(cell_cv, radius)
    assert np.sum(tight.slots(tight.wave_numbers(G_gc)) == 0) == 1
    assert len(set(customary.slots(customary.wave_numbers(G_gc)))) == len(G_gc)


def test_a_skewed_cell_needs_no_more_points():
    assert Grid.alias_free(CELLS["skewed"], 9).size == Grid.alias_free(np.diag([5.0, 6, 7]), 9).size
