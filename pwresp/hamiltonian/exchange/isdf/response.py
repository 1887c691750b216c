"""ISDF exchange in the response, within a small space S_k of empty directions at each k-point.

F's exchange is an ACE operator on S_k. The two electron-hole terms act within S_k, through the interaction
W^q(m, m') = (ζ^q_m | v | ζ^q_m') of the points, so one application is matrix products and an FFT over k.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.batches import KPointBatch
from pwresp.basis.coulomb import Coulomb
from pwresp.basis.layout import Layout, Stacks, Unfolded
from pwresp.basis.waves import orthogonalised, overlaps
from pwresp.hamiltonian.exchange.ace import ACEOperator
from pwresp.hamiltonian.exchange.interface import Coupling, Orbitals
from pwresp.hamiltonian.exchange.isdf.electron_hole import ElectronHoleSums, PointInteraction
from pwresp.hamiltonian.exchange.isdf.fit import ISDFFit
from pwresp.hamiltonian.exchange.isdf.points import Sampled
from pwresp.hamiltonian.exchange.isdf.ranks import Accuracy, RoomCheck
from pwresp.hamiltonian.exchange.isdf.selection import select_points
from pwresp.runtime import parallel

log = logging.getLogger(__name__)

OnStack = Callable[[np.ndarray], np.ndarray]
"""An operator on the vectors [k, n, G] of a batch of k-points."""

# Both are chosen by trial, for speed and memory:
_STRIPS = 4  # of rows, in which a Hermitian matrix is made
_FEW_KPOINTS = 2  # in a batch of large orbitals


@dataclass(frozen=True, eq=False)
class ExchangeBasis:
    """The space S_k as orthonormal, symmetric vectors outside the occupied space, and how much each counts in the fit.

    On the `known` vectors, the ground state's empty bands, K is taken from the ground state, so that the excitation
    energies refer to the reported band gap.
    """

    rows: Orbitals
    weights: list[np.ndarray]
    known: Orbitals
    known_images: Orbitals


class ISDFResponse:
    """Exchange in the response by ISDF. `fock` is F's exchange, as an ACE operator on S_k at each k-point."""

    def __init__(
        self,
        basis: Basis,
        interaction: Coulomb,
        accuracy: Accuracy,
        occupied: Orbitals,
        space: ExchangeBasis,
        points: int,
        require_room: RoomCheck,
    ):
        self.basis = basis
        self.dtype = accuracy.dtype
        ks = range(len(occupied))
        # The fit would magnify what little the eigensolver leaves of broken symmetry.
        symmetric = parallel.map(lambda k: basis.ibz.symmetric_span(k, occupied[k], 0.5)[1], ks)
        amplitudes = [overlaps(psi_nG, span_nG) for psi_nG, span_nG in zip(occupied, symmetric, strict=True)]
        roots = [np.sqrt(np.r_[np.ones(len(symmetric[k])), space.weights[k]]) for k in ks]
        weighted = [roots[k][:, None] * np.concatenate([symmetric[k], space.rows[k]]) for k in ks]
        order = len(basis.symmetry.spatial(basis.points.group))
        vectors = sum(map(len, weighted)) / len(weighted)
        count = accuracy.response_points(len(occupied[0]), order, points, vectors, len(basis.mesh))
        radius = accuracy.pair_radius(basis, occupied, interaction)
        require_room(count, radius)
        self.points = select_points(basis, weighted, weighted, count, accuracy)
        log.info("fast exchange: %d interpolation points in the response", len(self.points))
        sources = self.points.sampled(basis.ibz, symmetric, complex)
        targets = self.points.sampled(basis.ibz, space.rows, complex)
        both = Sampled(weighted, [np.hstack([sources.values_kmn[k], targets.values_kmn[k]]) * roots[k] for k in ks])
        fit = ISDFFit(basis, self.points, both, both, radius, self.dtype)
        del weighted, both
        self.fock = _ace_operators(space, fit.apply(sources, targets, interaction), symmetric, self.dtype)
        self._occupied_kmn = [(sources.values_kmn[k] @ amplitudes[k].T).astype(self.dtype) for k in ks]
        del targets
        self._space_kmn: list[np.ndarray] = []
        kernels = [
            v_G * n_G.astype(v_G.dtype) for v_G, n_G in zip(fit.kernels(interaction), fit.counts_qG, strict=True)
        ]
        self._transfers = fit.transfers
        W = fit.matrices(lambda q, zeta_mG: self._symmetric(_between(zeta_mG, kernels[q]), q))
        self._interaction = PointInteraction(self.points, fit.transfers, fit.groups, W)

    def coupling(self, layout: Layout, occupied: Unfolded, space: Unfolded) -> Coupling:
        """Return the exchange terms on the vectors of a layout. `space` is orthonormal and spans S_k."""
        ibz = self.basis.ibz
        points = self.points
        number_k = layout.ibz.points.number_k
        if not self._space_kmn:
            self._space_kmn = points.sampled(ibz, list(space.vectors_knG), self.dtype).values_kmn
        psi_kmn = np.array([points.unfolded(self._occupied_kmn, ibz.points, K) for K in number_k])
        at_points = ElectronHoleSums(self._interaction, layout.ibz, psi_kmn)

        def unfolded(b: int) -> tuple[OnStack, np.ndarray]:
            batch = layout.batches[b]
            Ks = number_k[batch.ks]
            values_kam: np.ndarray = np.zeros((len(batch), space.stacks[b].shape[1], len(points)), self.dtype)
            for values_am, K in zip(values_kam, Ks, strict=True):
                values_ma = points.unfolded(self._space_kmn, ibz.points, K)
                values_am[: values_ma.shape[1]] = values_ma.T
            return self._fock_on(batch, Ks, layout.real), values_kam

        return _BlockCoupling(layout, space.stacks, layout.each(unfolded), at_points)

    def _fock_on(self, batch: KPointBatch, Ks: np.ndarray, real: np.dtype) -> OnStack:
        """Return F's exchange at these mesh points.

        Large orbitals are taken to their parent k-points instead, which saves a copy of the operator.
        """
        ibz = self.basis.ibz
        images = [ibz.image(K) for K in Ks]
        parents = [self.fock[k] for k in ibz.points.parent_K[Ks]]
        pairs = list(zip(images, parents, strict=True))
        if len(batch) > _FEW_KPOINTS:
            turned = [ACEOperator(image(parent.xi_nG), parent.shift) for image, parent in pairs]
            return ACEOperator.on(batch, turned).in_precision(real)

        def at_parents(X_knG: np.ndarray) -> np.ndarray:
            vectors = zip(pairs, batch.unstack(X_knG).values(), strict=True)
            return batch.stack((image(parent(image.undo(X_nG))) for (image, parent), X_nG in vectors), X_knG.dtype)

        return at_parents

    def _symmetric(self, W_mm: np.ndarray, q: int) -> np.ndarray:
        """Return the mean of W over the little group. The fit's rounding noise cancels only between rows of one W."""
        symmetry = self.basis.symmetry
        order, seeds = self.points.shape
        for step in symmetry.chain(self._transfers.little_group(q)):
            W_hoho = W_mm.reshape(order, seeds, order, seeds)
            W_mm = W_mm.astype(complex)
            source_sh, phase_sh = self.points.actions(np.array(step), self._transfers.points_kc[q])
            for s, source_h, phase_h in zip(step, source_sh, phase_sh, strict=True):
                image_hoho = W_hoho.take(source_h, axis=0).take(source_h, axis=2)
                image_mm = (image_hoho * np.outer(phase_h, phase_h.conj())[:, None, :, None]).reshape(W_mm.shape)
                if symmetry.reverses_time(s):
                    np.conjugate(image_mm, out=image_mm)
                W_mm += image_mm
            W_mm *= 1 / (len(step) + 1)
        return W_mm


