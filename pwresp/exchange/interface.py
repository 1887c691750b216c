"""What the ground state and the response ask of an exchange method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pwresp.basis.wedge import Wedge

Orbitals = list[np.ndarray]
"""One array [n, G] per irreducible k-point."""

Edge = tuple[int, np.ndarray]
"""The k-point of the direct gap and the two orbitals at its edges, where an approximation is checked."""

Coupling = Callable[[Orbitals, bool], tuple[Orbitals, Orbitals]]
"""(X, electron_hole) → exchange's part of A X and of B X, still to be averaged over the little groups.

A X = K[ψ, ψ] X + K[X, ψ] ψ and B X = K[ψ, X] ψ. Without `electron_hole` only K[ψ, ψ] X remains.
"""


@dataclass(frozen=True)
class ExchangeReport:
    """Which method was used ('none', 'exact' or 'fast'), and how far it may be from the exact result, in eV."""

    method: str
    error: float = 0.0
    points: int = 0  # interpolation points of the fast method


class GroundExchange(Protocol):
    """The rows of `occupied` carry the roots of their occupations. All sets of rows span symmetric spaces."""

    is_final: bool  # whether the last application was of full accuracy

    def apply(self, occupied: Orbitals, targets: Orbitals, edge: Edge) -> Orbitals:
        """K[ψ, ψ] on orthonormal targets."""

    def report(self) -> ExchangeReport:
        """On the last application."""

    def pair_spectrum(self, occupied: Orbitals) -> list[tuple[np.ndarray, np.ndarray]]:
        """Lists of fractional Q and of S(Q), such that the exchange energy is −Σ v(Q) S(Q) / Ω in any cell."""


class ResponseExchange(Protocol):
    def coupling(self, wedge: Wedge, occupied: Orbitals) -> Coupling:
        """The exchange terms for a perturbation with the symmetry of `wedge`."""
