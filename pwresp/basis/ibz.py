"""Orbitals on the irreducible k-points, and what symmetry makes of them.

Operation (W, w) takes the coefficient at Q to Q' = ±Q W⁻¹ and multiplies it by exp(−iQ'·w). The minus
sign, with a complex conjugate, is time reversal. A fractional translation never has to fit a grid.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pwresp.basis import fft
from pwresp.basis.waves import PlaneWaves, overlaps
from pwresp.crystal.kmesh import IrreducibleKPoints
from pwresp.crystal.symmetry import Symmetry
from pwresp.solvers.dense import matmul
from pwresp.solvers.orthonormal import overlap, principal_axes


@dataclass(frozen=True, eq=False)
class Image:
    """One operation's action on the orbitals at one k. The results are in the basis `waves`."""

    waves: PlaneWaves
    phase_G: np.ndarray
    conjugates: bool
    order_G: np.ndarray | None = None

    @classmethod
    def of(cls, waves: PlaneWaves, symmetry: Symmetry, s: int) -> "Image":
        """Return the action of operation s on orbitals in these plane waves."""
        Q_Gc = waves.Q_Gc @ symmetry.reciprocal_scc[s]
        phase_G = fft.turned(-Q_Gc @ symmetry.translation(s))
        return cls(replace(waves, Q_Gc=Q_Gc) if s else waves, phase_G, symmetry.reverses_time(s))

    @classmethod
    def in_place(cls, waves: PlaneWaves, symmetry: Symmetry, s: int) -> "Image":
        """Return the action of an operation of the little group, with the results in the basis they came from."""
        image = cls.of(waves, symmetry, s)
        order_G = np.empty(len(waves), int)
        order_G[waves.find(image.waves.Q_Gc)] = np.arange(len(waves))
        return cls(waves, image.phase_G[order_G], image.conjugates, order_G)

    def __call__(self, c_nG: np.ndarray) -> np.ndarray:
        if self.order_G is not None:
            c_nG = c_nG.take(self.order_G, axis=-1)
        return self.waves.phased(c_nG, self.phase_G, conjugates=self.conjugates)

    def undo(self, c_nG: np.ndarray) -> np.ndarray:
        """Apply the inverse of an image made by `of`."""
        phase_G = self.phase_G if self.conjugates else self.phase_G.conj()
        return self.waves.phased(c_nG, phase_G, conjugates=self.conjugates)


def _even(operation: int) -> int:
    return 1


class IBZ:
    """The plane waves at the k-points of an irreducible Brillouin zone (IBZ).

    `character` is the sign that an operation gives a perturbation.
    """

    def __init__(self, points: IrreducibleKPoints, waves: list[PlaneWaves], character: Callable[[int], int] = _even):
        self.points = points
        self.waves = waves
        self.character = character
        self._images: dict[int, Image] = {}
        self._chains: dict[int, list[list[tuple[int, Image]]]] = {}

    def __len__(self) -> int:
        return len(self.waves)

    @functools.cached_property
    def kept(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The plane waves at each k that its little group does not relate, and how many each stands for."""
        return [self.points.representatives(k, waves.Q_Gc) for k, waves in enumerate(self.waves)]

    def image(self, K: int) -> Image:
        """Return the action that takes orbitals from the parent of mesh point K to K."""
        if K not in self._images:
            waves = self.waves[self.points.parent_K[K]]
            self._images[K] = Image.of(waves, self.points.symmetry, self.points.operation_K[K])
        return self._images[K]

    def unfolded(self, c_knG: list[np.ndarray], K: int) -> np.ndarray:
        """Return the orbitals at mesh point K, in the basis `image(K).waves`."""
        return self.image(K)(c_knG[self.points.parent_K[K]])

    def projector(self, k: int, basis_nG: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function that averages a map basis_n → X_n over the little group of k.

        It is O ← mean of character(s) · s O s⁻¹. The vectors of `basis_nG` must be orthonormal and span a space that
        the little group keeps.
        """
        steps = [
            [(self.character(s) * overlaps(image(basis_nG), basis_nG).conj().T, image) for s, image in step]
            for step in self.chain(k)
        ]

        def project(X_nG: np.ndarray) -> np.ndarray:
            for step in steps:
                X_nG = sum((matmul(mixing, image(X_nG)) for mixing, image in step), X_nG) * (1 / (len(step) + 1))
            return X_nG

        return project

    def symmetric_span(self, k: int, vectors_nG: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues over `cut`, descending, and eigenvectors of Σ|v⟩⟨v| averaged over the little group.

        The space they span is exactly symmetric, even if the vectors v end in the middle of a degenerate level.
        """
        weights_n, vectors_nG = _principal_vectors(vectors_nG, cut / 4)
        for step in self.chain(k):
            images = np.concatenate([vectors_nG, *(image(vectors_nG) for _, image in step)])
            weights_n, vectors_nG = _principal_vectors(images / np.sqrt(len(step) + 1), cut / 4)
        kept = weights_n > cut
        return weights_n[kept], vectors_nG[kept] / np.sqrt(weights_n[kept, None])

    def chain(self, k: int) -> list[list[tuple[int, Image]]]:
        """Return the operations of `Symmetry.chain` for the little group of k, each with its action."""
        if k not in self._chains:
            symmetry = self.points.symmetry
            group = self.points.little_group(k)
            if self.waves[k].dtype is np.float64:  # time reversal does nothing to real orbitals
                group = symmetry.spatial(group)
            steps = symmetry.chain(group)
            self._chains[k] = [[(s, Image.in_place(self.waves[k], symmetry, s)) for s in step] for step in steps]
        return self._chains[k]


def _principal_vectors(vectors_nG: np.ndarray, cut: float) -> tuple[np.ndarray, np.ndarray]:
    """Return orthogonal vectors with the same Σ|v⟩⟨v|, after their squared lengths."""
    weights_n, axes_nn = principal_axes(overlap(vectors_nG), cut)
    return weights_n, matmul(axes_nn, vectors_nG)
