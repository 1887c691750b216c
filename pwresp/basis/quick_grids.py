"""Grids on which a potential multiplies orbitals more quickly than on `Basis.grid`, and the error that each leaves.

A product v ψ is exact if no two wave vectors within four times the orbitals' radius share a place on the grid. But the
farthest of those come from the rims of both spheres, where little is left. So a smaller grid often does as well as an
iteration needs, and that is measured on orbitals.
"""

import functools
from dataclasses import dataclass

import numpy as np

from pwresp.basis.batches import KPointBatch
from pwresp.basis.fields import FieldSphere, RealTransform
from pwresp.basis.grid import Grid, box_around, transform_time
from pwresp.basis.waves import PlaneWaves, in_precision
from pwresp.runtime import parallel

# The distance between aliases, in radii of the orbitals' sphere:
_EXACT = 4.0  # v reaches two radii, and ψ and the result one each
_SMALLER = (3.2, 2.5)  # chosen by trial

_WORTH = 0.8  # of the time on the last grid, below which another repays its plans; chosen by trial
_UNMEASURABLE = 1e-5  # Hartree, a safety margin: an error that the rounding of single precision could hide


class CutTransform(RealTransform):
    """The transform of fields on a grid too small for the sphere.

    Of the waves that share a place, the shortest is kept if it has no equal.
    """

    def __init__(self, grid: Grid, sphere: FieldSphere):
        numbers_gc = grid.wave_numbers(sphere.G_gc)
        slot_x = grid.slots(np.concatenate([numbers_gc, -numbers_gc[1:]]))
        length_x = np.r_[sphere.length_g, sphere.length_g[1:]]
        shortest = np.full(grid.size, np.inf)
        np.minimum.at(shortest, slot_x, length_x)
        is_shortest_x = length_x < shortest[slot_x] + 1e-9
        is_alone_x = np.bincount(slot_x, is_shortest_x)[slot_x] == 1
        self._is_kept_g = (is_shortest_x & is_alone_x)[: len(numbers_gc)]
        super().__init__(grid, sphere.G_gc[self._is_kept_g], planned=grid.is_large)

    def to_real(self, f_g: np.ndarray) -> np.ndarray:
        """Return the values on the grid of those waves of a function that are kept."""
        return super().to_real(f_g[self._is_kept_g])

    def from_real(self, f_r: np.ndarray) -> np.ndarray:
        """Return a function's coefficients on the whole sphere, with zeros for the waves that are not kept."""
        kept_g = super().from_real(f_r)
        f_g = np.zeros(len(self._is_kept_g), kept_g.dtype)
        f_g[self._is_kept_g] = kept_g
        return f_g


def ever_smaller(plain: RealTransform, sphere: FieldSphere, cell_cv: np.ndarray) -> list[RealTransform]:
    """Return the transforms of fields to the quickest exact grid, and to smaller ones."""
    found = [plain]
    radius = sphere.radius / 2
    for distance in (_EXACT, *_SMALLER):
        grid = Grid.alias_free(cell_cv, distance * radius, fit=2 * radius, like=plain.grid, cost=transform_time)
        has_spare_point = any(grid.shape > box_around(grid.axes_cc @ cell_cv, 2 * radius))  # for a batch's padding
        if has_spare_point and transform_time(grid.shape) < _WORTH * transform_time(found[-1].grid.shape):
            found.append(CutTransform(grid, sphere))
            if distance == _EXACT:
                found.remove(plain)
    return found


def quickest(errors: dict[RealTransform, float], tolerance: float) -> RealTransform:
    """Return the last, and so the quickest, of the transforms whose error is within the tolerance."""
    return [fields for fields, error in errors.items() if error <= tolerance][-1]


@dataclass(frozen=True, eq=False)
class GridPotential:
    """A potential's values on the grid of `fields`."""

    fields: RealTransform
    values_r: np.ndarray

    @property
    def grid(self) -> Grid:
        """The grid of the values."""
        return self.fields.grid


class QuickPotential:
    """A potential for each of the `transforms` of `ever_smaller`. The orbitals of two k-points tell which will do."""

    def __init__(
        self, transforms: list[RealTransform], v_g: np.ndarray, waves: list[PlaneWaves], orbitals_knG: list[np.ndarray]
    ):
        self._transforms = transforms
        is_real = waves[0].dtype is np.float64  # then a batch has one k-point
        self._batch = KPointBatch([0] if is_real else sorted({0, len(waves) - 1}), waves)
        self._c_knG = in_precision(self._batch.taken(orbitals_knG), np.float32)
        self._on = functools.cache(lambda fields: GridPotential(fields, fields.to_real(v_g)))

    def good_to(self, tolerance: float) -> GridPotential:
        """Return the potential on the quickest grid that leaves no v ψ off by more than `tolerance`, in Hartree."""
        if tolerance < _UNMEASURABLE:
            return self._on(self._transforms[0])
        return self._on(quickest(self.errors, tolerance))

    @functools.cached_property
    def errors(self) -> dict[RealTransform, float]:
        """The largest error of any v ψ on each grid, in Hartree."""
        exact, *smaller = self._transforms
        exact_knG = self._product(exact) if smaller else 0
        errors = [float(np.linalg.norm(self._product(fields) - exact_knG, axis=2).max()) for fields in smaller]
        return dict(zip(self._transforms, parallel.agreed([0.0, *errors]), strict=True))

    def _product(self, fields: RealTransform) -> np.ndarray:
        return self._batch.on(fields.grid).multiply(self._on(fields).values_r.astype(np.float32), self._c_knG)
