"""The k-points of a fine mesh on which the model BSE is solved: all of them, or those around one valley."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from pwresp.crystal.structure import lattice_points
from pwresp.crystal.zone import Zone

# Chosen by trial:
_HELD = 0.99  # of an exciton's weight, by its window
_MOSTLY_HELD = 0.9  # and by the widest
_LEAST_POINTS = {1: 7, 2: 25, 3: 70}  # of a window, by dimension, before it is refined
_LARGEST_SHARE = 0.35  # of the valley's part of the zone, for a window to be worth making
_ROUND = 0.3  # of a sphere in the shape of a window, which a few points cannot tell well


@dataclass(frozen=True, eq=False)
class Window:
    """The ellipsoid |(k − centre) shape| ≤ 1, in fractional coordinates."""

    centre_c: np.ndarray
    shape_cc: np.ndarray


@dataclass(frozen=True, eq=False)
class Region:
    """The points steps / size of a Γ-centred mesh.

    If it `is_half`, its first step is at most half the side. That serves a state that is even under time reversal.
    If its window `is_narrow`, the orbitals count as alike all over it in the interaction's waves G ≠ 0.
    """

    size: tuple[int, ...]
    window: Window | None = None
    is_half: bool = False
    is_narrow: bool = False

    @functools.cached_property
    def steps_xc(self) -> np.ndarray:
        """The integer steps of the points. Those of a window lie side by side, and may leave the first zone."""
        if self.window is None:
            first_side = self.size[0] // 2 + 1 if self.is_half else self.size[0]
            return np.indices((first_side, *self.size[1:])).reshape(3, -1).T
        centre_c = np.rint(self.window.centre_c * self.size)
        offsets_xc = lattice_points(self.window.shape_cc / np.array(self.size)[:, None], 1.0)
        return np.rint(centre_c + offsets_xc).astype(int)

    def __len__(self) -> int:
        return len(self.steps_xc)

    @property
    def scales_x(self) -> np.ndarray:
        """The factor of each point's amplitudes: √2 if it also stands for its opposite, so that norms are kept."""
        has_opposite_x = 2 * self.steps_xc[:, 0] % self.size[0] == 0
        return np.where(self.is_half & ~has_opposite_x, np.sqrt(2), 1.0)

    @property
    def k_xc(self) -> np.ndarray:
        """The fractional coordinates of the points."""
        return self.steps_xc / self.size

    def numbers(self, k_xc: np.ndarray) -> np.ndarray:
        """Return the numbers of some points in the whole mesh."""
        return np.ravel_multi_index(tuple(np.rint(k_xc * self.size).astype(int).T), self.size, mode="wrap")

    def places(self, k_xc: np.ndarray) -> np.ndarray:
        """Return where some points stand in the region, or −1 for those outside it."""
        own_x = self.numbers(self.k_xc)
        wanted_x = self.numbers(k_xc)
        order_x = np.argsort(own_x)
        found_x = order_x[np.searchsorted(own_x[order_x], wanted_x).clip(max=len(own_x) - 1)]
        return np.where(own_x[found_x] == wanted_x, found_x, -1)

    def refined(self, factor: float, pbc: tuple[bool, ...]) -> "Region | None":
        """Return the same region on a finer mesh, or None unless that has whole sides and holds the window's centre."""
        size_c = np.where(pbc, factor * np.array(self.size), 1)
        whole_c = np.concatenate([size_c, size_c * self.window.centre_c]) if self.window else size_c
        if np.abs(whole_c - whole_c.round()).max() > 1e-6:
            return None
        return replace(self, size=tuple(size_c.round().astype(int).tolist()))


def window_around(region: Region, weights_x: np.ndarray, zone: Zone, *, widest: bool = False) -> Window | None:
    """Return the smallest ellipsoid around the heaviest point that holds nearly all its valley's weight, or None.

    The `widest` is the largest that does not meet its images. It need only hold most of the weight.
    """
    dimensions = zone.structure.dimensions
    k_xd = zone.cartesian(region.k_xc)
    peak = int(np.argmax(weights_x > (1 - 1e-3) * weights_x.max()))
    q_xd = zone.shortest(k_xd - k_xd[peak])
    twins_sd = zone.shortest(k_xd[peak] @ zone.rotations_sdd - k_xd[peak])
    twins_sd = np.unique(twins_sd[np.abs(twins_sd).max(axis=1) > 1e-7].round(7) + 0.0, axis=0)
    is_own_x = np.ones(len(region), bool)
    for twin_d in twins_sd:
        is_own_x &= np.linalg.norm(q_xd, axis=1) < np.linalg.norm(zone.shortest(q_xd - twin_d), axis=1) - 1e-9

    weights_x = np.where(is_own_x, weights_x, 0) / weights_x[is_own_x].sum()
    moments_dd = (q_xd.T * weights_x) @ q_xd
    is_fixed_s = np.abs(zone.shortest(k_xd[peak] @ zone.rotations_sdd - k_xd[peak])).max(axis=1) < 1e-7
    moments_dd = np.mean([R_dd.T @ moments_dd @ R_dd for R_dd in zone.rotations_sdd[is_fixed_s]], axis=0)
    moments_dd += (_ROUND * moments_dd.trace() / dimensions + 1e-30) * np.eye(dimensions)
    shape_dd = np.linalg.cholesky(np.linalg.inv(moments_dd / moments_dd.trace()))
    distances_x = np.linalg.norm(q_xd @ shape_dd, axis=1)
    nearest_twin = np.linalg.norm(np.concatenate([twins_sd, zone.neighbours_xd[1:]]) @ shape_dd, axis=1).min()
    if widest:
        radius = 0.49 * nearest_twin
        is_held = weights_x[distances_x < radius].sum() > _MOSTLY_HELD
    else:
        order_x = np.argsort(distances_x)
        count = max(int(np.searchsorted(np.cumsum(weights_x[order_x]), _HELD)) + 1, _LEAST_POINTS[dimensions])
        radius = 1.02 * distances_x[order_x[min(count, len(region)) - 1]]
        is_held = count <= (0.7 * len(region) if region.window else _LARGEST_SHARE * is_own_x.sum())
    if not is_held or 2 * radius >= nearest_twin:
        return None
    shape_cd = zone.cartesian(np.diag(zone.structure.pbc).astype(float)) @ shape_dd / radius
    closed_cd = 2 * np.eye(3)[:, zone.structure.open_axes]  # no step along an open direction
    return Window(region.k_xc[peak], np.concatenate([shape_cd, closed_cd], axis=1))
