"""The bands at any k-point, from the local k·p model of the nearest point of the mesh."""

import copy
import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwresp.basis.waves import orthogonalised, overlaps
from pwresp.crystal.structure import lattice_points, short_axes
from pwresp.crystal.zone import Zone
from pwresp.errors import warn
from pwresp.ground.spinor_bands import spin_orbit_operator
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.exchange.isdf.levels import degenerate_levels
from pwresp.interpolation.cost import FineMeshMemory
from pwresp.interpolation.kp_model import KnownBands, LocalKPModel, Stencils, kp_model_at
from pwresp.interpolation.samples import LONG_WAVES
from pwresp.interpolation.self_energy import MissingExchange
from pwresp.interpolation.spinor_model import CouplingBuilder, KPCoupling, SpinorKPModel
from pwresp.response.sternheimer.empty_bands import EmptyBands
from pwresp.runtime import parallel
from pwresp.runtime.messages import progress
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

_MATRICES = 2**17  # elements that are diagonalised together, few enough for the cache
_DEEP = 12 / HARTREE  # under the valence top: such a band has no part in an exciton, and little in a spectrum
_PARTED = 1 / HARTREE  # a gap that cannot close between the points of the mesh
_TIE_BREAK_v = 1e-6 * np.array([0.83, 0.47, 0.29])  # arbitrary, so that rounding does not choose between two k·p models


@dataclass(frozen=True, eq=False)
class States:
    """Some valence and conduction bands at points `k_xc`. Operation `operation_x` takes each to the point asked for."""

    k_xc: np.ndarray
    operation_x: np.ndarray
    eigenvalues_xn: np.ndarray
    long_waves_xnsG: np.ndarray  # with one spin, or the two of a spinor
    dipoles_xvcn: np.ndarray  # ⟨conduction|r|valence⟩ along the periodic directions


