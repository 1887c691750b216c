"""The Hamiltonian at nearby k-points as a small matrix: Shirley, Phys. Rev. B 54, 16464 (1996).

The periodic parts u_nk of a few bands change slowly with k, so those at some k-points span a basis for the rest. In it

    H(k + q) = H_local(k) + q·p + q²/2 + B(q) D B(q)†,      B = ⟨basis|β(k + q)⟩,

where H_local holds the kinetic energy and the local potential. All interpolation of bands rests on this. shirley.py
takes one basis for the whole irreducible zone, which is quick, and kp_model.py one for each k-point, which is accurate.
"""

import functools

import numpy as np

from pwresp.basis.waves import PlaneWaves, in_precision, overlaps
from pwresp.hamiltonian.terms import Terms


class ProjectedHamiltonian:
    """The Hamiltonian of some `terms` in an orthonormal basis of periodic parts. q is Cartesian, from the k of `waves`.

    The products over plane waves are made in the precision of `real`.
    """

    def __init__(self, terms: Terms, potential_r: np.ndarray, waves: PlaneWaves, basis_mG: np.ndarray, real: type):
        self._terms = terms
        self._waves = waves
        self._real = real
        self._basis_mG = basis_mG = in_precision(basis_mG, real)
        images_mG = waves.multiply(in_precision(potential_r, real), basis_mG)
        images_mG += in_precision(waves.kinetic_G, real) * basis_mG
        self._local_mm = in_precision(overlaps(images_mG, basis_mG).T, np.float64)
        self.coupling_pp = terms.hamiltonian(waves).separable.coupling_pp

    @functools.cached_property
    def momentum_vmm(self) -> np.ndarray:
        """The three components of p + k."""
        Q_vG = in_precision(self._waves.Q_Gv.T, self._real)
        return np.array([overlaps(Q_G * self._basis_mG, self._basis_mG).T for Q_G in Q_vG])

    def at_centre(self) -> np.ndarray:
        """Return H at q = 0."""
        (B_mp,) = self.projections(np.zeros((1, 3)))
        return self._local_mm + B_mp @ self.coupling_pp @ B_mp.conj().T

    def projections(self, q_xv: np.ndarray) -> np.ndarray:
        """Return B(q) as an array [point, basis function, projector]."""
        return self._terms.projections(self._waves, self._basis_mG, q_xv)

    def matrices(self, q_xv: np.ndarray, B_xmp: np.ndarray) -> np.ndarray:
        """Return H at some points, from their `projections` or an approximation to them."""
        H_xmm = B_xmp @ self.coupling_pp @ B_xmp.conj().mT
        H_xmm += self._local_mm + np.tensordot(q_xv, self.momentum_vmm, 1)
        H_xmm += np.vecdot(q_xv, q_xv)[:, None, None] / 2 * np.eye(len(self._local_mm))
        return H_xmm
