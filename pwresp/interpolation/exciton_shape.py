"""What an exciton looks like: its radius, its weights on the bands, and the electron around a fixed hole.

All follow from its wave function, Ψ(r_e, r_h) = Σ_cvk A_cvk ψ_ck(r_e) ψ*_vk(r_h), on the finest mesh of the model BSE.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from pwresp.basis import fft
from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.structure import short_axes
from pwresp.interpolation.direct_term import box_of, has_envelope, periodic_parts
from pwresp.interpolation.exciton import Exciton, ModelBSE
from pwresp.interpolation.pairs import Pairs
from pwresp.runtime import parallel
from pwresp.units import BOHR

_LISTED = 0.01  # the least weight of a pair of bands that is listed
_HELD = 0.3  # of the supercell's width: the largest radius of an exciton that fits. An even density has about 0.5

# Chosen for the eye:
_SPACING = 0.8  # bohr, between the points of a picture that shows the atoms
_REACH = 2.0  # mean radii from the hole, which a picture spans
_MOST_POINTS = 1.5e6  # of a picture. One that would need more shows the mean over each cell, and not the atoms
_ENVELOPE_SIDE = 41  # points along each axis of such a picture
_CHUNK = 2**20  # values of orbitals that are held together


@dataclass(frozen=True)
class BandPair:
    """The share of an exciton in the transitions from one valence band to one conduction band, both counted from 0."""

    valence: int
    conduction: int
    weight: float


@dataclass(frozen=True, eq=False)
class ExcitonShape:
    """The mean distance of electron and hole in Å, and what the exciton is made of.

    For a hydrogenic exciton `radius` is 3/2 of the Bohr radius. `kpoint` is where its weight is largest.
    Unless the finest mesh's supercell `holds_it`, the radius is only a lower bound.
    `path_weights` [point, band] is the weight of each band along a path, relative to the largest anywhere.
    The two spinors of a Kramers pair count as one band.
    """

    radius: float
    kpoint: tuple[float, ...]
    band_pairs: tuple[BandPair, ...]
    path_weights: np.ndarray
    holds_it: bool = True
    spin: int | None = None  # of its electron and hole, in a magnet


@dataclass(frozen=True, eq=False)
class ElectronDensity:
    """The electron's density around a fixed hole in 1/bohr³, on a grid from `origin` that spans the rows of `box`.

    Lengths are in bohr. The density is normalised in all space. Unless it `shows_atoms`, it is the mean over each cell.
    """

    values: np.ndarray
    origin: np.ndarray
    box: np.ndarray
    hole: np.ndarray
    shows_atoms: bool


class BoundExciton:
    """A state of the model BSE on its finest mesh."""

    def __init__(self, model: ModelBSE, state: Exciton):
        self.model = model
        self._state = state
        self._region = state.region
        self._structure = model.bands.ground.model.structure

    def shape(self, path_kc: np.ndarray) -> ExcitonShape:
        """Return the radius and the weights, which are also given along a path."""
        weights_cv = self._weights_xcv.sum(axis=0)
        occupied = self.model.bands.ground.model.occupied_bands
        first = occupied - weights_cv.shape[1]
        pairs = [
            BandPair(first + int(v), occupied + int(c), float(weights_cv[c, v]))
            for c, v in np.argwhere(weights_cv > _LISTED)
        ]
        pairs.sort(key=lambda pair: -pair.weight)
        peak_c = self._region.k_xc[self._state.weights_x.argmax()]
        path_weights_kn = np.pad(self._weights_at(path_kc), [(0, 0), (first, 0)])
        kpoint = tuple((peak_c - peak_c.round() + 0.0).tolist())
        holds_it = self._radius < _HELD * KMesh(self._region.size).shortest_period(self._structure)
        spin = self.model.bands.ground.model.channel
        return ExcitonShape(self._radius * BOHR, kpoint, tuple(pairs), path_weights_kn, holds_it, spin)

    def electron_density(self) -> ElectronDensity:
        """Return |Ψ(r_e, r_h)|² as a function of r_e, with the hole where it is most likely to be."""
        choice = self.model.choice.on(self._region)
        room = self.model.bands.room
        needed = room.picture(self._region, choice.valence, choice.conduction, _MOST_POINTS)
        room.require(needed, "the picture of the exciton")
        cell_cv = self._structure.cell_cv
        sides_c = np.ceil(np.linalg.norm(cell_cv, axis=1) / _SPACING).astype(int)
        cell_mc = np.indices(sides_c).reshape(3, -1).T / sides_c
        hole_c = self._likeliest_hole(cell_mc)
        holes_xsv = self._pairs.at_point(hole_c)[..., : choice.valence]
        electrons_sxc = np.einsum("xcv,xsv->sxc", self._state.amplitudes_xcv, holes_xsv.conj())
        amplitudes_sxn = np.pad(electrons_sxc / np.linalg.norm(electrons_sxc), [(0, 0), (0, 0), (choice.valence, 0)])

        # The cells on either side of the hole's, as far as the mesh's supercell goes.
        heights_c = 2 * np.pi / np.linalg.norm(self._structure.reciprocal_cv, axis=1)
        reach_c = np.minimum(np.ceil(_REACH * self._radius / heights_c), (np.array(self._region.size) - 1) // 2)
        volume = float(math.prod(self._region.size) * self._structure.volume)
        if np.prod((2 * reach_c + 1) * sides_c) > _MOST_POINTS:
            return self._envelope(amplitudes_sxn, hole_c, reach_c, volume)
        cells_cR = [np.arange(-reach, reach + 1) for reach in reach_c]
        squares_RRRm = np.concatenate([*self._squares(amplitudes_sxn, cell_mc, cells_cR)], axis=3)
        counts_c = squares_RRRm.shape[:3]
        values_r = squares_RRRm.reshape(*counts_c, *sides_c).transpose(0, 3, 1, 4, 2, 5).reshape(counts_c * sides_c)
        box_cv = np.array(counts_c)[:, None] * cell_cv
        return ElectronDensity(values_r / volume, -reach_c @ cell_cv, box_cv, hole_c @ cell_cv, shows_atoms=True)

    @functools.cached_property
    def _weights_xcv(self) -> np.ndarray:
        """The squared amplitudes, summed over the two spinors of each Kramers pair."""
        points, conduction, valence = self._state.amplitudes_xcv.shape
        s = self.model.bands.spins
        squares_xcsvs = np.abs(self._state.amplitudes_xcv.reshape(points, conduction // s, s, valence // s, s)) ** 2
        return squares_xcsvs.sum(axis=(2, 4))

    @functools.cached_property
    def _pairs(self) -> Pairs:
        return Pairs(self.model.bands, self.model.choice, self._region)

    @functools.cached_property
    def _radius(self) -> float:
        """The mean of |r_e − r_h| in bohr. The sum over k is an FFT, which gives Ψ between all cells at once."""
        region = self._region
        samples = self.model.choice.samples
        is_wide = has_envelope(region)  # then the places within a cell do not count
        orbitals = periodic_parts(region, samples, self._pairs.orbitals) if is_wide else self._pairs.orbitals
        electrons_xmc, holes_xmv = (one.reshape(len(one), -1, one.shape[3]) for one in orbitals)
        electron_mc = hole_mc = np.tile(samples.x_mc, (self._pairs.spins, 1))
        if is_wide:
            electron_mc = np.zeros((electrons_xmc.shape[1], 3))
            hole_mc = np.zeros((holes_xmv.shape[1], 3))
        box = box_of(region)
        slot_x = np.ravel_multi_index(tuple(region.steps_xc.T), box, mode="wrap")
        cells_Rc = np.indices(box).reshape(3, -1).T * np.array(region.size) / box
        cells_Rv = _shortest(cells_Rc @ self._structure.cell_cv, self._structure.cell_cv, region.size)
        left_xmv = electrons_xmc @ self._state.amplitudes_xcv.astype(np.complex64)

        def moments(m: int) -> np.ndarray:
            """Return Σ |Ψ|² and Σ |Ψ|² |r_e − r_h| with the hole at sample m."""
            pairs_Km = np.zeros((len(cells_Rv), len(electron_mc)), np.complex64)
            pairs_Km[slot_x] = np.vecdot(holes_xmv[:, m, None], left_xmv)
            pairs_Rm = scipy.fft.ifftn(pairs_Km.reshape(*box, -1), axes=(0, 1, 2)).reshape(pairs_Km.shape)
            distances_Rm = _distances(cells_Rv, (hole_mc[m] - electron_mc) @ self._structure.cell_cv)
            squares_Rm = np.abs(pairs_Rm).astype(float) ** 2
            return np.array([squares_Rm.sum(), np.vdot(squares_Rm, distances_Rm)])

        norm, first_moment = parallel.total(moments, range(len(hole_mc)))
        return float(first_moment / norm)

    def _weights_at(self, k_kc: np.ndarray) -> np.ndarray:
        """Return the weight of each of the model's bands at the nearest point of the mesh, the most over its star."""
        basis = self.model.bands.ground.model.basis
        weights_xn = np.hstack([self._weights_xcv.sum(axis=1), self._weights_xcv.sum(axis=2)])
        places_sk = np.array([self._region.places(k_kc @ basis.symmetry.reciprocal_scc[s]) for s in basis.points.group])
        weights_skn = np.where(places_sk[:, :, None] >= 0, weights_xn[places_sk], 0)
        return weights_skn.max(axis=0) / weights_xn.max()

    def _likeliest_hole(self, cell_mc: np.ndarray) -> np.ndarray:
        """Return the point of the cell at which the hole of the strongest transition has most density."""
        amplitudes_xcv = self._state.amplitudes_xcv
        peak, c, _ = np.unravel_index(np.abs(amplitudes_xcv).argmax(), amplitudes_xcv.shape)
        hole_xn = np.zeros((len(amplitudes_xcv), sum(amplitudes_xcv.shape[1:])), complex)
        hole_xn[peak, : amplitudes_xcv.shape[2]] = amplitudes_xcv[peak, c].conj()
        hole_sm = self._pairs.superposed(hole_xn, cell_mc)[peak]
        return parallel.agreed(cell_mc[np.linalg.norm(hole_sm, axis=0).argmax()])

    def _envelope(
        self, amplitudes_sxn: np.ndarray, hole_c: np.ndarray, reach_c: np.ndarray, volume: float
    ) -> ElectronDensity:
        """Return the electron's density as its mean over the model's samples of each cell, for some of the cells."""
        half = _ENVELOPE_SIDE // 2
        stride_c = np.ceil(reach_c / half)
        cells_cR = [
            stride * np.arange(-(reach // stride), reach // stride + 1)
            for stride, reach in zip(stride_c, reach_c, strict=True)
        ]
        samples_mc = self.model.choice.samples.x_mc
        around_mc = hole_c + samples_mc - samples_mc.mean(axis=0)
        sums_r = sum(part.sum(axis=3) for part in self._squares(amplitudes_sxn, around_mc, cells_cR))
        # So few samples tell the shape, but not the norm. That is what all the long waves have in the whole supercell.
        sampled = np.sum([np.sum(np.abs(self._pairs.superposed(one, around_mc)) ** 2) for one in amplitudes_sxn])
        cell_cv = self._structure.cell_cv
        origin_v = (hole_c + [cells_R[0] for cells_R in cells_cR]) @ cell_cv
        box_cv = (stride_c * np.shape(sums_r))[:, None] * cell_cv
        return ElectronDensity(sums_r / (sampled * volume), origin_v, box_cv, hole_c @ cell_cv, shows_atoms=False)

    def _squares(
        self, amplitudes_sxn: np.ndarray, points_mc: np.ndarray, cells_cR: list[np.ndarray]
    ) -> Iterator[np.ndarray]:
        """Yield |Σ_nk amplitude_nk ψ_nk|² at some points of these cells as [R₁, R₂, R₃, m], a few points at a time.

        It is summed over the electron's spin, and over the hole's, for each of which there are amplitudes.
        """
        region = self._region
        first_c = region.steps_xc.min(axis=0)
        shape = tuple(np.ptp(region.steps_xc, axis=0) + 1)
        phases_cRk = [
            fft.turned(np.outer(cells_R, (first + np.arange(side)) / size), np.complex64)
            for cells_R, first, side, size in zip(cells_cR, first_c, shape, region.size, strict=True)
        ]
        largest = max(math.prod(shape), math.prod(map(len, cells_cR)))
        for some in parallel.slices(len(points_mc), min(len(points_mc), math.ceil(len(points_mc) * largest / _CHUNK))):
            squares_RRRm = 0
            for amplitudes_xn in amplitudes_sxn:
                for values_xm in self._pairs.superposed(amplitudes_xn, points_mc[some]).swapaxes(0, 1):
                    values_kkkm = np.zeros((*shape, values_xm.shape[1]), np.complex64)
                    values_kkkm[*(region.steps_xc - first_c).T] = values_xm
                    squares_RRRm += (
                        np.abs(np.einsum("ai,bj,ck,ijkm->abcm", *phases_cRk, values_kkkm, optimize=True)) ** 2
                    )
            yield np.asarray(squares_RRRm)


def _shortest(r_xv: np.ndarray, cell_cv: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Return the shortest image of each vector, in the supercell of a mesh."""
    supercell_cv = np.array(size)[:, None] * cell_cv
    supercell_cv = short_axes(supercell_cv) @ supercell_cv
    r_xv = r_xv - np.rint(r_xv @ np.linalg.inv(supercell_cv)) @ supercell_cv
    around_yv = np.array(list(itertools.product((0, -1, 1), repeat=3))) @ supercell_cv
    return r_xv - around_yv[_distances(r_xv, around_yv).argmin(axis=1)]


def _distances(a_xv: np.ndarray, b_yv: np.ndarray) -> np.ndarray:
    squares_xy = np.vecdot(a_xv, a_xv)[:, None] - 2 * a_xv @ b_yv.T + np.vecdot(b_yv, b_yv)
    return np.sqrt(np.maximum(squares_xy, 0))
