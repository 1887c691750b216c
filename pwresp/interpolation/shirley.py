"""Shirley interpolation over the whole irreducible zone, from a ground state alone.

One basis of periodic parts serves every k. In the `ProjectedHamiltonian` only B depends on k in earnest, and so
smoothly that a polynomial holds it. These bands survey the zone, and tell how well a mesh samples α.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree

from pwresp.basis.ibz import Image
from pwresp.basis.waves import PlaneWaves, moved
from pwresp.crystal.zone import Zone, spread_out
from pwresp.ground.state import GroundState
from pwresp.interpolation.projected import ProjectedHamiltonian
from pwresp.runtime import parallel
from pwresp.solvers.dense import eigh, matmul
from pwresp.solvers.orthonormal import orthonormal, polished

# Chosen by trial:
_SOURCES = 16  # mesh points whose bands make the basis, at most
_SOURCE_SPACING = 0.15  # 1/bohr: closer ones add nothing
_WEIGHT_CUT = 1e-3  # directions that the sources hold less of than this stay out
_EFFORT = 2e8  # the cubes of the sizes of the matrices that can be diagonalised in 0.3 s
_NEIGHBOURS = 8  # mesh points that decide the correction at a point between them
_LARGEST_STRETCH = 0.6  # of a band by exact exchange; Hartree-Fock widens silicon's by 0.4


class ShirleyBands:
    """The bands in the whole zone, by Shirley interpolation.

    For a hybrid the matrix is that of the reference Hamiltonian, and `edges` adds what exchange changes.
    """

    def __init__(self, ground: GroundState):
        model = ground.model
        self.ground = ground
        self.zone = Zone(model.structure, model.basis.symmetry)
        self.occupied = model.occupied_bands
        outline_xd = self.zone.outline_xd
        self._centre_d = (outline_xd.min(axis=0) + outline_xd.max(axis=0)) / 2
        self._radius = float(np.linalg.norm(outline_xd - self._centre_d, axis=1).max())
        self._waves = waves = model.basis.waves_at(self.zone.fractional(self._centre_d))
        self._mesh = _MeshImages(ground, self.zone)
        self._basis_mG = basis_mG = self._spanning_basis()
        self.potential_r = _symmetric_potential(ground)
        self._hamiltonian = ProjectedHamiltonian(model.terms, self.potential_r, waves, basis_mG, np.float32)
        self._momentum_dmm = np.tensordot(self.zone.axes_dv, self._hamiltonian.momentum_vmm, 1)
        self._fit_projectors()
        self._fit_corrections()

    def __len__(self) -> int:
        return len(self._basis_mG)

    @property
    def affordable(self) -> int:
        """The number of points that cost a fraction of a second, or a few per cent of the SCF."""
        return int(_EFFORT / (len(self) ** 3 + 60**3)) + 3 * len(self.ground.model.basis.points) + 8

    def matrices(self, k_xd: np.ndarray) -> np.ndarray:
        """Return H at points of the IBZ."""
        return self._hamiltonian.matrices((k_xd - self._centre_d) @ self.zone.axes_dv, self._projections(k_xd))

    def edges(self, k_xd: np.ndarray) -> np.ndarray:
        """Return the highest occupied and the lowest empty eigenvalue [point, 2], as `eigenvalues_kn` has them."""
        k_xd = self.zone.folded(k_xd)
        own_xe = self.matrix_edges(k_xd)
        return own_xe + self._corrections(k_xd, own_xe)

    def matrix_edges(self, k_xd: np.ndarray) -> np.ndarray:
        """Return the same two eigenvalues of the matrix alone, at points of the IBZ."""

        def edges(some: slice) -> np.ndarray:
            return np.linalg.eigvalsh(self.matrices(k_xd[some]))[:, self.occupied - 1 : self.occupied + 1]

        return np.concatenate(parallel.map(edges, self.chunks(len(k_xd))))

    def chunks(self, count: int) -> list[slice]:
        """Split points into groups: enough for every worker, and with matrices that stay in the cache."""
        return parallel.slices(count, max(parallel.workers(), count * len(self) ** 2 // 2**16))

    def transitions(self, k_xd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ε_a − ε_i [point, a, i], and ⟨a|∂H/∂k|i⟩ [axis, point, a, i], at points of the IBZ."""
        n = self.occupied
        step = 1e-4
        eigenvalues_xm, states_xmm = eigh(self.matrices(k_xd))
        occupied_xmi = states_xmm[:, :, :n]
        empty_xam = states_xmm[:, :, n:].conj().transpose(0, 2, 1)
        B_xmp = self._projections(k_xd)
        velocities = []
        for e_d, momentum_mm in zip(np.eye(k_xd.shape[1]), self._momentum_dmm, strict=True):
            slope_xmp = (self._projections(k_xd + step * e_d) - B_xmp) / step
            images_xmi = momentum_mm @ occupied_xmi
            for left, right in [(slope_xmp, B_xmp), (B_xmp, slope_xmp)]:
                images_xmi += left @ (self._hamiltonian.coupling_pp @ (right.conj().transpose(0, 2, 1) @ occupied_xmi))
            velocities.append(empty_xam @ images_xmi)
        opening_x = np.diff(self._corrections(k_xd, eigenvalues_xm[:, n - 1 : n + 1]))
        return eigenvalues_xm[:, n:, None] - eigenvalues_xm[:, None, :n] + opening_x[:, None], np.array(velocities)

    def states(self, k_d: np.ndarray, count: int) -> tuple[PlaneWaves, np.ndarray, np.ndarray]:
        """Return the plane waves at a point of the IBZ, and the matrix's lowest eigenvalues and bands in them."""
        waves = self.ground.model.basis.waves_at(self.zone.fractional(k_d))
        eigenvalues_m, vectors_mm = eigh(self.matrices(k_d[None])[0])
        c_nG = matmul(vectors_mm[:, :count].T, self._basis_mG)
        Q_Gc = self._waves.Q_Gc + self.zone.fractional(k_d - self._centre_d)
        return waves, eigenvalues_m[:count], moved(c_nG, Q_Gc, waves.Q_Gc)

    def _spanning_basis(self) -> np.ndarray:
        """Return an orthonormal basis for the periodic parts of the bands at some well-spread points of the mesh."""
        mesh = self._mesh
        near_x = np.unique(mesh.nearest(self.zone.outline_xd, self.zone.structure.dimensions + 1)[1])
        sources_x = near_x[spread_out(mesh.k_xd[near_x], _SOURCES, _SOURCE_SPACING)]

        def periodic_parts(x: int) -> np.ndarray:
            Q_Gc, c_nG = mesh.bands(x)
            return moved(c_nG, Q_Gc + self.zone.fractional(self._centre_d - mesh.k_xd[x]), self._waves.Q_Gc)

        vectors_nG = np.concatenate([periodic_parts(x) for x in sources_x], dtype=np.complex64)
        return parallel.agreed(polished(orthonormal(vectors_nG, _WEIGHT_CUT).astype(complex)))

    def _fit_projectors(self) -> None:
        """Fit B(k) by a least-squares polynomial, whose degree grows with the size of the IBZ."""
        dimensions = len(self._centre_d)
        if self._radius < 0.25:
            degree = 2
        elif self._radius < 0.6:
            degree = 3
        else:
            degree = 4
        self._powers_td = np.array(
            [p for p in itertools.product(range(degree + 1), repeat=dimensions) if sum(p) <= degree]
        )
        nodes_xd = self.zone.outline_xd[spread_out(self.zone.outline_xd, len(self._powers_td) * 3 // 2)]
        q_xv = (nodes_xd - self._centre_d) @ self.zone.axes_dv
        shares = [q_xv[some] for some in parallel.slices(len(q_xv), parallel.workers())]
        B_xmp = np.concatenate(parallel.map(self._hamiltonian.projections, shares))
        self._B_tmp = np.tensordot(np.linalg.pinv(self._monomials(nodes_xd), 1e-6), B_xmp, 1)

    def _monomials(self, k_xd: np.ndarray) -> np.ndarray:
        return (((k_xd - self._centre_d) / self._radius)[:, None] ** self._powers_td).prod(axis=2)

    def _projections(self, k_xd: np.ndarray) -> np.ndarray:
        return np.tensordot(self._monomials(k_xd), self._B_tmp, 1)

    def _fit_corrections(self) -> None:
        """Fit what the mesh's eigenvalues have beyond the matrix's: a stretch of each band, and a rest at each k."""
        ground = self.ground
        n = self.occupied
        own_ke = self.matrix_edges(self.zone.folded(self.zone.cartesian(ground.model.basis.points.points_kc)))
        changes_ke = ground.eigenvalues_kn[:, n - 1 : n + 1] - own_ke
        centred_ke = own_ke - own_ke.mean(axis=0)
        slopes_e = (centred_ke * changes_ke).sum(axis=0) / ((centred_ke**2).sum(axis=0) + 1e-4)
        self._stretch_e = np.zeros_like(slopes_e)
        if ground.model.functional.is_hybrid:
            self._stretch_e = slopes_e.clip(0, _LARGEST_STRETCH)
        self._rests_ke = changes_ke - self._stretch_e * own_ke

    def _corrections(self, k_xd: np.ndarray, own_xe: np.ndarray) -> np.ndarray:
        """Return the stretch plus the rests. Those are interpolated by Shepard's method, which cannot overshoot."""
        return self._stretch_e * own_xe + self.shepard_weights(k_xd) @ self._rests_ke

    def shepard_weights(self, k_xd: np.ndarray) -> np.ndarray:
        """Return the share [point, k] of each irreducible k-point of the mesh in each point, by inverse distances."""
        distances_xy, x_xy = self._mesh.nearest(k_xd, _NEIGHBOURS)
        weights_xk = np.zeros((len(k_xd), len(self.ground.model.basis.points)))
        np.add.at(weights_xk, (np.arange(len(k_xd))[:, None], self._mesh.parent_x[x_xy]), (distances_xy + 1e-9) ** -4)
        return weights_xk / weights_xk.sum(axis=1, keepdims=True)


class _MeshImages:
    """The points in and around the first zone to which the crystal's symmetry takes the mesh's irreducible ones."""

    def __init__(self, ground: GroundState, zone: Zone):
        self._ground = ground
        self._zone = zone
        k_kd = zone.cartesian(ground.model.basis.points.points_kc)
        k_xd = zone.shortest((k_kd @ zone.rotations_sdd).reshape(-1, k_kd.shape[1]))
        k_yxd = k_xd + zone.neighbours_xd[:, None]
        reach = np.linalg.norm(zone.outline_xd, axis=1).max() + (zone.lattice_dd**2).sum() ** 0.5 / len(k_kd) ** (1 / 3)
        y_x, number_x = np.nonzero(np.linalg.norm(k_yxd, axis=2) < reach)
        first_x = np.unique(k_yxd[y_x, number_x].round(6) + 0.0, axis=0, return_index=True)[1]
        self.k_xd = k_yxd[y_x[first_x], number_x[first_x]]
        self._rotation_x, self.parent_x = np.divmod(number_x[first_x], len(k_kd))
        self._tree = KDTree(self.k_xd)

    def nearest(self, k_xd: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances and numbers of the nearest images, as arrays [point, neighbour]."""
        return self._tree.query(k_xd, list(range(1, min(count, len(self.k_xd)) + 1)))

    def bands(self, x: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the wave vectors and Fourier coefficients at one image."""
        basis = self._ground.model.basis
        k = self.parent_x[x]
        waves = basis.ibz.waves[k]
        s = self._zone.operations_s[self._rotation_x[x]]
        image = Image.of(waves, basis.symmetry, s)
        return image.waves.Q_Gc, waves.to_fourier(image(self._ground.orbitals_knG[k]))


def _symmetric_potential(ground: GroundState) -> np.ndarray:
    """Return the reference potential, with the whole symmetry of the crystal.

    A shifted mesh leaves the potential less symmetric than the crystal, and that splits bands that must touch.
    """
    basis = ground.model.basis
    if len(basis.points.group) == len(basis.symmetry.group):
        return ground.reference_potential_r
    return basis.fields.to_real(
        basis.sphere.symmetrized(ground.reference_potential_g, basis.symmetry, basis.symmetry.group, lambda _: 1)
    )
