"""Several k-points as one array [k, n, G], so that each operation is long enough to hide Python and its lock.

The k-points have different numbers of plane waves, and sometimes of orbitals. Zeros pad the array, and every operator
leaves them zero. `PlaneWaves` is the plain twin, for one k-point.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from pwresp.basis import fft
from pwresp.basis.grid import Grid
from pwresp.basis.waves import PlaneWaves, joined_parts, products
from pwresp.runtime import parallel

Value = TypeVar("Value")

_ELEMENTS = 2**16  # of a batch's orbitals, chosen by trial: more would fall out of the processor's cache


class KPointBatch:
    """The plane waves at the k-points `ks` of an IBZ."""

    def __init__(self, ks: Sequence[int], waves: Sequence[PlaneWaves] | Mapping[int, PlaneWaves]):
        self.ks = list(ks)
        self.waves = [waves[k] for k in ks]
        self.grid = self.waves[0].grid
        self.dtype = self.waves[0].dtype
        self.width = max(map(len, self.waves))
        self._stored_size = math.prod(self.grid.stored_shape)

    def __len__(self) -> int:
        return len(self.ks)

    def on(self, grid: Grid) -> "KPointBatch":
        """Return the same plane waves, whose products are made on a grid with the same axes."""
        if grid is self.grid:
            return self
        return KPointBatch(self.ks, {k: waves.on(grid) for k, waves in zip(self.ks, self.waves, strict=True)})

    def stack(self, rows: Iterable[np.ndarray], dtype: type | np.dtype | None = None) -> np.ndarray:
        """Stack one array [n, G] for each of the batch's k-points into an array [k, n, G]."""
        rows = list(rows)
        stack_knG = np.zeros((len(rows), max(map(len, rows)), self.width), dtype or np.result_type(*rows))
        for stack_nG, c_nG in zip(stack_knG, rows, strict=True):
            stack_nG[: len(c_nG), : c_nG.shape[1]] = c_nG
        return stack_knG

    def taken(self, orbitals: Sequence[np.ndarray], dtype: type | np.dtype | None = None) -> np.ndarray:
        """Return the batch's share of the orbitals of a whole IBZ."""
        return self.stack((orbitals[k] for k in self.ks), dtype)

    def unstack(self, c_knG: np.ndarray) -> dict[int, np.ndarray]:
        """Return views of a stack by k-point, without the padding along G."""
        return {k: c_nG[:, : len(waves)] for k, waves, c_nG in zip(self.ks, self.waves, c_knG, strict=True)}

    @functools.cached_property
    def kinetic_G(self) -> np.ndarray:
        """The kinetic energy of each plane wave, as [k, 1, G]."""
        return self.stack(waves.kinetic_G[None] for waves in self.waves)

    def wave_vectors_along(self, direction_v: np.ndarray) -> np.ndarray:
        """Return (k + G) · direction for each plane wave, as [k, 1, G]."""
        return self.stack(waves.wave_vectors_along(direction_v)[None] for waves in self.waves)

    def pack(self, c_knG: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Fourier coefficients in as few vectors as a real operator needs, and the place of each one's k."""
        packed_xG = self.waves[0].pack(c_knG.reshape(-1, self.width))
        k_x = np.repeat(np.arange(len(self)), len(packed_xG) // len(self))
        return packed_xG, k_x

    def unpack(self, packed_xG: np.ndarray, count: int) -> np.ndarray:
        """Return the stack of `count` orbitals for each k-point that `pack` has packed."""
        return self.waves[0].unpack(packed_xG, count).reshape(len(self), count, self.width)

    def places(self, k_x: np.ndarray) -> np.ndarray:
        """Return where the coefficients of a chunk of vectors lie in its flattened grids."""
        return self._slot_kG[k_x] + self._stored_size * np.arange(len(k_x))[:, None]

    def to_grid(self, fourier_xG: np.ndarray, places_xG: np.ndarray, dtype: type | np.dtype) -> np.ndarray:
        """Return the values of one chunk of vectors on the grid, in its `stored_shape`."""
        u_xr = fft.cleared(np.empty((len(fourier_xG), *self.grid.stored_shape), dtype))
        u_xr.reshape(-1)[places_xG.reshape(-1)] = fourier_xG.astype(dtype, copy=False).reshape(-1)
        fft.transform(u_xr, +1, self.waves[0].box, self.grid.shape[2])
        return u_xr

    def from_grid(self, u_xr: np.ndarray, places_xG: np.ndarray) -> np.ndarray:
        """Return the coefficients of a chunk of functions, still to be `normalised`. The functions are overwritten."""
        fft.transform(u_xr, -1, self.waves[0].box, self.grid.shape[2])
        return u_xr.reshape(-1).take(places_xG)

    def normalised(self, c_knG: np.ndarray) -> np.ndarray:
        """Divide coefficients by the number of grid points and set the padding to zero, in place."""
        c_knG *= np.where(self.is_wave_kG, 1 / c_knG.real.dtype.type(self.grid.size), 0)
        return c_knG

    def multiply(self, v_r: np.ndarray, c_knG: np.ndarray) -> np.ndarray:
        """Return v(r) ψ(r) for a real potential. The FFTs have the precision of v, and skip vectors that are zero."""
        packed_xG, k_x = self.pack(c_knG)
        v_r = self.grid.padded(v_r, np.result_type(v_r, 1j))
        live_y = np.flatnonzero(np.vecdot(packed_xG, packed_xG))
        result_xG = np.zeros_like(packed_xG)

        def product(some: slice) -> np.ndarray:
            places_xG = self.places(k_x[live_y[some]])
            u_xr = self.to_grid(packed_xG[live_y[some]], places_xG, v_r.dtype)
            u_xr *= v_r
            return self.from_grid(u_xr, places_xG)

        chunks = fft.chunks(len(live_y), self.grid.size)
        for some, product_xG in zip(chunks, parallel.map(product, chunks), strict=True):
            result_xG[live_y[some]] = product_xG
        return self.normalised(self.unpack(result_xG, c_knG.shape[1]))

    def density(self, c_knG: np.ndarray) -> np.ndarray:
        """Return Ω Σ_kn |ψ_kn(r)|²."""
        packed_xG, k_x = self.pack(c_knG)

        def squares(some: slice) -> np.ndarray:
            u_xr = self.to_grid(packed_xG[some], self.places(k_x[some]), packed_xG.dtype)
            return products(u_xr, u_xr)

        return self.summed(squares, len(packed_xG))

    def mixed_density(self, a_knG: np.ndarray, b_knG: np.ndarray) -> np.ndarray:
        """Return Ω Σ_kn Re a*_kn(r) b_kn(r)."""
        a_xG, k_x = self.pack(a_knG)
        b_xG = self.pack(b_knG)[0]

        def of(some: slice) -> np.ndarray:
            places_xG = self.places(k_x[some])
            a_xr = self.to_grid(a_xG[some], places_xG, a_xG.dtype)
            b_xr = self.to_grid(b_xG[some], places_xG, a_xG.dtype)
            return products(a_xr, b_xr)

        return self.summed(of, len(a_xG))

    def summed(self, of_chunk: Callable[[slice], np.ndarray], rows: int) -> np.ndarray:
        """Return the real function that is the sum of the `products` of each chunk of so many vectors."""
        products_r = parallel.total(of_chunk, fft.chunks(rows, self.grid.size))
        return self.grid.cropped(joined_parts(products_r))

    @functools.cached_property
    def _slot_kG(self) -> np.ndarray:
        """The place of each plane wave in the stored grid. The padding goes to its last point, outside every sphere."""
        slot_kG = np.full((len(self), self.width), self._stored_size - 1)
        last = self.grid.shape[2]
        spare = self.grid.stored_shape[2] - self.grid.shape[2]
        for slot_G, waves in zip(slot_kG, self.waves, strict=True):
            slot_G[: len(waves)] = waves.slot_G + waves.slot_G // last * spare
        return slot_kG

    @functools.cached_property
    def is_wave_kG(self) -> np.ndarray:
        """A mask [k, 1, G] that is true for plane waves and false for the padding."""
        lengths_k = np.array([len(waves) for waves in self.waves])
        return np.arange(self.width) < lengths_k[:, None, None]


def batched(waves: Sequence[PlaneWaves], rows: int, order: Sequence[int] | None = None) -> list[KPointBatch]:
    """Return batches of like size, for `rows` orbitals at each k-point. The k-points are dealt out in `order`."""
    order = range(len(waves)) if order is None else order
    count = parallel.even_count(len(waves) * rows * len(waves[0]) / _ELEMENTS, len(waves))
    if waves[0].dtype is np.float64:  # padding would part Q from −Q
        count = len(waves)
    return [KPointBatch(order[start::count], waves) for start in range(count)]


def by_kpoint(parts: Iterable[dict[int, Value]]) -> list[Value]:
    """Return what each batch has for its k-points as one list, in the order of the IBZ."""
    found = {k: value for part in parts for k, value in part.items()}
    return [found[k] for k in range(len(found))]
