"""Everything that discretises a structure: k-points, plane waves and grids."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwresp.basis.batches import KPointBatch, batched
from pwresp.basis.fields import FieldSphere, RealTransform
from pwresp.basis.grid import Grid
from pwresp.basis.ibz import IBZ
from pwresp.basis.occupation import PER_ORBITAL
from pwresp.basis.quick_grids import QuickPotential, ever_smaller
from pwresp.basis.waves import PlaneWaves, RealWaves, in_precision
from pwresp.crystal.kmesh import IrreducibleKPoints, KMesh
from pwresp.crystal.structure import Structure
from pwresp.crystal.symmetry import Symmetry
from pwresp.runtime import parallel
from pwresp.units import HARTREE

_LARGE_CELL = 10  # atoms. In a smaller cell, batches of complex k-points gain more than real orbitals do

# Where smaller grids are not used, chosen by trial:
_FEW_ATOMS = 8  # times the k-points: so few orbitals do not repay the plans of further grids
_FEW_POINTS = 2000  # on so small a grid the error at one k-point says little of that at another


class Basis:
    """The k-points, plane waves and grids of a structure.

    Orbitals have |k + G|²/2 ≤ cutoff; densities and potentials reach twice as far in G.

    Products of orbitals are exact on `grid`. The xc functional, which is not a polynomial, has its own.
    The large arrays are made when first used, so that a job can be sized up before it allocates.
    """

    def __init__(
        self, structure: Structure, symmetry: Symmetry, mesh: KMesh, cutoff: float, *, may_be_real: bool = False
    ):
        self.structure = structure
        self.symmetry = symmetry
        self.mesh = mesh
        self.cutoff = cutoff
        self.may_be_real = may_be_real
        self.radius = float(np.sqrt(2 * cutoff))
        self.points = IrreducibleKPoints(mesh, symmetry, mesh.group(symmetry))
        self.grid = Grid.alias_free(structure.cell_cv, 4 * self.radius, fit=2 * self.radius)
        self.xc_grid = Grid.around_sphere(structure.cell_cv, 2 * self.radius)

    def waves_at(self, k_c: np.ndarray) -> PlaneWaves:
        """Return the plane waves at any k-point."""
        return PlaneWaves.sphere(k_c, self.structure.cell_cv, self.radius, self.grid)

    def point_at(self, k_c: np.ndarray) -> IBZ:
        """Return any k-point with its plane waves, and with those operations of the mesh that leave it in place."""
        alone = KMesh((1, 1, 1), tuple(k_c.tolist()))
        group = tuple(sorted(set(alone.group(self.symmetry)) & set(self.points.group)))
        return IBZ(IrreducibleKPoints(alone, self.symmetry, group), [self.waves_at(k_c)])

    @property
    def is_real(self) -> bool:
        """Whether the orbitals are real, as they always are at Γ alone.

        If they `may_be_real`, so are those of a large cell whose k-points time reversal all keeps.
        """
        is_large = len(self.structure.symbols) >= _LARGE_CELL
        return self.mesh.is_gamma or self.may_be_real and is_large and self.mesh.is_self_reversed

    def changed(
        self,
        structure: Structure | None = None,
        symmetry: Symmetry | None = None,
        mesh: KMesh | None = None,
        cutoff: float | None = None,
    ) -> "Basis":
        """Return a new basis, which is like this one in all that is not given."""
        parts = (structure or self.structure, symmetry or self.symmetry, mesh or self.mesh, cutoff or self.cutoff)
        return Basis(*parts, may_be_real=self.may_be_real)

    @functools.cached_property
    def ibz(self) -> IBZ:
        """The irreducible k-points with their plane waves."""
        kind = RealWaves if self.is_real else PlaneWaves
        waves = [kind.sphere(k_c, self.structure.cell_cv, self.radius, self.grid) for k_c in self.points.points_kc]
        return IBZ(self.points, waves)

    @property
    def wedge(self) -> IBZ:
        """A released name of `ibz`."""
        return self.ibz

    @functools.cached_property
    def sphere(self) -> FieldSphere:
        """The wave vectors of densities and potentials."""
        return FieldSphere(self.structure.cell_cv, 2 * self.radius)

    @functools.cached_property
    def fields(self) -> RealTransform:
        """The transform of fields between the sphere and the orbitals' grid."""
        return RealTransform(self.grid, self.sphere.G_gc, planned=self.grid.is_large)

    @functools.cached_property
    def quick_fields(self) -> list[RealTransform]:
        """The transforms of fields to the grids on which k-point batches work. Only on the first are products exact."""
        has_few_orbitals = len(self.points) * len(self.structure.symbols) < _FEW_ATOMS
        if has_few_orbitals or self.grid.size < _FEW_POINTS:
            return [self.fields]
        return ever_smaller(self.fields, self.sphere, self.structure.cell_cv)

    def quick_potential(self, v_g: np.ndarray, orbitals_knG: list[np.ndarray]) -> QuickPotential:
        """Return a potential that picks its grid by the error that it leaves on these orbitals."""
        return QuickPotential(self.quick_fields, v_g, self.ibz.waves, orbitals_knG)

    @functools.cached_property
    def xc_fields(self) -> RealTransform:
        """The transform of fields between the sphere and the grid of the xc functional."""
        return RealTransform(self.xc_grid, self.sphere.G_gc, planned=self.grid.is_large)

    @property
    def has_time_reversal(self) -> bool:
        """Whether the mesh holds −k with each k."""
        return self.symmetry.count in self.points.group

    @property
    def plane_waves(self) -> int:
        """The mean number of plane waves per k-point, from the volume of the sphere."""
        return round(self.structure.volume * self.radius**3 / (6 * np.pi**2))

    def density(self, occupied_knG: list[np.ndarray], real: type = np.float64) -> np.ndarray:
        """Return the density n(r) = (2/N_k) Σ |ψ|², on the sphere. The FFTs have the precision of `real`."""
        fields = self.quick_fields[0]

        def of(batch: KPointBatch) -> np.ndarray:
            roots_k = np.sqrt(self.points.weights_k[batch.ks])[:, None, None]
            weighted_knG = in_precision(roots_k * batch.taken(occupied_knG), real)
            return batch.on(fields.grid).density(weighted_knG)

        sum_r = parallel.total(of, batched(self.ibz.waves, len(occupied_knG[0])))
        return PER_ORBITAL * self.unfolded_field(fields.from_real(sum_r), self.ibz)

    def densities(self, occupied_sknG: Sequence[list[np.ndarray]], real: type = np.float64) -> np.ndarray:
        """Return the density of each spin channel. They add up to that of all electrons."""
        n_sg = np.zeros((len(occupied_sknG), len(self.sphere.G_gc)), complex)
        for n_g, occupied_knG in zip(n_sg, occupied_sknG, strict=True):
            if len(occupied_knG[0]):
                n_g[:] = self.density(occupied_knG, real) / len(n_sg)
        return n_sg

    def unfolded_field(self, sum_g: np.ndarray, ibz: IBZ) -> np.ndarray:
        """Return a sum of orbital products over the whole mesh, from the weighted sum over an IBZ."""
        return self.symmetrized(sum_g / self.structure.volume, ibz)

    def symmetrized(self, f_g: np.ndarray, ibz: IBZ) -> np.ndarray:
        """Return the part of a field that has the symmetry of `ibz`, with its characters."""
        return self.sphere.symmetrized(f_g, self.symmetry, ibz.points.group, ibz.character)

    def coordinate(self, direction_v: np.ndarray) -> np.ndarray:
        """Return direction · (r − centre) along the open axes, on the sphere: a sawtooth that jumps in the vacuum."""
        structure = self.structure
        G_gc = self.sphere.G_gc
        f_g = np.zeros(len(G_gc), complex)
        for c in structure.open_axes:
            on_axis_g = (G_gc[:, c] != 0) & ~np.delete(G_gc, c, axis=1).any(axis=1)
            n = G_gc[on_axis_g, c]
            length = structure.cell_cv[c] @ direction_v
            phases = np.exp(-2j * np.pi * n * (structure.centre_c[c] + 0.5))  # the jump is half a box from the centre
            f_g[on_axis_g] = 1j * length / (2 * np.pi * n) * phases
        return f_g

    def open_part(self, direction_v: np.ndarray) -> np.ndarray:
        """Return the projection of a direction on the open axes."""
        open_cv = self.structure.cell_cv[self.structure.open_axes]
        return (open_cv @ direction_v / np.vecdot(open_cv, open_cv)) @ open_cv

    def restricted(self, group: tuple[int, ...]) -> "Basis":
        """Return the same plane waves for complex orbitals that only a subgroup keeps."""
        other = copy.copy(self)
        other.points = IrreducibleKPoints(self.mesh, self.symmetry, group)
        other.ibz = IBZ(other.points, [self.waves_at(k_c) for k_c in other.points.points_kc])
        return other

    def strained(self, strain_vv: np.ndarray) -> "Basis":
        """Return the same plane waves in a deformed cell. The strain must keep the symmetry."""
        ibz = self.ibz
        sphere = copy.copy(self.sphere)
        _ = self.xc_fields  # made now, so that the copy shares it
        other = copy.copy(self)
        other.structure = self.structure.strained(strain_vv)
        other.sphere = sphere
        sphere.set_cell(other.structure.cell_cv)
        other.ibz = IBZ(self.points, [replace(waves, cell_cv=other.structure.cell_cv) for waves in ibz.waves])
        return other

    def __repr__(self) -> str:
        return (
            f"Basis({self.cutoff * HARTREE:.0f} eV, about {self.plane_waves} plane waves, grid {self.grid.shape}, "
            f"mesh {self.mesh.size} with {len(self.points)} irreducible points)"
        )
