"""The space of first-order orbitals X with one symmetry.

X has one row per occupied orbital at each k, is orthogonal to the occupied space and is even under time
reversal. That makes a real vector space. Solvers see it flat, scaled so that x·y = (1/N_k) Σ Re ⟨X|Y⟩.
"""

from collections.abc import Callable

import numpy as np

from pwresp import parallel
from pwresp.basis.waves import without
from pwresp.basis.wedge import Wedge
from pwresp.crystal.kmesh import Reduction
from pwresp.exchange.interface import Orbitals
from pwresp.ground.state import GroundState
from pwresp.response.directions import FieldSymmetry
from pwresp.terms.projectors import NonlocalPotential


class Sector:
    """The ground state on the k-points that are irreducible in the presence of the perturbation."""

    def __init__(self, ground: GroundState, symmetry: FieldSymmetry):
        self.ground, self.symmetry, self.model, basis = ground, symmetry, ground.model, ground.model.basis
        points = Reduction(basis.mesh, basis.symmetry, tuple(sorted(symmetry.characters)))
        waves = [basis.wedge.image(K).waves for K in points.number_k]
        self.wedge = Wedge(points, waves, symmetry.characters.__getitem__)
        self.parent_k = basis.points.parent_K[points.number_k]
        self.occupied = self.unfolded(ground.occupied_knG)
        self._roots_k = np.sqrt(points.weights_k)
        self._edges = np.cumsum([0, *(psi_nG.nbytes // 8 for psi_nG in self.occupied)])
        self._projectors: dict[int, Callable[[np.ndarray], np.ndarray]] = {}
        self._nonlocal: dict[int, NonlocalPotential] = {}

    @property
    def length(self) -> int:
        return int(self._edges[-1])

    @property
    def ks(self) -> range:
        return range(len(self.wedge))

    def unfolded(self, orbitals: Orbitals) -> Orbitals:
        """Orbitals of the ground state's wedge, on this one."""
        return [self.model.basis.wedge.unfolded(orbitals, K) for K in self.wedge.points.number_k]

    def view(self, x: np.ndarray, k: int) -> np.ndarray:
        """The part of a flat vector at k, which is X times the root of the k-point's weight."""
        return x[self._edges[k] : self._edges[k + 1]].view(self.occupied[k].dtype).reshape(self.occupied[k].shape)

    def split(self, x: np.ndarray) -> Orbitals:
        return [self.view(x, k) * (1 / self._roots_k[k]) for k in self.ks]

    def join(self, X: Orbitals) -> np.ndarray:
        x = np.empty(self.length)
        for k, X_nG in enumerate(X):
            np.multiply(X_nG, self._roots_k[k], out=self.view(x, k))
        return x

    def mapped(self, function: Callable[[int, np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        """A map that is linear at each k, on a flat vector."""
        return np.concatenate(parallel.map(lambda k: function(k, self.view(x, k)).reshape(-1).view(float), self.ks))

    def confined(self, k: int, X_nG: np.ndarray) -> np.ndarray:
        """P X, averaged over the little group."""
        if k not in self._projectors:
            self._projectors[k] = self.wedge.projector(k, self.occupied[k])
        return without(self._projectors[k](X_nG), self.occupied[k])

    def confine(self, x: np.ndarray) -> np.ndarray:
        return self.mapped(self.confined, x)

    def build(self, function: Callable[[int], np.ndarray]) -> np.ndarray:
        """The flat vector of the part of X = function(k) that lies in the sector."""
        return self.join(parallel.map(lambda k: self.confined(k, function(k)), self.ks))

    def nonlocal_potential(self, k: int) -> NonlocalPotential:
        if k not in self._nonlocal:
            self._nonlocal[k] = self.model.projectors.at(self.wedge.waves[k])
        return self._nonlocal[k]
