"""A local k·p model with spin-orbit coupling, by second variation at each q.

The scalar model is diagonalised first. Its lowest bands, with either spin, then make the basis for H + V_SO. The
higher ones, and local orbitals near the nuclei, are folded into V_SO by Löwdin's partitioning:

    V_SO → V_SO − V_SO Q (H − ε)⁻¹ Q V_SO

Here Q projects on what is left out, and ε lies in the gap. Each q takes the higher bands to second order. All the
rest is taken at the centre.
"""

from dataclasses import dataclass, replace

import numpy as np

from pwresp.basis.waves import PlaneWaves
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.exchange.isdf.levels import degenerate_levels
from pwresp.hamiltonian.spin_orbit import SpinOrbit, Spinors
from pwresp.interpolation.kp_model import LocalKPModel, Stencil
from pwresp.interpolation.projected import ProjectedHamiltonian
from pwresp.solvers.dense import eigh

_SPARE_BANDS = 3  # scalar bands in the basis of the spinors, above the highest that is wanted; a safety margin
_ROUGH = 0.02  # Hartree: the error that a grid may leave in the H of the denominators, which are of several Hartree


@dataclass(frozen=True, eq=False)
class KPCoupling:
    """V_SO in the basis of a local k·p model, as a quadratic in q. Rows with spin up come before the others.

    V_SO(q) = `centre_MM` + Σ_t monomial_t(q) `terms_tMM`
    """

    stencil: Stencil
    centre_MM: np.ndarray
    terms_tMM: np.ndarray

    def matrices(self, q_xv: np.ndarray) -> np.ndarray:
        """Return V_SO at each q."""
        monomials_xt = self.stencil.monomials(q_xv).astype(self.terms_tMM.dtype)
        return np.tensordot(monomials_xt, self.terms_tMM, 1) + self.centre_MM

    def scaled(self, factor: float) -> "KPCoupling":
        """Return so many times this coupling."""
        return replace(self, centre_MM=factor * self.centre_MM, terms_tMM=factor * self.terms_tMM)


class CouplingBuilder:
    """Makes the `KPCoupling` of each local k·p model of a ground state."""

    def __init__(self, ground: GroundState, operator: SpinOrbit):
        self._model = ground.model
        self._operator = operator
        quick = ground.model.basis.quick_potential(ground.reference_potential_g, ground.orbitals_knG)
        self._potential = quick.good_to(_ROUGH)
        self._level_shift = ground.model.madelung.level_shift
        self._stencil = Stencil(ground.model, 2, 0.5)

    def __call__(self, k: int, scalar: LocalKPModel, basis_mG: np.ndarray, known: int) -> KPCoupling:
        """Return the coupling in the basis of the model at irreducible point k, which knows so many bands."""
        waves = self._model.basis.ibz.waves[k].plain
        matrices_xMM = self._operator.matrices(waves, basis_mG, np.vstack([np.zeros(3), self._stencil.q_xv]))
        matrices_xMM[1:] -= matrices_xMM[0]
        terms_tMM = np.tensordot(self._stencil.fit_tx.astype(np.float32), matrices_xMM[1:], 1)
        centre_MM = matrices_xMM[0].astype(complex)
        del matrices_xMM
        kept = _basis_size(scalar, known)
        is_kept_M = np.tile(np.arange(len(basis_mG)) < kept, 2)
        centre_MM[np.ix_(is_kept_M, is_kept_M)] += self._beyond_second_order(waves, scalar, basis_mG, kept)
        return KPCoupling(self._stencil, centre_MM, terms_tMM)

    def _beyond_second_order(
        self, waves: PlaneWaves, scalar: LocalKPModel, basis_mG: np.ndarray, kept: int
    ) -> np.ndarray:
        """Return what the `kept` bands gain from all others and the local orbitals, beyond what each q will add."""
        n = self._model.occupied_bands
        size = len(basis_mG)
        all_xG = np.concatenate([basis_mG, self._operator.local_orbitals(waves, basis_mG)], dtype=np.complex64)
        on_grid = waves.on(self._potential.grid)
        H_yy = ProjectedHamiltonian(
            self._model.terms, self._potential.values_r, on_grid, all_xG[n:], np.float32
        ).at_centre()
        distances_m = scalar.eigenvalues_m - scalar.eigenvalues_m[n - 1 : n + 1].mean() + self._level_shift / 2
        # That is the reference Hamiltonian. Its empty bands are moved to where the model has them, on average.
        H_yy += np.mean(distances_m[n:] - H_yy.diagonal()[: size - n].real) * np.eye(len(H_yy))

        coupling_XX = self._operator.matrix(waves, all_xG)
        is_kept_X = np.tile(np.arange(len(all_xG)) < kept, 2)
        across_YN = coupling_XX[np.ix_(~is_kept_X, is_kept_X)]
        above_YY = np.kron(np.eye(2), H_yy[kept - n :, kept - n :]) + coupling_XX[np.ix_(~is_kept_X, ~is_kept_X)]
        inverses_Y = np.tile(np.pad(1 / distances_m[kept:], (0, len(all_xG) - size)), 2)
        return across_YN.conj().T @ (inverses_Y[:, None] * across_YN - np.linalg.solve(above_YY, across_YN))


