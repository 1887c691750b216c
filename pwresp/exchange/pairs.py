"""The innermost loop of exact exchange: pair densities and their potentials, by FFT in single precision."""

from collections.abc import Callable

import numpy as np

from pwresp.basis import fft
from pwresp.basis.basis import Basis
from pwresp.basis.waves import PlaneWaves
from pwresp.crystal.structure import lattice_points

SINGLE = np.complex64


class PairKernel:
    """v(q + G) / (N_k Ω) on the grid, for the pair densities of two k-points."""

    def __init__(self, basis: Basis, interaction: Callable[[np.ndarray], np.ndarray], keep_origin: bool = False):
        self._basis, self._interaction, self._keep_origin = basis, interaction, keep_origin
        self._tables: dict[tuple[float, ...], np.ndarray] = {}

    def between(self, target: PlaneWaves, source: PlaneWaves) -> np.ndarray:
        q_c, roll = self.transfer(target, source)
        if q_c not in self._tables:
            basis, (Q_xc, slot_x) = self._basis, self.wave_vectors(q_c)
            table = np.zeros(basis.grid.size, np.float32)
            table[slot_x] = self._interaction(Q_xc) * (self._keep_origin | (np.abs(Q_xc).max(axis=1) > 1e-9))
            table /= len(basis.mesh) * basis.structure.volume * basis.grid.size
            self._tables[q_c] = table.reshape(basis.grid.shape)
        return np.roll(self._tables[q_c], tuple(-roll), (0, 1, 2))

    @staticmethod
    def transfer(target: PlaneWaves, source: PlaneWaves) -> tuple[tuple[float, ...], np.ndarray]:
        """The pair densities' wave numbers are q + roll + their place on the grid, along the grid's axes."""
        offset_c = target.origin_c - source.origin_c
        roll = np.floor(offset_c + 1e-7).astype(int)
        return tuple((offset_c - roll).round(11) + 0.0), roll

    def wave_vectors(self, q_c: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Every Q that a pair density holds, and its place on the grid before rolling."""
        basis, to_cell = self._basis, np.linalg.inv(self._basis.grid.axes_cc).T
        numbers_xc = lattice_points(to_cell @ basis.structure.reciprocal_cv, 2 * basis.radius, np.array(q_c))
        return numbers_xc @ to_cell, basis.grid.slots(numbers_xc - q_c)


def pair_densities(right_r: np.ndarray, targets_nr: np.ndarray) -> np.ndarray:
    """The transforms of right · target, without normalisation."""
    pairs_nr = np.multiply(right_r, targets_nr, out=fft.empty(targets_nr.shape, SINGLE))
    fft.transform(pairs_nr, -1)
    return pairs_nr


def subtract_pairs(
    sum_nr: np.ndarray, left_jr: np.ndarray, right_jr: np.ndarray, targets_nr: np.ndarray, kernel_r: np.ndarray
) -> None:
    """sum_n −= Σ_j left_j · v ∗ (right_j* target_n)."""
    kernel_r = kernel_r.astype(SINGLE)
    for left_r, right_r in zip(left_jr, right_jr.conj(), strict=True):
        for rows in fft.batches(len(targets_nr), kernel_r.size):
            pairs_nr = pair_densities(right_r, targets_nr[rows])
            pairs_nr *= kernel_r
            fft.transform(pairs_nr, +1)
            pairs_nr *= left_r
            sum_nr[rows] -= pairs_nr
