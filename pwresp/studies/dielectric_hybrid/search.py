"""The stages by which a dielectric-dependent hybrid finds its numbers, and about how long they take."""

import math

from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.meshes import growing_sizes
from pwresp.crystal.vacuum import is_bulk
from pwresp.ground.cost import ground_time
from pwresp.ground.model import Model
from pwresp.ground.scf import OnCycle, with_density
from pwresp.ground.screening import awaits_pbe, is_tuned, recipe_of
from pwresp.ground.state import GroundState
from pwresp.response.sternheimer.cost import response_time
from pwresp.runtime import parallel
from pwresp.studies.dielectric_hybrid.from_pbe import pbe_model, with_fitted_range, with_pbe_screening
from pwresp.studies.dielectric_hybrid.iteration import (
    atoms_of_last_mesh,
    cycle_model,
    self_consistent_epsilon,
    stops_early,
)
from pwresp.studies.dielectric_hybrid.measurement import coarse_mesh
from pwresp.studies.tuning import with_tuned_range

_NARROW_GAP_EPSILON = 15.0  # that of InSb
_FIRST_CYCLES = 3  # on the coarse mesh, usually, counting the PBE that gives μ


def settled(model: Model) -> Model:
    """Return the model with its ε and μ found."""
    return with_screening(model).model if model.seeks_epsilon else model


def with_screening(model: Model, on_cycle: OnCycle | None = None) -> GroundState:
    """Find μ and ε. Return an unfinished state of the model that has them, from which its SCF can start."""
    screening = model.screening
    assert screening is not None
    parallel.meet(model.settings, model.structure.symbols, model.structure.cell_cv, model.structure.positions_ac)
    if is_tuned(model.settings):
        state = with_tuned_range(model)
        if on_cycle:
            on_cycle(state)
    elif awaits_pbe(model.settings, screening):
        state = with_pbe_screening(model)
        if on_cycle:
            on_cycle(with_density(state.model, state))
    elif screening.fits_range and not screening.local_fields and screening.pbe_gap is None:
        state = with_fitted_range(model)
        state = with_density(state.model, state)
    else:
        return self_consistent_epsilon(model, on_cycle)
    return self_consistent_epsilon(state.model, on_cycle) if state.model.seeks_epsilon else state


def search_models(model: Model) -> list[Model]:
    """Return about what the search for ε solves: PBE alone, or the hybrid on its first and its last mesh."""
    if not (model.seeks_epsilon and model.screening and model.screening.finds_epsilon):
        return []
    return [pbe_model(model)] if _awaits_single_shot(model) else _iteration_models(model, model.screening.trial)


def fallback_models(model: Model) -> list[Model]:
    """Return what a single shot solves besides, if PBE's gap turns out to be narrow."""
    may_fall_back = search_models(model) and _awaits_single_shot(model) and is_bulk(model.structure)
    return _iteration_models(model, _NARROW_GAP_EPSILON) if may_fall_back else []


def _awaits_single_shot(model: Model) -> bool:
    recipe = recipe_of(model.settings)
    return bool(recipe and recipe.is_single_shot and awaits_pbe(model.settings, model.screening))


def _iteration_models(model: Model, epsilon: float) -> list[Model]:
    """Return the hybrid on the first and the last mesh of the iteration, in a crystal with about this ε."""
    first = coarse_mesh(model)
    if stops_early(model):
        return [cycle_model(model, first)]
    least_points = max(len(first), atoms_of_last_mesh(epsilon) / len(model.structure.symbols))
    last = next(size for size in growing_sizes(model.structure) if math.prod(size) >= least_points)
    return [cycle_model(model, mesh) for mesh in (first, KMesh(last, first.offset))]


def search_time(models: list[Model]) -> float:
    """Estimate the seconds on one core of a search for ε: two or three cycles on a coarse mesh, and one on a fine."""
    cycles = [ground_time(one) + response_time(one) for one in models]
    if len(cycles) < 2:
        return sum(cycles, 0.0)
    return _FIRST_CYCLES * cycles[0] + cycles[1]