class KPBands:
    """The bands in the whole zone, from a local k·p model at each irreducible k-point.

    The eigenvalues lack the term of exchange at q + G = 0, as the ground state's `eigenvalues_kn` do. It would open
    every gap by `level_shift`. The bands are scalar. With `spin_orbit` they keep the `couplings` that make spinors.
    """

    affordable = 150  # points, in a search for the band edges
    spins = 1  # components of each band

    def __init__(self, ground: GroundState, empty: EmptyBands, *, spin_orbit: bool = False):
        model = ground.model
        structure = ground.model.structure
        self.ground = ground
        self.zone = Zone(structure, model.basis.symmetry)
        self.occupied = model.occupied_bands
        self.level_shift = model.madelung.level_shift
        self._known = _known_bands(ground, empty)
        self._stencils = Stencils.of(model)
        self._points = points = model.basis.points
        corner = np.linalg.norm(points.points_kc @ structure.reciprocal_cv, axis=1).max()
        self.G_Gc = lattice_points(structure.reciprocal_cv, LONG_WAVES + corner)
        self.room = FineMeshMemory(model, max(map(len, self._known.eigenvalues_kn)), len(self.G_Gc), spin_orbit)
        self.room.require_kp_models()

        self._builder = CouplingBuilder(ground, spin_orbit_operator(model)) if spin_orbit else None

        def built(k: int) -> tuple[LocalKPModel, KPCoupling | None]:
            progress(log, "k·p bands", k / len(points), "k·p model at k-point %d of %d", k + 1, len(points))
            return self._built(k, self.G_Gc)

        found = parallel.map(built, range(len(points)))
        self.kp_models = [kp_model for kp_model, _ in found]
        self.couplings = [coupling for _, coupling in found if coupling]
        self._thorough: dict[int, tuple[LocalKPModel, KPCoupling | None]] = {}  # the last, for both edges of a gap
        self.shifts_kn = [np.zeros(len(eigenvalues_n)) for eigenvalues_n in self._known.eigenvalues_kn]

    def _built(self, k: int, G_Gc: np.ndarray, *, thorough: bool = False) -> tuple[LocalKPModel, KPCoupling | None]:
        kp_model, basis_mG = kp_model_at(self.ground.model, self._known, self._stencils, k, G_Gc, thorough=thorough)
        if self._builder is None:
            return kp_model, None
        return kp_model, self._builder(k, kp_model, basis_mG, len(self._known.eigenvalues_kn[k]))

    def local_model(self, k: int) -> LocalKPModel | SpinorKPModel:
        """Return the model that gives the bands around irreducible point k."""
        return self._completed(k, self.kp_models[k], self.couplings[k] if self.couplings else None)

    def corrected(self, eigenvalues_xn: np.ndarray) -> np.ndarray:
        """Return eigenvalues with the Madelung correction. Their last axis counts the bands from the lowest."""
        is_occupied_n = np.arange(eigenvalues_xn.shape[-1]) < self.occupied
        return np.where(is_occupied_n, eigenvalues_xn - self.level_shift, eigenvalues_xn)

    def on_infinite_mesh(self) -> "KPBands":
        """Return the same bands with the exchange that the mesh misses."""
        if not self.ground.model.functional.is_hybrid:
            return self
        missing = MissingExchange(self.ground)
        other = copy.copy(self)
        ks = range(len(self.kp_models))
        other.shifts_kn = parallel.map(lambda k: missing.shifts(self.kp_models[k], len(self.shifts_kn[k])), ks)
        other.kp_models = parallel.map(lambda k: self.kp_models[k].shifted(k, other.shifts_kn), ks)
        return other

    def levels(self, k_xc: np.ndarray, count: int) -> np.ndarray:
        """Return the lowest `count` eigenvalues at fractional points, as [point, band]."""
        parent_x, _, q_xv = self.located(k_xc)
        eigenvalues_xn = np.empty((len(k_xc), count))
        chunks = self._chunks(parent_x)
        found = parallel.map(lambda chunk: self.local_model(chunk[0]).levels(q_xv[chunk[1]], count), chunks)
        for (_, some_x), some_xn in zip(chunks, found, strict=True):
            eigenvalues_xn[some_x] = some_xn
        return eigenvalues_xn

    def edges(self, k_xd: np.ndarray) -> np.ndarray:
        """Return the highest occupied and the lowest empty eigenvalue, at Cartesian points of the `zone`."""
        return self.levels(self.zone.fractional(k_xd), self.occupied + 1)[:, -2:]

    def states(self, k_xc: np.ndarray, valence: int, conduction: int) -> States:
        """Return so many valence and conduction bands at each point.

        Their dipoles are ⟨c|r|v⟩ = −i ⟨c|∂H/∂k|v⟩ / (ε_c − ε_v).
        """
        parent_x, operation_x, q_xv = self.located(k_xc)
        n = self.occupied

        def solved(chunk: tuple[int, np.ndarray]) -> tuple[np.ndarray, ...]:
            k, some_x = chunk
            found = self.local_model(k).transitions(q_xv[some_x], slice(n - valence, n), slice(n, n + conduction))
            eigenvalues_xn, long_waves_xnsG, velocities_xvcn = found
            gaps_xcn = np.maximum(eigenvalues_xn[:, valence:, None] - eigenvalues_xn[:, None, :valence], 1e-4)
            return eigenvalues_xn, long_waves_xnsG, -1j * velocities_xvcn / gaps_xcn[:, None]

        chunks = self._chunks(parent_x)
        order_x = np.argsort(np.concatenate([some_x for _, some_x in chunks]))
        parts = (np.concatenate(part)[order_x] for part in zip(*parallel.map(solved, chunks), strict=True))
        k_xc = self._points.points_kc[parent_x] + q_xv @ self.ground.model.structure.cell_cv.T / (2 * np.pi)
        return States(k_xc, operation_x, *parts)

    def hamiltonian_near(self, k_c: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return H as a function of a short Cartesian step from a point, in a basis that serves second derivatives."""
        (k,), (s,), (q_v,) = self.located(k_c[None])
        R_vv = self._points.symmetry.cartesian(self.ground.model.structure.cell_cv)[s]
        local = self._thorough_model(k)
        return lambda step_v: local.whole_matrix(q_v + step_v @ R_vv)

    def _thorough_model(self, k: int) -> LocalKPModel | SpinorKPModel:
        """Return the k·p model at point k in the larger basis that second derivatives need."""
        if not self.room.fits(self.room.making_kp_model(growth=2.5)):
            warn("there is no memory for a larger basis, so a heavy mass may be off by a tenth: raise --max-memory")
            return self.local_model(k)
        if k not in self._thorough:
            self._thorough = {k: self._built(k, self.G_Gc[:1], thorough=True)}
        kp_model, coupling = self._thorough[k]
        return self._completed(k, kp_model.shifted(k, self.shifts_kn), coupling)

    def _completed(self, k: int, kp_model: LocalKPModel, coupling: KPCoupling | None) -> LocalKPModel | SpinorKPModel:
        """Return the model that gives these bands. Scalar ones leave the coupling out."""
        return kp_model

    def shifts_at(self, k: int) -> np.ndarray:
        """Return what the infinite mesh has added to each known band at irreducible point k."""
        return np.repeat(self.shifts_kn[k], self.spins)

    @property
    def known(self) -> int:
        """The number of bands that are known at every point of the mesh."""
        return self.spins * min(map(len, self.shifts_kn))

    def misfit(self, k: int) -> float:
        """Return how far the k·p model at point k misses the direct gaps of its nearest neighbours, at most."""
        kp_model = self.kp_models[k]
        q_xv = self._stencils.neighbours.q_xv
        n = self.ground.model.occupied_bands
        lengths_x = np.linalg.norm(q_xv, axis=1)
        known_xe = [
            (self._known.eigenvalues_kn[parent] + self.shifts_kn[parent])[n - 1 : n + 1]
            for parent, _ in kp_model.neighbours
        ]
        errors_xe = kp_model.levels(q_xv, n + 1)[:, n - 1 :] - known_xe
        return float(np.abs(np.diff(errors_xe)[:, 0] * (lengths_x.min() / lengths_x) ** 3).max())

    def located(self, k_xc: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Write each point as an operation applied to an irreducible point of the mesh plus a short Cartesian q.

        Return the irreducible points, the operations and the q.
        """
        structure = self.ground.model.structure
        points = self._points
        symmetry = self._points.symmetry
        steps_cv = structure.reciprocal_cv / np.array(points.mesh.size)[:, None]
        steps_dv = (short_axes(steps_cv) @ steps_cv) if structure.dimensions == 3 else steps_cv[list(structure.pbc)]
        k_xv = k_xc @ structure.reciprocal_cv
        q_xv = k_xv - np.rint((k_xv + _TIE_BREAK_v) @ np.linalg.pinv(steps_dv)) @ steps_dv
        around_yv = np.array(list(itertools.product((0, -1, 1), repeat=len(steps_dv)))) @ steps_dv
        q_xv -= around_yv[(2 * (q_xv + _TIE_BREAK_v) @ around_yv.T - np.vecdot(around_yv, around_yv)).argmax(axis=1)]
        q_xc = q_xv @ structure.cell_cv.T / (2 * np.pi)
        K_x = points.mesh.number(k_xc - q_xc)
        back_xcc = symmetry.reciprocal_scc[symmetry.inverse_s[points.operation_K[K_x]]]
        return points.parent_K[K_x], points.operation_K[K_x], (q_xc[:, None] @ back_xcc)[:, 0] @ structure.reciprocal_cv

    def _chunks(self, parent_x: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Group the points by their k·p model, few enough to a group for their matrices to stay in the cache."""
        chunks = []
        for k in np.unique(parent_x):
            own_x = np.flatnonzero(parent_x == k)
            count = -(-len(own_x) * len(self.kp_models[k].eigenvalues_m) ** 2 // _MATRICES)
            chunks += [(int(k), own_x[some]) for some in parallel.slices(len(own_x), count)]
        return chunks


def _known_bands(ground: GroundState, empty: EmptyBands) -> KnownBands:
    """Return the occupied and the low empty bands, in whole degenerate levels: the highest may be a part of one.

    The ground state's own empty orbitals are the better, as far as they are the same bands. Its eigensolver may have
    passed over a band above the lowest few, and the next one would then be there twice.
    """
    vectors_knG = []
    eigenvalues_kn = []
    n = ground.model.occupied_bands
    for k, eigenvalues_n in enumerate(empty.eigenvalues_kn):
        ends = [level[-1] + 1 for level in degenerate_levels(eigenvalues_n)]
        count = max([ends[0], *(end for end in ends[:-1] if eigenvalues_n[end - 1] < empty.top_k[k] + 1e-3)])
        waves = ground.model.basis.ibz.waves[k]
        ground_nG = waves.to_fourier(ground.orbitals_knG[k]).astype(np.complex64)
        empty_nG = waves.to_fourier(empty.vectors_knG[k]).astype(np.complex64)
        shared = [end for end in ends if end <= count and n + end < len(ground_nG)]
        own = max([0, *(end for end in shared if _span_alike(ground_nG[n : n + end], empty_nG[:end]))])
        vectors_knG.append(
            np.concatenate([ground_nG[: n + own], orthogonalised(empty_nG[own:count], ground_nG[: n + own])])
        )
        eigenvalues_kn.append(np.concatenate([ground.eigenvalues_kn[k, : n + own], eigenvalues_n[own:count]]))
    deep = _deep_bands(ground) if ground.model.takes_quick_way else 0
    return KnownBands(vectors_knG, eigenvalues_kn, ground.reference_potential_r, deep)


def _deep_bands(ground: GroundState) -> int:
    """Return the number of bands that lie far under the valence top, and that a gap parts from those above."""
    eigenvalues_kn = ground.eigenvalues_kn[:, : ground.model.occupied_bands]
    tops_n = eigenvalues_kn.max(axis=0)
    gaps_n = eigenvalues_kn.min(axis=0)[1:] - tops_n[:-1]
    ends_n = np.flatnonzero((tops_n[:-1] < tops_n[-1] - _DEEP) & (gaps_n > _PARTED)) + 1
    return int(ends_n.max(initial=0))


def _span_alike(first_nG: np.ndarray, second_nG: np.ndarray) -> bool:
    """Return whether no direction among the first vectors lies mostly outside the second ones."""
    cosines_n = np.linalg.svd(overlaps(first_nG, second_nG), compute_uv=False)
    return bool(cosines_n.min() ** 2 > 0.5)
