"""The least-squares fit ψ*_k(r) φ_k+q(r) ≈ Σ_m ζ^q_m(r) ψ*_k(x_m) φ_k+q(x_m), and exchange from it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import scipy.fft

from pwresp.basis.basis import Basis
from pwresp.basis.grid import Grid, transform_time
from pwresp.crystal.kmesh import IrreducibleKPoints, KMesh
from pwresp.crystal.structure import lattice_points
from pwresp.errors import ConvergenceError
from pwresp.hamiltonian.exchange.interface import Orbitals
from pwresp.hamiltonian.exchange.isdf.points import Points, Sampled
from pwresp.hamiltonian.exchange.isdf.supercell import Supercell
from pwresp.runtime import parallel
from pwresp.solvers.cholesky import solve_positive

Result = TypeVar("Result")

# Both are chosen by trial, to balance speed against memory:
GROUP = 96  # points, about, in the whole orbits that are worked on together
TRANSFERS = 2  # for each worker at a time
_RIDGES = 7  # tries at solving the normal equations, each with a tenfold ridge: a safety margin
_LEAST_RIDGE = 1e-11  # relative to the diagonal: a safety margin over the rounding in double precision


def supercell_grid(basis: Basis, radius: float, cost: Callable = transform_time) -> Grid:
    """Return the supercell's grid, which is free of aliases for pair products up to `radius`.

    An alias would differ among the points of an orbit.
    """
    cell_cv = basis.structure.cell_cv * np.array(basis.mesh.size)[:, None]
    return Grid.alias_free(cell_cv, 2 * basis.radius + radius, cost=cost)


class ISDFFit:
    """The interpolation vectors ζ^q_m(Q) for |Q| ≤ radius, fitted to all products of `left` and `right`.

    Those orbitals carry their weights.

    With ρ(r, x) = Σ ψ(r) ψ*(x) and σ likewise from φ, the normal equations are Σ_m ζ_m(r) Z(x_m, x) = Z(r, x),
    where Z = σ ρ in the supercell. The orbits come in `groups`, whose ζ stays on the rank that made it.
    The values at the points must be in double precision, for Z(x_m, x) is nearly singular.

    As the points come in whole orbits, a function of Q and x_m is known from the Q that a little group does not relate.
    Only those are kept, as `Q_qGc`, and each stands for `counts_qG` of them.

    `damping`, a share of the mean of Z(x_m, x_m), keeps ζ small. Without it a point in a thin tail may get a huge ζ,
    which magnifies any later change of the orbitals there, and an SCF does not settle.
    """

    def __init__(
        self,
        basis: Basis,
        points: Points,
        left: Sampled,
        right: Sampled,
        radius: float,
        dtype: type,
        damping: float = 0.0,
    ):
        self._damping = damping
        self.dtype: np.dtype = np.dtype(dtype)
        self.basis = basis
        self.points = points
        radius = min(radius, 2 * basis.radius)
        self.transfers = IrreducibleKPoints(KMesh(basis.mesh.size), basis.symmetry, basis.points.group)
        spheres = [lattice_points(basis.structure.reciprocal_cv, radius, q_c) for q_c in self.transfers.points_kc]
        kept = [self.transfers.representatives(q, Q_Gc) for q, Q_Gc in enumerate(spheres)]
        self.Q_qGc = [Q_Gc[first_x] for Q_Gc, (first_x, _) in zip(spheres, kept, strict=True)]
        self.counts_qG = [counts_x for _, counts_x in kept]
        Q_kGc = [waves.Q_Gc[first_x] for waves, (first_x, _) in zip(basis.ibz.waves, basis.ibz.kept, strict=True)]
        grid = supercell_grid(basis, radius)
        meshes = [(basis.mesh, Q_kGc), (self.transfers.mesh, self.Q_qGc)]
        self.orbital_cell, self._pair_cell = parallel.on_threads(
            lambda on: Supercell(grid, *on, points, dtype, any(basis.mesh.offset)), meshes
        )
        seeds = points.shape[1]
        self.groups = parallel.slices(seeds, parallel.even_count(len(points) / GROUP, seeds))
        factors = [left] if left is right else [left, right]
        sets = [_Factor(self, sampled) for sampled in factors]
        self._grams = parallel.each(lambda group: _seed_gram(basis, points, sets, group), self.groups)
        self._zetas = parallel.each(lambda group: self._right_sides(sets, group), self.groups)
        for qs, solved in self._over_transfers(self._solve, with_gram=True):
            for g, pieces in parallel.transposed(solved, len(self.groups)).items():
                for q, zeta_hoG in zip(qs, pieces, strict=True):
                    self._zetas[g][..., self._pair_cell.columns_k[q]] = zeta_hoG

    def apply(self, occupied: Sampled, targets: Sampled, interaction: Callable) -> Orbitals:
        """Return K φ(r) = −Σ_m ρ(r, x_m) (v ∗ ζ_m)(r) φ(x_m), with every plane wave of the result.

        The targets must be orthonormal, and span a symmetric space.
        """
        ibz = self.basis.ibz
        cell = self.orbital_cell
        phi_knG = targets.orbitals
        sources = _Factor(self, occupied)
        kernel_x = np.concatenate(self.kernels(interaction))

        def from_group(g: int) -> np.ndarray:
            K_hox = sources.density_matrix(self.groups[g])
            for o in range(K_hox.shape[1]):
                K_hox[:, o] = cell.product([(cell, K_hox[:, o]), (self._pair_cell, self._zetas[g][:, o] * kernel_x)])
            K_mx = K_hox.reshape(-1, K_hox.shape[2])
            result_nx = np.zeros((max(map(len, phi_knG)), K_mx.shape[1]), K_mx.dtype)
            for k, columns in enumerate(cell.columns_k):
                values_mn = self.points.of_seeds(targets.values_kmn[k], self.groups[g]).astype(self.dtype)
                np.matmul(values_mn.T, K_mx[:, columns], out=result_nx[: len(phi_knG[k]), columns])
            return result_nx

        sum_nx = parallel.total(from_group, range(len(self.groups)))

        def whole(k: int) -> np.ndarray:
            first_x, counts_x = ibz.kept[k]
            K_nG = np.zeros(phi_knG[k].shape, complex)
            K_nG[:, first_x] = sum_nx[: len(K_nG), cell.columns_k[k]] * -counts_x
            return ibz.projector(k, phi_knG[k])(ibz.waves[k].from_fourier(K_nG))

        return parallel.map(whole, range(len(ibz)))

    def kernels(self, interaction: Callable) -> list[np.ndarray]:
        """Return v(Q) / (N_k Ω) for each irreducible q, with zero at Q = 0."""
        scale = len(self.basis.mesh) * self.basis.structure.volume
        real = np.finfo(self.dtype).dtype
        return [(np.where(Q_Gc.any(axis=1), interaction(Q_Gc), 0) / scale).astype(real) for Q_Gc in self.Q_qGc]

    def for_each_transfer(self, function: Callable[[int, np.ndarray, np.ndarray], Result]) -> list[Result]:
        """Return function(q, ζ^q[m, G], Z^q[m, m']) for each irreducible q."""
        chunks = (parallel.merged(results) for _, results in self._over_transfers(function, with_gram=True))
        return [results[number] for results in chunks for number in range(len(results))]

    def matrices(self, function: Callable[[int, np.ndarray], np.ndarray]) -> dict[int, np.ndarray]:
        """Return the matrices function(q, ζ^q[m, G]) between the points.

        Each group gets its columns, as [q, h, o, h', o'].
        """

        def columns(q: int, zeta_mG: np.ndarray) -> list[np.ndarray]:
            matrix_hoho = function(q, zeta_mG).reshape(*self.points.shape, *self.points.shape)
            return [matrix_hoho[..., group] for group in self.groups]

        found: dict[int, np.ndarray] = {}
        for qs, results in self._over_transfers(columns, with_gram=False):
            for g, pieces in parallel.transposed(results, len(self.groups)).items():
                if g not in found:
                    found[g] = np.empty((len(self.transfers), *pieces[0].shape), self.dtype)
                found[g][qs.start : qs.stop] = pieces
        return found

    def _over_transfers(self, function: Callable, *, with_gram: bool) -> Iterator[tuple[range, dict[int, Any]]]:
        """Yield the function's results for a few q at a time.

        The groups hand their pieces of ζ, and of Z, to the rank that has the q.
        """
        at_a_time = TRANSFERS * parallel.workers()
        for start in range(0, len(self.transfers), at_a_time):
            qs = range(start, min(start + at_a_time, len(self.transfers)))
            yield qs, self._over_chunk(function, qs, with_gram)

    def _over_chunk(self, function: Callable, qs: range, with_gram: bool) -> dict[int, Any]:
        def pieces_of(g: int) -> list[tuple]:
            zetas = [self._zetas[g][..., self._pair_cell.columns_k[q]] for q in qs]
            return [
                (zeta_hoG, self._gram_columns(g, q) if with_gram else None)
                for q, zeta_hoG in zip(qs, zetas, strict=True)
            ]

        pieces = parallel.transposed(parallel.each(pieces_of, range(len(self.groups))), len(qs))

        def at(number: int) -> Any:
            zetas, grams = zip(*pieces.pop(number), strict=True)
            count = len(self.points)
            gram = [np.concatenate(grams, axis=3).reshape(count, count)] if with_gram else []
            return function(qs[number], np.concatenate(zetas, axis=1).reshape(count, -1), *gram)

        return parallel.each(at, range(len(qs)))

    def _gram_columns(self, g: int, q: int) -> np.ndarray:
        """Return Z^q(x_m, x_m') for a group's m', as [h, o, h', o'], from the columns at its seeds."""
        sources_hc = self.transfers.points_kc[q] @ self.points.rotations_hcc
        source_hh, phase_hh = self.points.actions(self.points.operations_h, sources_hc)
        columns_hhoo = self._grams[g][self.transfers.mesh.number(sources_hc)[:, None], source_hh]
        columns_hhoo *= phase_hh[:, :, None, None]
        return columns_hhoo.transpose(1, 2, 0, 3)

    def _right_sides(self, sets: list["_Factor"], group: slice) -> np.ndarray:
        """Return the right sides Z(Q, x[h, o]) of the normal equations, as [h, o, x]."""
        matrices = [factor.density_matrix(group) for factor in sets]
        Z_hox: np.ndarray = np.empty((*matrices[0].shape[:2], self._pair_cell.columns_k[-1].stop), self.dtype)
        for o in range(Z_hox.shape[1]):
            Z_hox[:, o] = self._pair_cell.product([(self.orbital_cell, matrix_hox[:, o]) for matrix_hox in matrices])
        return Z_hox

    def _solve(self, q: int, Z_mG: np.ndarray, gram_mm: np.ndarray) -> list[np.ndarray]:
        """Solve the normal equations for ζ^q by Cholesky factorisation, with Tikhonov (ridge) regularisation.

        The ridge is at the rounding level of Z, or as much more as makes the equations positive definite.
        """
        if self.basis.is_real:  # then so are the products at the points
            gram_mm = gram_mm.real.copy()
        diagonal_m = gram_mm.diagonal().real.copy()
        rounding = max(2 * np.finfo(self.dtype).eps, _LEAST_RIDGE)
        for ridge in rounding * 10.0 ** np.arange(_RIDGES):
            np.fill_diagonal(gram_mm, (1 + ridge) * diagonal_m + self._damping * diagonal_m.mean())
            with suppress(np.linalg.LinAlgError):
                zeta_hoG = solve_positive(gram_mm.T, Z_mG).reshape(*self.points.shape, -1)
                return [zeta_hoG[:, group] for group in self.groups]
        raise ConvergenceError("the fit of fast exchange has no solution: use --exchange exact")


def _seed_gram(basis: Basis, points: Points, sets: list["_Factor"], group: slice) -> np.ndarray:
    """Return Z^q(x[h, o], seed o') = Σ_k σ_k+q ρ*_k on the whole mesh, as [K, h, o, o'], by FFT over k."""
    source_Kh, phase_Kh = points.mesh_actions(basis.points)
    kpoints = basis.points
    phase_Kh = (phase_Kh * phase_Kh[:, :1].conj())[:, :, None, None]
    is_reversed_K = (kpoints.operation_K >= basis.symmetry.count)[:, None, None, None]

    def transformed(factor: _Factor) -> np.ndarray:
        on_ibz_kmm = np.array([values @ points.of_seeds(values, group).conj().T for values in factor.values_kmn])
        on_ibz_khoho = on_ibz_kmm.reshape(len(kpoints), *points.shape, points.shape[0], -1)
        matrices_Khoo = on_ibz_khoho[kpoints.parent_K[:, None], source_Kh, :, source_Kh[:, :1]] * phase_Kh
        np.conjugate(matrices_Khoo, out=matrices_Khoo, where=is_reversed_K)
        return scipy.fft.fftn(matrices_Khoo.reshape(*basis.mesh.size, -1), axes=(0, 1, 2), overwrite_x=True)

    both = [transformed(factor) for factor in sets]
    product = scipy.fft.ifftn(both[-1] * both[0].conj(), axes=(0, 1, 2), overwrite_x=True)
    return product.reshape(len(basis.mesh), *points.shape, -1)


class _Factor:
    """The density matrix ρ or σ of a set of orbitals: one factor of Z = σ ρ."""

    def __init__(self, fit: ISDFFit, sampled: Sampled):
        self._fit = fit
        self.values_kmn = sampled.values_kmn
        ibz = fit.basis.ibz
        self._fourier_knx = [
            waves.to_fourier(c_nG).take(first_x, axis=1).astype(fit.dtype)
            for waves, c_nG, (first_x, _) in zip(ibz.waves, sampled.orbitals, ibz.kept, strict=True)
        ]

    def density_matrix(self, group: slice) -> np.ndarray:
        """Return Σ_n c_n(Q) ψ*_n(x[h, o]), as an array [h, o, x]."""
        points = self._fit.points
        dtype = self._fit.dtype
        columns_k = self._fit.orbital_cell.columns_k
        order = points.shape[0]
        matrix_mx: np.ndarray = np.empty((order * (group.stop - group.start), columns_k[-1].stop), dtype)
        for columns, values_mn, fourier_nx in zip(columns_k, self.values_kmn, self._fourier_knx, strict=True):
            np.matmul(points.of_seeds(values_mn, group).conj().astype(dtype), fourier_nx, out=matrix_mx[:, columns])
        return matrix_mx.reshape(order, -1, matrix_mx.shape[1])
