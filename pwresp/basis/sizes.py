"""The counts from which each part of the code sizes its own memory and time, and the rates that they share."""

from dataclasses import dataclass

import numpy as np

from pwresp.basis.basis import Basis

# Bytes of a complex number:
SINGLE = 8
DOUBLE = 16

# Seconds on one core of the Zen 3 of docs/performance.md, in single precision:
FFT_POINT = 5.0e-9  # for each grid point of an orbital, with the scattering and the product that go with it
MULTIPLY_ADD = 1.4e-10  # of complex numbers, in a matrix product


@dataclass(frozen=True)
class Sizes:
    """The counts of a job. `threads` are those of one rank.

    `occupied` and `bands`, which includes the empty ones, are those of the fullest of the spin `channels`.
    """

    basis: Basis
    occupied: int
    bands: int
    projectors: int
    threads: int
    ranks: int
    channels: int = 1

    @property
    def waves(self) -> int:
        """The mean number of plane waves per k-point."""
        return self.basis.plane_waves

    @property
    def grid(self) -> int:
        """The number of points of the orbitals' grid."""
        return self.basis.grid.size

    @property
    def mesh(self) -> int:
        """The number of k-points of the whole mesh."""
        return len(self.basis.mesh)

    @property
    def kpoints(self) -> int:
        """The number of irreducible k-points."""
        return len(self.basis.points)

    @property
    def order(self) -> int:
        """The number of spatial operations that the mesh keeps."""
        return len(self.basis.symmetry.spatial(self.basis.points.group))

    @property
    def complexity(self) -> float:
        """The cost of an orbital relative to a complex one: real orbitals take half the memory and time."""
        return 0.5 if self.basis.is_real else 1.0

    @property
    def row(self) -> float:
        """The bytes of one orbital in double precision."""
        return self.waves * DOUBLE * self.complexity

    @property
    def fft_time(self) -> float:
        """The time to transform one orbital, one way. A grid that outgrows the cache is slower."""
        slowdown = float(np.clip(self.grid / 2e5, 1, 2) ** 0.5)
        return FFT_POINT * self.grid * self.complexity * slowdown

    def product_time(self, rows: float, columns: float) -> float:
        """Return the time for the overlaps of two sets of orbitals, or for their combination."""
        return MULTIPLY_ADD * rows * columns * self.waves * self.complexity**2
