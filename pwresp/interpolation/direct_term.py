"""The direct term W, by which electron and hole attract. It is a convolution over k, so a product in the supercell.

(W X)_k = ψ_c,k† [ Σ_k' W^k−k'(m, m') · (ψ_c,k' X_k' ψ_v,k'†)(m, m') ] ψ_v,k

W keeps the spin of the electron and of the hole. With spinors the pair in brackets is a 2×2 matrix in these spins. Its
singlet and its three triplet parts are convolved each by itself, and differ only in their contact terms.
"""

import functools
import math

import numpy as np
import scipy.fft

from pwresp.basis import fft
from pwresp.basis.coulomb import Coulomb
from pwresp.basis.grid import CODELETS
from pwresp.hamiltonian.exchange.madelung import madelung_constant
from pwresp.hamiltonian.spin_orbit import PAULI_vss
from pwresp.interpolation.regions import Region
from pwresp.interpolation.samples import Samples
from pwresp.runtime import parallel
from pwresp.solvers.dense import eigh

# Chosen by trial:
_PADDING = 1.5  # of a window's box: only points on opposite rims then meet each other's images
BLOCK = 2**19  # elements of the array [k, m, m'] that are transformed together
ROWS = 5  # in such a block, at least: fewer make poor matrix products
_COLUMNS = 4096  # of such a block, that stay in the cache along its first axis
TRANSFERS_BYTES = 3e7  # that the table of the interaction takes while it is made
_LEFT_OUT = 1e-3  # of the orbitals' weight, by the few periodic parts that serve a small window
_ENVELOPE_WIDTH = 64  # pairs of those, typically

# The singlet and the triplet channels, by the number of spins. The factor i makes each real under time reversal.
_CHANNELS_ass = {1: np.ones((1, 1, 1)), 2: np.concatenate([[np.eye(2)], 1j * PAULI_vss]) / np.sqrt(2)}

_madelung_constant = functools.lru_cache(32)(madelung_constant)


def box_of(region: Region) -> tuple[int, ...]:
    """Return the shape of the FFT over k."""
    if region.window is None:
        return region.size
    sides_c = np.ptp(region.steps_xc, axis=0) + 1
    padded = (scipy.fft.next_fast_len(math.ceil(_PADDING * side), real=True) for side in sides_c)
    return tuple(map(min, padded, region.size))


def has_envelope(region: Region) -> bool:
    """Return whether the region is so small that the waves G ≠ 0 of the interaction act alike all over it."""
    return region.is_narrow or all(side < size for side, size in zip(box_of(region), region.size, strict=True))


def effort(region: Region, samples: int, spins: int = 1) -> int:
    """Return the number of elements that one application transforms, with so many samples of the cell."""
    return math.prod(box_of(region)) * spins**2 * (_ENVELOPE_WIDTH if has_envelope(region) else samples**2)


