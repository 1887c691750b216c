"""The Fock operator around one point of the mesh, as a small matrix that is a polynomial in the distance q.

The periodic parts of the bands at the point and its neighbours make the basis. At each of those points the matrix
is the reference Hamiltonian's, corrected so that the point's own bands are its eigenvectors, with their own
eigenvalues. The correction varies far more slowly with k than the bands of a narrow gap do, so a quadratic holds it.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pwresp.basis.ibz import Image
from pwresp.basis.waves import PlaneWaves, moved, orthogonalised, overlaps
from pwresp.crystal.structure import lattice_points
from pwresp.ground.model import Model
from pwresp.interpolation.projected import ProjectedHamiltonian
from pwresp.solvers.dense import eigh, matmul
from pwresp.solvers.orthonormal import nearest_orthonormal, orthonormal

# Chosen by trial:
_WEIGHT_CUT = 0.01  # bohr²: a direction stays out of the basis if a neighbour at q holds under this times q² of it
_THOROUGH_CUT = 1e-4  # the same for a mass. The usual cut leaves 8 % in MgO's heavy hole on 4³, and this one 2 %


@dataclass(frozen=True, eq=False)
class KnownBands:
    """The occupied and the low empty bands at the irreducible k-points, and a local potential that resembles F's.

    The vectors are Fourier coefficients. A k·p basis need not follow the `deep` lowest bands away from its centre.
    """

    vectors_knG: list[np.ndarray]
    eigenvalues_kn: list[np.ndarray]
    potential_r: np.ndarray
    deep: int


class Stencil:
    """The nearest points at `stride` steps of the mesh, as many shells as fix a polynomial that is zero at q = 0.

    Wave vectors q_v are Cartesian. The monomials come by degree, so those of a lower degree are the first.
    """

    def __init__(self, model: Model, degree: int, stride: float):
        structure = model.structure
        size = np.array(model.basis.mesh.size) / stride
        self._axes_dv = np.linalg.qr(structure.cell_cv[list(structure.pbc)].T)[0].T
        axes = range(structure.dimensions)
        factors = [one for d in range(degree) for one in itertools.combinations_with_replacement(axes, d + 1)]
        self._powers_td = np.array([np.bincount(one, minlength=len(axes)) for one in factors])
        steps_cv = structure.reciprocal_cv / size[:, None]
        radius = 1.001 * np.linalg.norm(steps_cv[list(structure.pbc)], axis=1).min()
        while True:
            steps_xc = lattice_points(steps_cv, radius)
            steps_xc = steps_xc[steps_xc.any(axis=1) & ~steps_xc[:, structure.open_axes].any(axis=1)]
            if np.linalg.matrix_rank(self.monomials(steps_xc @ steps_cv / radius), 1e-4) == len(factors):
                break
            radius *= 1.07
        self.q_xc = steps_xc / size
        self.q_xv = steps_xc @ steps_cv
        weights_x = 1 / np.vecdot(self.q_xv, self.q_xv)
        self.fit_tx = np.linalg.pinv(weights_x[:, None] * self.monomials(self.q_xv)) * weights_x

    def monomials(self, q_xv: np.ndarray) -> np.ndarray:
        """Return the value of each monomial at each q, as [point, term]."""
        return ((q_xv @ self._axes_dv.T)[:, None] ** self._powers_td).prod(axis=2)

    def slopes(self, q_xv: np.ndarray) -> np.ndarray:
        """Return the gradient of each monomial at each q, as [v, point, term], by a central difference."""
        step = 1e-5
        differences_vxt = [self.monomials(q_xv + e_v) - self.monomials(q_xv - e_v) for e_v in step * np.eye(3)]
        return np.array(differences_vxt) / (2 * step)


@dataclass(frozen=True, eq=False)
class Stencils:
    """The two stencils of a local k·p model.

    The reference Hamiltonian is known anywhere, and is fitted by a cubic on `inner`. F is known on the mesh's
    `neighbours`.
    """

    inner: Stencil
    neighbours: Stencil

    @classmethod
    def of(cls, model: Model) -> "Stencils":
        """Return a cubic stencil at half steps of the mesh, and a quadratic one at whole steps."""
        return cls(Stencil(model, 3, 0.5), Stencil(model, 2, 1.0))

    def corrected(self, terms_tmm: np.ndarray, changes_xmm: np.ndarray) -> np.ndarray:
        """Return the terms of a cubic, with the least-squares quadratic of some changes at the neighbours added."""
        terms_tmm = terms_tmm.astype(np.complex64)
        terms_tmm[: len(self.neighbours.fit_tx)] += np.tensordot(self.neighbours.fit_tx, changes_xmm, 1)
        return terms_tmm


@dataclass(frozen=True, eq=False)
class LocalKPModel:
    """The k·p Hamiltonian around one point of the mesh, in the basis of its own eigenvectors at q = 0.

    H(q) = diag(`eigenvalues_m`) + Σ_t monomial_t(q) `terms_tmm`
    """

    stencils: Stencils
    eigenvalues_m: np.ndarray
    terms_tmm: np.ndarray
    long_waves_mG: np.ndarray  # the basis at a few small G, which are the same for every k·p model
    neighbours: list[tuple[int, np.ndarray]]  # each one's irreducible point, and its known bands as columns

    def states(self, q_xv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues [x, n] and the eigenvectors [x, m, n] at each q."""
        return eigh(self._matrices(q_xv))

    def levels(self, q_xv: np.ndarray, count: int) -> np.ndarray:
        """Return the lowest eigenvalues [x, n] at each q."""
        return np.linalg.eigvalsh(self._matrices(q_xv))[:, :count]

    def velocities(self, q_xv: np.ndarray, left_xmn: np.ndarray, right_xmn: np.ndarray) -> np.ndarray:
        """Return ⟨left|∂H/∂q|right⟩ as [x, v, left, right]."""
        slopes_vxt = self.stencils.inner.slopes(q_xv)
        images_xtmn = self.terms_tmm @ right_xmn[:, None].astype(self.terms_tmm.dtype)
        return np.einsum("vxt,xtln->xvln", slopes_vxt, left_xmn.conj().mT[:, None] @ images_xtmn)

    def transitions(self, q_xv: np.ndarray, holes: slice, electrons: slice) -> tuple[np.ndarray, ...]:
        """Return the eigenvalues [x, n] and the long waves [x, n, spin, G] of the bands on both sides of the gap.

        The third array has ⟨electron|∂H/∂q|hole⟩ as [x, v, electron, hole].
        """
        eigenvalues_xm, vectors_xmm = self.states(q_xv)
        both = slice(holes.start, electrons.stop)
        long_waves_xnG = vectors_xmm[..., both].mT.astype(np.complex64) @ self.long_waves_mG
        velocities_xvcn = self.velocities(q_xv, vectors_xmm[..., electrons], vectors_xmm[..., holes])
        return eigenvalues_xm[:, both], long_waves_xnG[:, :, None], velocities_xvcn

    def whole_matrix(self, q_v: np.ndarray) -> np.ndarray:
        """Return H at one point, summed in double precision."""
        return np.tensordot(self.stencils.inner.monomials(q_v[None])[0], self.terms_tmm, 1) + np.diag(
            self.eigenvalues_m
        )

    def shifted(self, k: int, shifts_kn: list[np.ndarray]) -> "LocalKPModel":
        """Return the k·p model at point k, with the known eigenvalues of every point of the mesh moved."""
        own_m = np.pad(shifts_kn[k], (0, len(self.eigenvalues_m) - len(shifts_kn[k])), "edge")
        changes_xmm = np.array(
            [
                (bands_mn * (shifts_kn[parent] - own_m[-1])) @ bands_mn.conj().T - np.diag(own_m - own_m[-1])
                for parent, bands_mn in self.neighbours
            ]
        )
        terms_tmm = self.stencils.corrected(self.terms_tmm, changes_xmm)
        return replace(self, eigenvalues_m=self.eigenvalues_m + own_m, terms_tmm=terms_tmm)

    def _matrices(self, q_xv: np.ndarray) -> np.ndarray:
        monomials_xt = self.stencils.inner.monomials(q_xv).astype(self.terms_tmm.dtype)
        return np.tensordot(monomials_xt, self.terms_tmm, 1) + np.diag(self.eigenvalues_m)


