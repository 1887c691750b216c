"""The settings of `optics`, and about how much time and memory its stages take."""

import math
from dataclasses import dataclass
from typing import Any

from ase import Atoms

from pwresp.crystal.meshes import coarsest_size, default_size, holds_special_points
from pwresp.ground.cost import ground_time, resident_memory, wall_time
from pwresp.ground.defaults import gap_cutoff
from pwresp.ground.model import Model
from pwresp.ground.prepare import prepare, structure_of
from pwresp.ground.screening import awaits_pbe, recipe_of, takes_quick_way
from pwresp.interpolation.cost import infinite_mesh_time, refinement_time
from pwresp.interpolation.refinement import default_regions
from pwresp.interpolation.samples import Samples
from pwresp.io.saved import states
from pwresp.response.excitations import followed_roots
from pwresp.response.lattice.derivatives import lattice_memory
from pwresp.response.sternheimer.cost import peak_memory, response_time
from pwresp.runtime import memory, parallel
from pwresp.runtime.messages import duration
from pwresp.settings import OPTICS_DEFAULTS, Settings
from pwresp.studies.dielectric_hybrid import fallback_models, search_models, search_time
from pwresp.studies.dielectric_hybrid.from_pbe import NARROW_GAP
from pwresp.studies.optics.molecule.states import FIRST_COUNT
from pwresp.studies.optics.request import Request
from pwresp.studies.optics.sheet import is_sheet, open_options
from pwresp.studies.polar_lattice import has_polar_modes, lattice_model, solving_time
from pwresp.studies.tuning import trial_model
from pwresp.units import BOHR, GB

_EARLIER_DEFAULT = "DD-RSH-CAM"

# The coarsest meshes, as spacings in 1/Å. From them the infinite one is known to about 20 and 50 meV.
_SPACING = 0.39 * BOHR
_QUICK_SPACING = 0.5 * BOHR
_QUICK_TOLERANCES = {"tolerance": 2e-4, "exchange_tolerance": 0.07}  # fast exchange then errs by about 30 meV

# By the seconds that a gap takes on one core. They are set by judgement.
_THOROUGH_UNDER = 25.0  # it gets the finer default mesh, and the usual tolerances
_SPECIAL_MESH_FROM = 100.0  # on the quick mesh: it gets the coarsest that serves, if that has the special points
_COARSEST_MESH_FROM = 300.0  # and from here on in any case

# Measured on the crystals of docs/experiment.md, whose times the plan meets within a factor of two:
_OVERRUN = 1.8  # of all exchange at short range, whose fits have to grow to the usual tolerance, over the estimates
_TENSOR = 0.7  # the time of ε on its own mesh, in units of a gap's
_WEIGHTED_TENSOR = 0.3  # and of ε on the gap's mesh, in units of the gap's response
_SPECTRUM = 2.5  # the time of a spectrum on the ground state's mesh, in the same units
_SPINORS = 1.5  # the time of the way to the infinite mesh with spin-orbit coupling, over that without
_TRIALS = 2.0  # the time of a molecule's tuning, in units of one SCF each of it and its cation
_MOLECULE = 1.0  # the time of its states and α, in units of a gap's response
_START = 1.5  # seconds on one core for the searches of the zone and the mesh
_PAGE = 4.0  # for the bands along a path, and for drawing
_GENERATION = 2.7  # and for one element's potential
_SEARCH_GENERATIONS = 3  # of each element, as the potentials follow the trial ε
_MEMORY_OVERRUN = 1.8  # of the peak over its estimate, at most
_FINE_MESHES = 0.5 * GB  # what the model exciton takes, at most


@dataclass(frozen=True)
class Plan:
    """The seconds of each stage, the most memory of all ranks together, and what the plan cannot foresee."""

    plan_s: dict[str, float]
    memory_GB: float
    caveat: str | None

    @classmethod
    def of(cls, model: Model, request: Request) -> "Plan":
        """Return the plan of a run."""
        return cls(stages(model, request), most_memory(model, request) * parallel.ranks() / GB, caveat(model))


