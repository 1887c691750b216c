"""The paired equations across a whole window of complex frequencies, in one subspace.

The solutions at neighbouring frequencies are much alike, so a few hundred vectors serve the window, however high
the operator's spectrum reaches. The projected problem is diagonalised, which gives α at any frequency as a sum
over its poles. Each round takes the residuals at a few frequencies, and adds their corrections.
"""

import logging
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pwresp.runtime.messages import progress
from pwresp.solvers.paired import (
    NotPositive,
    Poles,
    Preconditioner,
    Solution,
    corrections,
    directions,
    poles_of,
    projected_residuals,
)
from pwresp.solvers.spread import dots
from pwresp.solvers.trial_vectors import TrialVectors

log = logging.getLogger(__name__)

# Both are chosen by trial:
_PER_ROUND = 12  # frequencies that are visited in a round
_FLOOR = 0.1  # of the mean size of α: errors count against this where α passes through zero


class Resolvent(Protocol):
    """α/4 as a function of the frequency, for one direction of a symmetry block."""

    def __len__(self) -> int: ...

    def earlier(self) -> "Resolvent":
        """Return the same without the last fifth of its steps."""

    def resolvent(self, z_w: np.ndarray) -> np.ndarray:
        """Return the values at the squares of frequencies, as an array [z, direction of the probe]."""


