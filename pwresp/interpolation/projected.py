"""The Hamiltonian at nearby k-points as a small matrix: Shirley, Phys. Rev. B 54, 16464 (1996).

The periodic parts u_nk of a few bands change slowly with k, so those at some k-points span a basis for the rest. In it

    H(k + q) = H_local(k) + q·p + q²/2 + B(q) D B(q)†,      B = ⟨basis|β(k + q)⟩,

where H_local holds the kinetic energy and the local potential. All interpolation of bands rests on this. shirley.py
takes one basis for the whole irreducible zone, which is quick, and kp_model.py one for each k-point, which is accurate.
"""

import functools

import numpy as np

from pwresp.basis.waves import PlaneWaves, in_precision
from pwresp.hamiltonian.terms import Terms
from pwresp.solvers.dense import matmul


class ProjectedHamiltonian:
    """The Hamiltonian of some `terms` in an orthonormal basis of periodic parts. q is Cartesian, from the k of `waves`.

    The products over plane waves are made in the precision of `real`.
    """

    def __init__(self, terms: Terms, potential_r: np.ndarray, waves: PlaneWaves, basis_mG: np.ndarray, real: type):
        self._terms = terms
        self._waves = waves
        self._real = real
        rounded_mG = in_precision(basis_mG, real)
        self._conjugate_Gm = rounded_mG.conj().T
        images_mG = waves.multiply(in_precision(potential_r, real), rounded_mG)
        images_mG += in_precision(waves.kinetic_G, real) * rounded_mG
        self._local_mm = in_precision(matmul(images_mG, self._conjugate_Gm).T, np.float64)
        self.coupling_pp = terms.hamiltonian(waves).separable.coupling_pp

    @functools.cached_property
    def momentum_vmm(self) -> np.ndarray:
        """The three components of p + k."""
        basis_mG = self._conjugate_Gm.conj().T
        Q_vG = in_precision(self._waves.Q_Gv.T, self._real)
        return np.array([matmul(Q_G * basis_mG, self._conjugate_Gm).T for Q_G in Q_vG])

    def at_centre(self) -> np.ndarray:
        """Return H at q = 0."""
        B_mp = self.projections(np.zeros(3))
        return self._local_mm + B_mp @ self.coupling_pp @ B_mp.conj().T

    def projections(self, q_v: np.ndarray) -> np.ndarray:
        """Return B(q) as an array [basis function, projector]."""
        beta_pG = self._terms.hamiltonian(self._waves, shift_v=q_v).separable.beta_pG
        return matmul(in_precision(beta_pG, self._real), self._conjugate_Gm).T

    def matrices(self, q_xv: np.ndarray, B_xmp: np.ndarray) -> np.ndarray:
        """Return H at some points, from their `projections` or an approximation to them."""
        H_xmm = B_xmp @ self.coupling_pp @ B_xmp.conj().mT
        H_xmm += self._local_mm + np.tensordot(q_xv, self.momentum_vmm, 1)
        H_xmm += np.vecdot(q_xv, q_xv)[:, None, None] / 2 * np.eye(len(self._local_mm))
        return H_xmm
