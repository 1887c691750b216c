"""Trial vectors with their products by two real symmetric operators, P = A + B and M = A − B."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pwresp.runtime import parallel
from pwresp.solvers.davidson import row_norms
from pwresp.solvers.orthonormal import orthonormal
from pwresp.solvers.spread import combination, gram, norms, orthonormal_rows, recombine, store, subtract

Rows = Sequence[np.ndarray] | np.ndarray
Split = Callable[[np.ndarray], Sequence[np.ndarray]]
"""A vector's part in each irrep of a symmetry that the operators keep."""

# All are chosen by trial:
_LEAST_NEW = 1e-3  # the squared length that a vector must keep in its second orthogonalisation
_LEAST_PART = 1e-2  # and that its part in one irrep must have
_SHORT = 2**18  # vectors up to this length go to the threads whole, if there are enough of them


def whole(x: np.ndarray) -> list[np.ndarray]:
    """Return a vector as its only part: the `Split` where there is no symmetry."""
    return [x]


def together(
    function: Callable, split: Split, rows: Rows, irreps: Sequence[int], *, on_threads: bool = False
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Yield the number of each vector with the outputs of function(vector).

    Vectors of different irreps share one call: the function acts on their sum, and its outputs are split again.
    """
    by_irrep = [[i for i, own in enumerate(irreps) if own == one] for one in sorted(set(irreps))]
    rounds = [[i for i in members if i is not None] for members in itertools.zip_longest(*by_irrep)]

    def outputs(members: list[int]) -> list[tuple[int, list[np.ndarray]]]:
        parts = [split(output) for output in function(sum((rows[i] for i in members[1:]), rows[members[0]]))]
        return [(i, [part[irreps[i]] for part in parts]) for i in members]

    if on_threads:
        return itertools.chain.from_iterable(parallel.on_threads(outputs, rounds))
    return itertools.chain.from_iterable(map(outputs, rounds))


class TrialVectors:
    """An orthonormal basis V, and the projected matrices `plus` = V P Vᵀ and `minus` = V M Vᵀ.

    `apply(v)` returns (P v, M v). `project(v)` projects on the space in which the operators act. `length` is that
    of this rank's part of a vector. Each vector belongs to one irrep of `split`.

    Memory is touched only as it is used. Solvers keep to the `preferred` number of vectors while they can.
    """

    def __init__(
        self,
        apply: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        project: Callable[[np.ndarray], np.ndarray],
        length: int,
        capacity: int,
        dtype: type = np.float64,
        split: Split = whole,
        preferred: int | None = None,
    ):
        self.preferred = capacity if preferred is None else preferred
        self._apply = apply
        self._project = project
        self._split = split
        self.capacity = capacity
        self._stored: np.ndarray = np.empty((3, capacity, length), dtype)
        self._irreps: list[int] = []
        self._waiting: list[int] = []  # the irreps of vectors that are stored, but have no products yet
        self.plus = np.zeros((0, 0))
        self.minus = np.zeros((0, 0))
        self.applications = 0

    def __len__(self) -> int:
        return len(self.plus)

    def components(self, rows: np.ndarray) -> np.ndarray:
        """Return the components of some vectors in the basis, rows · Vᵀ."""
        if np.iscomplexobj(rows):
            return self.components(rows.real) + 1j * self.components(rows.imag)
        return gram(rows.astype(self._stored.dtype, copy=False), self._stored[0, : len(self)])

    def combine(self, *weights: np.ndarray | None) -> np.ndarray:
        """Return weights[0] · V + weights[1] · (P V) + weights[2] · (M V), for real or complex rows of weights."""
        given = [(rows, self._stored[kind, : len(self)]) for kind, rows in enumerate(weights) if rows is not None]
        given = [(rows, stored) for rows, stored in given if rows.any()] or [(given[0][0][:, :0], given[0][1][:0])]
        if not any(np.iscomplexobj(rows) for rows in weights if rows is not None):
            return combination(*given)
        both = combination(*((np.concatenate([rows.real, rows.imag]), stored) for rows, stored in given))
        result = np.empty((len(both) // 2, both.shape[1]), np.result_type(both, 1j))
        result.real, result.imag = np.split(both, 2)
        return result

    def irreps_of(self, weights: np.ndarray) -> np.ndarray:
        """Return the irrep that each of the vectors weights · V mostly has."""
        return (weights**2 @ np.eye(max(self._irreps) + 1)[self._irreps]).argmax(axis=1)

    def extend(self, rows: np.ndarray) -> int:
        """Add what is new in some vectors, as far as there is room, and return how many vectors that is."""
        count = self.store(rows)
        del rows  # the operator needs the memory
        self.apply_to_stored()
        return count

    def collapse(self, weights: np.ndarray, most: int | None = None) -> np.ndarray:
        """Keep only the span of weights · V, irrep by irrep, in at most so many vectors, and return their weights."""
        weights = weights[row_norms(weights) > 0]
        weights = weights / row_norms(weights)[:, None]
        rows = list[np.ndarray]()
        irreps = list[int]()
        cut = 1e-12 if self._split is whole else 1e-8
        while not rows or len(irreps) > (most or self.capacity):
            rows = []
            irreps = []
            for one in sorted(set(self._irreps)):
                is_own = np.equal(self._irreps, one)
                own = orthonormal(np.where(is_own, weights, 0), cut)
                rows.append(np.linalg.qr(own.T)[0].T)
                irreps += [one] * len(own)
            weights = weights[:-1]
        kept = np.concatenate(rows)
        for stored in self._stored:
            recombine(kept, stored)
        self.plus = kept @ self.plus @ kept.T
        self.minus = kept @ self.minus @ kept.T
        self._irreps = irreps
        return kept

    def store(self, rows: np.ndarray) -> int:
        """Do the first half of `extend`: put new orthonormal vectors behind the others, and return their number."""
        if not len(rows):
            return 0
        dtype = self._stored.dtype
        lengths = norms(rows)
        rows = combination((np.diag(1 / np.where(lengths > 0, lengths, 1)), rows)).astype(dtype, copy=False)
        rows = orthonormal_rows(self._outside(rows), 1e4 * np.finfo(dtype).eps ** 1.5)[0]
        if not len(rows):
            return 0
        # After the subtraction, which would magnify rounding noise outside the space.
        projected = parallel.on_threads(self._project, rows) if self._are_many(rows) else map(self._project, rows)
        for row, within in zip(rows, projected, strict=True):
            store(row, within)
        parts = [self._outside(rows)]
        new = []
        if self._split is not whole:
            parts = [np.array(part, dtype) for part in zip(*map(self._split, rows), strict=True)]
        for irrep, part in enumerate(parts):
            vectors, squares = orthonormal_rows(part, _LEAST_NEW if len(parts) == 1 else _LEAST_PART)
            new += [(-square, irrep, vector) for square, vector in zip(squares, vectors, strict=True)]
        new = sorted(new, key=lambda entry: entry[0])[: self.capacity - len(self)]
        for place, (_, _, vector) in enumerate(new, len(self)):
            store(self._stored[0, place], vector)
        self._waiting = [irrep for _, irrep, _ in new]
        return len(new)

    def apply_to_stored(self) -> None:
        """Do the second half of `extend`: apply P and M to the waiting vectors, and extend the projected matrices."""
        irreps = self._waiting
        self._waiting = []
        if not irreps:
            return
        old = len(self)
        size = len(self) + len(irreps)
        rows = self._stored[0, old:size]
        for i, products in together(self._apply, self._split, rows, irreps, on_threads=self._are_many(rows)):
            for stored in self._stored[1:]:
                store(stored[old + i], products.pop(0))
        self._irreps += irreps
        self.plus = np.pad(self.plus, (0, len(rows)))
        self.minus = np.pad(self.minus, (0, len(rows)))
        for matrix, stored in zip((self.plus, self.minus), self._stored[1:], strict=True):
            matrix[old:] = self.components(stored[old:size])
            matrix[:old, old:] = matrix[old:, :old].T
            matrix[old:, old:] = (matrix[old:, old:] + matrix[old:, old:].T) / 2
        self.applications += max(map(irreps.count, set(irreps)))

    def _outside(self, rows: np.ndarray) -> np.ndarray:
        """Orthogonalise some vectors to the basis, in place, by classical Gram-Schmidt."""
        if len(self):
            subtract(rows, self.components(rows), self._stored[0, : len(self)])
        return rows

    def _are_many(self, rows: Rows) -> bool:
        """Tell whether each thread should take whole vectors. Otherwise all work on one vector after another."""
        return parallel.ranks() == 1 and len(rows) >= 4 * parallel.workers() and self._stored.shape[2] <= _SHORT
