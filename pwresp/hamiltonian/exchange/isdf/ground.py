"""ISDF exchange for the ground state. It measures its own error against the exact sum."""

import logging

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.coulomb import Coulomb
from pwresp.basis.waves import orthogonalised
from pwresp.hamiltonian.exchange.exact import ExactExchange
from pwresp.hamiltonian.exchange.interface import Bands, ExchangeReport, Orbitals
from pwresp.hamiltonian.exchange.isdf.fit import ISDFFit
from pwresp.hamiltonian.exchange.isdf.levels import LevelErrors, level_errors
from pwresp.hamiltonian.exchange.isdf.ranks import TRIES, Accuracy, RoomCheck, first_points
from pwresp.hamiltonian.exchange.isdf.selection import select_points
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

# All are chosen by trial:
_NEXT_MOVE = 0.3  # of the orbitals, over their last one and the share of exchange
_AIM = 0.9  # of the tolerance, for a new fit: the orbitals will move on a little
_AIM_AT_GAPS = 0.6  # which leaves the rest to the response
_NEARLY_STILL = 1.3  # of the allowed drift: a fit is final if the orbitals' next move is expected to be less
_SPECTRUM_RADIUS = 1.2  # of the usual pair radius, for the pair spectrum: a safety margin


class ISDFExchange:
    """Exchange in the ground state by interpolative separable density fitting (ISDF).

    The fit is kept while the orbitals stay near those it was made for, so that the SCF iterates one map.

    If no fit meets the tolerance, exchange is summed exactly from then on.
    """

    def __init__(
        self, basis: Basis, interaction: Coulomb, accuracy: Accuracy, require_room: RoomCheck = lambda *_: None
    ):
        self._basis = basis
        self._interaction = interaction
        self._accuracy = accuracy
        self._require_room = require_room
        self._fit: ISDFFit | None = None
        self._exact: ExactExchange | None = None
        self._exact_reference: ExactExchange | None = None
        self._fitted_to: Orbitals = []
        self._foretold_points = 0  # by a rough fit, for the first final one
        self._final_points = 0  # of the last final fit
        self._final_radius = 0.0  # its pair radius
        self._error: float | None = None  # of the last application, once it is measured
        self._misses = 0  # how often the SCF has ended outside the tolerance
        self.is_final = False
        self._last_drift = 0.0

    def apply(self, occupied: Orbitals, targets: Orbitals, bands: Bands) -> Orbitals:
        """Return K[ψ, ψ] φ for orthonormal targets φ that span ψ, with a new fit if the orbitals have drifted."""
        if self._exact is not None:
            return self._exact.apply(occupied, targets)
        drift = self._drift(occupied) if self._fitted_to else np.inf
        is_settling = abs(drift - self._last_drift) < self._accuracy.drift / 2  # a late fit would set the SCF back
        self._last_drift = drift
        self._error = None
        allowed_drift = self._accuracy.drift
        if is_settling:
            allowed_drift *= 2
        if self._fit is not None and self.is_final and drift < allowed_drift:
            right = self._fit.points.sampled(self._basis.ibz, targets, self._accuracy.dtype)
            images = self._fit.apply(right.part(occupied), right, self._interaction)
        else:
            next_move = _NEXT_MOVE * self._accuracy.fraction * drift
            self.is_final = next_move < _NEARLY_STILL * self._accuracy.drift  # or a rough fit serves
            self._fitted_to = targets
            self._last_drift = 0.0
            images = self._refit(occupied, targets, bands)
        self._last = occupied, targets, images, bands
        return images

    def holds(self) -> bool:
        """Return whether the last application was within the tolerance. If not, the fit is dropped."""
        if self._exact is None and self._last_error() > self._accuracy.tolerance:
            self._fit = None
            self._misses += 1
            if self._misses == TRIES:
                self._give_up()
            return False
        return True

    def report(self) -> ExchangeReport:
        """Return the method, the measured error and the number of points of the last application."""
        if self._exact is not None:
            return self._exact.report()
        assert self._fit is not None
        return ExchangeReport("fast", self._last_error() * HARTREE, len(self._fit.points))

    def _last_error(self) -> float:
        if self._error is None:
            self._error = self._measured(*self._last).worst
        return self._error

    def _refit(self, occupied: Orbitals, targets: Orbitals, bands: Bands) -> Orbitals:
        """Make a new fit and return K φ. A final fit takes more points until it is well within the tolerance."""
        basis = self._basis
        accuracy = self._accuracy if self.is_final else self._accuracy.rough
        count = max(self._final_points, self._first_points(occupied, accuracy))
        radius = max(self._final_radius, accuracy.pair_radius(basis, occupied, self._interaction))
        for _ in range(TRIES):
            self._fit = None  # frees the old fit first
            self._require_room(count, radius)
            points = select_points(basis, occupied, targets, count, accuracy)
            right = points.sampled(basis.ibz, targets, complex)
            left = right.part(occupied)
            self._fit = ISDFFit(basis, points, left, right, radius, accuracy.dtype, accuracy.damping)
            images = self._fit.apply(left, right, self._interaction)
            if not self.is_final:
                if accuracy.is_quick and not self._foretold_points:
                    error = self._measured(occupied, targets, images, bands).worst
                    self._foretold_points = self._accuracy.foretold(len(points), error, points.shape[0])
                return images
            errors = self._measured(occupied, targets, images, bands)
            self._final_points = count
            self._final_radius = radius
            self._error = errors.worst
            log.info("fast exchange: %d interpolation points, error %.1f meV", len(points), 1e3 * self._error * HARTREE)
            if errors.gaps < _AIM_AT_GAPS * accuracy.tolerance and errors.worst < _AIM * accuracy.tolerance:
                return images
            count, radius = accuracy.grown(len(points), radius, self._error)
        return self._give_up().apply(occupied, targets)

    def _first_points(self, occupied: Orbitals, accuracy: Accuracy) -> int:
        if accuracy != self._accuracy:  # a rough fit
            return first_points(len(occupied[0]), accuracy.strictness)
        order = len(self._basis.symmetry.spatial(self._basis.points.group))
        return self._foretold_points or accuracy.ground_points(len(occupied[0]), order)

    def _give_up(self) -> ExactExchange:
        log.info("fast exchange does not reach its tolerance: summing exactly")
        self._fit = None
        self._exact = ExactExchange(self._basis, self._interaction)
        return self._exact

    def _measured(self, occupied: Orbitals, targets: Orbitals, images: Orbitals, bands: Bands) -> LevelErrors:
        """Return the errors of the eigenvalues, measured against the exact reference."""
        if self._exact_reference is None:
            radius = self._accuracy.exact_reference_radius(self._basis, occupied, self._interaction)
            self._exact_reference = ExactExchange(self._basis, self._interaction, radius)
        return level_errors(self._basis, self._exact_reference, occupied, targets, images, bands)

    def pair_spectrum(self, occupied: Orbitals) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return lists of fractional Q and of S(Q), such that the exchange energy is −Σ v(Q) S(Q) / Ω."""
        basis = self._basis
        accuracy = self._accuracy
        points = select_points(basis, occupied, occupied, self._first_points(occupied, accuracy), accuracy)
        radius = min(_SPECTRUM_RADIUS * accuracy.pair_radius(basis, occupied, self._interaction), 2 * basis.radius)
        sampled = points.sampled(basis.ibz, occupied, complex)
        fit = ISDFFit(basis, points, sampled, sampled, radius, accuracy.dtype)

        def power(q: int, zeta_mG: np.ndarray, gram_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            power_G = np.vecdot(zeta_mG.T, (gram_mm.T @ zeta_mG).T).real
            power_G = np.where(fit.Q_qGc[q].any(axis=1), power_G, 0)  # without Q = 0
            return fit.Q_qGc[q], power_G * fit.counts_qG[q] * fit.transfers.weights_k[q] / len(basis.mesh)

        return fit.for_each_transfer(power)

    def _drift(self, occupied: Orbitals) -> float:
        """Return the root mean square of the occupied orbitals' part outside the fitted space."""
        outside_k = [np.linalg.norm(orthogonalised(*pair)) ** 2 for pair in zip(occupied, self._fitted_to, strict=True)]
        return float(np.sqrt(self._basis.points.weights_k @ outside_k / len(occupied[0])))