def periodic_parts(region: Region, samples: Samples, orbitals: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
    """Return the periodic parts of the electron's and the hole's orbitals, in the few functions that a window needs."""
    phases_x1m1 = fft.turned(-region.k_xc @ samples.x_mc.T, np.complex64)[:, None, :, None]
    return [_compressed(phases_x1m1 * values_xsmn) for values_xsmn in orbitals]


class DirectTerm:
    """The direct term W of the model Bethe-Salpeter equation, on one region.

    The orbitals are columns [point of the region, spin, m, band]. `contact` is a constant that is added to v(Q), and
    the triplet channels of spinors have `triplet_contact` in its place. `madelung` is the weight of Q = 0, the
    Madelung term of the region's mesh.
    """

    def __init__(
        self,
        region: Region,
        samples: Samples,
        coulomb: Coulomb,
        contact: float,
        orbitals: tuple[np.ndarray, np.ndarray],
        triplet_contact: float = 0.0,
    ):
        self.madelung = _madelung_constant(coulomb, region.size)
        self._box = box_of(region)
        self._is_half = region.is_half
        self._scales_x11 = region.scales_x[:, None, None].astype(np.float32)
        volume = math.prod(region.size) * coulomb.structure.volume
        self._slot_x = np.ravel_multi_index(tuple(region.steps_xc.T), self._box, mode="wrap")
        steps_qc = np.indices(self._box).reshape(3, -1).T
        q_qc = (steps_qc - self._box * (2 * steps_qc > self._box)) / region.size
        if has_envelope(region):
            electrons_xsmn, holes_xsmn = periodic_parts(region, samples, orbitals)
            distance_mm = np.zeros((electrons_xsmn.shape[2], holes_xsmn.shape[2]), int)
        else:
            electrons_xsmn, holes_xsmn = orbitals
            distance_mm = samples.distance_mm
        points, spins, samples_of_hole, _ = holes_xsmn.shape
        self._channels_ass = _CHANNELS_ass[spins].astype(np.complex64)
        self._electrons_xmn = np.ascontiguousarray(electrons_xsmn).reshape(points, -1, electrons_xsmn.shape[3])
        self._holes_xmn = np.ascontiguousarray(holes_xsmn.swapaxes(1, 2)).reshape(points, samples_of_hole, -1)
        self._holes_xnm = np.conj(self._holes_xmn.mT, order="C")
        most_blocks = min(len(q_qc) * distance_mm.size / BLOCK, len(distance_mm) / ROWS)
        all_rows = parallel.slices(len(distance_mm), parallel.even_count(most_blocks, len(distance_mm)))

        @functools.cache
        def kernels(constant: float) -> list[np.ndarray]:
            """Return the interaction in the supercell with this contact, for each block of rows."""
            if region.is_narrow:
                kernel_qd = samples.between(coulomb, constant, q_qc, *map(_density_at_gap, orbitals, (0, -1)))[:, None]
            elif has_envelope(region):
                kernel_qd = (coulomb(q_qc) + constant)[:, None].astype(np.complex64)
            else:
                kernel_qd = samples.interaction(coulomb, constant, q_qc)
            kernel_Rd = scipy.fft.fftn(kernel_qd.reshape(*self._box, -1), axes=(0, 1, 2)).real.reshape(len(q_qc), -1)
            kernel_Rd = (kernel_Rd / volume + self.madelung) / len(q_qc)
            return [kernel_Rd.take(distance_mm[rows], axis=1) for rows in all_rows]

        contacts_a = [contact] + [triplet_contact] * (len(self._channels_ass) - 1)
        self._blocks = [
            (a, rows, kernel_Rmm)
            for a, constant in enumerate(contacts_a)
            for rows, kernel_Rmm in zip(all_rows, kernels(constant), strict=True)
        ]

    def __call__(self, X_xcv: np.ndarray) -> np.ndarray:
        """Return W X, by an FFT over k for each channel and each block of samples."""
        left_xamv = self._in_channels(self._electrons_xmn @ (X_xcv.astype(np.complex64) / self._scales_x11))
        right_xamv = np.empty_like(left_xamv)
        convolved = self._convolved_on_half if self._is_half else self._convolved

        def block(a: int, rows: slice, kernel_Rmm: np.ndarray) -> None:
            pairs_xmm = left_xamv[:, a, rows] @ self._holes_xnm
            np.matmul(convolved(pairs_xmm, kernel_Rmm), self._holes_xmn, out=right_xamv[:, a, rows])

        parallel.on_threads(lambda one: block(*one), self._blocks)
        return (self._electrons_xmn.mT @ self._in_spins(right_xamv).conj()).conj() * self._scales_x11

    def _in_channels(self, left_xmv: np.ndarray) -> np.ndarray:
        """Take [x, (electron's spin, m), v] to [x, channel, m, (hole's spin, v)]."""
        channels, spins, _ = self._channels_ass.shape
        if spins == 1:
            return left_xmv[:, None]
        points, _, valence = left_xmv.shape
        mixed_xy = self._channels_ass.conj().mT.reshape(-1, spins) @ left_xmv.reshape(points, spins, -1)
        mixed_xamsv = mixed_xy.reshape(points, channels, spins, -1, valence).swapaxes(2, 3)
        return mixed_xamsv.reshape(points, channels, -1, spins * valence)

    def _in_spins(self, right_xamv: np.ndarray) -> np.ndarray:
        """Return the adjoint of `_in_channels`."""
        channels, spins, _ = self._channels_ass.shape
        if spins == 1:
            return right_xamv[:, 0]
        points, _, samples, _ = right_xamv.shape
        right_xasmv = right_xamv.reshape(points, channels, samples, spins, -1).swapaxes(2, 3)
        mixed_xsy = self._channels_ass.mT.reshape(-1, spins).T @ right_xasmv.reshape(points, channels * spins, -1)
        return mixed_xsy.reshape(points, spins * samples, -1)

    def _convolved(self, pairs_xmm: np.ndarray, kernel_Rmm: np.ndarray) -> np.ndarray:
        """Return the convolution over k of the pairs with the interaction, as a product in the supercell."""
        is_whole = len(self._slot_x) == math.prod(self._box)
        pairs_Kmm = pairs_xmm
        if not is_whole:
            pairs_Kmm = np.zeros(kernel_Rmm.shape, np.complex64)
            pairs_Kmm[self._slot_x] = pairs_xmm
        pairs_Rmm = _transformed(pairs_Kmm, self._box, -1)
        pairs_Rmm *= kernel_Rmm
        pairs_Kmm = _transformed(pairs_Rmm, self._box, +1)
        return pairs_Kmm if is_whole else pairs_Kmm[self._slot_x]

    def _convolved_on_half(self, pairs_xmm: np.ndarray, kernel_Rmm: np.ndarray) -> np.ndarray:
        """Return the same from half of the mesh. Those at −k are the conjugates, so the supercell has real pairs."""
        planes_kKx = pairs_xmm.reshape(-1, math.prod(self._box[1:]), pairs_xmm[0].size)
        plane = (1, *self._box[1:])
        planes_kKx = _transformed(planes_kKx, plane, -1, len(planes_kKx))
        _convolve_along_first(planes_kKx.reshape(len(planes_kKx), -1), kernel_Rmm.reshape(self._box[0], -1))
        return _transformed(planes_kKx, plane, +1, len(planes_kKx)).reshape(pairs_xmm.shape)


def _convolve_along_first(pairs_kx: np.ndarray, kernel_Rx: np.ndarray) -> None:
    """Take the half of an axis to the supercell, multiply by the kernel there, and take it back, in place.

    Along a short axis the Fourier transform is quickest as a product with its matrix.
    """
    there_Rp, back_pR = _half_transforms(len(kernel_Rx))
    for start in range(0, pairs_kx.shape[1], _COLUMNS):
        some = slice(start, start + _COLUMNS)
        some_kx = pairs_kx[:, some]
        values_Rx = there_Rp @ np.concatenate([some_kx.real, some_kx.imag])
        values_Rx *= kernel_Rx[:, some]
        some_kx.real, some_kx.imag = np.split(back_pR @ values_Rx, 2)


@functools.cache
def _half_transforms(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices from the real and imaginary parts on half an axis to real values in its cells, and back."""
    unit_kk = np.eye(side // 2 + 1)
    there_Rp = scipy.fft.hfft(np.hstack([unit_kk, 1j * unit_kk]), side, axis=0)
    back_kR = scipy.fft.ihfft(np.eye(side), axis=0, norm="forward")
    return there_Rp.astype(np.float32), np.vstack([back_kR.real, back_kR.imag]).astype(np.float32)


def _transformed(pairs_Kmm: np.ndarray, box: tuple[int, ...], sign: int, count: int = 1) -> np.ndarray:
    """Return the FFT over k of so many boxes, made in place.

    With the batch innermost FFTW is the quicker only at the lengths that it does in one step.
    """
    if set(box) <= CODELETS:
        fft.transform(pairs_Kmm.reshape(count, *box, -1), sign)
        return pairs_Kmm
    transform = scipy.fft.fftn if sign < 0 else scipy.fft.ifftn
    norm = "backward" if sign < 0 else "forward"  # so that neither is scaled
    boxes = transform(pairs_Kmm.reshape(count, *box, -1), axes=(1, 2, 3), norm=norm, overwrite_x=True)
    return boxes.reshape(pairs_Kmm.shape)


def _density_at_gap(values_xsmn: np.ndarray, band: int) -> np.ndarray:
    """Return the shares of the samples in one band's density, as its mean over the points."""
    density_m = np.sum(np.abs(values_xsmn[..., band]) ** 2, axis=(0, 1))
    return density_m / density_m.sum()


def _compressed(values_xsmn: np.ndarray) -> np.ndarray:
    """Return the orbitals in the few combinations of the samples that hold them: their principal components."""
    columns_mx = np.moveaxis(values_xsmn, 2, 0).reshape(values_xsmn.shape[2], -1).astype(complex)
    weights_m, axes_mm = eigh(columns_mx @ columns_mx.conj().T)
    kept_m = np.cumsum(weights_m) > _LEFT_OUT * weights_m.sum()
    return axes_mm[:, kept_m].conj().T.astype(np.complex64) @ values_xsmn