@dataclass(frozen=True, eq=False)
class PoleSum:
    """The sum probe · x(z) = Σ_p strengths[p, probe] / (squares[p] − z²) for one source, from `size` trial vectors."""

    squares_p: np.ndarray
    strengths_pd: np.ndarray
    size: int
    before: "PoleSum | None" = None

    def __len__(self) -> int:
        return self.size

    def earlier(self) -> "PoleSum":
        """Return the sum without the last fifth of its vectors."""
        return self.before or self

    def resolvent(self, z_w: np.ndarray) -> np.ndarray:
        """Return the values at the squares of frequencies, as an array [z, probe]."""
        pieces = np.array_split(z_w, len(z_w) // 1024 + 1)  # which keeps the array [z, pole] small
        return np.concatenate([(1 / (self.squares_p - some[:, None])) @ self.strengths_pd for some in pieces])


def relative(change_w: np.ndarray, values_w: np.ndarray) -> np.ndarray:
    """Return the size of a change relative to the values, or to a floor where those pass through zero."""
    return np.abs(change_w) / np.maximum(np.abs(values_w), _FLOOR * np.abs(values_w).mean(axis=0))


def second_order(r_x: np.ndarray, r_y: np.ndarray, corrections_x: np.ndarray) -> float:
    """Return the likely error of source · x, which is variational, with the preconditioner for the inverse."""
    return float(np.abs(dots(np.array([r_x + r_y, r_x - r_y]), corrections_x)).sum() / 2)


class Window:
    """The solver of the paired equations at `z_w`, of which it visits frequencies one broadening apart.

    `teams` lists sources that differ in irrep.
    """

    def __init__(
        self,
        space: TrialVectors,
        precondition: Preconditioner,
        sources: np.ndarray,
        z_w: np.ndarray,
        teams: list[list[int]],
    ):
        self.space = space
        self._precondition = precondition
        self._sources = sources
        self._asked_w = z_w
        self._z_w = _one_broadening_apart(z_w)
        self._teams = teams

    def converge(self, tolerance: float) -> list[PoleSum] | None:
        """Return one converged sum for each source, or None if the subspace is too small.

        Two things must be within the tolerance: the estimated error at each frequency when it was last visited,
        and the change over the last fifth of the vectors, both there and at the frequencies that were asked for.
        """
        errors_wt = np.full((len(self._z_w), len(self._teams)), np.inf)
        aim = tolerance
        self.space.extend(np.array([self._precondition(source, 0) for source in self._sources]))
        while True:
            poles = self._poles(len(self.space))
            sums = self._sums(poles)
            values_wd = _values(sums, self._z_w)
            if errors_wt.max() < aim:
                befores = self._sums(self._poles(max(1, len(self.space) * 4 // 5)))
                change = max(_change(sums, befores, z_w) for z_w in (self._z_w, self._asked_w))
                if change < tolerance or aim < 1e-6 * tolerance:
                    return [
                        PoleSum(one.squares_p, one.strengths_pd, one.size, before)
                        for one, before in zip(sums, befores, strict=True)
                    ]
                aim = errors_wt.max() / 2
            visited = _worst_apart(errors_wt, aim)
            scales_wd = relative(np.ones_like(values_wd), values_wd)
            new = self._visit(poles, visited, scales_wd, errors_wt, aim)
            done = np.mean(np.log(1 / errors_wt.clip(tolerance, 1))) / np.log(1 / tolerance)
            converged = np.mean(errors_wt < tolerance)
            progress(log, "Spectrum", done, "spectrum: %.0f %% of the frequencies have converged", 100 * converged)
            if len(self.space) + len(new) * max(map(len, self._teams)) > self.space.capacity:
                return None
            if len(new) and not self.space.extend(np.array(new)):  # all that is left is rounding
                errors_wt[tuple(np.transpose(visited))] = 0

    def solution(self, z: complex) -> Solution:
        """Return the solution at one frequency, for every source."""
        x_dj, y_dj = _weights(self._poles(len(self.space)), self.space.components(self._sources), z)
        return Solution(x_dj, y_dj, self.space.components(self._sources) @ x_dj.T, 0.0, True, True)

    def _visit(
        self, poles: Poles, visited: list[tuple[int, int]], scales_wd: np.ndarray, errors_wt: np.ndarray, aim: float
    ) -> list[np.ndarray]:
        """Note the error at each (frequency, team), and return the corrections of those that miss the aim."""
        sources_tx = np.array([self._sources[team].sum(axis=0) for team in self._teams])
        w_v, t_v = np.transpose(visited)
        z_v = self._z_w[w_v]
        x_vj, y_vj = _weights(poles, self.space.components(sources_tx)[t_v], z_v[:, None])
        r_vx, s_vx = projected_residuals(self.space, x_vj, y_vj, z_v, z_v)
        new: list[np.ndarray] = []
        for (w, t), r_x, r_y in zip(visited, r_vx, s_vx, strict=True):
            r_x -= sources_tx[t]
            corrections_x = corrections(self._precondition, r_x, r_y, self._z_w[w])
            errors_wt[w, t] = second_order(r_x, r_y, corrections_x) * scales_wd[w, self._teams[t]].max()
            if errors_wt[w, t] >= aim:
                new.extend(directions(corrections_x))
        return new

    def _poles(self, size: int) -> Poles:
        """Return the poles within the first `size` trial vectors."""
        poles = poles_of(self.space.plus[:size, :size], self.space.minus[:size, :size])
        if poles.omega[0] <= 0:
            raise NotPositive
        return poles

    def _sums(self, poles: Poles) -> list[PoleSum]:
        """Return each source's sum over these poles, with the strengths ω_p (source · x_p) (probe · x_p)."""
        amplitudes_pd = poles.x @ self.space.components(self._sources).T[: len(poles.omega)]
        return [
            PoleSum(poles.omega**2, (poles.omega * own_p)[:, None] * amplitudes_pd, len(poles.omega))
            for own_p in amplitudes_pd.T
        ]


def _one_broadening_apart(z_w: np.ndarray) -> np.ndarray:
    return np.linspace(z_w[0], z_w[-1], int(np.ceil((z_w[-1] - z_w[0]).real / z_w[0].imag)) + 1)


def _values(sums: list[PoleSum], z_w: np.ndarray) -> np.ndarray:
    """Return each source's response to itself, as [frequency, source]."""
    return np.transpose([one.resolvent(z_w**2)[:, d] for d, one in enumerate(sums)])


def _change(sums: list[PoleSum], befores: list[PoleSum], z_w: np.ndarray) -> float:
    """Return the largest relative difference between these sums and the earlier ones."""
    values_wd = _values(sums, z_w)
    return float(relative(values_wd - _values(befores, z_w), values_wd).max())


def _weights(poles: Poles, components_vj: np.ndarray, z: complex | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of x and y at the frequency z, for sources with these components."""
    shares_vp = components_vj @ poles.x.T / (poles.omega**2 - z**2)
    return (shares_vp * poles.omega) @ poles.x, (shares_vp * z) @ poles.y


def _worst_apart(errors_wt: np.ndarray, aim: float) -> list[tuple[int, int]]:
    """Return frequencies spread over those that miss the aim: the worst of each stretch. Neighbours would add alike."""
    open_wt = np.argwhere(aim <= errors_wt.T)[:, ::-1]
    stretches = np.array_split(open_wt, min(_PER_ROUND, math.ceil(len(open_wt) / 2)))
    return [tuple(stretch[errors_wt[tuple(stretch.T)].argmax()].tolist()) for stretch in stretches]
