"""The innermost loop of exact exchange: pair densities and their potentials, by FFT in single precision."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from pwresp.basis import fft
from pwresp.basis.basis import Basis
from pwresp.basis.batches import KPointBatch
from pwresp.basis.far_field import FarField
from pwresp.basis.grid import Grid
from pwresp.basis.ibz import IBZ
from pwresp.basis.waves import PlaneWaves
from pwresp.crystal.structure import lattice_points
from pwresp.runtime import parallel

SINGLE = np.complex64

CoulombKernel = Callable[[np.ndarray], np.ndarray]
"""The interaction v as a function of fractional wave vectors."""


@dataclass(frozen=True, eq=False)
class Images:
    """Sets of orbitals at some mesh points, as arrays [K, j, grid], and each point's q along the grid's axes."""

    q_Kc: list[tuple[float, ...]]
    sets: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class PairKernel:
    """The interaction for some mesh points, with every factor. `far` is what the short box of a molecule adds."""

    values_Kr: np.ndarray
    far: tuple[float, FarField] | None

    def apply(self, pairs_Kjnr: np.ndarray) -> None:
        """Turn the transforms of pair densities into those of their potentials, in place."""
        if self.far is None:
            pairs_Kjnr *= self.values_Kr[:, None, None]
            return
        factor, field = self.far
        long_waves: tuple = (..., *np.ix_(*field.numbers))
        far_Kjnr = factor * field(pairs_Kjnr[long_waves])
        pairs_Kjnr *= self.values_Kr[:, None, None]
        pairs_Kjnr[long_waves] += far_Kjnr


class PairGrid:
    """A grid that holds pair densities up to |Q| = radius. Twice the orbitals' radius leaves nothing out.

    Usually the box around an orbital's sphere fits on it too. On a `tight` grid the sphere wraps round the edges, so
    `radius` must be no less than its own.
    """

    def __init__(self, basis: Basis, radius: float, *, tight: bool = False):
        self._basis = basis
        self._radius = radius
        fit = 0.0 if tight else 2 * basis.radius
        self.grid = Grid.alias_free(basis.structure.cell_cv, 2 * radius, fit=fit, like=basis.grid)
        self._moved: WeakKeyDictionary[PlaneWaves, PlaneWaves] = WeakKeyDictionary()

    def waves(self, waves: PlaneWaves) -> PlaneWaves:
        """Return the same plane waves, on this grid."""
        if waves not in self._moved:
            self._moved[waves] = replace(waves, grid=self.grid)
        return self._moved[waves]

    def orbitals(self, waves: PlaneWaves, c_nG: np.ndarray) -> np.ndarray:
        """Return the values of some orbitals on this grid, in single precision."""
        return self.waves(waves).to_grid(waves.to_fourier(c_nG), SINGLE)

    def images(self, ibz: IBZ, Ks: list[int], target: PlaneWaves, sets: list[list[np.ndarray]]) -> Images:
        """Return each set of the parents' orbitals at the mesh points Ks. `IBZ.unfolded` is the plain twin.

        They are placed so that a pair density with the target has the wave numbers q + its place on the grid.
        """
        symmetry = ibz.points.symmetry
        s_K = ibz.points.operation_K[Ks]
        parents = KPointBatch(ibz.points.parent_K[Ks].tolist(), ibz.waves)
        Q_KGc = parents.stack(waves.Q_Gc.T for waves in parents.waves).mT @ symmetry.reciprocal_scc[s_K]
        translations_Kc = symmetry.translations_sc[s_K % symmetry.count]
        phase_KG = fft.turned(-(Q_KGc @ translations_Kc[:, :, None]).mT, SINGLE)
        numbers_KGc = self.grid.wave_numbers(Q_KGc) - target.origin_c
        q_Kc = -numbers_KGc[:, 0] - np.floor(1e-7 - numbers_KGc[:, 0])  # in [0, 1), in spite of rounding
        slot_KG = self.grid.slots(numbers_KGc + q_Kc[:, None]).T[:, None]
        box = tuple(np.minimum(np.add(target.box, 1), self.grid.shape).tolist())
        is_reversed_K = s_K >= symmetry.count
        on_grid = []
        for orbitals in sets:
            c_KjG = parents.stack(map(parents.waves[0].to_fourier, orbitals), SINGLE)
            np.conjugate(c_KjG, out=c_KjG, where=is_reversed_K[:, None, None])
            c_KjG *= phase_KG
            count = len(Ks) * c_KjG.shape[1]
            flat = np.zeros(count * self.grid.size + 1, SINGLE)  # the last takes the batch's padding
            places_KjG = slot_KG + self.grid.size * np.arange(count).reshape(len(Ks), -1, 1)
            flat[np.where(parents.is_wave_kG, places_KjG, -1).reshape(-1)] = c_KjG.reshape(-1)
            on_grid.append(_transform(flat[:-1].reshape(len(Ks), -1, *self.grid.shape), +1, box))
        return Images([tuple(q_c) for q_c in (q_Kc.round(11) + 0.0).tolist()], on_grid)

    def wave_vectors(self, q_c: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return every Q of a pair density with this q, and its place on the grid."""
        G_xc, slot_x = self._candidates
        Q_xv = (G_xc + q_c) @ self._to_cell @ self._basis.structure.reciprocal_cv
        inside_x = np.flatnonzero(np.vecdot(Q_xv, Q_xv) <= self._radius**2 * (1 + 1e-11))
        return (G_xc[inside_x] + q_c) @ self._to_cell, slot_x[inside_x]

    @functools.cached_property
    def _to_cell(self) -> np.ndarray:
        return np.linalg.inv(self.grid.axes_cc).T

    @functools.cached_property
    def _candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """The whole wave numbers that lie within the radius for some q between 0 and 1, and their places."""
        steps_cv = self._to_cell @ self._basis.structure.reciprocal_cv
        corners_xc = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5
        margin = np.linalg.norm(corners_xc @ steps_cv, axis=1).max()
        G_xc = lattice_points(steps_cv, self._radius + 1.001 * margin, np.full(3, 0.5)) - 0.5
        return G_xc, self.grid.slots(G_xc)

    def power(self, right_jr: np.ndarray, targets_nr: np.ndarray) -> np.ndarray:
        """Return the power spectrum Σ_jn |transform of right_j* target_n|²."""
        squares = (np.abs(_transform(r.conj() * target, -1)) ** 2 for r in right_jr for target in targets_nr)
        return sum(squares, np.zeros(self.grid.shape)) / self.grid.size**2