def kp_model_at(
    model: Model, known: KnownBands, stencils: Stencils, k: int, G_Gc: np.ndarray, *, thorough: bool = False
) -> tuple[LocalKPModel, np.ndarray]:
    """Build the local k·p model around irreducible point k, and return it with its basis in all plane waves.

    `G_Gc` lists the long waves that the model keeps of that basis. A `thorough` one has about twice the basis.
    """
    points = model.basis.points
    waves = model.basis.ibz.waves[k].plain
    stencil = stencils.neighbours
    K_x = points.mesh.number(points.points_kc[k] + stencil.q_xc)
    own_nG = nearest_orthonormal(known.vectors_knG[k].astype(complex))[0]
    vectors_xnG = [_periodic_parts(model, known, K, q_c, waves) for K, q_c in zip(K_x, stencil.q_xc, strict=True)]
    others_nG = np.concatenate([vectors_nG[known.deep :] for vectors_nG in vectors_xnG])
    others_nG = orthogonalised(others_nG, own_nG.astype(np.complex64))
    cut = _THOROUGH_CUT if thorough else _WEIGHT_CUT
    others_nG = orthonormal(others_nG, cut * float(np.sum(stencil.q_xv**2)))
    basis_mG = np.concatenate([own_nG, nearest_orthonormal(orthogonalised(others_nG.astype(complex), own_nG))[0]])

    reference_mm, terms_tmm = _reference(model, known.potential_r, waves, basis_mG, stencils.inner)
    count = len(own_nG)
    occupied = model.occupied_bands
    single_mG = basis_mG.astype(np.complex64)
    # All higher bands are raised by what exchange adds to the known empty ones, on average.
    lift = np.mean(known.eigenvalues_kn[k][occupied:] - reference_mm.diagonal().real[occupied:count])
    centre_mm = _with_bands(reference_mm, lift, np.eye(len(basis_mG), count), known.eigenvalues_kn[k])
    bands_xmn = [
        nearest_orthonormal(overlaps(vectors_nG, single_mG).astype(complex))[0].T for vectors_nG in vectors_xnG
    ]
    changes_xmm = np.tensordot(stencils.inner.monomials(stencil.q_xv), terms_tmm, 1)
    parent_x = points.parent_K[K_x]
    for change_mm, bands_mn, parent in zip(changes_xmm, bands_xmn, parent_x, strict=True):
        change_mm[:] = _with_bands(reference_mm + change_mm, lift, bands_mn, known.eigenvalues_kn[parent]) - change_mm
    terms_tmm = stencils.corrected(terms_tmm, changes_xmm - centre_mm)

    higher_m, turn_mm = eigh(centre_mm[count:, count:])
    turn_mm = block_diag(np.eye(count), turn_mm).astype(np.complex64)
    turned_mG = matmul(turn_mm.T, single_mG)
    kp_model = LocalKPModel(
        stencils,
        np.concatenate([known.eigenvalues_kn[k], higher_m]),
        turn_mm.conj().T @ terms_tmm @ turn_mm,
        moved(turned_mG, waves.Q_Gc, G_Gc + points.points_kc[k]),
        [(int(parent), turn_mm.conj().T @ bands_mn) for parent, bands_mn in zip(parent_x, bands_xmn, strict=True)],
    )
    return kp_model, turned_mG


