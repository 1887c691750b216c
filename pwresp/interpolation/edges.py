"""Where in the whole zone the band edges lie: a search by Shirley interpolation, then a full solution."""

import itertools
import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from pwresp.crystal.meshes import growing_sizes
from pwresp.crystal.zone import Zone, spread_out
from pwresp.ground.diagnosis import MISSED_EDGE, SMALLEST_GAP
from pwresp.ground.state import GroundState, ZoneEdges
from pwresp.interpolation.shirley import ShirleyBands
from pwresp.runtime import parallel
from pwresp.settings import MAX_KPOINTS
from pwresp.units import HARTREE

AIMS_ae = np.array([[-1, 0], [0, 1], [-1, 1]])  # what is lowest at the valence top, conduction bottom and direct gap

# Chosen by trial:
_FLAT = 0.002 / HARTREE  # a gain that is not worth another step
_HOPELESS = 1.0 / HARTREE  # a valley that starts this far above the best is not followed
_VALLEYS = 4  # followed for each aim, at most
_NARROW = 0.3 / HARTREE  # an interpolated direct gap of the reference Hamiltonian that may be none at all
_BESIDE = 0.25  # of a step of the mesh
_PARTED = 0.75  # of the gap at a point of the mesh: with as much beside it, the bands do not come near to touching
_TIED = 0.01  # eV between eigenvalues that count as degenerate
_CROSSING_REACH = 1.0  # eV beyond the interpolated opening of a gap, from which exchange might still fetch a band


def with_zone_edges(ground: GroundState, bands: list[ShirleyBands] | None = None) -> GroundState:
    """Return the ground state with its gaps over the whole zone. A molecule's is returned as it is.

    `bands` are those of its filled channels, if they are at hand.
    """
    if not ground.model.structure.dimensions:
        return ground
    with parallel.threads(ground.model.settings.threads):
        channels = [
            replace(one.ground, zone=zone_edges(one)) for one in bands or map(ShirleyBands, ground.filled_channels)
        ]
    ground = ground.with_channels(channels)
    return replace(ground, zone=_of_both_spins(ground)) if ground.spins else ground


def _of_both_spins(ground: GroundState) -> ZoneEdges:
    """Return the edges of all bands. A spin that has no electron counts with the lowest level of its mesh."""
    zones = [one.zone for one in ground.channels if one.zone]
    top = max(zones, key=lambda zone: zone.valence_top)
    direct = min(zones, key=lambda zone: zone.direct_gap)
    bottoms = [(zone.valence_top + zone.gap, zone.conduction_c) for zone in zones]
    for empty in set(ground.channels) - set(ground.filled_channels):
        k_c = ground.model.basis.points.points_kc[empty.eigenvalues_kn[:, 0].argmin()]
        bottoms.append((empty.band_edges[1], tuple(k_c.tolist())))
    bottom, bottom_c = min(bottoms)
    return ZoneEdges(
        bottom - top.valence_top,
        direct.direct_gap,
        top.valence_c,
        bottom_c,
        direct.direct_c,
        max((zone.holding_size for zone in zones if zone.holding_size), key=math.prod, default=None),
        any(zone.is_doubtful for zone in zones),
        top.valence_top,
    )


def zone_edges(bands: ShirleyBands) -> ZoneEdges:
    """Return the gaps over the whole zone, and where they lie. No gap comes out above the mesh's."""
    ground = bands.ground
    zone = bands.zone
    n = bands.occupied
    k_xd = zone.folded(zone.cartesian(ground.model.basis.points.points_kc))
    eigenvalues_xe = ground.eigenvalues_kn[:, n - 1 : n + 1]
    is_doubtful = False
    for k_d in EdgeSearch(bands, k_xd, eigenvalues_xe).better_points():
        eigenvalues_e, is_interpolated = _confirmed(bands, k_d)
        if is_interpolated and _is_the_meshs_own(bands, k_d, eigenvalues_e):
            continue
        k_xd = np.vstack([k_xd, k_d])
        eigenvalues_xe = np.vstack([eigenvalues_xe, eigenvalues_e])
        is_doubtful |= is_interpolated
    best_a = (eigenvalues_xe @ AIMS_ae.T).argmin(axis=0)
    gap, direct_gap = (_gaps(eigenvalues_xe[best_a]) + ground.model.madelung.level_shift) * HARTREE
    is_missed = max(ground.gap - gap, ground.direct_gap - direct_gap) > MISSED_EDGE and gap > SMALLEST_GAP
    places_ac = [tuple((k_c.round(4) + 0.0).tolist()) for k_c in zone.fractional(k_xd[best_a])]
    size = _holding_size(bands, k_xd[best_a]) if is_missed else None
    top = float(eigenvalues_xe[best_a[0], 0] - ground.model.madelung.level_shift) * HARTREE
    return ZoneEdges(float(gap), float(direct_gap), places_ac[0], places_ac[1], places_ac[2], size, is_doubtful, top)


