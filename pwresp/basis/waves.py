"""The plane waves at one k-point, and the way between their coefficients and the grid.

An orbital is ψ(r) = Σ_G c_G exp(iQ·r) / √Ω with Q = k + G, and is stored as the row vector c.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from pwresp.basis import fft
from pwresp.basis.grid import Grid
from pwresp.crystal.structure import lattice_points, reciprocal
from pwresp.runtime import parallel
from pwresp.solvers.dense import matmul
from pwresp.solvers.orthonormal import nearest_orthonormal, overlap, principal_axes


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The plane waves at one k-point.

    On the grid an orbital appears as √Ω ψ(r) exp(−iκ·r), with κ = `origin_c` the corner of the sphere's box.
    The phase cancels in every product ψ* φ, and it keeps the coefficients in one corner of the FFT array.
    """

    Q_Gc: np.ndarray
    cell_cv: np.ndarray
    grid: Grid
    reach_c: np.ndarray  # no wave number along the grid's axes is larger in size, at any k

    @classmethod
    def sphere(cls, k_c: np.ndarray, cell_cv: np.ndarray, radius: float, grid: Grid) -> "PlaneWaves":
        """Return the plane waves with |k + G| ≤ radius."""
        reach_c = radius * np.linalg.norm(grid.axes_cc @ cell_cv, axis=1) / (2 * np.pi) + 1e-7
        return cls(lattice_points(reciprocal(cell_cv), radius, k_c), cell_cv, grid, reach_c)

    def __len__(self) -> int:
        return len(self.Q_Gc)

    def on(self, grid: Grid) -> "PlaneWaves":
        """Return the same plane waves on another grid, with the same axes."""
        if grid is self.grid:
            return self
        if grid not in self._twins:
            self._twins[grid] = replace(self, grid=grid)
        return self._twins[grid]

    @functools.cached_property
    def _twins(self) -> dict[Grid, "PlaneWaves"]:
        return {}

    @property
    def dtype(self) -> type:
        """The type of an orbital's coefficients."""
        return np.complex128

    @property
    def plain(self) -> "PlaneWaves":
        """The same plane waves for complex orbitals, as these are."""
        return self

    @property
    def Q_Gv(self) -> np.ndarray:
        """The Cartesian wave vectors k + G."""
        return self.Q_Gc @ reciprocal(self.cell_cv)

    @functools.cached_property
    def kinetic_G(self) -> np.ndarray:
        """The kinetic energy |k + G|²/2 of each plane wave."""
        return 0.5 * np.vecdot(self.Q_Gv, self.Q_Gv)

    def wave_vectors_along(self, direction_v: np.ndarray) -> np.ndarray:
        """Return (k + G) · direction for each plane wave."""
        return self.Q_Gv @ direction_v

    @functools.cached_property
    def origin_c(self) -> np.ndarray:
        """The wave numbers of the corner of the sphere's box, along the grid's axes."""
        first_c = self.grid.wave_numbers(self.Q_Gc[0])
        return first_c - np.floor(first_c + self.reach_c)

    def slots(self, Q_Gc: np.ndarray) -> np.ndarray:
        """Return where some wave vectors of this k-point lie in the flattened grid."""
        return self.grid.slots(self.grid.wave_numbers(Q_Gc) - self.origin_c)

    def find(self, Q_Gc: np.ndarray) -> np.ndarray:
        """Return the places in this basis of its own wave vectors, given in another order."""
        table = np.zeros(self.grid.size, int)
        table[self.slot_G] = np.arange(len(self))
        return table[self.slots(Q_Gc)]

    def taken_from(self, other: "PlaneWaves", c_nG: np.ndarray) -> np.ndarray:
        """Return orthonormal orbitals in this basis, from those in a similar one at the same k."""
        return nearest_orthonormal(moved(c_nG, other.Q_Gc, self.Q_Gc))[0]

    def to_fourier(self, c_nG: np.ndarray) -> np.ndarray:
        """Return the coefficients of exp(iQ·r). Only for real orbitals do they differ from the stored ones."""
        return c_nG

    def from_fourier(self, c_nG: np.ndarray) -> np.ndarray:
        """Return the stored coefficients, from those of exp(iQ·r)."""
        return c_nG

    def phased(self, c_nG: np.ndarray, phase_G: np.ndarray, *, conjugates: bool) -> np.ndarray:
        """Return orbitals whose Fourier coefficients are these or their conjugates, times a phase."""
        return (c_nG.conj() if conjugates else c_nG) * phase_G.astype(np.result_type(c_nG, 1j))

    def from_bands(self, fourier_nG: np.ndarray, eigenvalues_n: np.ndarray) -> np.ndarray:
        """Return the stored coefficients of bands that may have any phases."""
        return fourier_nG

    def pack(self, c_nG: np.ndarray) -> np.ndarray:
        """Return Fourier coefficients in as few vectors as a real operator needs."""
        return c_nG

    def unpack(self, packed_nG: np.ndarray, count: int) -> np.ndarray:
        """Return the `count` orbitals that `pack` has packed."""
        return packed_nG

    def to_grid(self, fourier_nG: np.ndarray, dtype: type | None = None) -> np.ndarray:
        """Return the values of orbitals on the grid, from their Fourier coefficients."""
        u_nr = np.empty((len(fourier_nG), *self.grid.shape), dtype or np.result_type(fourier_nG, 1j))
        for chunk in fft.chunks(len(u_nr), self.grid.size):
            chunk_nr = fft.cleared(u_nr[chunk])
            chunk_nr.reshape(len(chunk_nr), -1)[:, self.slot_G] = fourier_nG[chunk]
            fft.transform(chunk_nr, +1, self.box)
        return u_nr

    def from_grid(self, u_nr: np.ndarray) -> np.ndarray:
        """Return the Fourier coefficients of functions made by `to_grid`, which are overwritten."""
        for chunk in fft.chunks(len(u_nr), self.grid.size):
            fft.transform(u_nr[chunk], -1, self.box)
        fourier_nG = u_nr.reshape(len(u_nr), -1).take(self.slot_G, axis=1)
        fourier_nG *= 1 / self.grid.size
        return fourier_nG

    def values_at(self, c_nG: np.ndarray, x_mc: np.ndarray, dtype: type) -> np.ndarray:
        """Return `at_points` of orbitals as they are stored, in a complex type."""
        return self.at_points(c_nG.astype(dtype), x_mc)

    def at_points(self, fourier_nG: np.ndarray, x_mc: np.ndarray) -> np.ndarray:
        """Return √Ω ψ_n at any fractional positions, as an array [m, n]. The sum is done axis by axis."""
        columns, column_G = np.unique(self.slot_G // self.grid.shape[2], return_inverse=True)
        first, second = np.divmod(columns, self.grid.shape[1])
        box_rn = np.zeros((len(columns), self.box[2], len(fourier_nG)), fourier_nG.dtype)
        box_rn[column_G, self.slot_G % self.grid.shape[2]] = fourier_nG.T

        def at(x_c: np.ndarray) -> np.ndarray:
            a, b, c = (
                fft.turned(np.outer(x, np.arange(size) + origin), box_rn.dtype)
                for x, size, origin in zip(x_c.T, self.box, self.origin_c, strict=True)
            )
            planes = (a.take(first, axis=1) * b.take(second, axis=1)) @ box_rn.reshape(len(columns), -1)
            return (c[:, None] @ planes.reshape(len(x_c), self.box[2], -1))[:, 0]

        pieces = np.array_split(x_mc @ np.linalg.inv(self.grid.axes_cc), len(x_mc) // 256 + 1)
        return np.concatenate(parallel.map(at, pieces))

    def multiply(self, v_r: np.ndarray, c_nG: np.ndarray) -> np.ndarray:
        """Return v(r) ψ(r) for a real potential, projected on the basis. The FFTs have the precision of v."""
        packed_nG = self.pack(c_nG)
        v_r = v_r.astype(np.result_type(v_r, 1j), copy=False)

        def product(chunk: slice) -> np.ndarray:
            u_nr = self.to_grid(packed_nG[chunk], v_r.dtype.type)
            u_nr *= v_r
            return self.from_grid(u_nr)

        parts = parallel.map(product, fft.chunks(len(packed_nG), self.grid.size))
        return self.unpack(np.concatenate(parts, dtype=packed_nG.dtype), len(c_nG))

    def density(self, c_nG: np.ndarray) -> np.ndarray:
        """Return Ω Σ_n |ψ_n(r)|²."""
        packed_nG = self.pack(c_nG)

        def squares(chunk: slice) -> np.ndarray:
            u_nr = self.to_grid(packed_nG[chunk])
            return products(u_nr, u_nr)

        return joined_parts(parallel.total(squares, fft.chunks(len(packed_nG), self.grid.size)))

    @functools.cached_property
    def slot_G(self) -> np.ndarray:
        """The place of each plane wave in the flattened grid."""
        return self.slots(self.Q_Gc)

    @functools.cached_property
    def box(self) -> tuple[int, ...]:
        """The corner of the grid that holds the sphere."""
        return tuple(int(2 * reach) + 1 for reach in self.reach_c)


class RealWaves(PlaneWaves):
    """The plane waves at a k-point that time reversal keeps, such as Γ, where the orbitals can be real.

    They are stored as the coefficients of cos(Q·r) − sin(Q·r), and two of them share one complex FFT. The sphere is
    ordered so that reversing it takes Q to −Q.
    """

    @functools.cached_property
    def plain(self) -> PlaneWaves:
        """The same plane waves for complex orbitals, which are stored as their Fourier coefficients."""
        return PlaneWaves(self.Q_Gc, self.cell_cv, self.grid, self.reach_c)

    def from_bands(self, fourier_nG: np.ndarray, eigenvalues_n: np.ndarray) -> np.ndarray:
        """Return real bands, from complex ones that have any phases, and are mixed within each level.

        They are the eigenvectors of Σ (ε_top + 1 − ε_n) |n⟩⟨n|, which is a real operator.
        """
        parts_xG = self.real_parts(np.sqrt(eigenvalues_n[-1] + 1 - eigenvalues_n)[:, None] * fourier_nG)
        weights_n, axes_nx = principal_axes(overlap(parts_xG), 0.1)
        return (axes_nx / np.sqrt(weights_n)[:, None])[: len(fourier_nG)] @ parts_xG

    def phased(self, c_nG: np.ndarray, phase_G: np.ndarray, *, conjugates: bool) -> np.ndarray:
        """Return the same for real orbitals, where conjugation swaps Q and −Q. The phase must keep them real."""
        own_nG, opposite_nG = (c_nG[..., ::-1], c_nG) if conjugates else (c_nG, c_nG[..., ::-1])
        return phase_G.real.astype(c_nG.dtype) * own_nG + phase_G.imag.astype(c_nG.dtype) * opposite_nG

    def values_at(self, c_nG: np.ndarray, x_mc: np.ndarray, dtype: type) -> np.ndarray:
        """Return the same for real orbitals, of which two share one sum."""
        pairs_mn = self.at_points(self.pack(c_nG).astype(dtype), x_mc)
        return pairs_mn.view(pairs_mn.real.dtype)[:, : len(c_nG)].astype(dtype)

    def real_parts(self, fourier_nG: np.ndarray) -> np.ndarray:
        """Return the real parts of complex functions, and then their imaginary parts."""
        parts_nG = self._from_complex(fourier_nG)
        return np.concatenate([parts_nG.real, parts_nG.imag])

    @property
    def dtype(self) -> type:
        """The type of an orbital's coefficients, which are real."""
        return np.float64

    def to_fourier(self, c_nG: np.ndarray) -> np.ndarray:
        """Return the coefficients of exp(iQ·r), which are [(1 + i) c_Q + (1 − i) c_−Q] / 2."""
        return (0.5 + 0.5j) * c_nG + (0.5 - 0.5j) * c_nG[..., ::-1]

    def from_fourier(self, c_nG: np.ndarray) -> np.ndarray:
        """Return the real coefficients, from those of exp(iQ·r)."""
        return np.ascontiguousarray(self._from_complex(c_nG).real)

    def pack(self, c_nG: np.ndarray) -> np.ndarray:
        """Return the Fourier coefficients of ψ₀ + iψ₁, ψ₂ + iψ₃ and so on."""
        pairs_nG = c_nG[::2].astype(np.result_type(c_nG, 1j))
        pairs_nG[: len(c_nG) // 2].imag = c_nG[1::2]
        return self.to_fourier(pairs_nG)

    def unpack(self, packed_nG: np.ndarray, count: int) -> np.ndarray:
        """Return the `count` real orbitals that `pack` has paired."""
        pairs_nG = self._from_complex(packed_nG)
        c_nG = np.empty((count, len(self)), packed_nG.real.dtype)
        c_nG[::2] = pairs_nG.real
        c_nG[1::2] = pairs_nG[: count // 2].imag
        return c_nG

    @staticmethod
    def _from_complex(c_nG: np.ndarray) -> np.ndarray:
        return (0.5 - 0.5j) * c_nG + (0.5 + 0.5j) * c_nG[..., ::-1]


def shared_rows(a_xc: np.ndarray, b_xc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the wave vectors that two lists at the same k have in common stand in each."""
    keys = [np.rint(Q_xc - a_xc[0]).astype(int) @ [2**40, 2**20, 1] for Q_xc in (a_xc, b_xc)]
    return np.intersect1d(*keys, return_indices=True)[1:]


def moved(c_nG: np.ndarray, Q_Gc: np.ndarray, wanted_xc: np.ndarray) -> np.ndarray:
    """Return the coefficients of the wave vectors Q at other ones of the same k. Those that these lack are dropped."""
    mine, theirs = shared_rows(wanted_xc, Q_Gc)
    result_nx = np.zeros((len(c_nG), len(wanted_xc)), c_nG.dtype)
    result_nx[:, mine] = c_nG[:, theirs]
    return result_nx


def products(u_nr: np.ndarray, w_nr: np.ndarray) -> np.ndarray:
    """Return Σ_n (Re u_n Re w_n + i Im u_n Im w_n) at each point.

    `joined_parts` makes Re Σ_n u_n* w_n of a sum of these.
    """
    u_nx = u_nr.reshape(len(u_nr), -1).view(u_nr.real.dtype)
    w_nx = w_nr.reshape(len(w_nr), -1).view(w_nr.real.dtype)
    sum_x = np.einsum("nx,nx->x", u_nx, w_nx) if len(u_nx) > 1 else u_nx[0] * w_nx[0]
    return sum_x.view(u_nr.dtype).reshape(u_nr.shape[1:])


def joined_parts(products_r: np.ndarray) -> np.ndarray:
    """Return Re Σ_n u_n* w_n, from a sum of `products`."""
    return products_r.real + products_r.imag


def overlaps(a_nG: np.ndarray, b_mG: np.ndarray) -> np.ndarray:
    """Return the matrix ⟨b_m|a_n⟩, so that overlaps(a, b) @ b is the part of a along orthonormal b.

    Both may be stacks.
    """
    if a_nG.size < b_mG.size:
        return matmul(a_nG.conj(), b_mG.mT).conj()
    return matmul(a_nG, b_mG.conj().mT)


def orthogonalised(a_nG: np.ndarray, b_mG: np.ndarray) -> np.ndarray:
    """Return the part of each vector of a that is orthogonal to the orthonormal vectors of b."""
    along_nG = matmul(overlaps(a_nG, b_mG), b_mG)
    return np.subtract(a_nG, along_nG, out=along_nG)


def in_precision(array: np.ndarray, real: type | np.dtype) -> np.ndarray:
    """Return a real array as `real`, and a complex one as the complex type that goes with it."""
    if array.dtype.kind == "c":
        return array.astype(np.result_type(real, np.complex64), copy=False)
    return array.astype(real, copy=False)
