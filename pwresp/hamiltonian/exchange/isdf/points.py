"""Interpolation points that come in whole orbits of the space group, and orbital values on them."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pwresp.basis import fft
from pwresp.basis.basis import Basis
from pwresp.basis.ibz import IBZ
from pwresp.basis.waves import overlaps
from pwresp.crystal.kmesh import IrreducibleKPoints
from pwresp.hamiltonian.exchange.interface import Orbitals
from pwresp.runtime import parallel


class Sampled(NamedTuple):
    """Orbitals, and their values at the points."""

    orbitals: Orbitals
    values_kmn: list[np.ndarray]

    def part(self, others: Orbitals) -> "Sampled":
        """Return the same for other orbitals, which lie in the span of these orthonormal ones."""

        def at(k: int) -> np.ndarray:
            values_mn = self.values_kmn[k]
            return values_mn @ overlaps(others[k], self.orbitals[k]).T.astype(values_mn.dtype)

        return Sampled(others, parallel.map(at, range(len(others))))


class Points:
    """The interpolation points. Point m = (h, o) is spatial operation h applied to seed o.

    Values at points are arrays [m, n].
    """

    def __init__(self, basis: Basis, seeds_oc: np.ndarray):
        symmetry = basis.symmetry
        self.operations_h = np.array(symmetry.spatial(basis.points.group))
        self.rotations_hcc = symmetry.rotations_scc[self.operations_h]
        self.translations_hc = symmetry.translations_sc[self.operations_h]
        self.shape = (len(self.operations_h), len(seeds_oc))
        x_hoc = seeds_oc @ self.rotations_hcc.transpose(0, 2, 1) + self.translations_hc[:, None]
        self.x_mc = x_hoc.reshape(-1, 3)
        self._symmetry = symmetry

    def __len__(self) -> int:
        return len(self.x_mc)

    def sampled(self, ibz: IBZ, orbitals: Orbitals, dtype: type) -> Sampled:
        """Return some orbitals together with their values at the points."""

        def at(k: int) -> np.ndarray:
            return ibz.waves[k].values_at(orbitals[k], self.x_mc, dtype)

        return Sampled(orbitals, parallel.map(at, range(len(ibz))))

    def of_seeds(self, values_mn: np.ndarray, seeds: slice) -> np.ndarray:
        """Return the values in the orbits of some seeds."""
        return values_mn.reshape(*self.shape, -1)[:, seeds].reshape(-1, values_mn.shape[1])

    def actions(self, s_x: np.ndarray, k_xc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `source` and `phase` for each operation s and a Bloch function at its k.

        They give ψ(s⁻¹ x[h, o]) = phase[h] · ψ(x[source[h], o]).
        """
        source_sh, steps_shc = self._action_tables
        spatial_x = np.asarray(s_x) % self._symmetry.count
        return source_sh[spatial_x], fft.turned((steps_shc[spatial_x] @ k_xc[..., None])[..., 0])

    def mesh_actions(self, reduction: IrreducibleKPoints) -> tuple[np.ndarray, np.ndarray]:
        """Return the `actions` of the operations that take each mesh point's parent to it."""
        return self.actions(reduction.operation_K, reduction.points_kc[reduction.parent_K])

    def unfolded(self, values_kmn: list[np.ndarray], reduction: IrreducibleKPoints, K: int) -> np.ndarray:
        """Return the values [m, n] at mesh point K, from those on the IBZ."""
        s = reduction.operation_K[K]
        k = reduction.parent_K[K]
        source_h, phase_h = self.actions(s, reduction.points_kc[k])
        values_hx = values_kmn[k].reshape(self.shape[0], -1)[source_h] * phase_h[:, None].astype(values_kmn[k].dtype)
        if self._symmetry.reverses_time(s):
            values_hx = values_hx.conj()
        return values_hx.reshape(len(self), -1)

    @functools.cached_property
    def _action_tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The tables by which s⁻¹ takes point h to point source[s, h] plus the lattice vector steps[s, h].

        Only the group's s count.
        """
        symmetry = self._symmetry
        count = self._symmetry.count
        products_sh = symmetry.products_ss[np.ix_(symmetry.inverse_s[:count], self.operations_h)]
        source_sh = np.searchsorted(self.operations_h, products_sh).clip(max=len(self.operations_h) - 1)
        moved_shc = (self.translations_hc - symmetry.translations_sc[:, None]) @ symmetry.reciprocal_scc[:count].mT
        return source_sh, (moved_shc - self.translations_hc[source_sh]).round()

    def independent(self, group: tuple[int, ...]) -> np.ndarray:
        """Return the operations h whose points a subgroup does not relate."""
        products = self._symmetry.products_ss[np.ix_(np.array(self._symmetry.spatial(group)), self.operations_h)]
        return np.searchsorted(self.operations_h, np.unique(products.min(axis=0)))


class Unfolding:
    """The map of values [k, m, n] on an IBZ to the whole mesh, at the points of the operations `rows_h` alone."""

    def __init__(
        self,
        points: Points,
        reduction: IrreducibleKPoints,
        rows_h: np.ndarray,
        dtype: type,
        signs_K: np.ndarray | int = 1,
    ):
        count = points.shape[0]
        source_Kh, phase_Kh = (table[:, rows_h] for table in points.mesh_actions(reduction))
        phase_Kh = (phase_Kh.T * signs_K).T.astype(dtype)
        entries = (np.arange(source_Kh.size), (reduction.parent_K[:, None] * count + source_Kh).ravel())
        self._matrix = scipy.sparse.csr_array((phase_Kh.ravel(), entries), (source_Kh.size, len(reduction) * count))
        stars_k = np.repeat(reduction.weights_k * len(reduction.mesh), count)
        self._mean = scipy.sparse.csr_array(self._matrix.conj().T / stars_k[:, None], dtype=dtype)
        self._reversal_K = np.where(reduction.operation_K >= reduction.symmetry.count, -1, 1).astype(np.int8)

    def unfold(self, values_kmn: np.ndarray) -> np.ndarray:
        """Return the values on the whole mesh, from those on the IBZ."""
        values_Kmn = self._matrix @ values_kmn.reshape(self._matrix.shape[1], -1)
        values_Kmn = values_Kmn.reshape(len(self._reversal_K), -1, values_kmn.shape[2])
        values_Kmn.imag *= self._reversal_K[:, None, None]
        return values_Kmn

    def fold(self, values_Kmn: np.ndarray) -> np.ndarray:
        """Return the values on the IBZ, as the mean over each star. The argument is overwritten."""
        values_Kmn.imag *= self._reversal_K[:, None, None]
        return self._mean @ values_Kmn.reshape(self._matrix.shape[0], -1)
