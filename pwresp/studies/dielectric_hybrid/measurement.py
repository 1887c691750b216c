"""One measurement of ε∞ for the functional: on a coarse mesh, and corrected for what that mesh lacks."""

import math
from dataclasses import dataclass

import numpy as np

from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.meshes import growing_sizes, has_large_supercell, shifted_meshes, symmetric_sizes
from pwresp.crystal.zone import sheet_axes
from pwresp.ground.model import Model
from pwresp.ground.state import GroundState
from pwresp.interpolation.sampling import Sampling
from pwresp.response.polarizability import Polarizability, polarizability
from pwresp.response.sternheimer.checks.adaptive import AdaptiveRefinement
from pwresp.response.sternheimer.kernels import Kernel

# What counts as the relative error of ε − 1. docs/validation.md holds it against fine meshes.
_OF_CORRECTION = 0.15
_OF_CORRECTION_IN_HYBRID = 0.4  # whose bands are interpolated less well
_LEAST_ERROR = 0.006


@dataclass(frozen=True, eq=False)
class Measurement:
    """ε − 1 of a functional whose own ε is `trial`, corrected for the sampling of `mesh`, with its relative error."""

    mesh: KMesh
    trial: float
    susceptibility_vv: np.ndarray
    error: float

    @property
    def found(self) -> float:
        """The mean of ε over directions."""
        return 1 + float(self.susceptibility_vv.trace()) / 3

    @property
    def error_of_epsilon(self) -> float:
        """The relative error of that mean."""
        return self.error * (1 - 1 / self.found)


def coarse_mesh(model: Model) -> KMesh:
    """Return the most symmetric coarse mesh that misses Γ, where a small gap would outweigh all other points.

    A sheet's goes through Γ and misses K, as a shift would cost a hexagonal one most of its symmetry.
    """
    structure = model.structure
    large = (size for size in growing_sizes(structure) if has_large_supercell(structure, size))
    if structure.open_axes:
        return KMesh(next(size for size in large if max(size) % 3))
    size = next(large)
    if model.takes_quick_way:  # in a skewed cell, unequal sides may serve with half of the points
        halved = (one for one in symmetric_sizes(structure, max(size)) if 2 * math.prod(one) <= math.prod(size))
        size = next((one for one in halved if min(one) > 1 and has_large_supercell(structure, one)), size)
    return max(shifted_meshes(size), key=lambda mesh: len(mesh.group(model.basis.symmetry)))


def static_response(ground: GroundState) -> Polarizability:
    """Solve for α at ω = 0 on the state's own mesh, with the full kernel."""
    return AdaptiveRefinement(ground).result(lambda setup: polarizability(setup, Kernel(), np.zeros(1), 0.0), 0.0, 0)


def measured(ground: GroundState, sampling: Sampling) -> Measurement:
    """Solve for ε, and scale it by the ratio that independent particles have between the limit and this mesh."""
    static = static_response(ground)
    on_mesh_vv = static.epsilon[0].real - np.eye(3)
    limit_vv, of_limit = sampling.corrected(on_mesh_vv, static.mesh)
    correction = np.linalg.norm(limit_vv - on_mesh_vv) / np.linalg.norm(limit_vv)
    of_exchange = static.exchange.error  # 10 meV count as 1 %
    share = _OF_CORRECTION_IN_HYBRID if ground.model.functional.is_hybrid else _OF_CORRECTION
    error = math.hypot(share * correction + of_limit, _LEAST_ERROR, of_exchange)
    return Measurement(static.mesh, ground.model.settings.dielectric_constant or 0.0, limit_vv, error)


def sheet_polarizability(ground: GroundState, sampling: Sampling) -> tuple[np.ndarray, float]:
    """Return a sheet's static α per area in its `sheet_axes`, and the relative error of that.

    In the plane it is scaled to the infinite mesh, as a crystal's is. Across the plane it hardly depends on the mesh.
    """
    static = static_response(ground)
    axes_xv = sheet_axes(ground.model.structure)
    alpha_xx = axes_xv @ static.alpha_per_measure[0].real @ axes_xv.T
    limit_dd, of_limit = sampling.corrected(alpha_xx[:2, :2], static.mesh)
    correction = np.linalg.norm(limit_dd - alpha_xx[:2, :2]) / np.linalg.norm(limit_dd)
    alpha_xx[:2, :2] = limit_dd
    share = _OF_CORRECTION_IN_HYBRID if ground.model.functional.is_hybrid else _OF_CORRECTION
    return alpha_xx, math.hypot(share * correction + of_limit, _LEAST_ERROR, static.exchange.error)