def pair_radius(basis: Basis, occupied_nG: np.ndarray, interaction: CoulombKernel, tail: float) -> float:
    """Return the |Q| beyond which pair densities add less than `tail` to an eigenvalue, judged at the last k-point.

    It is found in shells of a tenth of the orbitals' radius, and lies between 0.6 and 2 times that radius.
    """
    pairs = PairGrid(basis, 2 * basis.radius)
    psi_nr = pairs.orbitals(basis.ibz.waves[-1], occupied_nG)
    sample_nr = psi_nr[:: len(psi_nr) // 12 + 1]  # at most 12 bands
    Q_xc, slot_x = pairs.wave_vectors((0.0, 0.0, 0.0))
    power_r = parallel.total(lambda one_r: pairs.power(one_r[None], psi_nr), sample_nr)
    energy_x = np.abs(interaction(Q_xc)) * power_r.ravel()[slot_x]
    shell_x = np.ceil(10 * np.linalg.norm(Q_xc @ basis.structure.reciprocal_cv, axis=1) / basis.radius)
    by_shell = np.bincount(shell_x.astype(int), energy_x)
    beyond = np.cumsum(by_shell[::-1]) / (basis.structure.volume * len(sample_nr))
    shells = np.clip(np.count_nonzero(beyond > tail) - 1, 6, 20)
    return basis.radius * float(shells) / 10


def subtract_pairs(
    sum_nr: np.ndarray, left_Kjr: np.ndarray, right_Kjr: np.ndarray, targets_nr: np.ndarray, kernel: PairKernel
) -> None:
    """Subtract Σ_Kj left_Kj · v_K ∗ (right_Kj* target_n) from sum_n, in place."""
    subtract_shared_pairs(sum_nr[None], [left_Kjr], right_Kjr, targets_nr, kernel)


def subtract_shared_pairs(
    sums_xnr: np.ndarray, lefts: list[np.ndarray], right_Kjr: np.ndarray, targets_nr: np.ndarray, kernel: PairKernel
) -> None:
    """Do `subtract_pairs` for several left sides, which share the potentials."""
    pairs = max(1, fft.CACHE_POINTS // kernel.values_Kr.size)  # at a time; long operations also let the threads overlap
    sources = max(1, pairs // len(targets_nr))
    right_Kjr = right_Kjr.conj()
    for j, n in itertools.product(range(0, right_Kjr.shape[1], sources), range(0, len(targets_nr), pairs)):
        pairs_Kjnr = right_Kjr[:, j : j + sources, None] * targets_nr[n : n + pairs]
        _transform(pairs_Kjnr, -1)
        kernel.apply(pairs_Kjnr)
        _transform(pairs_Kjnr, +1)
        for sum_nr, left_Kjr in zip(sums_xnr, lefts, strict=True):
            place = pairs_Kjnr if left_Kjr is lefts[-1] else None  # the last may overwrite the potentials
            terms_Kjnr = np.multiply(pairs_Kjnr, left_Kjr[:, j : j + sources, None], out=place)
            terms_xnr = terms_Kjnr.reshape(-1, *terms_Kjnr.shape[2:])
            sum_nr[n : n + pairs] -= terms_xnr.sum(axis=0) if len(terms_xnr) > 1 else terms_xnr[0]


def _transform(pairs_xr: np.ndarray, sign: int, box: tuple[int, ...] | None = None) -> np.ndarray:
    """Fourier transform in place, chunk by chunk and without normalisation."""
    flat_xr = pairs_xr.reshape(-1, *pairs_xr.shape[-3:])
    for chunk in fft.chunks(len(flat_xr), flat_xr[0].size):
        fft.transform(flat_xr[chunk], sign, box)
    return pairs_xr
