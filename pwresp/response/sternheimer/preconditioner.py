"""About (F − ε − ω)⁻¹: exact in the low empty bands, and from the kinetic energy outside them.

The higher vectors of S_k count as outside. F couples them strongly to the rest, and without that coupling the solvers
would take a third more steps.
"""

import numpy as np

from pwresp.basis.layout import Unfolded
from pwresp.basis.waves import in_precision, overlaps
from pwresp.response.sternheimer.block import SymmetryBlock
from pwresp.response.sternheimer.empty_bands import EmptyBands
from pwresp.solvers.dense import matmul

# In Hartree, chosen by trial. They set how fast the solvers converge, and not to what.
_SOFTENING = 0.003  # keeps the preconditioner finite on a transition energy
_ABOVE_MEAN = 0.1  # what a plane wave is taken to have beyond its kinetic energy and the mean potential
_ABOVE_TOP = 0.3  # and at least beyond the highest band
_LEAST_STIFFNESS = 0.05  # the floor on the denominator of a plane wave
_VACUUM_WIDTH = 0.01  # how far the atoms may move a free electron's level in the box


class Preconditioner:
    """An approximation to (F − ε − ω)⁻¹ in one symmetry block.

    `eigenvalues_kn` are the block's occupied eigenvalues, and `rows` the empty bands on it, if they are at hand.
    """

    def __init__(
        self, block: SymmetryBlock, empty: EmptyBands, eigenvalues_kn: np.ndarray, rows: Unfolded | None = None
    ):
        self._block = block
        self._real = block.layout.real
        self.empty = empty
        self.rows = rows or block.unfolded(empty.vectors_knG)
        self._mean_potential = float(block.ground.potential_g[0].real)
        self._occupied_kn = {}
        self._top_k = {}
        self._transitions_kna = {}
        for b, vectors_kaG in self.rows.stacks.items():
            ks = block.batches[b].ks
            self._occupied_kn[b] = eigenvalues_kn[ks, :, None]
            self._top_k[b] = empty.top_k[block.parent_k[ks], None, None]
            empty_ka = np.full((len(ks), 1, vectors_kaG.shape[1]), 1e3)  # the batch's padding has no weight
            for eigenvalues_a, parent in zip(empty_ka[:, 0], block.parent_k[ks], strict=True):
                eigenvalues_a[: len(empty.eigenvalues_kn[parent])] = empty.eigenvalues_kn[parent]
            self._transitions_kna[b] = empty_ka - self._occupied_kn[b]

    def __call__(self, r: np.ndarray, omega: complex) -> np.ndarray:
        """Precondition a residual at the frequency ω.

        The i of a complex vector is not that of the orbitals, so it travels as two real ones.
        """
        layout = self._block.layout
        if not omega.imag:
            return layout.mapped(lambda b, r_knG: self.in_batch(b, r_knG[None], omega)[0], r)
        real = layout.stacks(r.real)
        imaginary = layout.stacks(r.imag)
        return joined(layout.vectors(lambda b: self.in_batch(b, np.array([real[b], imaginary[b]]), omega), 2))

    def in_batch(self, b: int, r_cknG: np.ndarray, omega: complex) -> np.ndarray:
        """Precondition one k-point batch. c runs over the real part, and the imaginary one if ω has it."""
        vectors_kaG = self.rows.stacks[b][:, : self.empty.count]
        amplitudes_ckna = overlaps(r_cknG, vectors_kaG)
        outside_cknG = self._times(self._free_inverse(b, omega), r_cknG - matmul(amplitudes_ckna, vectors_kaG))
        inside_ckna = self.in_bands(b, amplitudes_ckna, omega) - overlaps(outside_cknG, vectors_kaG)
        outside_cknG += matmul(inside_ckna, vectors_kaG)
        return outside_cknG

    def in_bands(self, b: int, amplitudes_ckna: np.ndarray, omega: complex) -> np.ndarray:
        """Divide amplitudes in the empty bands by ε_a − ε_n − ω, softened so that it never vanishes."""
        frequency = omega if omega.imag else omega.real
        distances_kna = self._transitions_kna[b][..., : amplitudes_ckna.shape[-1]] - frequency
        return self._times(distances_kna.conj() / (np.abs(distances_kna) ** 2 + _SOFTENING**2), amplitudes_ckna)

    def _free_inverse(self, b: int, omega: complex) -> np.ndarray:
        """Return about 1 / (G²/2 + v̄ − ε − ω) for each plane wave, which serves outside the bands.

        Above the bands a box's states are nearly plane waves, and a broadened frequency resonates with them.
        """
        energies_kG = self._block.batches[b].kinetic_G + self._mean_potential
        top_k = self._top_k[b]
        targets_kn = in_precision(self._occupied_kn[b] + omega.real, self._real)
        floored_kG = in_precision(np.maximum(energies_kG + _ABOVE_MEAN, top_k + _ABOVE_TOP), self._real)
        inverse_knG = 1 / np.maximum(floored_kG - targets_kn, _LEAST_STIFFNESS + abs(float(omega.imag)))
        is_resonant_kn = targets_kn > top_k - _LEAST_STIFFNESS
        if not (omega.imag and self._block.model.structure.open_axes and is_resonant_kn.any()):
            return inverse_knG
        width = float(np.copysign(np.hypot(omega.imag, _VACUUM_WIDTH), omega.imag))
        free_knG = in_precision(np.maximum(energies_kG, top_k), self._real) - targets_kn
        return np.where(is_resonant_kn, (free_knG + 1j * width) * (1 / (free_knG**2 + width**2)), inverse_knG)

    def _times(self, factors_x: np.ndarray, values_cx: np.ndarray) -> np.ndarray:
        """Multiply values, held as their real and imaginary part along axis c, by real or complex factors."""
        factors_x = in_precision(factors_x, self._real)
        product_cx = factors_x.real * values_cx
        if np.iscomplexobj(factors_x):
            product_cx[0] -= factors_x.imag * values_cx[1]
            product_cx[1] += factors_x.imag * values_cx[0]
        return product_cx


def joined(parts_cx: np.ndarray) -> np.ndarray:
    """Return a complex vector from its real and imaginary part."""
    vector = np.empty(parts_cx.shape[1], np.result_type(parts_cx, 1j))
    vector.real, vector.imag = parts_cx
    return vector