def options_for(atoms: Atoms, options: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `prepare`: those that are given, and a choice for the rest."""
    Settings.of(**options)
    options = OPTICS_DEFAULTS | open_options(atoms, options) | options
    settings = Settings.of(**options)
    structure = structure_of(atoms, settings)
    if not structure.dimensions:
        return {
            "tolerance": _QUICK_TOLERANCES["tolerance"],
            "ecut": gap_cutoff(prepare(atoms, **options).pseudos),
        } | options

    finer = default_size(structure)
    is_quick = takes_quick_way(settings)
    if settings.kpts is not None and not is_quick:
        return options
    thorough = prepare(atoms, **options | {"kpts": settings.kpts or finer})
    if _gap_time(thorough) < _THOROUGH_UNDER:
        return options | {"kpts": settings.kpts or finer}
    coarse = default_size(structure, _QUICK_SPACING if is_quick and not structure.open_axes else _SPACING)
    size = min(coarse, finer, key=math.prod)
    if not is_quick:
        return options | {"kpts": size}
    ecut = settings.ecut or gap_cutoff(thorough.pseudos)
    options = _QUICK_TOLERANCES | options | {"kpts": settings.kpts or size, "ecut": ecut}
    if settings.kpts is not None or structure.open_axes:
        return options
    coarsest = coarsest_size(structure, size)
    affordable = _SPECIAL_MESH_FROM if holds_special_points(structure, coarsest) else _COARSEST_MESH_FROM
    return options | {"kpts": coarsest} if _gap_time(prepare(atoms, **options)) > affordable else options


def of_saved_run(path: str | None) -> dict[str, str]:
    """Return the functional of the file of --save, if that was once the default. A repeated command goes on with it."""
    if path and states.saved_functional(path) == _EARLIER_DEFAULT:
        return {"xc": _EARLIER_DEFAULT}
    return {}


def stages(model: Model, request: Request) -> dict[str, float]:
    """Return what is still to do, with about the seconds that it takes."""
    if not model.structure.dimensions:
        return {name: wall_time(model, seconds) for name, seconds in _stages_of_molecule(model, request).items()}
    functional = model.functional
    fits_grow = functional.is_hybrid and functional.full_range > 0.5 and not model.takes_quick_way
    overrun = _OVERRUN if fits_grow else 1.0
    recipe = recipe_of(model.settings)
    finds_epsilon = bool(model.screening and model.screening.finds_epsilon)
    is_single_shot = bool(recipe and recipe.is_single_shot and awaits_pbe(model.settings, model.screening))
    has_own_epsilon = finds_epsilon and not is_single_shot and (model.seeks_epsilon or _has_iterated(model))
    found = {}
    if is_single_shot:
        found["PBE's gap and screening"] = search_time(search_models(model)) + _START + _potentials_time(model)
    elif finds_epsilon and model.seeks_epsilon:
        search = overrun * search_time(search_models(model)) + _SEARCH_GENERATIONS * _potentials_time(model)
        found["The self-consistent ε∞ of the hybrid"] = search
    limits = infinite_mesh_time(model)
    gaps = overrun * _gap_time(model) + (_SPINORS if request.has_spinors(model) else 1.0) * limits + _START
    found[f"Bands and excitons on {model.basis.mesh}, then on the infinite mesh"] = gaps
    if is_sheet(model):
        if model.screening is None:
            found["α, on a mesh that converges it"] = _TENSOR * _gap_time(model) + _START
    elif not has_own_epsilon and model.takes_quick_way:
        found["ε∞ of the hybrid"] = _WEIGHTED_TENSOR * overrun * response_time(model) + _START
    elif not has_own_epsilon:
        found["ε, on a mesh that converges it"] = _TENSOR * _gap_time(model) + _START
    if request.has_lattice(model) and has_polar_modes(model):
        found["PBE's polar phonons, and the polarons"] = solving_time(lattice_model(model)) + limits / 2
    if request.needs_spectrum:
        found["The spectrum, refined"] = _SPECTRUM * overrun * response_time(model) + _refinement_time(model) + _PAGE
    return {name: wall_time(model, seconds) for name, seconds in found.items()}


def _stages_of_molecule(model: Model, request: Request) -> dict[str, float]:
    """Return the stages of a molecule, with their seconds on one core."""
    found = {}
    if model.seeks_epsilon:
        neutral = trial_model(model, 1.0)
        cation = trial_model(model, 1.0, spin=abs(abs(model.settings.spin or 0) - 1))
        trials = _TRIALS * (ground_time(neutral) + ground_time(cation))
        found["The range parameter, from the cation"] = trials + 2 * _potentials_time(model)
    found["The ground state"] = ground_time(model)
    found["The lowest states, and α"] = _MOLECULE * response_time(model)
    if request.emax:
        found["The spectrum"] = _MOLECULE * response_time(model)
    return found


def caveat(model: Model) -> str | None:
    """Return words for what the plan cannot foresee: that PBE's gap may be too narrow for a single shot."""
    if not model.structure.dimensions:
        return "If the lowest states are all dark or need a wider box, they take up to four times as long"
    if not (models := fallback_models(model)):
        return None
    more = duration(wall_time(model, search_time(models) + _SEARCH_GENERATIONS * _potentials_time(model)))
    return f"If PBE's gap is under {NARROW_GAP:g} eV, the hybrid must find its own ε, which takes {more} more"


def most_memory(model: Model, request: Request) -> float:
    """Return the bytes that one process takes at most. Under a lower limit, the stages take leaner forms."""
    estimate = max(peak_memory(one) for one in [model, *search_models(model), *fallback_models(model)])
    if not model.structure.dimensions:
        estimate = peak_memory(model, roots=followed_roots(model.basis, FIRST_COUNT))
    elif request.has_lattice(model) and has_polar_modes(model):
        estimate = max(estimate, resident_memory(model) + lattice_memory(lattice_model(model), "polar modes"))
    limit = max(memory.budget(model.settings.max_memory), estimate)
    return min(_MEMORY_OVERRUN * estimate + _FINE_MESHES, limit)


def _has_iterated(model: Model) -> bool:
    return model.screening is not None and model.screening.is_self_consistent


def _potentials_time(model: Model) -> float:
    """Return the seconds that it takes to make the generated potentials anew for one ε."""
    generated = [pseudo for pseudo in model.pseudos.values() if pseudo.stamp]
    return _GENERATION * len(generated)


def _refinement_time(model: Model) -> float:
    """Return the seconds of a refinement. Silicon's broadening is assumed, which takes the finest affordable mesh."""
    samples = len(Samples(model.structure, 2 * model.sizes.occupied))
    return refinement_time(model, default_regions(model, samples)[-1], samples)


def _gap_time(model: Model) -> float:
    return ground_time(model) + response_time(model)
