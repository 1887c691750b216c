"""Lanczos recursion for the resolvent of P M, which is symmetric in the metric M."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from pwresp.solvers.paired import NotPositive


@dataclass(frozen=True, eq=False)
class Chain:
    """The tridiagonal form of P M from a start vector s, and the product of each M q_j with some probes."""

    diagonal: np.ndarray
    off_diagonal: np.ndarray  # entry 0 is the M-length of s; entry j joins q_j−1 and q_j
    products: np.ndarray  # [step, probe]
    exhausted: bool = False

    def __len__(self) -> int:
        return len(self.diagonal)

    def first(self, steps: int) -> "Chain":
        return Chain(self.diagonal[:steps], self.off_diagonal[:steps], self.products[:steps])

    @property
    def lowest(self) -> float:
        """The lowest eigenvalue of the chain."""
        return float(eigvalsh_tridiagonal(self.diagonal, self.off_diagonal[1:], "i", (0, 0))[0])

    def resolvent(self, z_w: np.ndarray) -> np.ndarray:
        """probe · M (P M − z)⁻¹ s as an array [z, probe], by the continued fraction from its far end."""
        below_w, sum_wp = self._terminator(z_w), np.zeros((len(z_w), self.products.shape[1]), complex)
        for a, b, products in zip(self.diagonal[::-1], self.off_diagonal[::-1], self.products[::-1], strict=True):
            ratio_w = b / (a - z_w - below_w)
            below_w, sum_wp = b * ratio_w, (products - sum_wp) * ratio_w[:, None]
        return sum_wp

    def _terminator(self, z_w: np.ndarray) -> np.ndarray:
        """The steps not taken, as a chain with constant coefficients. Its band starts at the lowest pole so far."""
        if self.exhausted or len(self) < 20:
            return np.zeros(len(z_w), complex)
        b = self.off_diagonal[len(self) // 2 :].mean()
        edge_w = self.lowest - z_w
        return (edge_w + 2 * b - np.sqrt(edge_w) * np.sqrt(edge_w + 4 * b)) / 2


def lanczos(
    plus: Callable[[np.ndarray], np.ndarray],
    minus: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    probes: np.ndarray,
    confine: Callable[[np.ndarray], np.ndarray] = lambda x: x,
) -> Iterator[Callable[[], Chain]]:
    """Takes one step at a time, each with one product by P and one by M, and yields a maker of the chain so far.

    `confine` projects on the space in which the operators act. Outside it they are zero, and noise would grow.
    """
    a, b, products = list[float](), list[float](), list[np.ndarray]()
    previous, rest, exhausted = np.zeros_like(start), start, False
    while not exhausted:
        image = minus(rest)
        square = float(rest @ image)
        exhausted = bool(a) and abs(square) < 1e-14 * a[-1] ** 2
        if not exhausted:
            if square <= 0:
                raise NotPositive
            b.append(square**0.5)
            current, image = rest / b[-1], image / b[-1]
            rest = plus(image)
            a.append(float(image @ rest))
            products.append(probes @ image)
            rest, previous = confine(rest - a[-1] * current - b[-1] * previous), current
        yield lambda done=exhausted: Chain(np.array(a), np.array(b), np.array(products), done)  # type: ignore[misc]
