"""The electron-hole pairs of the model BSE on one region: their energies, dipoles, orbitals and symmetry."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pwresp.hamiltonian.spin_orbit import spin_rotations
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.regions import Region
from pwresp.interpolation.samples import Samples, values_at
from pwresp.runtime import parallel
from pwresp.solvers.orthonormal import inverse_root

Projector = Callable[[np.ndarray], np.ndarray]

Action = tuple[np.ndarray, np.ndarray, np.ndarray]
"""An operation on amplitudes: the point from which each comes, and the matrices that turn its electron and its hole."""

# Chosen by trial:
_OUT_OF_REACH = 0.05  # Hartree above the top: where a pair that has faded out is put
_FAINT = 1e-4  # of an orbital's weight at the samples: less counts as none
_IN_CACHE = 2**13  # amplitudes that are turned together


@dataclass(frozen=True, eq=False)
class BandChoice:
    """The bands with a transition under `top`. They fade out over its last `taper`, so that no level is cut in two.

    The fewer bands `near_edge` serve a narrow window.
    """

    valence: int
    conduction: int
    top: float
    taper: float
    samples: Samples
    spins: int = 1
    near_edge: "BandChoice | None" = None

    @property
    def counts(self) -> tuple[int, int, int]:
        """The numbers of valence bands, of conduction bands, and of the samples of all spins."""
        return self.valence, self.conduction, self.spins * len(self.samples)

    def of_spinors(self, rise: float) -> "BandChoice":
        """Return the same choice among spinors, whose transitions lie so much higher."""
        near_edge = self.near_edge.of_spinors(rise) if self.near_edge else None
        return BandChoice(
            2 * self.valence, 2 * self.conduction, self.top + rise, self.taper, self.samples, 2, near_edge
        )

    def with_near_edge(self, bands: KPBands, top: float) -> "BandChoice":
        """Return the same choice, with the bands under a lower `top` for a narrow window.

        Over such a window the periodic parts hardly change, so W does not scatter a pair into bands far from its own.
        """
        fewer = BandChoice.up_to(bands, min(top, self.top), self.taper, self.valence + self.conduction)
        return replace(self, near_edge=replace(fewer, samples=self.samples))

    def on(self, region: Region) -> "BandChoice":
        """Return the choice that serves a region."""
        return self.near_edge if self.near_edge and region.is_narrow else self

    @classmethod
    def up_to(cls, bands: KPBands, top: float, taper: float, most: int) -> "BandChoice":
        """Choose the bands with a transition under `top`, which is lowered if it would take more than `most` bands."""
        n = bands.occupied
        count = min(len(kp_model.eigenvalues_m) for kp_model in bands.kp_models)
        eigenvalues_kn = np.array([kp_model.eigenvalues_m[:count] for kp_model in bands.kp_models])
        valence_n = (eigenvalues_kn[:, n : n + 1] - eigenvalues_kn[:, :n]).min(axis=0)
        conduction_n = (eigenvalues_kn[:, n:] - eigenvalues_kn[:, n - 1 : n]).min(axis=0)
        onsets_n = np.sort(np.concatenate([valence_n, conduction_n]))
        top = min(top, conduction_n[-1])
        if len(onsets_n) > most:
            top = min(top, onsets_n[most])
        valence = max(1, int(np.sum(valence_n < top)))
        conduction = max(1, int(np.sum(conduction_n < top)))
        taper = min(taper, (top - conduction_n[0]) / 2 + 1e-6)
        return cls(valence, conduction, top, taper, Samples(bands.ground.model.structure, valence + conduction))


class Pairs:
    """The electron-hole pairs on one region.

    Amplitudes are arrays [point, conduction, valence]. The energies lack the bands' `level_shift`.
    """

    def __init__(self, bands: KPBands, choice: BandChoice, region: Region):
        self.region = region
        self.choice = choice = choice.on(region)
        self._G_Gc = bands.G_Gc
        self._structure = bands.ground.model.structure
        self._symmetry = bands.ground.model.basis.symmetry
        k_yc, self._source_x, back_x = _irreducible(region, bands)
        self._states = states = bands.states(k_yc, choice.valence, choice.conduction)
        self._operation_x = self._symmetry.products_ss[back_x, states.operation_x[self._source_x]]
        self.spins = bands.spins
        self._last_projector: tuple[dict[int, int], Projector] | None = None
        self._smoothed = choice.samples.smoothed(states.k_xc, states.long_waves_xnsG, bands.G_Gc)

        v = choice.valence
        eigenvalues_xn = states.eigenvalues_xn[self._source_x]
        lowest_xn = np.hstack(
            [eigenvalues_xn[:, v : v + 1] - eigenvalues_xn[:, :v], eigenvalues_xn[:, v:] - eigenvalues_xn[:, v - 1 : v]]
        )
        self._weights_xn = np.sin(np.pi / 2 * np.clip((choice.top - lowest_xn) / choice.taper, 0, 1)).astype(np.float32)
        self._weights_xcv = self._weights_xn[:, v:, None] * self._weights_xn[:, None, :v]
        self.energies_xcv = eigenvalues_xn[:, v:, None] - eigenvalues_xn[:, None, :v]
        self.energies_xcv[self._weights_xcv == 0] = choice.top + _OUT_OF_REACH

    @functools.cached_property
    def orbitals(self) -> tuple[np.ndarray, np.ndarray]:
        """The orbitals of the electron and of the hole, as columns [point, spin, sample, band]."""
        orthonormal_xmn = _orthonormal(self._values([0])(0), self._weights_xn)
        orthonormal_xsmn = orthonormal_xmn.reshape(len(orthonormal_xmn), self.spins, len(self.choice.samples), -1)
        v = self.choice.valence
        return orthonormal_xsmn[..., v:], orthonormal_xsmn[..., :v]

    @property
    def kane_xcv(self) -> np.ndarray:
        """The Kane energy 2|⟨c|p|v⟩|² of each pair, summed over the periodic directions.

        A pair of spinors has that of all four between the same two Kramers pairs, which no choice of spin axes changes.
        """
        squares_xcv = np.sum(np.abs(self._states.dipoles_xvcn) ** 2, axis=1)[self._source_x]
        points, conduction, valence = squares_xcv.shape
        s = self.spins
        summed_xcv = squares_xcv.reshape(points, conduction // s, s, valence // s, s).sum(axis=(2, 4))
        return 2 * self.energies_xcv**2 * summed_xcv.repeat(s, axis=1).repeat(s, axis=2)

    def dipoles(self, direction_v: np.ndarray) -> np.ndarray:
        """Return ⟨c|r|v⟩ along a direction, for each pair."""
        structure = self._structure
        symmetry = self._symmetry
        directions_xv = (direction_v @ symmetry.cartesian(structure.cell_cv))[self._operation_x]
        d_xcv = np.einsum("xa,xacv->xcv", directions_xv, self._states.dipoles_xvcn[self._source_x])
        d_xcv = np.where((self._operation_x >= symmetry.count)[:, None, None], d_xcv.conj(), d_xcv) * self._weights_xcv
        scales_x11 = self.region.scales_x[:, None, None]
        if not structure.open_axes:
            return d_xcv * scales_x11
        across_mc = np.where(structure.pbc, 0, self.choice.samples.x_mc - structure.centre_c)
        electrons_xsmc, holes_xsmv = self.orbitals
        moments_xscv = electrons_xsmc.conj().mT @ ((across_mc @ structure.cell_cv @ direction_v)[:, None] * holes_xsmv)
        return (d_xcv + moments_xscv.sum(axis=1) / np.sqrt(self.spins)) * scales_x11

    def projector(self, characters: dict[int, int]) -> Projector:
        """Return the projector on a field's symmetry: the mean over its spatial operations that keep the region.

        It is needed because the samples lack the symmetry. The last one is kept.
        """
        if self._last_projector is None or self._last_projector[0] != characters:
            self._last_projector = characters, self._new_projector(characters)
        return self._last_projector[1]

    def _new_projector(self, characters: dict[int, int]) -> Projector:
        region = self.region
        symmetry = self._symmetry
        v = self.choice.valence
        spatial = (s for s in sorted(characters) if s < symmetry.count)
        places = {s: region.places(region.k_xc @ symmetry.reciprocal_scc[s]) for s in spatial}
        group = tuple(s for s, place_x in places.items() if place_x.min() >= 0)
        is_held_xn = self._weights_xn > 0  # a mask for the bands that have not faded out
        chain = symmetry.chain(group)
        values = self._values([0, *itertools.chain(*chain)])
        held_xmn = values(0).astype(complex) * is_held_xn[:, None]
        overlaps_xnn = held_xmn.conj().mT @ held_xmn
        ridge_xn = np.where(is_held_xn, 1e-9, 1.0)
        inverse_xnm = np.linalg.solve(overlaps_xnn + ridge_xn[:, None] * np.eye(held_xmn.shape[2]), held_xmn.conj().mT)

        def action(s: int) -> Action:
            D_xnn = inverse_xnm[places[s]] @ (values(s) * is_held_xn[:, None])
            from_x = np.argsort(places[s])
            return from_x, characters[s] * D_xnn[from_x, v:, v:], D_xnn[from_x, :v, :v].conj().mT.copy()

        steps = [parallel.on_threads(action, step) for step in chain]

        def project(X_xcv: np.ndarray) -> np.ndarray:
            for step in steps:
                X_xcv = _mean_of_images(X_xcv, step)
            return X_xcv

        return project

    def superposed(self, amplitudes_xn: np.ndarray, points_mc: np.ndarray) -> np.ndarray:
        """Return Σ_n amplitude_n ψ_n at fractional points of the cell, as [k-point, spin, m], from all long waves."""
        states = self._states
        is_reversed_x1 = self._operation_x[:, None] >= self._symmetry.count  # time reversal will conjugate them again
        amplitudes_xn = np.where(is_reversed_x1, amplitudes_xn.conj(), amplitudes_xn).astype(np.complex64)
        c_x1sG = np.zeros((len(amplitudes_xn), 1, self.spins, len(self._G_Gc)), np.complex64)
        for n in np.flatnonzero(amplitudes_xn.any(axis=0)):
            c_x1sG[:, 0] += amplitudes_xn[:, n, None, None] * states.long_waves_xnsG[self._source_x, n]
        images = np.arange(len(c_x1sG)), self._operation_x
        return self._at(points_mc, c_x1sG, self._G_Gc, states.k_xc[self._source_x], images)[..., 0]

    def at_point(self, point_c: np.ndarray) -> np.ndarray:
        """Return each band at one fractional point of the cell, as [k-point, spin, n], with all the long waves."""
        states = self._states
        return self._at(
            point_c[None], states.long_waves_xnsG, self._G_Gc, states.k_xc, (self._source_x, self._operation_x)
        )[:, :, 0]

    def _values(self, operations: list[int]) -> Callable[[int], np.ndarray]:
        """Return a function of one of these operations: the orbitals of each point after it, as [x, (spin, m), n].

        Most of them are the same image of the same star for several operations, and are evaluated only once.
        """
        count = len(self._symmetry.group)
        numbers_sx = self._source_x * count + self._symmetry.products_ss[operations][:, self._operation_x]
        numbers_y, y_sx = np.unique(numbers_sx, return_inverse=True)
        values_ysmn = self._at(
            self.choice.samples.x_mc, *self._smoothed, self._states.k_xc, np.divmod(numbers_y, count)
        )
        values_ymn = values_ysmn.reshape(len(values_ysmn), -1, values_ysmn.shape[3])
        return lambda s: values_ymn[y_sx.reshape(numbers_sx.shape)[operations.index(s)]]

    def _at(
        self,
        points_mc: np.ndarray,
        c_ynsG: np.ndarray,
        G_Gc: np.ndarray,
        k_yc: np.ndarray,
        images: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """Return `values_at` as [image, spin, m, n]. An operation turns the spin as well."""
        c_ynG = c_ynsG.reshape(len(c_ynsG), -1, c_ynsG.shape[3])
        values_xmn = values_at(points_mc, c_ynG, k_yc, G_Gc, self._symmetry, images)
        if self.spins == 1:
            return values_xmn[:, None]
        U_xss = spin_rotations(self._symmetry, self._structure.cell_cv)[images[1]].astype(np.complex64)
        turned_xsy = U_xss @ values_xmn.reshape(len(values_xmn), -1, 2).mT
        return turned_xsy.reshape(len(values_xmn), 2, len(points_mc), -1)


def _mean_of_images(X_xcv: np.ndarray, actions: list[Action]) -> np.ndarray:
    """Return the mean of some amplitudes and of their images."""

    def at(some: slice) -> np.ndarray:
        images = (left_xcc[some] @ X_xcv[from_x[some]] @ right_xvv[some] for from_x, left_xcc, right_xvv in actions)
        return sum(images, X_xcv[some]) / (len(actions) + 1)

    return np.concatenate(parallel.on_threads(at, parallel.slices(len(X_xcv), X_xcv.size // _IN_CACHE)))


def _irreducible(region: Region, bands: KPBands) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one point of each star; and for each point of the region its star, and the operation that leads to it."""
    symmetry = bands.ground.model.basis.symmetry
    group_s = np.array(bands.ground.model.basis.points.group)
    numbers_sx = np.array([region.numbers(region.k_xc @ symmetry.reciprocal_scc[s]) for s in group_s])
    numbers_y, source_x = np.unique(numbers_sx.min(axis=0), return_inverse=True)
    k_yc = np.transpose(np.unravel_index(numbers_y, region.size)) / region.size
    return k_yc, source_x, symmetry.inverse_s[group_s[numbers_sx.argmin(axis=0)]]


def _orthonormal(values_xmn: np.ndarray, weights_xn: np.ndarray) -> np.ndarray:
    """Return the nearest orthonormal columns (Löwdin's).

    One of less weight comes out shorter, and hardly disturbs the others.
    """
    values_xmn = values_xmn * weights_xn[:, None] / np.sqrt(np.mean(np.vecdot(values_xmn.mT, values_xmn.mT).real))
    overlaps_xnn = values_xmn.conj().mT @ values_xmn + (1 - weights_xn**2)[:, None] * np.eye(weights_xn.shape[1])
    roots_xnn = inverse_root(overlaps_xnn, _FAINT)[0]
    return values_xmn @ roots_xnn.astype(np.complex64)
