"""The Hartree term. It is linear in the density, so its potential is its kernel too."""

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.coulomb import Coulomb


class Hartree:
    """v_H(G) = v(G) n(G). A periodic system omits G = 0, so in a response the field is the macroscopic one."""

    def __init__(self, basis: Basis):
        self._sphere = basis.sphere
        self.coulomb_g = Coulomb(basis.structure)(basis.sphere.G_gc)

    def potential(self, n_g: np.ndarray) -> np.ndarray:
        return self.coulomb_g * n_g

    def energy(self, n_g: np.ndarray) -> float:
        return self._sphere.integral(n_g, self.potential(n_g)) / 2
