"""Fast exchange for the ground state. It measures its own error against the exact sum at the band edge."""

import logging

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.coulomb import Coulomb
from pwresp.basis.waves import overlaps, without
from pwresp.errors import warn
from pwresp.exchange.exact import ExactExchange
from pwresp.exchange.fast.fit import Fit
from pwresp.exchange.fast.points import select_points
from pwresp.exchange.fast.ranks import TRIES, Accuracy
from pwresp.exchange.interface import Edge, ExchangeReport, Orbitals
from pwresp.units import HARTREE

log = logging.getLogger(__name__)


class FastExchange:
    """The fit is kept while the orbitals stay near those it was made for, so that the SCF iterates one map."""

    def __init__(self, basis: Basis, interaction: Coulomb, accuracy: Accuracy):
        self._basis, self._interaction, self._accuracy = basis, interaction, accuracy
        self._fit: Fit | None = None
        self._fitted_to: Orbitals = []
        self._ranks = 0, 0.0  # points and pair radius of the last final fit
        self.is_final, self._last_drift = False, 0.0

    def apply(self, occupied: Orbitals, targets: Orbitals, edge: Edge) -> Orbitals:
        drift = self._drift(occupied) if self._fitted_to else np.inf
        is_settling = abs(drift - self._last_drift) < self._accuracy.drift / 2  # a late fit would set the SCF back
        self._last_drift = drift
        if self._fit is not None and self.is_final and drift < self._accuracy.drift * (2 if is_settling else 1):
            images = self._fit.apply(occupied, targets, self._interaction)
        else:
            # Orbitals move on by about 0.3 c of their last move. Until that is little, a rough fit serves.
            self.is_final = 0.3 * self._accuracy.fraction * drift < 4 * self._accuracy.drift
            self._fitted_to, self._last_drift = targets, 0.0
            images = self._refit(occupied, targets, edge)
        self._last = occupied, targets, images, edge
        return images

    def report(self) -> ExchangeReport:
        assert self._fit is not None
        error = self._edge_error(*self._last) * HARTREE
        if error > self._accuracy.tolerance * HARTREE:
            message = f"fast exchange is off by {1e3 * error:.2g} meV, over its tolerance: use --exchange exact"
            warn(message)
        return ExchangeReport("fast", error, len(self._fit.points))

    def _refit(self, occupied: Orbitals, targets: Orbitals, edge: Edge) -> Orbitals:
        """A final fit takes more points until it is well within the tolerance."""
        basis, accuracy = self._basis, self._accuracy if self.is_final else self._accuracy.rough
        count = max(self._ranks[0], accuracy.points(len(occupied[0])))
        radius = max(self._ranks[1], accuracy.pair_radius(basis, occupied, self._interaction))
        for _ in range(TRIES):
            self._fit = None  # frees the old fit first
            points = select_points(basis, occupied, targets, count)
            self._fit = Fit(basis, points, occupied, targets, radius, accuracy.dtype)
            images = self._fit.apply(occupied, targets, self._interaction)
            if not self.is_final:
                break
            self._ranks = count, radius
            error = self._edge_error(occupied, targets, images, edge)
            log.info("fast exchange: %d points, error at the band edge %.1f meV", len(points), 1e3 * error * HARTREE)
            if error < 0.6 * accuracy.tolerance:
                break
            count, radius = accuracy.grown(len(points), radius, error)
        return images

    def _edge_error(self, occupied: Orbitals, targets: Orbitals, images: Orbitals, edge: Edge) -> float:
        """The sum of the errors in the two levels at the direct gap."""
        (k, edge_nG), error = edge, 0.0
        radius = min(self._ranks[1] + 0.4 * self._basis.radius, 2 * self._basis.radius)  # well beyond the fit's
        exact = ExactExchange(self._basis, self._interaction, radius)
        for row_G in edge_nG:
            amplitudes = overlaps(self._basis.wedge.symmetric_span(k, row_G[None], 0.01)[1], targets[k])
            level_nG = amplitudes @ targets[k]
            difference_nG = amplitudes @ images[k] - exact.partial_sums(occupied, {k: level_nG})[0]
            error += abs(np.vdot(level_nG, difference_nG).real) / len(level_nG)
        return float(error)

    def pair_spectrum(self, occupied: Orbitals) -> list[tuple[np.ndarray, np.ndarray]]:
        basis, accuracy = self._basis, self._accuracy
        points = select_points(basis, occupied, occupied, accuracy.points(len(occupied[0])))
        radius = min(1.2 * accuracy.pair_radius(basis, occupied, self._interaction), 2 * basis.radius)
        fit = Fit(basis, points, occupied, occupied, radius, accuracy.dtype)

        def power(q: int, zeta_mG: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            power_G = np.vecdot(zeta_mG.T, (fit.gram(q).T @ zeta_mG).T).real * fit.Q_qGc[q].any(axis=1)
            return fit.Q_qGc[q], power_G * fit.transfers.weights_k[q] / len(basis.mesh)

        return fit.over_transfers(power)

    def _drift(self, occupied: Orbitals) -> float:
        """The root mean square of the occupied orbitals' part outside the fitted space."""
        outside_k = [np.linalg.norm(without(*pair)) ** 2 for pair in zip(occupied, self._fitted_to, strict=True)]
        return float(np.sqrt(self._basis.points.weights_k @ outside_k / len(occupied[0])))
