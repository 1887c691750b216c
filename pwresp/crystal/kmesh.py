"""A regular mesh of k-points, and its reduction by a group."""

import functools
from dataclasses import dataclass

import numpy as np
from ase.geometry.minkowski_reduction import minkowski_reduce

from pwresp.crystal.structure import Structure
from pwresp.crystal.symmetry import Symmetry


@dataclass(frozen=True)
class KMesh:
    """A mesh of the k-points (integers + offset) / size, in units of the reciprocal lattice vectors."""

    size: tuple[int, ...]
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __len__(self) -> int:
        return int(np.prod(self.size))

    @property
    def is_gamma(self) -> bool:
        """Whether the mesh is Γ alone."""
        return len(self) == 1 and not any(self.offset)

    @property
    def is_self_reversed(self) -> bool:
        """Whether the mesh goes through Γ, and each of its points k is the same as −k."""
        return max(self.size) <= 2 and not any(self.offset)

    def __str__(self) -> str:
        name = "×".join(map(str, self.size))
        return f"shifted {name}" if any(self.offset) else name

    @functools.cached_property
    def points_Kc(self) -> np.ndarray:
        """The fractional coordinates of all points, each in (−½, ½]."""
        points_Kc = (np.indices(self.size).reshape(3, -1).T + self.offset) / self.size
        return points_Kc - np.ceil(points_Kc - 0.5 - 1e-9)

    def number(self, k_xc: np.ndarray) -> np.ndarray:
        """Return the number K of each point, modulo the reciprocal lattice."""
        steps_xc = np.rint(k_xc * self.size - self.offset).astype(int)
        return np.ravel_multi_index(tuple(np.moveaxis(steps_xc, -1, 0)), self.size, mode="wrap")

    def shortest_period(self, structure: Structure) -> float:
        """Return the distance from a point to its nearest image in the mesh's supercell."""
        supercell_cv = structure.cell_cv * np.array(self.size)[:, None]
        reduced_cv = minkowski_reduce(supercell_cv, structure.pbc)[0]
        return float(np.linalg.norm(reduced_cv[list(structure.pbc)], axis=1).min())

    def group(self, symmetry: Symmetry) -> tuple[int, ...]:
        """Return the operations that map the mesh onto itself."""
        corners_xc = (np.vstack([np.zeros(3), np.eye(3)]) + self.offset) / self.size
        steps_sxc = corners_xc @ symmetry.reciprocal_scc * self.size - self.offset
        misses_s = np.abs(steps_sxc - steps_sxc.round()).max(axis=(1, 2))
        return tuple(np.flatnonzero(misses_s < 1e-8).tolist())


class IrreducibleKPoints:
    """The irreducible points k of a mesh: point K is operation `operation_K[K]` applied to point `parent_K[K]`."""

    def __init__(self, mesh: KMesh, symmetry: Symmetry, group: tuple[int, ...]):
        self.mesh = mesh
        self.symmetry = symmetry
        self.group = group
        self._images_sK = np.array([mesh.number(mesh.points_Kc @ symmetry.reciprocal_scc[s]) for s in group])
        self.number_k, self.parent_K, counts = np.unique(
            self._images_sK.min(axis=0), return_inverse=True, return_counts=True
        )
        reached_sK = self._images_sK[:, self.number_k[self.parent_K]] == np.arange(len(mesh))
        self.operation_K = np.array(group)[reached_sK.argmax(axis=0)]
        self.points_kc = mesh.points_Kc[self.number_k]
        self.weights_k = counts / len(mesh)

    def __len__(self) -> int:
        return len(self.number_k)

    def little_group(self, k: int) -> tuple[int, ...]:
        """Return the operations that leave point k where it is."""
        return tuple(np.array(self.group)[self._fixes(k)].tolist())

    def partners(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mesh points that the little group of k does not relate, and how many each stands for."""
        return np.unique(self._images_sK[self._fixes(k)].min(axis=0), return_counts=True)

    def representatives(self, k: int, Q_Gc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the wave vectors of a sphere at k that its little group does not relate, and each one's count."""
        # A key reads the components of a wave vector as digits. The one with the least key stands for its orbit.
        digits_c = (2 * np.abs(Q_Gc).max(initial=0) + 2).round() ** np.arange(3)
        keys_sG = self.symmetry.reciprocal_scc[list(self.little_group(k))] @ digits_c @ Q_Gc.T
        first_x = np.flatnonzero(keys_sG[0] < keys_sG.min(axis=0) + 0.5)
        fixing_x = np.count_nonzero(keys_sG[:, first_x] < keys_sG[0, first_x] + 0.5, axis=0)
        return first_x, len(keys_sG) // fixing_x

    def _fixes(self, k: int) -> np.ndarray:
        return self._images_sK[:, self.number_k[k]] == self.number_k[k]
