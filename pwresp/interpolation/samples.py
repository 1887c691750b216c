"""The few points of the cell at which the model BSE knows its orbitals, and the interaction between them."""

import numpy as np

from pwresp.basis import fft
from pwresp.basis.coulomb import Coulomb
from pwresp.crystal.structure import Structure, lattice_points, short_axes
from pwresp.crystal.symmetry import Symmetry
from pwresp.runtime import parallel

# Chosen by trial:
LONG_WAVES = 3.6  # 1/bohr: orbitals are kept up to this |k + G|
_SPACING = 2.6  # bohr, between the points
_SPACING_ACROSS = 1.8  # bohr, along an open direction
_MARGIN = 2.5  # bohr beyond the outer atoms
_LEAST_SIDE = 3  # points along each axis, at least
_PER_BAND = 2.5  # points, at least
_OFFSET_c = np.array([0.13, 0.21, 0.37])  # of a step: on no nodal plane
_FADED = 1e-4  # of a wave's amplitude: less is left out
_TRANSFERS = 2**18  # wave vectors q + G that are worked on together


class Samples:
    """A coarse grid. Orbitals and interaction keep the waves that it can tell apart: |Q| up to about `radius`."""

    def __init__(self, structure: Structure, bands: int):
        self._structure = structure
        is_open_c = ~np.array(structure.pbc)
        axes_cc = short_axes(structure.cell_cv) if structure.dimensions == 3 else np.eye(3)
        lengths_c = np.linalg.norm(axes_cc @ structure.cell_cv, axis=1)
        spans_c = np.where(
            is_open_c, np.minimum(np.ptp(structure.positions_ac, axis=0) + 3 * _MARGIN / lengths_c, 1), 1
        )
        spacings_c = np.where(is_open_c, _SPACING_ACROSS, _SPACING)
        sides_c = np.maximum(np.rint(spans_c * lengths_c / spacings_c), _LEAST_SIDE).astype(int)
        while sides_c.prod() < _PER_BAND * bands:
            sides_c[(spans_c * lengths_c / sides_c).argmax()] += 1
        first_c = np.where(is_open_c, structure.centre_c - spans_c * (1 - 1 / sides_c) / 2, _OFFSET_c / sides_c)
        steps_mc = np.indices(sides_c).reshape(3, -1).T
        self.x_mc = (first_c + steps_mc * spans_c / sides_c) @ axes_cc
        self.radius = float((6 * np.pi**2 * len(steps_mc) / (structure.volume * spans_c.prod())) ** (1 / 3))
        apart_dc, which = np.unique((steps_mc[:, None] - steps_mc).reshape(-1, 3), axis=0, return_inverse=True)
        self._apart_dc = apart_dc * spans_c / sides_c @ axes_cc
        self.distance_mm = which.reshape(len(steps_mc), -1)  # the number of x_m − x_m' among the distinct ones

    def __len__(self) -> int:
        return len(self.x_mc)

    def smoothed(self, k_xc: np.ndarray, c_xnsG: np.ndarray, G_Gc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some states' coefficients without the waves that are too short, and the G that are left."""
        Q_xGv = (k_xc[:, None] + G_Gc) @ self._structure.reciprocal_cv
        fading_xG = _fading(np.vecdot(Q_xGv, Q_xGv), min(self.radius, LONG_WAVES / 1.5))
        is_left_G = fading_xG.max(axis=0) > _FADED
        return c_xnsG[..., is_left_G] * fading_xG[:, None, None, is_left_G].astype(np.float32), G_Gc[is_left_G]

    def interaction(self, coulomb: Coulomb, contact: float, q_xc: np.ndarray) -> np.ndarray:
        """Return Σ_G [v(Q) + contact] exp(iQ·r) with Q = q + G, as [q, distinct r]. It lacks v's term at Q = 0."""
        q_xc = q_xc - q_xc.round()
        G_Gc = self._waves_for(q_xc)
        phases_Gd = fft.turned(G_Gc @ self._apart_dc.T, np.complex64)
        sums_xd = self._summed(coulomb, contact, q_xc, G_Gc, phases_Gd)
        for some in parallel.slices(len(q_xc), sums_xd.size // _TRANSFERS):
            sums_xd[some] *= fft.turned(q_xc[some] @ self._apart_dc.T, np.complex64)
        return sums_xd

    def between(
        self, coulomb: Coulomb, contact: float, q_xc: np.ndarray, first_m: np.ndarray, second_m: np.ndarray
    ) -> np.ndarray:
        """Return the `interaction` between two periodic densities at the samples, each modulated by a wave q.

        It is Σ_G [v(q + G) + contact] n₁(G) n₂(G)*.
        """
        G_Gc = self._waves_for(q_xc)
        phases_Gm = fft.turned(G_Gc @ self.x_mc.T)
        products_G = (phases_Gm @ first_m) * (phases_Gm @ second_m).conj()
        return self._summed(coulomb, contact, q_xc, G_Gc, products_G[:, None].astype(np.complex64))[:, 0]

    def _waves_for(self, q_xc: np.ndarray) -> np.ndarray:
        """Return all G for which some q + G is within the interaction's reach."""
        reciprocal_cv = self._structure.reciprocal_cv
        return lattice_points(reciprocal_cv, 1.5 * self.radius + np.linalg.norm(q_xc @ reciprocal_cv, axis=1).max())

    def _summed(
        self, coulomb: Coulomb, contact: float, q_xc: np.ndarray, G_Gc: np.ndarray, factors_Gd: np.ndarray
    ) -> np.ndarray:
        """Return Σ_G [v(q + G) + contact] factor(G, d) as [q, d], with the short waves faded out."""
        reciprocal_cv = self._structure.reciprocal_cv

        def at(some: slice) -> np.ndarray:
            Q_xGc = q_xc[some, None] + G_Gc
            Q_xGv = Q_xGc @ reciprocal_cv
            squares_xG = np.vecdot(Q_xGv, Q_xGv)
            kept_xG = squares_xG < (1.5 * self.radius) ** 2
            v_xG = np.zeros(squares_xG.shape, np.complex64)
            v_xG[kept_xG] = (coulomb(Q_xGc[kept_xG]) + contact) * _fading(squares_xG[kept_xG], self.radius)
            return v_xG @ factors_Gd

        return np.concatenate(
            parallel.on_threads(at, parallel.slices(len(q_xc), len(q_xc) * len(G_Gc) // _TRANSFERS + 1))
        )


def values_at(
    points_mc: np.ndarray,
    c_xnG: np.ndarray,
    k_xc: np.ndarray,
    G_Gc: np.ndarray,
    symmetry: Symmetry,
    images: tuple[np.ndarray, ...],
) -> np.ndarray:
    """Return orbitals at fractional points as [image, m, n]. Each image is a k-point x and an operation on it."""
    source_y, operation_y = images
    values_ymn = np.empty((len(source_y), len(points_mc), c_xnG.shape[1]), np.complex64)

    def fill(s: int) -> None:
        some_y = np.flatnonzero(operation_y == s)
        x_mc = (points_mc - symmetry.translation(s)) @ symmetry.reciprocal_scc[s % symmetry.count].T
        some_ynm = np.tensordot(c_xnG[source_y[some_y]], fft.turned(G_Gc @ x_mc.T, np.complex64), 1)
        some_ynm *= fft.turned(k_xc[source_y[some_y]] @ x_mc.T, np.complex64)[:, None]
        values_ymn[some_y] = some_ynm.conj().mT if symmetry.reverses_time(s) else some_ynm.mT

    parallel.on_threads(fill, np.unique(operation_y).tolist())
    return values_ymn


def _fading(squares: np.ndarray, radius: float) -> np.ndarray:
    """Return the smooth cutoff exp(−(Q / radius)⁴), from Q²."""
    return np.exp(-((squares / radius**2) ** 2))
