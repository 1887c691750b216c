"""The Kohn-Sham or Fock operator at one k-point, and its lowest bands."""

from dataclasses import dataclass

import numpy as np

from pwresp.basis.waves import PlaneWaves, without
from pwresp.exchange.compressed import CompressedExchange
from pwresp.solvers.davidson import Eigenpairs, lowest_eigenpairs
from pwresp.terms.projectors import NonlocalPotential


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = −∇²/2 + v(r) + V_nonlocal + K."""

    waves: PlaneWaves
    potential_r: np.ndarray
    projectors: NonlocalPotential
    exchange: CompressedExchange | None = None

    def __call__(self, c_nG: np.ndarray) -> np.ndarray:
        result_nG = self.waves.multiply(self.potential_r, c_nG)
        result_nG += self.waves.kinetic_G * c_nG
        result_nG += self.projectors(c_nG)
        if self.exchange is not None:
            result_nG += self.exchange(c_nG)
        return result_nG

    def bands(self, tolerances_n: np.ndarray, start_nG: np.ndarray | None = None) -> Eigenpairs:
        """One band per tolerance. Start vectors that are missing are guessed."""
        if start_nG is None:
            start_nG = np.concatenate([self._atomic_guess(), self._smooth_guess(len(tolerances_n) + 2)])
        elif len(start_nG) < len(tolerances_n):
            start_nG = np.concatenate([start_nG, self._smooth_guess(len(tolerances_n) + 2)])
        return lowest_eigenpairs(self, start_nG, self._precondition, tolerances_n)

    def bands_outside(self, occupied_nG: np.ndarray, tolerances_n: np.ndarray, start_nG: np.ndarray) -> Eigenpairs:
        """The lowest bands in the space orthogonal to given orbitals."""
        start_nG = np.concatenate([start_nG, self._smooth_guess(len(occupied_nG) + len(tolerances_n))])
        return lowest_eigenpairs(
            lambda c_nG: without(self(c_nG), occupied_nG),
            without(start_nG, occupied_nG),
            lambda residuals_nG, c_nG: without(self._precondition(residuals_nG, c_nG), occupied_nG),
            tolerances_n,
        )

    def _precondition(self, residuals_nG: np.ndarray, c_nG: np.ndarray) -> np.ndarray:
        """High plane waves are all kinetic energy; those below a band's own are treated alike."""
        kinetic_G = self.waves.kinetic_G
        own_n = np.maximum(np.vecdot(c_nG, kinetic_G * c_nG).real, 0.1)
        return residuals_nG * (kinetic_G**2 + (1.2 * own_n[:, None]) ** 2) ** -0.5

    def _atomic_guess(self) -> np.ndarray:
        """A projector, divided by the kinetic energy, looks like the orbital that it binds."""
        return self.projectors.beta_pG / (self.waves.kinetic_G + 0.4)

    def _smooth_guess(self, count: int) -> np.ndarray:
        """The lowest plane waves, with seeded noise so that no symmetry is left out."""
        kinetic_G, random = self.waves.kinetic_G, np.random.default_rng(count)
        count = min(count, len(kinetic_G))
        noise_nG = random.uniform(-1, 1, (count, len(kinetic_G))) / (1 + kinetic_G) ** 3
        noise_nG *= 0.1 / np.linalg.norm(noise_nG[0])
        noise_nG[np.arange(count), np.argsort(kinetic_G, kind="stable")[:count]] += 1
        return noise_nG.astype(self.waves.dtype)
