"""The choice of the interpolation points: a pivoted Cholesky factorisation, orbit by orbit."""

import math
from dataclasses import dataclass

import numpy as np

from pwresp.basis import fft
from pwresp.basis.basis import Basis
from pwresp.basis.waves import overlaps
from pwresp.hamiltonian.exchange.interface import Orbitals
from pwresp.hamiltonian.exchange.isdf.points import Points
from pwresp.hamiltonian.exchange.isdf.ranks import Accuracy
from pwresp.runtime import parallel
from pwresp.solvers.davidson import row_norms
from pwresp.solvers.dense import eigh

# All are chosen by trial:
_SAMPLED_KPOINTS = 4  # whose orbitals guide the choice
_SKETCH = 4  # times the root of the number of points: so many orbitals have products enough to tell them apart
_TEST_POINTS = 256  # at which the remaining error is judged
_PIECE = 1200  # candidate points that are worked on together
_PROFILE = ((1.0, 0.45), (0.08, 1.3))  # height and reach in bohr of the exponentials by which candidates are drawn
_FLOOR = 1e-12  # of the largest product at the start: less counts as none
_RIDGE = 1e-3  # of the largest product that is left: it regularises the gain of an orbit


def select_points(basis: Basis, left: Orbitals, right: Orbitals, count: int, accuracy: Accuracy) -> Points:
    """Choose about `count` points that tell the products left* · right apart, by block pivoted Cholesky.

    Each step takes the orbit that explains most of what is left at a sample of test points. Fewer points
    come back if fewer already determine every product.
    """
    order = len(basis.symmetry.spatial(basis.points.group))
    wanted = math.ceil(count / order)
    guides = _guides(basis, [left] if right is left else [left, right], count, accuracy)
    candidate_count = max(8 * wanted, min(96, 6000 // order))
    seeds_oc, volumes_o = _candidates(basis, candidate_count)
    x_ohc = Points(basis, seeds_oc).x_mc.reshape(order, -1, 3).swapaxes(0, 1)
    o_t, h_t = np.divmod(np.linspace(0, len(seeds_oc) * order - 1, _TEST_POINTS).astype(int), order)
    tests = _Factor(_periodic_parts(basis, guides, x_ohc[o_t, h_t], accuracy.dtype), wanted * order)
    weights_t = volumes_o[o_t] ** 0.4

    def candidates(some: slice) -> _Candidates:
        parts = _periodic_parts(basis, guides, x_ohc[some].reshape(-1, 3), accuracy.dtype)
        factor = _Factor(parts, wanted * order)
        return _Candidates(factor, order, some.start, factor.products(tests.sets_mn).T * weights_t)

    piece_count = 2 * math.ceil(len(seeds_oc) * order / (2 * _PIECE))
    shares = parallel.slices(len(seeds_oc), piece_count)
    pieces = parallel.each(candidates, shares)
    numbers = range(len(shares))
    chosen = list[int]()
    largest = max(parallel.map(lambda p: pieces[p].largest, numbers))
    floor = _FLOOR * largest
    offers = parallel.map(lambda p: pieces[p].offer(_RIDGE * largest), numbers)
    while largest > floor:
        best = max(offers, key=lambda offer: offer.gain)
        chosen.append(best.seed)
        if len(chosen) == wanted:
            break
        values, axes = eigh(best.left_hh)
        scaling_hh = (axes / np.sqrt(np.abs(values) + floor)).T
        new_ht = tests.extend(best, scaling_hh) * weights_t
        ridge = floor + _RIDGE * largest
        offers = parallel.map(lambda p: pieces[p].after(best, scaling_hh, new_ht).offer(ridge), numbers)  # noqa: B023
        largest = max(offer.largest for offer in offers)
    return Points(basis, seeds_oc[chosen])


@dataclass(frozen=True, eq=False)
class _Offer:
    """A piece's best orbit: the orbitals on it, its columns of the factor, and what those leave of its products."""

    gain: float
    seed: int
    sets_hn: list[np.ndarray]
    columns_xh: np.ndarray
    left_hh: np.ndarray
    largest: float  # that is left in the piece


class _Factor:
    """The columns of the Cholesky factor for some points, at which each set of orbitals has the values `sets_mn`."""

    def __init__(self, sets_mn: list[np.ndarray], most: int):
        self.sets_mn = sets_mn
        self._room = np.empty((most, len(sets_mn[0])))
        self.rows = self._room[:0]

    def products(self, others_xn: list[np.ndarray]) -> np.ndarray:
        """Return Z(x, m) between other points and these."""
        return _products(others_xn, self.sets_mn)

    def extend(self, pivot: _Offer, scaling_hh: np.ndarray) -> np.ndarray:
        """Add the rows of an orbit to the factor, and return them."""
        done = len(self.rows)
        remainder_hm = self.products(pivot.sets_hn) - pivot.columns_xh.T @ self.rows
        self._room[done : done + len(scaling_hh)] = scaling_hh @ remainder_hm
        self.rows = self._room[: done + len(scaling_hh)]
        return self.rows[done:]


class _Candidates:
    """Whole orbits from seed `first` on, with what is left of their products among themselves and with the tests."""

    def __init__(self, factor: _Factor, order: int, first: int, at_tests_mt: np.ndarray):
        self._factor = factor
        self._first = first
        self._at_tests_mt = np.ascontiguousarray(at_tests_mt)
        self._sets_ohn = [values_mn.reshape(-1, order, values_mn.shape[1]) for values_mn in factor.sets_mn]
        self._left_ohh = _products(self._sets_ohn, self._sets_ohn)
        self._is_taken_o = np.zeros(len(self._left_ohh), bool)

    @property
    def largest(self) -> float:
        """The largest product that is left among these candidates."""
        return float(self._left_ohh.max())

    def offer(self, ridge: float) -> _Offer:
        """Return the orbit that explains most of what is left at the test points."""
        count, order, _ = self._left_ohh.shape
        at_tests_oht = self._at_tests_mt.reshape(count, order, -1)
        regularised_ohh = self._left_ohh + ridge * np.eye(order)
        gains_o = np.linalg.solve(regularised_ohh, at_tests_oht @ at_tests_oht.mT).trace(axis1=1, axis2=2)
        gains_o[self._is_taken_o] = -np.inf
        o = int(gains_o.argmax())
        sets_hn = [values[o] for values in self._sets_ohn]
        columns_xh = self._factor.rows[:, o * order :][:, :order]
        return _Offer(gains_o[o], self._first + o, sets_hn, columns_xh.copy(), self._left_ohh[o].copy(), self.largest)

    def after(self, pivot: _Offer, scaling_hh: np.ndarray, new_ht: np.ndarray) -> "_Candidates":
        """Take out what the pivot's orbit explains, in place, and return these candidates."""
        new_mh = self._factor.extend(pivot, scaling_hh).T
        new_ohh = new_mh.reshape(self._left_ohh.shape)
        self._left_ohh -= new_ohh @ new_ohh.mT
        self._at_tests_mt -= new_mh @ new_ht
        self._is_taken_o |= np.arange(len(new_ohh)) == pivot.seed - self._first
        return self


def _products(sets_xn: list[np.ndarray], sets_yn: list[np.ndarray]) -> np.ndarray:
    """Return the sum over all pair products of their values at x times those at y. The points may be stacks."""
    factors = [a_xn.conj() @ b_yn.mT for a_xn, b_yn in zip(sets_xn, sets_yn, strict=True)]
    first = factors[0]
    last = factors[-1]
    return first.real * last.real + first.imag * last.imag


def _candidates(basis: Basis, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return seeded random positions, denser near the atoms, and the volume that each stands for.

    They depend on the structure alone, so that rounding in the orbitals does not change the points.
    """
    random = np.random.default_rng(0)
    grid = basis.grid
    sphere = basis.sphere
    decays_g = sum(height * reach**3 / (1 + (reach * sphere.length_g) ** 2) ** 2 for height, reach in _PROFILE)
    atoms_g = np.sum([sphere.phases(x_c) for x_c in basis.structure.positions_ac], axis=0)
    chance_r = basis.fields.to_real(decays_g * atoms_g).ravel()
    chance_r = np.maximum(chance_r, 1e-4 * chance_r.max()) * random.uniform(0.99, 1.01, grid.size)
    order = np.argsort(chance_r)  # so that every distance from an atom is met
    quantiles = (np.arange(count) + 0.5) / count * chance_r.sum()  # stratified sampling
    slots = order[np.searchsorted(np.cumsum(chance_r[order]), quantiles)]
    jitter_oc = (random.random((count, 3)) - 0.5) / grid.shape @ grid.axes_cc
    return grid.points(slots) + jitter_oc, 1 / chance_r[slots]


def _guides(basis: Basis, sets: list[Orbitals], count: int, accuracy: Accuracy) -> dict[int, Orbitals]:
    """Return the orbitals of each set by which so many points are chosen, at a few k-points."""
    sampled_k = sorted(set(np.linspace(0, len(basis.points) - 1, _SAMPLED_KPOINTS).round().astype(int).tolist()))
    if not accuracy.is_quick:
        return {k: [orbitals[k] for orbitals in sets] for k in sampled_k}
    most = math.ceil(_SKETCH * math.sqrt(count) / len(sampled_k))
    return {k: [_sketched(orbitals[k], most) for orbitals in sets] for k in sampled_k}


def _sketched(c_nG: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many random mixtures of some orthogonal orbitals, with the same density matrix on average.

    Lu and Ying, J. Comput. Phys. 302, 329 (2015). The mixing comes from overlaps with fixed noise, so that the
    orbitals' phases have no part in it.
    """
    if len(c_nG) <= most:
        return c_nG
    noise_jG = np.random.default_rng(0).normal(size=(most, c_nG.shape[1])) / math.sqrt(most)
    return overlaps(noise_jG, c_nG) / row_norms(c_nG) @ c_nG


def _periodic_parts(basis: Basis, guides: dict[int, Orbitals], x_mc: np.ndarray, dtype: type) -> list[np.ndarray]:
    """Return the values [m, n] of each set's periodic parts, of the guides' k-points side by side.

    They come in double precision: the rounding of single products would decide which points are chosen.
    """
    parts = []
    for k, sets_nG in guides.items():
        phases_m = fft.turned(-x_mc @ basis.points.points_kc[k])[:, None]
        values_mn = basis.ibz.waves[k].values_at(np.concatenate(sets_nG), x_mc, dtype) * phases_m
        parts.append(np.split(values_mn, np.cumsum([len(c_nG) for c_nG in sets_nG])[:-1], axis=1))
    return [np.concatenate(of_set, axis=1) for of_set in zip(*parts, strict=True)]
