"""The nonlocal pseudopotential, V = Σ |β_p⟩ D_pq ⟨β_q|."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from pwresp.basis import fft
from pwresp.basis.batches import KPointBatch
from pwresp.basis.waves import PlaneWaves, in_precision, overlaps
from pwresp.crystal.structure import Structure
from pwresp.hamiltonian.ions import tabulated
from pwresp.runtime import parallel
from pwresp.solvers.dense import matmul

_STEP = 1e-4  # of the central difference in k, in 1/bohr: it balances truncation against rounding
_TABLE_MARGIN = 0.05  # 1/bohr: half of what `tabulated` adds to its reach


class RadialFunctions(Protocol):
    """The radial functions of one element, as a `Pseudopotential` has them."""

    @property
    def angular_momenta(self) -> tuple[int, ...]: ...

    @property
    def coupling(self) -> np.ndarray: ...

    def projectors(self, q: np.ndarray) -> np.ndarray: ...


def solid_harmonics(l: int, Q_Gv: np.ndarray) -> np.ndarray:
    """Return |Q|^l Y_lm(Q) for the 2l + 1 real spherical harmonics."""
    x, y, z = Q_Gv.T
    if l == 0:
        terms = [np.ones_like(x)]
    elif l == 1:
        terms = [x, y, z]
    elif l == 2:
        terms = [3**0.5 * term for term in (x * y, y * z, z * x, (x * x - y * y) / 2)]
        terms.append(z * z - (x * x + y * y) / 2)
    else:
        flat = x * x + y * y
        terms = [
            (5 / 8) ** 0.5 * y * (3 * x * x - y * y),
            (5 / 8) ** 0.5 * x * (x * x - 3 * y * y),
            15**0.5 * x * y * z,
            15**0.5 / 2 * z * (x * x - y * y),
            z * (z * z - 1.5 * flat),
            (3 / 8) ** 0.5 * x * (4 * z * z - flat),
            (3 / 8) ** 0.5 * y * (4 * z * z - flat),
        ]
    return np.sqrt((2 * l + 1) / (4 * np.pi)) * np.array(terms)


@dataclass(frozen=True, eq=False)
class NonlocalPotential:
    """The separable operator Σ |β_p⟩ D_pq ⟨β_q| at one k-point, or on a batch of them."""

    beta_pG: np.ndarray
    coupling_pp: np.ndarray

    def __call__(self, c_nG: np.ndarray) -> np.ndarray:
        return matmul(overlaps(c_nG, self.beta_pG) @ self.coupling_pp, self.beta_pG)

    def in_precision(self, real: type | np.dtype) -> "NonlocalPotential":
        """Return the same operator with its arrays in the precision of `real`."""
        return NonlocalPotential(in_precision(self.beta_pG, real), in_precision(self.coupling_pp, real))


class Projectors:
    """The projectors of all atoms, for wave vectors up to `radius`."""

    def __init__(self, structure: Structure, pseudos: Mapping[str, RadialFunctions], radius: float):
        self._structure = structure
        self._pseudos = pseudos
        self._radius = radius
        blocks = [_coupling_with_m(pseudos[symbol]) for symbol in structure.symbols]
        self.coupling_pp = block_diag(*blocks)
        self.atom_p = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])

    def at(self, waves: PlaneWaves | KPointBatch, shift_v: np.ndarray | None = None) -> NonlocalPotential:
        """Return the operator in some plane waves, whose wave vectors may be shifted."""
        shift_v = np.zeros(3) if shift_v is None else shift_v
        if isinstance(waves, KPointBatch):
            return NonlocalPotential(waves.waves[0].from_fourier(self._on_batch(waves, shift_v)), self.coupling_pp)
        return NonlocalPotential(waves.from_fourier(self.fourier(waves, shift_v)), self.coupling_pp)

    def k_derivative(self, batch: KPointBatch, direction_v: np.ndarray, shift_v: np.ndarray) -> NonlocalPotential:
        """Return ∂V/∂k along a direction, on Fourier coefficients. That of the projectors is a central difference."""
        ahead_kpG = self._on_batch(batch, shift_v + _STEP * direction_v)
        behind_kpG = self._on_batch(batch, shift_v - _STEP * direction_v)
        both_kpG = np.concatenate([(ahead_kpG + behind_kpG) / 2, (ahead_kpG - behind_kpG) / (2 * _STEP)], axis=1)
        return NonlocalPotential(both_kpG, np.kron([[0, 1], [1, 0]], self.coupling_pp))

    def forces(self, waves: PlaneWaves, c_nG: np.ndarray) -> np.ndarray:
        """Return −∂/∂R_a of Σ_n ⟨ψ_n|V|ψ_n⟩."""
        beta_pG = self.fourier(waves, np.zeros(3))
        c_nG = waves.to_fourier(c_nG)
        coupled_np = overlaps(c_nG, beta_pG) @ self.coupling_pp
        forces_av = np.zeros((len(self._structure.symbols), 3))
        for v, Q_G in enumerate(waves.Q_Gv.T):
            slopes_p = 2 * np.vecdot(coupled_np.T, overlaps(1j * Q_G * c_nG, beta_pG).T).real
            forces_av[:, v] = -np.bincount(self.atom_p, slopes_p, len(forces_av))
        return forces_av

    def displaced(self, batch: KPointBatch, u_av: np.ndarray) -> NonlocalPotential:
        """Return δV = Σ |δβ⟩ D ⟨β| + |β⟩ D ⟨δβ| for the atoms' displacements u, with δβ(Q) = −i Q·u β(Q)."""
        is_moved_p = np.asarray(u_av[self.atom_p].any(axis=1))
        beta_kpG = self._on_batch(batch, np.zeros(3))[:, is_moved_p]
        Q_kvG = batch.stack(waves.Q_Gv.T for waves in batch.waves)
        change_kpG = -1j * (u_av[self.atom_p[is_moved_p]] @ Q_kvG) * beta_kpG
        both_kpG = batch.waves[0].from_fourier(np.concatenate([beta_kpG, change_kpG], axis=1))
        return NonlocalPotential(both_kpG, np.kron([[0, 1], [1, 0]], self.coupling_pp[np.ix_(is_moved_p, is_moved_p)]))

    def force_constants(self, waves: PlaneWaves, c_nG: np.ndarray) -> np.ndarray:
        """Return ∂²/∂R_a² of Σ_n ⟨ψ_n|V|ψ_n⟩, as [atom, 3, 3]. No term of V depends on two atoms."""
        beta_pG = self.fourier(waves, np.zeros(3))
        c_nG = waves.to_fourier(c_nG)
        iQ_vG = 1j * waves.Q_Gv.T
        coupled_np = overlaps(c_nG, beta_pG) @ self.coupling_pp
        slopes_vnp = np.array([overlaps(iQ_G * c_nG, beta_pG) for iQ_G in iQ_vG])
        C_avv = np.zeros((len(self._structure.symbols), 3, 3))
        for v, w in itertools.combinations_with_replacement(range(3), 2):
            curvatures_np = overlaps(iQ_vG[v] * iQ_vG[w] * c_nG, beta_pG)
            terms_np = coupled_np.conj() * curvatures_np + (slopes_vnp[v] @ self.coupling_pp).conj() * slopes_vnp[w]
            C_avv[:, v, w] = C_avv[:, w, v] = np.bincount(self.atom_p, 2 * terms_np.real.sum(axis=0), len(C_avv))
        return C_avv

    def fourier(self, waves: PlaneWaves, shift_v: np.ndarray) -> np.ndarray:
        """Return the projectors β(Q) = (−i)^l Y_lm(Q) β_l(|Q|) exp(−iQ·R) / √Ω.

        A shift of k changes R's phase alike in bra and ket.
        """
        return self.transforms(waves.Q_Gc, shift_v)

    def _on_batch(self, batch: KPointBatch, shift_v: np.ndarray) -> np.ndarray:
        beta_px = self.transforms(np.concatenate([waves.Q_Gc for waves in batch.waves]), shift_v)
        if len(batch) == 1:
            return beta_px[None]
        edges = np.cumsum([len(waves) for waves in batch.waves[:-1]])
        return batch.stack(np.split(beta_px, edges, axis=1))

    def transforms(self, Q_xc: np.ndarray, shift_v: np.ndarray) -> np.ndarray:
        """Return β(Q) of every projector, at any fractional wave vectors."""
        structure = self._structure
        Q_xv = Q_xc @ structure.reciprocal_cv
        shapes = {
            symbol: _powers_of_minus_i(pseudo)[:, None] * self._shapes(pseudo, Q_xv, shift_v)
            for symbol, pseudo in self._pseudos.items()
        }
        phases_ax = fft.turned(-structure.positions_ac @ Q_xc.T) / structure.volume**0.5
        beta_px = np.empty((len(self.coupling_pp), len(Q_xc)), complex)
        for a, symbol in enumerate(structure.symbols):
            np.multiply(shapes[symbol], phases_ax[a], out=beta_px[self._rows_of(a)])
        return beta_px

    def projections(self, waves: PlaneWaves, c_nG: np.ndarray, shifts_xv: np.ndarray) -> np.ndarray:
        """Return ⟨n|β_p⟩ at several shifts of k as [x, n, p], in the precision of the Fourier coefficients c.

        Each atom's phase goes to the orbitals. What is left of its projectors is real, which halves the products, and
        is the same for all atoms of an element. `fourier` gives the plain twin.
        """
        structure = self._structure
        real = c_nG.real.dtype
        Q_Gv = waves.Q_Gv
        conjugate_Gn = np.conj(c_nG.T, order="C")
        B_xnp = np.empty((len(shifts_xv), len(c_nG), len(self.coupling_pp)), c_nG.dtype)

        def of_element(symbol: str, pseudo: RadialFunctions) -> None:
            factors_p = _powers_of_minus_i(pseudo) / structure.volume**0.5
            shapes_xpG = parallel.on_threads(lambda q_v: self._shapes(pseudo, Q_Gv, q_v).astype(real), shifts_xv)
            shapes_yG = np.concatenate(shapes_xpG)
            for a in np.flatnonzero(np.array(structure.symbols) == symbol).tolist():
                phased_Gn = fft.turned(-waves.Q_Gc @ structure.positions_ac[a], c_nG.dtype)[:, None] * conjugate_Gn
                sums_yn = matmul(shapes_yG, phased_Gn.view(real)).view(c_nG.dtype)
                B_xnp[..., self._rows_of(a)] = sums_yn.reshape(len(shifts_xv), -1, len(c_nG)).mT * factors_p

        for symbol, pseudo in self._pseudos.items():
            if pseudo.angular_momenta:
                of_element(symbol, pseudo)
        return B_xnp

    def _rows_of(self, atom: int) -> slice:
        """Return the places of one atom's projectors."""
        return slice(*np.searchsorted(self.atom_p, [atom, atom + 1]))

    def _shapes(self, pseudo: RadialFunctions, Q_Gv: np.ndarray, shift_v: np.ndarray) -> np.ndarray:
        """Return Y_lm(Q) β_l(|Q|) for the projectors of one element, at the shifted wave vectors."""
        if not pseudo.angular_momenta:
            return np.zeros((0, len(Q_Gv)))
        Q_Gv = Q_Gv + shift_v
        # The radial tables reach a little beyond the radius. Larger shifts share a few longer ones.
        reach = self._radius + math.ceil(np.linalg.norm(shift_v) - _TABLE_MARGIN)
        radial_iG = tabulated(pseudo.projectors, reach)(np.sqrt(np.vecdot(Q_Gv, Q_Gv)))
        angular = {l: solid_harmonics(l, Q_Gv) for l in set(pseudo.angular_momenta)}
        return np.concatenate([angular[l] * radial_iG[i] for i, l in enumerate(pseudo.angular_momenta)])


def _powers_of_minus_i(pseudo: RadialFunctions) -> np.ndarray:
    """Return (−i)^l for each projector of one element."""
    return np.array([(-1j) ** l for l in pseudo.angular_momenta for _ in range(2 * l + 1)], complex)


def _coupling_with_m(pseudo: RadialFunctions) -> np.ndarray:
    """Return D_pq of one element: the radial coupling between projectors of the same l and m, and zero otherwise."""
    labels = [(i, l * l + m) for i, l in enumerate(pseudo.angular_momenta) for m in range(2 * l + 1)]
    radial_p, angular_p = np.array(labels, int).reshape(-1, 2).T
    is_same_lm_pp = angular_p[:, None] == angular_p
    return np.where(is_same_lm_pp, pseudo.coupling[np.ix_(radial_p, radial_p)], 0)