@dataclass(frozen=True, eq=False)
class SpinorKPModel:
    """A scalar model with its coupling. It has `occupied` scalar bands, and knows `known` of them well.

    The coupling mixes occupied and empty bands by their true distance. So the occupied ones are first lowered by
    `level_shift`, the Madelung correction, and unlike the scalar model's these eigenvalues include that.
    """

    scalar: LocalKPModel
    coupling: KPCoupling
    occupied: int
    known: int
    level_shift: float

    def levels(self, q_xv: np.ndarray, count: int) -> np.ndarray:
        """Return the lowest eigenvalues [x, spinor] at each q."""
        return np.linalg.eigvalsh(self._second_variation(q_xv, count)[2])[:, :count]

    def spinors(self, q_v: np.ndarray) -> Spinors:
        """Return the spinors at one point, with their vectors in the scalar bands."""
        scalar_xn, _, matrices_xNN = self._second_variation(q_v[None], 2 * self.occupied + 2)
        return Spinors.of(scalar_xn[0], matrices_xNN[0], self.occupied)

    def transitions(self, q_xv: np.ndarray, holes: slice, electrons: slice) -> tuple[np.ndarray, ...]:
        """Return the same as `LocalKPModel.transitions`, for spinors.

        The velocities are divided by √2, so that their squares sum to those of the scalar bands, which hold two spins.
        """
        scalar_xn, bands_xmn, matrices_xNN = self._second_variation(q_xv, electrons.stop)
        eigenvalues_xN, vectors_xNN = eigh(matrices_xNN)
        both = slice(holes.start, electrons.stop)
        vectors_xsnN = vectors_xNN.astype(np.complex64).reshape(len(q_xv), 2, -1, vectors_xNN.shape[2])
        long_waves_xsNG = vectors_xsnN[..., both].mT @ (bands_xmn.mT @ self.scalar.long_waves_mG)[:, None]

        images_xvsnN = (
            self._scalar_velocities(q_xv, scalar_xn, bands_xmn)[:, :, None] @ vectors_xsnN[:, None, ..., holes]
        )
        velocities_xvcn = np.sum(vectors_xsnN[:, None, ..., electrons].conj().mT @ images_xvsnN, axis=2)
        spinors_xMN = (bands_xmn[:, None] @ vectors_xsnN).reshape(len(q_xv), -1, vectors_xNN.shape[2])
        slopes_xvt = self.coupling.stencil.slopes(q_xv).swapaxes(0, 1).astype(np.complex64)
        images_xvMN = np.tensordot(slopes_xvt, self.coupling.terms_tMM, 1) @ spinors_xMN[:, None, :, holes]
        velocities_xvcn += spinors_xMN[:, None, :, electrons].conj().mT @ images_xvMN
        return eigenvalues_xN[:, both], long_waves_xsNG.swapaxes(1, 2), velocities_xvcn / np.sqrt(2)

    def whole_matrix(self, q_v: np.ndarray) -> np.ndarray:
        """Return H + V_SO at one point in all of the basis."""
        H_mm = self.scalar.whole_matrix(q_v)
        occupied_mn = eigh(H_mm)[1][:, : self.occupied]
        H_mm -= self.level_shift * occupied_mn @ occupied_mn.conj().T
        monomials_t = self.coupling.stencil.monomials(q_v[None])[0]
        coupling_MM = self.coupling.centre_MM + np.tensordot(monomials_t, self.coupling.terms_tMM, 1)
        return np.kron(np.eye(2), H_mm) + coupling_MM

    def _second_variation(self, q_xv: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the eigenvalues [x, n] and vectors [x, m, n] of the scalar bands that serve for so many spinors.

        The third array is H + V_SO in these bands.
        """
        n = self.occupied
        kept = _basis_size(self.scalar, max(self.known, -(-count // 2)))
        scalar_xm, bands_xmm = self.scalar.states(q_xv)
        scalar_xm[:, :n] -= self.level_shift
        bands_xmm = bands_xmm.astype(np.complex64)
        points, size = scalar_xm.shape

        coupling_xMM = self.coupling.matrices(q_xv).astype(np.complex64)
        images_xsmN = (coupling_xMM.reshape(points, -1, size) @ bands_xmm[..., :kept]).reshape(points, 2, size, -1)
        coupling_xsmN = (bands_xmm.conj().mT[:, None] @ images_xsmN).astype(complex)
        distances_xm = scalar_xm[:, kept:] - scalar_xm[:, n - 1 : n + 1].mean(axis=1, keepdims=True)
        higher_xMN = (coupling_xsmN[:, :, kept:] / np.sqrt(distances_xm)[:, None, :, None]).reshape(
            points, -1, 2 * kept
        )
        matrices_xNN = coupling_xsmN[:, :, :kept].reshape(points, 2 * kept, -1) - higher_xMN.conj().mT @ higher_xMN
        matrices_xNN += np.tile(scalar_xm[:, :kept], 2)[:, None] * np.eye(2 * kept)
        return scalar_xm[:, :kept], bands_xmm[..., :kept], matrices_xNN

    def _scalar_velocities(self, q_xv: np.ndarray, scalar_xn: np.ndarray, bands_xmn: np.ndarray) -> np.ndarray:
        """Return ⟨n|∂H/∂q|n'⟩ as [x, v, n, n']. The Madelung correction keeps the dipoles across the gap, not these."""
        slopes_xvt = self.scalar.stencils.inner.slopes(q_xv).swapaxes(0, 1).astype(np.complex64)
        slopes_xvmm = np.tensordot(slopes_xvt, self.scalar.terms_tmm, 1)
        velocities_xvnn = bands_xmn.conj().mT[:, None] @ slopes_xvmm @ bands_xmn[:, None]
        n = self.occupied
        gaps_xcn = scalar_xn[:, n:, None] - scalar_xn[:, None, :n]
        velocities_xvnn[..., n:, :n] *= (gaps_xcn / np.maximum(gaps_xcn - self.level_shift, 1e-4))[:, None]
        velocities_xvnn[..., :n, n:] = velocities_xvnn[..., n:, :n].conj().mT
        return velocities_xvnn


def _basis_size(scalar: LocalKPModel, wanted: int) -> int:
    """Return the number of scalar bands whose spinors hold the `wanted` ones. It cuts no level at the centre in two."""
    ends = [int(level[-1]) + 1 for level in degenerate_levels(scalar.eigenvalues_m)]
    return next((end for end in ends if end >= wanted + _SPARE_BANDS), ends[-1])
