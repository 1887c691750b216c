"""How far α on a k-mesh lies from its limit, and which mesh comes near enough.

α peaks sharply where the direct gap is small, so a mesh through a band edge overrates it: threefold for GaAs on 7³.
The error is measured on independent particles in Shirley-interpolated bands, which are cheap on any mesh:

    α_ab(z) = (4/N_k) Σ_kia Re(v_a* v_b) (Δ + s) / (Δ² [(Δ + s)² − z²]),      v = ⟨a|∂H/∂k|i⟩,  Δ = ε_a − ε_i,

with the scissor s. Local fields and the kernel scale α on all meshes nearly alike.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from pwresp.basis.occupation import RESPONSE_WEIGHT
from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.meshes import default_size, growing_sizes
from pwresp.crystal.zone import point_name
from pwresp.errors import InputError, warn
from pwresp.ground.prepare import on_mesh
from pwresp.ground.state import GroundState
from pwresp.interpolation.shirley import ShirleyBands
from pwresp.response.sternheimer.cost import require_response_memory
from pwresp.response.weighted_alpha import StarWeights
from pwresp.runtime import parallel
from pwresp.settings import MAX_KPOINTS
from pwresp.units import HARTREE

# Chosen by trial:
ALLOWED = 0.03  # the relative error of α above which a run warns
_AIM = 0.012  # for a mesh of our own choice; the rest of `ALLOWED` is for the errors of this estimate
_OWN_ERROR = 0.005  # of the estimate itself, which knows no local fields
_SETTLED = 0.005  # the change between two finer meshes at which the limit is known
_REFINEMENT = 1.3  # of the sides of those meshes
_DEAREST = 12  # times the default mesh's irreducible points, or 10 of them if it has fewer
_FREQUENCIES = 12  # at which the error is judged, at most


class Sampling:
    """The estimate of how well k-meshes sample α.

    `scissor` and the complex frequencies `z_w` are in Hartree. The static α is always judged too.

    The limit is sought with more care for a default mesh, or if it is to be `thorough`.
    """

    def __init__(
        self, ground: GroundState, scissor: float = 0.0, z_w: np.ndarray | None = None, *, thorough: bool = False
    ):
        self._is_thorough = thorough or ground.model.mesh_is_default
        self._model = ground.model
        self.channels = [ShirleyBands(channel) for channel in ground.filled_channels]
        self._bands = self.channels[0]
        self._scissor = scissor
        z_w = np.zeros(0) if z_w is None else z_w[np.linspace(0, len(z_w) - 1, _FREQUENCIES).round().astype(int)]
        self._z_w = np.concatenate([[0], np.unique(z_w[z_w != 0])])
        self._known: dict[KMesh, np.ndarray] = {}
        self._known_terms: dict[KMesh, np.ndarray] = {}

    def converged_mesh(self, aim: float = _AIM, least_points: float = 0, most_points: float = math.inf) -> KMesh:
        """Return the model's own mesh if it will do, else the cheapest that will, else the best affordable one."""
        errors = {}
        for mesh in self._candidates(most_points):
            is_too_small = len(mesh) < least_points
            errors[mesh] = 1 + 1 / len(mesh) if is_too_small else abs(self._errors(mesh, self._limit[0])[0])
            if errors[mesh] < aim:
                break
        return min(errors, key=errors.__getitem__)

    def corrected(self, alpha_vv: np.ndarray, mesh: KMesh) -> tuple[np.ndarray, float]:
        """Return a crystal's static α scaled from a mesh to the limit, and the relative uncertainty of that limit."""
        limit, uncertainty = self._limit
        ratio_vv = self._alpha(limit)[0].real @ np.linalg.inv(self._alpha(mesh)[0].real)
        return (ratio_vv @ alpha_vv + alpha_vv @ ratio_vv.T) / 2, uncertainty

    def star_weights(self) -> StarWeights:
        """Return the static α of independent particles at each star of the own mesh, and in the zone around it."""
        zone = self._bands.zone
        points = self._model.basis.points
        limit, of_limit = self._limit
        k_xd, weights_x = zone.irreducible(limit.points_Kc)
        shares_xk = weights_x[:, None] * self._bands.shepard_weights(k_xd)
        own_kd = zone.folded(zone.cartesian(points.points_kc))
        around = []
        at_points = []
        for bands, terms_xwdd in zip(self.channels, self._terms(limit), strict=True):
            around.append(self._symmetrised(np.tensordot(shares_xk, terms_xwdd[:, 0].real, (0, 0))))
            own_kvv = points.weights_k[:, None, None] * self._terms_of(bands, own_kd)[:, 0].real
            at_points.append(self._symmetrised(own_kvv))
        return StarWeights(np.array(at_points), np.array(around), of_limit)

    def _symmetrised(self, tensors_xdd: np.ndarray) -> np.ndarray:
        """Return the mean of some tensors over the crystal's rotations."""
        R_sdd = self._bands.zone.rotations_sdd
        return np.einsum("sac,xab,sbd->xcd", R_sdd, tensors_xdd, R_sdd) / len(R_sdd)

    def error(self, mesh: KMesh) -> float:
        """Return the largest relative error of α on this mesh, with a warning if it is more than `ALLOWED`."""
        limit, uncertainty = self._limit
        errors_w = self._errors(mesh, limit)
        static = errors_w[0]
        worst = int(np.abs(errors_w).argmax())
        if abs(static) > ALLOWED:
            amount = f"about {100 * abs(static):.0f} % too {'high' if static > 0 else 'low'}"
            warn(f"the static α on the {mesh} mesh is {amount}{self._dominance(mesh)}. {self._remedy}")
        elif abs(static) + uncertainty > ALLOWED:
            warn(
                f"α on the {mesh} mesh may be off by {100 * (abs(static) + uncertainty):.0f} % or more. {self._remedy}"
            )
        if worst and abs(errors_w[worst]) > max(ALLOWED, 1.5 * abs(static)):
            warn(
                f"near {abs(self._z_w[worst].real) * HARTREE:.2g} eV the {mesh} mesh leaves α off by roughly "
                f"{100 * abs(errors_w[worst]):.0f} %: near and above the gap it takes more k-points or a larger --eta"
            )
        return float(abs(errors_w[worst]) + uncertainty + _OWN_ERROR)

    @property
    def _remedy(self) -> str:
        if self._model.mesh_is_default:
            return "Give a finer mesh (--kpts with --shift), or use `converge`"
        return "Leave out --kpts to get a mesh that converges it, or use a finer one with --shift"

    @functools.cached_property
    def _limit(self) -> tuple[KMesh, float]:
        """A mesh on which the static α has stopped changing, and its last change.

        That need not be small for a given mesh that is plainly far off. The effort is bounded, too.
        """
        own = self._model.basis.mesh
        is_thorough = self._is_thorough
        allowance = self._bands.affordable * (20.0 if is_thorough else 4.0)
        last = own
        change = 0.0
        for step, mesh in enumerate(self._finer_meshes()):
            allowance -= self._cost(mesh)
            if step > 1 and allowance < 0:
                break
            change = abs(self._errors(last, mesh)[0])
            last = mesh
            far_off = 0.0 if is_thorough else min(0.1 * abs(self._errors(own, mesh)[0]), 0.04)
            if step and change < max(_SETTLED, far_off):
                break
        return last, change

    def _finer_meshes(self) -> Iterator[KMesh]:
        """Yield ever finer meshes, even and shifted, which miss every point where time reversal puts a band edge."""
        structure = self._model.structure
        least = 0.5 * math.prod(default_size(structure))
        for size in growing_sizes(structure):
            even = tuple(n + n % 2 if n > 1 else 1 for n in size)
            if math.prod(even) >= least:
                yield KMesh(even, tuple(0.5 if n > 1 else 0.0 for n in even))
                least = math.prod(even) * _REFINEMENT ** sum(n > 1 for n in even)

    def _candidates(self, most_points: float) -> Iterator[KMesh]:
        """Yield the model's mesh, then larger ones by their cost: through Γ, shifted, or as symmetry allows."""
        own = self._model.basis.mesh
        found = []
        yield own
        most = _DEAREST * max(self._cost(own), 10)
        for size in growing_sizes(self._model.structure):
            if math.prod(size) > min(MAX_KPOINTS, most_points) or self._cost(KMesh(size)) > most:
                break
            if all(n >= least for n, least in zip(size, own.size, strict=True)):
                offsets_c = [[0.0] if n == 1 else [0.5, 0.0] for n in size]
                meshes = [KMesh(size, offset) for offset in itertools.product(*offsets_c)]  # the last is through Γ
                found += [meshes[0], min(meshes[:-1] or meshes, key=self._cost), meshes[-1]]
        for mesh in sorted(dict.fromkeys(found), key=self._cost):
            if self._cost(mesh) <= most and self._fits(mesh):
                yield mesh

    def _cost(self, mesh: KMesh) -> float:
        """Return about the number of irreducible points."""
        return len(mesh) / len(np.intersect1d(mesh.group(self._model.basis.symmetry), self._bands.zone.operations_s))

    def _fits(self, mesh: KMesh) -> bool:
        try:
            require_response_memory(on_mesh(self._model, mesh))
        except InputError:
            return False
        return True

    def _errors(self, mesh: KMesh, limit: KMesh) -> np.ndarray:
        """Return α's relative error at each frequency. The static one is signed, and is the worst direction's."""
        alpha_wdd = self._alpha(mesh)
        limit_wdd = self._alpha(limit)
        ratios_d = np.linalg.eigvals(np.linalg.solve(limit_wdd[0].real, alpha_wdd[0].real)).real - 1
        sizes_w = np.maximum(np.linalg.norm(limit_wdd, axis=(1, 2)), np.linalg.norm(limit_wdd[0]))
        errors_w = np.linalg.norm(alpha_wdd - limit_wdd, axis=(1, 2)) / sizes_w
        errors_w[0] = ratios_d[np.abs(ratios_d).argmax()]
        return errors_w

    def _alpha(self, mesh: KMesh) -> np.ndarray:
        """Return the independent-particle α on a mesh, summed over the IBZ and symmetrised."""
        if mesh not in self._known:
            weights_x = self._bands.zone.irreducible(mesh.points_Kc)[1]
            alpha_wdd = np.tensordot(weights_x, self._terms(mesh).sum(axis=0), 1)
            R_sdd = self._bands.zone.rotations_sdd
            self._known[mesh] = np.einsum("sac,wab,sbd->wcd", R_sdd, alpha_wdd, R_sdd) / len(R_sdd)
        return self._known[mesh]

    def _terms(self, mesh: KMesh) -> np.ndarray:
        """Return α as if each irreducible point were the whole mesh: [spin, point, frequency, axis, axis]."""
        if mesh not in self._known_terms:
            k_xd = self._bands.zone.irreducible(mesh.points_Kc)[0]
            self._known_terms[mesh] = np.array([self._terms_of(bands, k_xd) for bands in self.channels])
        return self._known_terms[mesh]

    def _terms_of(self, bands: ShirleyBands, k_xd: np.ndarray) -> np.ndarray:
        """Return one spin channel's part of that, at any points."""

        def terms(some: slice) -> np.ndarray:
            gaps_xai, velocities_dxai = bands.transitions(k_xd[some])
            gaps_xt = np.maximum(gaps_xai.reshape(len(gaps_xai), -1), 1e-4)
            dipoles_xtd = velocities_dxai.reshape(-1, *gaps_xt.shape).transpose(1, 2, 0) / gaps_xt[:, :, None]
            strengths_xtdd = (dipoles_xtd[..., None].conj() * dipoles_xtd[:, :, None]).real
            poles_xwt = (gaps_xt + self._scissor)[:, None]
            return RESPONSE_WEIGHT * np.einsum(
                "xwt,xtab->xwab", poles_xwt / (poles_xwt**2 - self._z_w[:, None] ** 2), strengths_xtdd
            )

        return self._model.channel_weight * np.concatenate(parallel.map(terms, bands.chunks(len(k_xd))))

    def _dominance(self, mesh: KMesh) -> str:
        """Describe the star of k-points that gives most beyond its weight, if that is much."""
        zone = self._bands.zone
        k_xd, weights_x = zone.irreducible(mesh.points_Kc)
        shares_x = weights_x * self._terms(mesh).sum(axis=0)[:, 0].real.trace(axis1=1, axis2=2)
        shares_x /= shares_x.sum()
        x = int((shares_x - weights_x).argmax())
        if shares_x[x] < 2 * weights_x[x]:
            return ""
        count = round(weights_x[x] * len(mesh))
        place = point_name(zone.structure, zone.fractional(k_xd[x]))
        if count == 1:
            return f": one k-point dominates it, for {place} gives {100 * shares_x[x]:.0f} %"
        return f": a few k-points dominate it, for the {count} like {place} give {100 * shares_x[x]:.0f} %"
