"""Adaptively compressed exchange (ACE): Lin, J. Chem. Theory Comput. 12, 2242 (2016)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwresp.basis.batches import KPointBatch
from pwresp.basis.waves import in_precision, overlaps
from pwresp.solvers.dense import eigh, matmul

# Safety margins by which K − shift is kept negative definite:
_RELATIVE_SHIFT = 0.005  # of the lowest eigenvalue of K
_LEAST_SHIFT = 1e-6  # Hartree


@dataclass(frozen=True, eq=False)
class ACEOperator:
    """The ACE operator K ≈ shift − Σ |ξ⟩⟨ξ| at one k-point. It is exact on the space that it was built from."""

    xi_nG: np.ndarray
    shift: float | np.ndarray  # an array [k, 1, 1] on a batch of k-points

    @classmethod
    def of(cls, space_nG: np.ndarray, images_nG: np.ndarray) -> "ACEOperator":
        """Build the operator from orthonormal vectors φ and their images K φ.

        With M = ⟨φ|K − shift|φ⟩, it is ξ = (−M)^(−1/2) (K − shift) φ. The small shift keeps the inverse safe where K
        is almost zero.
        """
        matrix = overlaps(images_nG, space_nG)
        hermitian = (matrix + matrix.conj().T) / 2
        values, axes = eigh(hermitian)
        shift = 2 * max(values[-1], 0) + _RELATIVE_SHIFT * abs(values[0]) + _LEAST_SHIFT
        images_nG = images_nG + (hermitian - matrix - shift * np.eye(len(matrix))) @ space_nG
        inverse_root = (axes / np.sqrt(shift - values)).conj().T
        return cls(inverse_root @ images_nG, float(shift))

    @classmethod
    def on(cls, batch: KPointBatch, operators: Sequence["ACEOperator"]) -> "ACEOperator":
        """Stack the operators of a batch's k-points into one that acts on the whole batch."""
        shifts_k = np.array([operator.shift for operator in operators])
        return cls(batch.stack(operator.xi_nG for operator in operators), shifts_k[:, None, None])

    def in_precision(self, real: type | np.dtype) -> "ACEOperator":
        """Return the same operator with its arrays in the precision of `real`."""
        shift = self.shift.astype(real) if isinstance(self.shift, np.ndarray) else self.shift
        return ACEOperator(in_precision(self.xi_nG, real), shift)

    def __call__(self, c_nG: np.ndarray) -> np.ndarray:
        return self.shift * c_nG - matmul(overlaps(c_nG, self.xi_nG), self.xi_nG)
