"""Spin-orbit coupling by second variation: H + V_SO in scalar bands and local orbitals, with each spin."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from pwresp.basis.waves import PlaneWaves, in_precision, orthogonalised
from pwresp.crystal.structure import Structure
from pwresp.crystal.symmetry import Symmetry
from pwresp.hamiltonian.projectors import Projectors, solid_harmonics
from pwresp.pseudopotentials.model import SpinOrbitTerms
from pwresp.runtime import parallel
from pwresp.solvers.dense import eigh
from pwresp.solvers.orthonormal import orthonormal
from pwresp.units import HARTREE

_DEPENDENT = 1e-4  # the weight under which a combination of local orbitals is left out; chosen by trial
_CRYSTAL_FIELD = 0.1 / HARTREE  # more than that of GaN or ZnO
_NEGLIGIBLE = 2e-5  # Hartree: a part of V_SO that can move no level by more than about a meV
_ROUNDING = 1e-7  # a singular value of some projectors, relative to the largest, that is no more than that
PAULI_vss = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True, eq=False)
class Spinors:
    """The eigenvalues with spin-orbit coupling, and their vectors in scalar bands, of which some are `occupied`."""

    eigenvalues_N: np.ndarray
    vectors_snN: np.ndarray
    scalar_n: np.ndarray
    occupied: int

    @classmethod
    def of(cls, scalar_n: np.ndarray, matrix_NN: np.ndarray, occupied: int) -> "Spinors":
        """Diagonalise H + V_SO, whose rows are those of `SpinOrbit.matrix`."""
        eigenvalues_N, vectors_NN = eigh(matrix_NN)
        return cls(eigenvalues_N, vectors_NN.reshape(2, len(scalar_n), -1), scalar_n, occupied)

    @property
    def is_inverted(self) -> bool:
        """Whether some occupied spinor is mostly made of empty scalar bands."""
        n = self.occupied
        return bool(np.linalg.norm(np.concatenate(self.vectors_snN[:, n:, : 2 * n]), 2) ** 2 > 0.5)

    @property
    def valence_splitting(self) -> float:
        """The spread of the spinors that come from the top scalar level.

        Bands that only a weak crystal field parts, as in wurtzite, count as that level. The field is taken out of
        their effective Hamiltonian, which leaves the splitting of the quasi-cubic model.
        """
        n = self.occupied
        own_n = np.flatnonzero(self.scalar_n[:n] > self.scalar_n[n - 1] - _CRYSTAL_FIELD)
        parts_XN = np.concatenate(self.vectors_snN[:, own_n, : 2 * n])
        own_N = np.argsort(np.linalg.norm(parts_XN, axis=0))[-len(parts_XN) :]
        left_XX, _, right_XN = np.linalg.svd(parts_XN[:, own_N])
        turn_XN = left_XX @ right_XN
        effective_XX = (turn_XN * self.eigenvalues_N[own_N]) @ turn_XN.conj().T
        return float(np.ptp(np.linalg.eigvalsh(effective_XX - np.diag(np.tile(self.scalar_n[own_n], 2)))))


class _Compressed:
    """One element's terms in the few radial functions that matter to wave vectors up to `radius`.

    The projectors of both j and of the scalar potential are nearly alike. They are made orthonormal in the metric
    1/(1 + T), and then only those combinations are kept on which V_SO is not negligible against the kinetic energy.
    """

    def __init__(self, terms: SpinOrbitTerms, radius: float):
        self._terms = terms
        q = np.linspace(0, radius, 200)
        l_i = np.array(terms.angular_momenta, int)
        weighted_iq = terms.projectors(q) * q ** l_i[:, None] * q * np.sqrt(q[1] / (1 + q**2 / 2) / (2 * np.pi) ** 3)
        mixtures = [np.zeros((0, len(l_i)))]  # of the given functions in the new ones
        amplitudes = [np.zeros((0, len(l_i)))]  # and of the new ones in the given
        self.angular_momenta: tuple[int, ...] = ()
        for l in np.unique(l_i).tolist():
            axes_ix, sizes_x, _ = np.linalg.svd(weighted_iq * (l_i == l)[:, None], full_matrices=False)
            is_independent_x = sizes_x > _ROUNDING * sizes_x[0]
            axes_ix = axes_ix[:, is_independent_x] * (l_i == l)[:, None]
            roots_ix = axes_ix * sizes_x[is_independent_x]
            couplings_xy = np.hstack(
                [roots_ix.T @ D_ii @ roots_ix for D_ii in (terms.coupling, l * terms.spin_coupling)]
            )
            kept_xj, strengths_j, _ = np.linalg.svd(couplings_xy, full_matrices=False)
            kept_xj = kept_xj[:, strengths_j > _NEGLIGIBLE]
            mixtures.append((axes_ix / sizes_x[is_independent_x] @ kept_xj).T)
            amplitudes.append((roots_ix @ kept_xj).T)
            self.angular_momenta += (l,) * kept_xj.shape[1]
        self._mixtures_ji = np.concatenate(mixtures)
        amplitudes_ji = np.concatenate(amplitudes)
        self.coupling = amplitudes_ji @ terms.coupling @ amplitudes_ji.T
        self.spin_coupling = amplitudes_ji @ terms.spin_coupling @ amplitudes_ji.T

    def projectors(self, q: np.ndarray) -> np.ndarray:
        """Return the radial transforms of the new functions."""
        return self._mixtures_ji @ self._terms.projectors(q)


class SpinOrbit:
    """The separable operator V_SO of all atoms, for wave vectors up to `radius`."""

    def __init__(self, structure: Structure, terms: Mapping[str, SpinOrbitTerms], radius: float):
        compressed = {symbol: _Compressed(one, radius) for symbol, one in terms.items()}
        self._projectors = Projectors(structure, compressed, radius)
        of_element = {symbol: _with_angular_momentum(one) for symbol, one in compressed.items()}
        self._with_spin_vpp = [block_diag(*(of_element[symbol][v] for symbol in structure.symbols)) for v in range(3)]

    def local_orbitals(self, waves: PlaneWaves, bands_nG: np.ndarray) -> np.ndarray:
        """Return orthonormal vectors outside some bands, in which V_SO can change their shape near the nuclei.

        To first order that change is (H − ε)⁻¹ V_SO ψ, and H − ε is mostly the kinetic energy there. Without these,
        the contraction of lead's p½ shell takes hundreds of bands.
        """
        smoothed_pG = self._projectors.fourier(waves, np.zeros(3)) / (1 + waves.kinetic_G)
        smoothed_pG /= np.linalg.norm(smoothed_pG, axis=1, keepdims=True)
        return orthonormal(orthogonalised(smoothed_pG, bands_nG), _DEPENDENT)

    def matrix(self, waves: PlaneWaves, c_nG: np.ndarray) -> np.ndarray:
        """Return V_SO between some scalar bands. Its rows are all bands with spin up, and then all with spin down."""
        (matrix_NN,) = self.matrices(waves, c_nG, np.zeros((1, 3)))
        return matrix_NN.astype(complex)

    def matrices(self, waves: PlaneWaves, c_nG: np.ndarray, shifts_xv: np.ndarray) -> np.ndarray:
        """Return `matrix` at several shifts of k, in the precision of the bands. They stand for periodic parts."""
        real = c_nG.real.dtype
        couplings = [self._projectors.coupling_pp, *(D_pp / 2 for D_pp in self._with_spin_vpp)]
        couplings = [in_precision(D_pp, real) for D_pp in couplings]

        def of(B_np: np.ndarray) -> np.ndarray:
            adjoint_pn = B_np.conj().T
            plain, x, y, z = (B_np @ D_pp @ adjoint_pn for D_pp in couplings)
            return np.block([[plain + z, x - 1j * y], [x + 1j * y, plain - z]])

        return np.array(parallel.on_threads(of, self._projectors.projections(waves, c_nG, shifts_xv)))


def spin_rotations(symmetry: Symmetry, cell_cv: np.ndarray) -> np.ndarray:
    """Return the 2×2 matrix by which each operation turns a spinor, up to a sign that no result depends on.

    It is exp(−iθ n·σ/2) for a rotation by θ about n, and inversion leaves the spin alone. Time reversal adds iσ_y,
    which acts after the complex conjugation.
    """
    from scipy.spatial.transform import Rotation

    R_svv = symmetry.cartesian(cell_cv)[: symmetry.count]
    quaternions_s4 = Rotation.from_matrix(R_svv * np.linalg.det(R_svv)[:, None, None]).as_quat()
    U_sss = quaternions_s4[:, 3, None, None] * np.eye(2) - 1j * np.tensordot(quaternions_s4[:, :3], PAULI_vss, 1)
    return np.concatenate([U_sss, U_sss @ (1j * PAULI_vss[1])])


def _with_angular_momentum(terms: _Compressed) -> np.ndarray:
    """Return spin_coupling_ij ⟨lm|L|lm'⟩ between one element's projectors, as [v, p, p']."""
    starts_i = np.cumsum([0, *(2 * l + 1 for l in terms.angular_momenta)])
    result_vpp = np.zeros((3, starts_i[-1], starts_i[-1]), complex)
    for i, j in np.argwhere(terms.spin_coupling):
        block_vmm = terms.spin_coupling[i, j] * angular_momentum(terms.angular_momenta[i])
        result_vpp[:, starts_i[i] : starts_i[i + 1], starts_i[j] : starts_i[j + 1]] = block_vmm
    return result_vpp


@functools.cache
def angular_momentum(l: int) -> np.ndarray:
    """Return ⟨m|L|m'⟩ between the real harmonics of `solid_harmonics`, as [v, m, m'].

    L = −i r × ∇ takes each to a combination of the others, which a few points fix. The harmonics are polynomials, so
    a small imaginary step gives their exact derivative.
    """
    r_xv = np.random.default_rng(0).normal(size=(4 * l + 2, 3))
    step = 1e-20
    matrices = []
    for axis_v in np.eye(3):
        slopes_mx = solid_harmonics(l, r_xv + 1j * step * np.cross(axis_v, r_xv)).imag / step
        matrices.append(-1j * np.linalg.lstsq(solid_harmonics(l, r_xv).T, slopes_mx.T)[0])
    return np.array(matrices)