def _reference(
    model: Model, potential_r: np.ndarray, waves: PlaneWaves, basis_mG: np.ndarray, stencil: Stencil
) -> tuple[np.ndarray, np.ndarray]:
    """Return (p + k + q)²/2 + v + V_nonlocal(k + q) in a basis of periodic parts: at q = 0, and its terms in q."""
    hamiltonian = ProjectedHamiltonian(model.terms, potential_r, waves, basis_mG, np.float32)
    q_xv = np.vstack([np.zeros(3), stencil.q_xv])
    H_xmm = hamiltonian.matrices(q_xv, hamiltonian.projections(q_xv))
    return H_xmm[0], np.tensordot(stencil.fit_tx, H_xmm[1:] - H_xmm[0], 1)


def _with_bands(matrix_mm: np.ndarray, lift: float, bands_mn: np.ndarray, eigenvalues_n: np.ndarray) -> np.ndarray:
    """Return the matrix that has these eigenpairs, and is the given one plus `lift` in the rest of the space."""
    outside_mm = np.eye(len(matrix_mm)) - bands_mn @ bands_mn.conj().T
    return outside_mm @ matrix_mm @ outside_mm + lift * outside_mm + (bands_mn * eigenvalues_n) @ bands_mn.conj().T


def _periodic_parts(model: Model, known: KnownBands, K: int, q_c: np.ndarray, waves: PlaneWaves) -> np.ndarray:
    """Return the periodic parts of the bands at mesh point K, which lies q from the point of `waves`."""
    basis = model.basis
    parent = model.basis.points.parent_K[K]
    image = Image.of(basis.ibz.waves[parent].plain, basis.symmetry, basis.points.operation_K[K])
    return moved(image(known.vectors_knG[parent].astype(np.complex64)), image.waves.Q_Gc - q_c, waves.Q_Gc)