def _between(zeta_mG: np.ndarray, v_G: np.ndarray) -> np.ndarray:
    """Return W = (ζ_m | v | ζ_m'). It is Hermitian, so only the blocks up to the diagonal are multiplied out."""
    W_mm = np.empty((len(zeta_mG),) * 2, zeta_mG.dtype)
    for strip in parallel.slices(len(zeta_mG), _STRIPS):
        W_mm[strip, : strip.stop] = (zeta_mG[strip].conj() * v_G) @ zeta_mG[: strip.stop].T
        W_mm[: strip.start, strip] = W_mm[strip, : strip.start].conj().T
    return W_mm


def _ace_operators(space: ExchangeBasis, images: Orbitals, occupied: Orbitals, dtype: type) -> list[ACEOperator]:
    """Return the ACE operator on S_k at each k-point, mended to agree with the ground state's on the known bands."""

    def at(k: int) -> ACEOperator:
        amplitudes = overlaps(space.known[k], space.rows[k])
        errors_nG = amplitudes @ images[k] - space.known_images[k]
        images_nG = orthogonalised(images[k] - amplitudes.conj().T @ errors_nG, occupied[k])
        return ACEOperator.of(space.rows[k], images_nG).in_precision(np.finfo(dtype).dtype)

    return parallel.map(at, range(len(images)))


@dataclass(frozen=True, eq=False)
class _BlockCoupling:
    """The `Coupling` of one symmetry block.

    For each batch it has the vectors of S_k, F's exchange, and the vectors' values at the points as [k, a, m].
    """

    layout: Layout
    space: Stacks
    fock_and_values: dict[int, tuple[OnStack, np.ndarray]]
    at_points: ElectronHoleSums

    def __call__(self, x: np.ndarray, electron_hole: bool) -> tuple[np.ndarray, np.ndarray]:
        layout = self.layout
        X = self.layout.stacks(x)
        if not electron_hole:
            return layout.vector(lambda b: self.fock_and_values[b][0](X[b])), np.zeros_like(x)

        def values(b: int) -> np.ndarray:
            values_kam = self.fock_and_values[b][1]
            return (overlaps(X[b], self.space[b]) / layout.roots[b]).astype(values_kam.dtype) @ values_kam

        found = parallel.merged(layout.each(values))
        X_kmn = np.empty((len(layout.ibz), *found[0].shape[:0:-1]), found[0].dtype)
        for b, values_knm in found.items():
            X_kmn[layout.batches[b].ks] = values_knm.mT
        sums_xkmn = self.at_points(X_kmn)

        def expanded(b: int) -> np.ndarray:
            fock, values_kam = self.fock_and_values[b]
            amplitudes_xkna = (values_kam @ sums_xkmn[:, layout.batches[b].ks].conj()).mT.conj() * -layout.roots[b]
            if np.isrealobj(X[b]):
                amplitudes_xkna = amplitudes_xkna.real
            terms_xknG = amplitudes_xkna.astype(layout.dtype, order="C") @ self.space[b]
            terms_xknG[0] += fock(X[b])
            return terms_xknG

        direct_x, crossed_x = layout.vectors(expanded, 2)
        return direct_x, crossed_x