def _gaps(eigenvalues_ae: np.ndarray) -> np.ndarray:
    """Return the band gap and the direct gap, from the two eigenvalues at the best point of each aim."""
    return np.array([eigenvalues_ae[1, 1] - eigenvalues_ae[0, 0], eigenvalues_ae[2, 1] - eigenvalues_ae[2, 0]])


class Bands(Protocol):
    """An interpolation that gives the two eigenvalues at the gap, at any points of the zone."""

    zone: Zone

    @property
    def affordable(self) -> int:
        """The number of points that a search may ask for."""

    def edges(self, k_xd: np.ndarray) -> np.ndarray:
        """Return the highest occupied and the lowest empty eigenvalue, as [point, 2]."""


class EdgeSearch:
    """A survey of the IBZ, then a descent into its deepest valleys. It spends what `bands.affordable` allows."""

    def __init__(self, bands: Bands, mesh_xd: np.ndarray, mesh_xe: np.ndarray):
        self._bands = bands
        self._zone = bands.zone
        self._on_mesh_a = (mesh_xe @ AIMS_ae.T).min(axis=0)
        self._known = dict(zip(self._keys(mesh_xd), mesh_xe, strict=True))
        self._mesh_points = len(self._known)
        self._allowance = self._mesh_points + bands.affordable
        outline_xd = bands.zone.outline_xd
        survey_xd = outline_xd[spread_out(outline_xd, bands.affordable // 3)]
        self._values(np.concatenate([bands.zone.special_xd, survey_xd]))
        self._points_xd = np.array(list(self._known))
        dimensions = bands.zone.structure.dimensions
        ibz_volume = abs(np.linalg.det(bands.zone.lattice_dd)) / len(bands.zone.rotations_sdd)
        self._spacing = 1.3 * (ibz_volume / len(self._points_xd)) ** (1 / dimensions)

    def better_points(self) -> np.ndarray:
        """Return, for each aim, the best point if it beats the mesh."""
        valleys = [self._valleys(a) for a in range(len(AIMS_ae))]
        for starts in itertools.zip_longest(*valleys):
            for a, start_d in enumerate(starts):
                if start_d is not None:
                    self._descend(a, start_d)
        k_xd = np.array(list(self._known))
        values_xa = np.array(list(self._known.values())) @ AIMS_ae.T
        # The first that is nearly as good: a special point, if the descent gained nothing on it.
        best_a = (values_xa < values_xa.min(axis=0) + _FLAT).argmax(axis=0)
        best_x = set(best_a[values_xa.min(axis=0) < self._on_mesh_a - _FLAT].tolist())
        if values_xa[best_a[2], 2] < _NARROW:  # interpolation moves a point of touching a little off a special one
            special_xd = self._zone.special_xd
            nearest_d = special_xd[np.linalg.norm(special_xd - k_xd[best_a[2]], axis=1).argmin()]
            best_x.add(list(self._known).index(self._keys(self._zone.folded(nearest_d[None]))[0]))
        return k_xd[[x for x in sorted(best_x) if x >= self._mesh_points]]

    def _valleys(self, a: int) -> list[np.ndarray]:
        """Return the lowest points of the survey that have no lower neighbour."""
        values_x = self._values(self._points_xd)[:, a]
        found = list[np.ndarray]()
        for x in np.argsort(values_x, kind="stable"):
            if values_x[x] > values_x.min() + _HOPELESS or len(found) == _VALLEYS:
                break
            is_near_x = np.linalg.norm(self._points_xd - self._points_xd[x], axis=1) < 1.5 * self._spacing
            if values_x[x] <= values_x[is_near_x].min():
                found.append(self._points_xd[x])
        return found

    def _descend(self, a: int, k_d: np.ndarray) -> None:
        """Descend by a compass search with parabolic interpolation along each axis.

        A gap that may close is followed however little it gains.
        """
        axes_dd = np.eye(len(k_d))
        step = self._spacing / 2
        idle = 0
        while len(self._known) < self._allowance and idle < 2:
            trials_xd = k_d + step * np.concatenate([np.zeros((1, len(k_d))), axes_dd, -axes_dd])
            here, *around = self._values(trials_xd)[:, a]
            ahead_d, behind_d = np.split(np.array(around), 2)
            curvatures_d = np.maximum(ahead_d + behind_d - 2 * here, np.abs(ahead_d - behind_d) / 3 + 1e-12)
            trials_xd = np.vstack([trials_xd, k_d + step * (behind_d - ahead_d) / (2 * curvatures_d)])
            values_x = self._values(trials_xd)[:, a]
            best_d = trials_xd[values_x.argmin()]
            best = values_x.min()
            is_closing = a == 2 and best < np.ptp(values_x) and best > _FLAT
            idle = 0 if here - best > _FLAT or is_closing else idle + 1
            if np.abs(best_d - k_d).max() < 0.99 * step:
                step /= 2.5
            k_d = best_d

    def _values(self, k_xd: np.ndarray) -> np.ndarray:
        keys = self._keys(self._zone.folded(k_xd))
        if new := [key for key in dict.fromkeys(keys) if key not in self._known]:
            self._known |= zip(new, self._bands.edges(np.array(new)), strict=True)
        return np.array([self._known[key] for key in keys]) @ AIMS_ae.T

    @staticmethod
    def _keys(k_xd: np.ndarray) -> list[tuple[float, ...]]:
        return list(map(tuple, k_xd.round(6).tolist()))


def _confirmed(bands: ShirleyBands, k_d: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the two eigenvalues at a point off the mesh, and whether only interpolation keeps a hybrid's apart.

    Exchange is not summed there: a mesh that misses an edge lacks the edge's own exchange, and would close InSb's gap.
    """
    model = bands.ground.model
    n = bands.occupied
    if not model.functional.is_hybrid:
        return _solved(bands, k_d)[n - 1 : n + 1], False
    eigenvalues_e = bands.edges(k_d[None])[0]
    if np.diff(bands.matrix_edges(k_d[None])[0]) > _NARROW:
        return eigenvalues_e, False
    reference_n = _solved(bands, k_d)
    distances_n = np.abs(reference_n - reference_n[n]) * HARTREE
    # At a special point symmetry ties the two eigenvalues. Exchange parts them only by bringing another across.
    is_special = np.linalg.norm(bands.zone.special_xd - k_d, axis=1).min() < 1e-4
    nearest_other = distances_n[distances_n > _TIED].min(initial=np.inf)
    is_alone = nearest_other > np.diff(eigenvalues_e)[0] * HARTREE + _CROSSING_REACH
    if is_special and distances_n[n - 1] < _TIED and is_alone:
        return eigenvalues_e.mean() + model.madelung.level_shift * np.array([0.5, -0.5]), False
    return eigenvalues_e, bool(distances_n[n - 1] < MISSED_EDGE)


def _is_the_meshs_own(bands: ShirleyBands, k_d: np.ndarray, eigenvalues_e: np.ndarray) -> bool:
    """Tell whether a gap off the mesh is only a poor copy of that at a point of the mesh close by.

    Where PBE inverts the bands at a point, its own gap closes just beside it. A hybrid that parts them well at
    the point has no edge there, and the interpolation, which follows PBE's bands, only makes one up.
    """
    ground = bands.ground
    points = ground.model.basis.points
    steps_c = bands.zone.fractional(k_d) * points.mesh.size - points.mesh.offset
    own_gap = ground.direct_gaps_k[points.parent_K[points.mesh.number(bands.zone.fractional(k_d))]]
    return bool(np.abs(steps_c - steps_c.round()).max() < _BESIDE and np.diff(eigenvalues_e)[0] > _PARTED * own_gap > 0)


def _solved(bands: ShirleyBands, k_d: np.ndarray) -> np.ndarray:
    """Return the eigenvalues in all plane waves, for a hybrid those of its reference Hamiltonian.

    Those at the gap are good to a meV.
    """
    n = bands.occupied
    waves, _, start_nG = bands.states(k_d, n + 3)
    hamiltonian = bands.ground.model.terms.hamiltonian(waves, bands.potential_r)
    tolerances_n = np.full(n + 3, 0.05)
    tolerances_n[max(0, n - 3) : n + 1] = 0.005
    return hamiltonian.bands(tolerances_n, start_nG).values


def _holding_size(bands: ShirleyBands, edges_ad: np.ndarray) -> tuple[int, ...] | None:
    """Return the next symmetric mesh whose points nearest to the edges give both gaps well within `MISSED_EDGE`."""
    zone = bands.zone
    mesh = bands.ground.model.basis.mesh
    wanted = _gaps(bands.edges(edges_ad)) + 0.6 * MISSED_EDGE / HARTREE
    stars_sac = zone.fractional(edges_ad @ zone.rotations_sdd)
    larger = (size for size in growing_sizes(zone.structure) if math.prod(size) >= len(mesh))
    for size in itertools.islice(larger, bands.affordable):
        if math.prod(size) > MAX_KPOINTS:
            break
        nearest_sad = zone.cartesian(np.rint(stars_sac * size) / size)
        s_a = np.linalg.norm(nearest_sad - edges_ad @ zone.rotations_sdd, axis=2).argmin(axis=0)
        is_new = size != mesh.size or any(mesh.offset)
        if is_new and (_gaps(bands.edges(nearest_sad[s_a, range(len(s_a))])) < wanted).all():
            return size
    return None
