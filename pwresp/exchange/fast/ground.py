"""Fast exchange for the ground state. It measures its own error against the exact sum at the band edge."""

import logging
import warnings

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.coulomb import Coulomb
from pwresp.basis.waves import without
from pwresp.errors import PwrespWarning
from pwresp.exchange.exact import ExactExchange
from pwresp.exchange.fast.fit import Fit
from pwresp.exchange.fast.points import select_points
from pwresp.exchange.fast.ranks import Accuracy
from pwresp.exchange.interface import ExchangeReport, Orbitals
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

_GROWTH, _TRIES = 1.4, 4  # of the number of points, when the measured error is too large


class FastExchange:
    """The fit is kept while the orbitals stay near those it was made for, so that the SCF iterates one map."""

    def __init__(self, basis: Basis, interaction: Coulomb, accuracy: Accuracy):
        self._basis, self._interaction, self._accuracy = basis, interaction, accuracy
        self._fit: Fit | None = None
        self._fitted_to: Orbitals = []
        self.report = ExchangeReport("fast")

    def apply(self, occupied: Orbitals, targets: Orbitals, edge: tuple[int, np.ndarray]) -> Orbitals:
        if self._fit is not None and self._drift(occupied) < DRIFT / self._accuracy.strictness:
            return self._fit.apply(occupied, targets, self._interaction)
        radius = self._accuracy.pair_radius(self._basis, occupied, self._interaction)
        count = self.report.points or self._accuracy.points(len(occupied[0]))
        for attempt in range(_TRIES):
            self._fit = None  # frees the old fit first
            points = select_points(self._basis, occupied, targets, round(count * _GROWTH**attempt))
            self._fit = Fit(self._basis, points, occupied, targets, radius, self._accuracy.dtype)
            images = self._fit.apply(occupied, targets, self._interaction)
            error = self.edge_error(occupied, targets, images, edge)
            log.info("fast exchange: %d points, error at the band edge %.1f meV", len(points), 1e3 * error * HARTREE)
            if error < 0.5 * self._accuracy.tolerance:
                break
        if error > self._accuracy.tolerance:
            message = f"fast exchange is off by {1e3 * error * HARTREE:.2g} meV, over its tolerance: use --exchange exact"
            warnings.warn(message, PwrespWarning, stacklevel=2)
        self._fitted_to, self.report = targets, ExchangeReport("fast", error * HARTREE, len(points))
        return images

    def edge_error(self, occupied: Orbitals, targets: Orbitals, images: Orbitals, edge: tuple[int, np.ndarray]) -> float:
        """The sum of the errors in the two levels at the direct gap."""
        (k, edge_nG), exact, error = edge, ExactExchange(self._basis, self._interaction), 0.0
        for row_G in edge_nG:
            level_nG = self._basis.wedge.symmetric_span(k, row_G[None], 0.01)[1]
            fast_nG = level_nG @ targets[k].conj().T @ images[k]
            level_nG = level_nG - without(level_nG, targets[k])
            error += abs(np.vdot(level_nG, fast_nG - exact.partial_sums(occupied, {k: level_nG})[0]).real) / len(level_nG)
        return error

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


DRIFT = 0.03
