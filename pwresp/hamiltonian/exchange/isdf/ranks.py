"""How the one accuracy setting of ISDF exchange decides its ranks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.hamiltonian.exchange.interface import Orbitals
from pwresp.hamiltonian.exchange.pairs import CoulombKernel, pair_radius

RoomCheck = Callable[[int, float], None]
"""Raises an error if a fit with so many points and this pair radius would not fit in memory."""

TRIES = 4  # fits with ever higher ranks, while the measured error is too large

# The ranks are fitted to crystals of 4 to 26 bands. A measurement then decides whether they are enough.
_POINTS_PER_BAND = 28  # for each occupied band, at unit strictness
_LEAST_POINTS = 70  # beside those
_SPARE_ORBITS = 2  # more for the ground state
_FORETOLD_ORBITS = 4  # more than a rough fit foretells
_SMALL_CELL = 20  # occupied bands
_POINTS_PER_VECTOR = 20  # of S_k, on a mesh of one point
_BEYOND_GROUND = 1.2  # the response's least points, over the ground state's first try
_POINTS_POWER = 0.3  # how the points grow with the strictness
_UNIT_STRICTNESS = 1.5e-3  # Hartree per unit share of exchange
_ROUGH_STRICTNESS = 0.15  # the most that the first cycles of an SCF ask for
_SINGLE_STRICTNESS = 8  # up to which single precision is enough

# At unit strictness, chosen by trial. The properties of `Accuracy` with these names say what they are.
_DRIFT = 0.003
_DAMPING = 6e-6
_WEIGHT_CUT = 1e-4


def first_points(bands: int, strictness: float) -> int:
    """Return the number of interpolation points to try first for so many occupied bands."""
    return round((_POINTS_PER_BAND * bands + _LEAST_POINTS) * strictness**_POINTS_POWER)


@dataclass(frozen=True)
class Accuracy:
    """The accuracy that is asked of ISDF exchange, and the ranks that follow from it by empirical rules.

    `tolerance` is the error allowed in an eigenvalue, in Hartree; `fraction` is the functional's share of exchange.
    If it `is_quick`, a rough fit foretells the points, and less work goes into choosing them and into the checks.
    """

    tolerance: float
    fraction: float
    is_quick: bool = False

    @property
    def strictness(self) -> float:
        """The share of exchange over the tolerance, scaled to be 1 for 10 meV with a quarter of exact exchange."""
        return _UNIT_STRICTNESS * self.fraction / self.tolerance

    @property
    def dtype(self) -> type:
        """The complex type in which the fit is made."""
        return np.complex64 if self.strictness < _SINGLE_STRICTNESS else np.complex128

    @property
    def rough(self) -> "Accuracy":
        """The looser accuracy for the first cycles of an SCF."""
        tolerance = max(10 * self.tolerance, _UNIT_STRICTNESS / _ROUGH_STRICTNESS * self.fraction)
        return replace(self, tolerance=tolerance)

    def after(self, errors: list[float]) -> "Accuracy":
        """Return a stricter accuracy, for a response whose earlier attempts were measured to have these errors."""
        steps = [np.clip(2 * error / self.tolerance, 2, 4) for error in errors if error > self.tolerance]
        return replace(self, tolerance=self.tolerance / float(np.prod(steps)))

    @property
    def drift(self) -> float:
        """How far the orbitals may move out of the fitted space before the fit is made again."""
        return _DRIFT / self.strictness

    @property
    def damping(self) -> float:
        """The damping of the ground state's fit. It moves an eigenvalue by a small part of the tolerance."""
        return _DAMPING / max(1.0, self.strictness)

    def ground_points(self, bands: int, order: int) -> int:
        """Return the number of points to try first for the ground state.

        Points in large orbits are of less use, so they get two orbits more.
        """
        return first_points(bands, self.strictness) + _SPARE_ORBITS * order

    def response_points(self, bands: int, order: int, ground_points: int, vectors: float, kpoints: int) -> int:
        """Return the number of points to try first for the response.

        On a coarse mesh the errors of single pairs do not average out. At a quick accuracy a large cell counts as the
        small ones that it holds, and the response saves about half as many points as the ground state has.
        """
        usual = self.ground_points(bands, order)
        cells = max(1, bands / _SMALL_CELL) if self.is_quick else 1
        share = min(1, ground_points / usual) ** 0.5 if self.is_quick and ground_points else 1
        for_vectors = _POINTS_PER_VECTOR * vectors * self.strictness**_POINTS_POWER / (cells * kpoints) ** 0.25
        return round(max(ground_points, share * _BEYOND_GROUND * usual, share * for_vectors))

    def foretold(self, points: int, error: float, order: int) -> int:
        """Return the number of points to try first for the ground state, from the error of a rough fit."""
        return round(points * np.clip(self._growth(error), 1, 2)) + _FORETOLD_ORBITS * order

    def grown(self, points: int, radius: float, error: float) -> tuple[int, float]:
        """Return the points and pair radius for the next try."""
        return round(points * np.clip(self._growth(error), 1.15, 2)), 1.1 * radius

    def _growth(self, error: float) -> float:
        """Return the factor on the points that aims at the tolerance over 2.5. The error falls as their fifth power."""
        return (2.5 * error / self.tolerance) ** 0.2

    @property
    def weight_cut(self) -> float:
        """The weight in the response under which a direction stays out of the space S_k."""
        return _WEIGHT_CUT / self.strictness**1.5

    def low_bands(self, bands: int) -> int:
        """Return how many of the lowest empty bands S_k holds."""
        return round(max(6, 0.4 * bands) * max(1.0, self.strictness**0.6))

    def pair_radius(self, basis: Basis, occupied: Orbitals, interaction: CoulombKernel) -> float:
        """Return the fit's pair radius, beyond which pair densities add under a tenth of the tolerance."""
        return pair_radius(basis, occupied[-1], interaction, 0.1 * self.tolerance)

    def exact_reference_radius(self, basis: Basis, occupied: Orbitals, interaction: CoulombKernel) -> float:
        """Return the pair radius of the exact sum that an error is measured against. It is well beyond the fit's."""
        return max(pair_radius(basis, occupied[-1], interaction, 0.01 * self.tolerance), 1.2 * basis.radius)
