"""The ε∞ that `optics` reports, by whichever way is cheapest for the functional."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from pwresp.errors import warn
from pwresp.interpolation.sampling import Sampling
from pwresp.runtime import parallel
from pwresp.solvers.error_estimate import ErrorEstimate
from pwresp.studies.dielectric_hybrid.iteration import finite_size_error
from pwresp.studies.response import Response

log = logging.getLogger(__name__)

# Where it matters, a coarse mesh through Γ raises α by 1.5 to 3.1 times the `finite_size_error` of a shifted one:
# docs/validation.md. The middle of that range is removed, and half of what is removed counts as error.
_THROUGH_GAMMA = 2.3
_OF_FINITE_SIZE = 0.5
_LARGEST_EXCESS = 0.15  # that was measured there. Beyond it α grows faster, as the exciton nears an instability
_LEAST_ERROR = 0.01  # of the weights of the stars, which know no local fields
_MUCH_MISSED = 0.08  # of α: as much as the functional's own error


@dataclass(frozen=True, eq=False)
class Epsilon:
    """The tensor ε∞ and its relative error."""

    tensor: np.ndarray
    error: ErrorEstimate

    symbol = "ε∞"
    key = "epsilon_infinity"

    @property
    def refractive_index(self) -> np.ndarray:
        """The refractive indices along the principal axes, ascending."""
        return np.sqrt(np.linalg.eigvalsh(self.tensor))


def epsilon_infinity(response: Response) -> Epsilon:
    """Return the functional's own ε∞ on the infinite mesh. Its error lacks that of the cutoff."""
    model = response.ground.model
    search = model.screening
    if search and search.is_self_consistent:
        return Epsilon(np.array(search.tensor), ErrorEstimate({"k-mesh and self-consistency": search.error}))
    if model.takes_quick_way:
        return _from_the_gaps_mesh(response)
    with_free_mesh = replace(response.ground, model=replace(model, mesh_is_default=True))
    static = Response(with_free_mesh).polarizability()
    error = ErrorEstimate({"k-mesh": static.mesh_error, "fast exchange": static.exchange.error})
    return Epsilon(static.epsilon[0].real, error)


def _from_the_gaps_mesh(response: Response) -> Epsilon:
    """Solve the static response with weighted k-points, and remove the finite-size error of exact exchange."""
    model = response.ground.model
    log.info("ε∞ on the gap's mesh")
    with parallel.threads(model.settings.threads):
        weights = Sampling(response.ground).star_weights()
    if weights.missed_share > _MUCH_MISSED:
        warn(f"the {model.basis.mesh} mesh misses a peak of α, so ε∞ may be too low: use more k-points (--kpts)")
    alpha_vv, of_exchange = response.weighted_alpha(weights)
    susceptibility_vv = 4 * np.pi * alpha_vv / model.structure.volume
    atoms = len(model.structure.symbols) * len(model.basis.mesh)
    excess = _THROUGH_GAMMA * finite_size_error(1 + susceptibility_vv.trace() / 3, atoms)
    if excess > _LARGEST_EXCESS:
        warn(
            f"the {model.basis.mesh} mesh is too coarse for ε∞, which may be too high by far more than its error: "
            "use more k-points (--kpts)"
        )
    tensor_vv = np.eye(3) + susceptibility_vv / (1 + excess)
    # Weights can take an excess away. What a mesh has missed they supply from points that are unlike it, as a guess.
    of_mesh = _OF_FINITE_SIZE * excess + weights.error + weights.missed_share + _LEAST_ERROR
    share = 1 - 1 / np.linalg.eigvalsh(tensor_vv)[-1]  # of ε that α makes up
    return Epsilon(tensor_vv, ErrorEstimate({"k-mesh": share * of_mesh, "fast exchange": share * of_exchange}))
