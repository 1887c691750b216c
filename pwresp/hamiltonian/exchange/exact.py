"""Exchange pair by pair over the whole mesh. The little group of each k-point shortens the sum over k'."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pwresp.basis import fft
from pwresp.basis.basis import Basis
from pwresp.basis.coulomb import Coulomb
from pwresp.basis.far_field import FarField
from pwresp.basis.ibz import IBZ
from pwresp.basis.layout import Layout, Unfolded
from pwresp.basis.waves import PlaneWaves
from pwresp.crystal.kmesh import IrreducibleKPoints
from pwresp.hamiltonian.exchange.interface import Coupling, ExchangeReport, Orbitals
from pwresp.hamiltonian.exchange.pairs import (
    SINGLE,
    CoulombKernel,
    PairGrid,
    PairKernel,
    subtract_pairs,
    subtract_shared_pairs,
)
from pwresp.runtime import parallel

Partners = list[tuple[int, int, slice]]
"""Mesh point K, how many points it stands for, and which of its bands."""

_ZERO_Q = 1e-9  # a fractional wave vector under this is Q = 0, up to rounding


class ExactExchange:
    """Exact exchange, summed pair by pair.

    Its grid holds pair densities up to |Q| = `radius`; by default, all of them. With `keep_origin` the term at
    q + G = 0 is taken from the interaction, and is not left to the Madelung correction. `PairGrid` explains `tight`.
    """

    is_final = True

    def __init__(
        self,
        basis: Basis,
        interaction: CoulombKernel,
        radius: float | None = None,
        *,
        keep_origin: bool = False,
        tight: bool = False,
    ):
        self._basis = basis
        self._interaction = interaction
        self._keep_origin = keep_origin
        self._pairs = PairGrid(basis, radius or 2 * basis.radius, tight=tight)
        self._kernels: dict[tuple[float, ...], np.ndarray] = {}
        self._far = None
        grid = self._pairs.grid
        if isinstance(interaction, Coulomb) and basis.structure.room_c is not None:
            factor = 1 / (basis.structure.volume * grid.size)
            highest_c = (np.array(grid.shape) - 1) // 2
            self._far = factor, FarField(interaction, highest_c)

    def apply(self, occupied: Orbitals, targets: Orbitals, bands: object = None) -> Orbitals:
        """Return K[ψ, ψ] φ for the targets φ at each irreducible k-point."""
        ibz = self._basis.ibz
        sums = self.partial_sums(occupied, dict(enumerate(targets)))
        return parallel.map(lambda k: ibz.projector(k, targets[k])(sums[k]), range(len(ibz)))

    def holds(self) -> bool:
        """Return True, since the exact sum meets every tolerance."""
        return True

    def report(self) -> ExchangeReport:
        """Return the report of the exact method, which has no error."""
        return ExchangeReport("exact")

    def partial_sums(self, occupied: Orbitals, targets: dict[int, np.ndarray]) -> list[np.ndarray]:
        """Return K φ before the mean over the little group, which keeps its trace over a symmetric space."""
        ibz = self._basis.ibz
        return _shared(
            lambda k, partners: self._fock(ibz.waves[k], targets[k], occupied, partners), ibz, occupied, [*targets]
        )

    def off_mesh(self, occupied: Orbitals, point: IBZ, targets_nG: np.ndarray) -> np.ndarray:
        """Return K φ at one k-point, on the mesh or off it. Its little group must keep the span of the targets."""
        basis = self._basis
        stars = IrreducibleKPoints(basis.mesh, basis.symmetry, point.points.group)
        counts_k = np.rint(stars.weights_k * len(basis.mesh))
        partners = [(int(K), int(count), slice(None)) for K, count in zip(stars.number_k, counts_k, strict=True)]
        return point.projector(0, targets_nG)(self._fock(point.waves[0], targets_nG, occupied, partners))

    def coupling(self, layout: Layout, occupied: Unfolded, space: Unfolded) -> Coupling:
        """Return the exchange terms of the response: A X = K[ψ, ψ] X + K[X, ψ] ψ and B X = K[ψ, X] ψ."""
        ibz = layout.ibz
        psi = layout.unstacked(occupied.stacks)

        def couple(x: np.ndarray, electron_hole: bool) -> tuple[np.ndarray, np.ndarray]:
            X = layout.orbitals(x)

            def terms(k: int, partners: Partners) -> np.ndarray:
                waves = self._pairs.waves(ibz.waves[k])
                X_nr = waves.to_grid(waves.pack(X[k]), SINGLE)
                psi_nr = waves.to_grid(waves.pack(psi[k]), SINGLE)
                a_nr = np.zeros_like(X_nr)
                b_nr = np.zeros_like(X_nr)
                for kernel, (psi_Kjr, X_Kjr) in self._sources(ibz, waves, partners, psi, X):
                    subtract_pairs(a_nr, psi_Kjr, psi_Kjr, X_nr, kernel)
                    if electron_hole:
                        subtract_pairs(a_nr, X_Kjr, psi_Kjr, psi_nr, kernel)
                        subtract_pairs(b_nr, psi_Kjr, X_Kjr, psi_nr, kernel)
                return np.array([_coefficients(waves, sum_nr, len(X[k])) for sum_nr in (a_nr, b_nr)])

            sums = _shared(terms, ibz, psi, range(len(ibz)))
            a_x = layout.from_orbitals(lambda k: sums[k][0])
            b_x = layout.from_orbitals(lambda k: sums[k][1])
            return a_x, b_x

        return couple

    def sampled(
        self, ibz: IBZ, occupied: Orbitals, sets: list[Orbitals], bands: dict[int, np.ndarray]
    ) -> dict[int, np.ndarray]:
        """Return the exchange terms of the response for the sample of bands `bands[k]`.

        First comes K[ψ, ψ] ψ; then K[X, ψ] ψ for each set X, K[ψ, ψ] X, and K[ψ, X] ψ.
        They are still to be averaged over the little group.
        """

        def terms(k: int, partners: Partners) -> np.ndarray:
            waves = self._pairs.waves(ibz.waves[k])
            count = len(sets)
            psi_nr = waves.to_grid(waves.pack(occupied[k][bands[k]]), SINGLE)
            X_xnr = [waves.to_grid(waves.pack(X[k][bands[k]]), SINGLE) for X in sets]
            sums_xnr = np.zeros((1 + 3 * count, *psi_nr.shape), SINGLE)
            for kernel, (psi_Kjr, *X_xKjr) in self._sources(ibz, waves, partners, occupied, *sets):
                subtract_shared_pairs(sums_xnr[: 1 + count], [psi_Kjr, *X_xKjr], psi_Kjr, psi_nr, kernel)
                for x, (X_nr, X_Kjr) in enumerate(zip(X_xnr, X_xKjr, strict=True)):
                    subtract_pairs(sums_xnr[1 + count + x], psi_Kjr, psi_Kjr, X_nr, kernel)
                    subtract_pairs(sums_xnr[1 + 2 * count + x], psi_Kjr, X_Kjr, psi_nr, kernel)
            return np.array([_coefficients(waves, sum_nr, len(bands[k])) for sum_nr in sums_xnr])

        return dict(zip(bands, _shared(terms, ibz, occupied, [*bands]), strict=True))

    def pair_spectrum(self, occupied: Orbitals) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return lists of fractional Q and of S(Q), such that the exchange energy is −Σ v(Q) S(Q) / Ω."""
        ibz = self._basis.ibz
        pairs = self._pairs

        def spectra(ks: range) -> dict[tuple[float, ...], np.ndarray]:
            found: dict[tuple[float, ...], np.ndarray] = {}
            for k in ks:
                psi_nr = pairs.orbitals(ibz.waves[k], occupied[k])
                for K, count in zip(*ibz.points.partners(k), strict=True):
                    parent_nG = occupied[ibz.points.parent_K[K]]
                    image = pairs.images(ibz, [K], pairs.waves(ibz.waves[k]), [[parent_nG]])
                    q_c = image.q_Kc[0]
                    power_r = pairs.power(image.sets[0][0], psi_nr)
                    weight = ibz.points.weights_k[k] * count / len(self._basis.mesh)
                    found[q_c] = found.get(q_c, 0) + weight * power_r.ravel()
            return found

        count = parallel.workers()
        spectrum = []
        for found in parallel.map(spectra, [range(start, len(ibz), count) for start in range(count)]):
            for q_c, power_r in found.items():
                Q_xc, slot_x = pairs.wave_vectors(q_c)
                spectrum.append((Q_xc, np.where(_is_nonzero(Q_xc), power_r[slot_x], 0)))
        return spectrum

    def _fock(self, waves: PlaneWaves, targets_nG: np.ndarray, occupied: Orbitals, partners: Partners) -> np.ndarray:
        """Return the part of K φ = −Σ ψ · v ∗ (ψ* φ) that comes from the orbitals ψ of some partners."""
        waves = self._pairs.waves(waves)
        targets_nr = waves.to_grid(waves.pack(targets_nG), SINGLE)
        sum_nr = np.zeros_like(targets_nr)
        for kernel, (psi_Kjr,) in self._sources(self._basis.ibz, waves, partners, occupied):
            subtract_pairs(sum_nr, psi_Kjr, psi_Kjr, targets_nr, kernel)
        return _coefficients(waves, sum_nr, len(targets_nG))

    def _sources(
        self, ibz: IBZ, target: PlaneWaves, partners: Partners, occupied: Orbitals, *changes: Orbitals
    ) -> Iterator[tuple[PairKernel, list[np.ndarray]]]:
        """Yield, for a few partners at a time, their weighted kernels and each set of their orbitals on the grid."""
        points = ibz.points
        at_a_time = max(1, fft.CACHE_POINTS // (self._pairs.grid.size * len(occupied[0])))
        for start in range(0, len(partners), at_a_time):
            some = partners[start : start + at_a_time]
            sets = [[occupied[points.parent_K[K]][bands] for K, _, bands in some]]
            for X in changes:
                sets.append(
                    [ibz.character(points.operation_K[K]) * X[points.parent_K[K]][bands] for K, _, bands in some]
                )
            images = self._pairs.images(ibz, [K for K, _, _ in some], target, sets)
            kernels = [count * self._kernel(q_c) for q_c, (_, count, _) in zip(images.q_Kc, some, strict=True)]
            yield PairKernel(np.array(kernels, SINGLE), self._far), images.sets

    def _kernel(self, q_c: tuple[float, ...]) -> np.ndarray:
        """Return v(q + G) / (N_k Ω) on the grid, with the FFT's normalisation."""
        if q_c not in self._kernels:
            basis = self._basis
            grid = self._pairs.grid
            Q_xc, slot_x = self._pairs.wave_vectors(q_c)
            table = np.zeros(grid.size, np.float32)
            is_kept_x = self._keep_origin | _is_nonzero(Q_xc)
            table[slot_x] = np.where(is_kept_x, self._interaction(Q_xc), 0)
            self._kernels[q_c] = table.reshape(grid.shape) / (len(basis.mesh) * basis.structure.volume * grid.size)
        return self._kernels[q_c]


def _is_nonzero(Q_xc: np.ndarray) -> np.ndarray:
    return np.abs(Q_xc).max(axis=1) > _ZERO_Q


def _shared(
    function: Callable[[int, Partners], np.ndarray], ibz: IBZ, occupied: Orbitals, ks: Sequence[int]
) -> list[np.ndarray]:
    """Return Σ function(k, some partners) for each k, shared among the workers in pieces of like cost.

    With few k-points the bands are split too.
    """
    points = ibz.points
    workers = parallel.workers()
    pieces = []
    splits = workers if len(points.mesh) < 2 * workers else 1
    partners = {
        k: [
            (int(K), int(count), bands)
            for K, count in zip(*points.partners(k), strict=True)
            for bands in parallel.slices(len(occupied[points.parent_K[K]]), splits)
        ]
        for k in ks
    }
    length = max(1, sum(map(len, partners.values())) // (4 * workers))  # about four pieces for each worker
    for k, found in partners.items():
        count = math.ceil(len(found) / length)
        pieces += [(k, found[part]) for part in parallel.slices(len(found), count)]
    pieces.sort(key=lambda piece: -len(piece[1]))
    sums: dict[int, np.ndarray] = {}
    for (k, _), part in zip(pieces, parallel.map(lambda piece: function(*piece), pieces), strict=True):
        sums[k] = sums.get(k, 0) + part
    return [sums[k] for k in ks]


def _coefficients(waves: PlaneWaves, sum_nr: np.ndarray, count: int) -> np.ndarray:
    """Return the plane-wave coefficients of `count` orbitals that are packed on the grid."""
    return waves.unpack(waves.from_grid(sum_nr).astype(complex), count)
