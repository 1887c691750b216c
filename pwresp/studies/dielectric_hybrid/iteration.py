"""The self-consistent ε: the hybrid is solved again and again, each time with the ε that its response gave.

ε hardly depends on the trial value: each cycle gains about a factor of ten. So the first cycles run on a coarse mesh,
and only the last on one that converges ε. What a mesh still lacks is taken from independent particles, in ratio.
"""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np

from pwresp.crystal.kmesh import KMesh
from pwresp.errors import ConvergenceError, NoGapError
from pwresp.ground.cost import ground_time
from pwresp.ground.defaults import cheaper_exchange
from pwresp.ground.model import Model
from pwresp.ground.prepare import on_mesh, rescreened
from pwresp.ground.scf import OnCycle, with_density
from pwresp.ground.screening import Screening, recipe_of
from pwresp.ground.state import GroundState
from pwresp.interpolation.edges import with_zone_edges
from pwresp.interpolation.sampling import Sampling
from pwresp.response.sternheimer.cost import require_response_memory, response_time
from pwresp.runtime import parallel
from pwresp.studies.dielectric_hybrid.measurement import Measurement, coarse_mesh, measured
from pwresp.studies.kohn_sham import require_insulator, self_consistent

log = logging.getLogger(__name__)

# All of these were chosen by trial on the small crystals of docs/experiment.md.
_FINITE_SIZE = 0.45  # exchange raises α by about this times (ε − 1) over the atoms of the supercell
_FINITE_SIZE_AIM = 0.013  # what the last mesh may leave of that
_FAR_APART = 2.3  # the ratio of two meshes' points from which that is extrapolated away
_MESH_AIM = 0.04  # the error of α on the last mesh, before it is corrected
_DEAREST = 6  # its points, in units of the first mesh's: a narrow gap would ask for far more, and gets a larger error
_NEAR = 0.12  # the relative step of ε under which the coarse mesh is left
_SETTLED = 0.06  # and under which the search ends
_PER_CHANGE = 3.0  # the step that a predicted change of ε counts as
_STEEPEST = 0.3  # the largest slope of the ε that comes out against the one that goes in
_OF_STEP = 0.1  # the share of the last step that counts as error
_EXCHANGE_SLACK = 2.0  # times the tolerance of fast exchange: ε errs far less than a level does
_LOOSEST = 1e-4  # the tolerance of the solvers
_METALLIC = 200.0  # an ε that no insulator with clamped ions has
_DEAR = 60.0  # seconds on one core for the first cycle
_SHARE_AIM = 0.008  # the error that a dear search may leave in the share 1/ε of exchange: about 0.07 eV in a gap
_MOST_CYCLES = 10


def self_consistent_epsilon(model: Model, on_cycle: OnCycle | None) -> GroundState:
    """Iterate until ε has settled. Return a state of the model with that ε, which has a density and no orbitals."""
    first = model.screening
    assert first is not None
    atoms = len(model.structure.symbols)
    mesh = coarse_mesh(model)
    last_mesh = None
    state = None
    cycles: list[Measurement] = []
    for number in range(first.cycles + 1, first.cycles + _MOST_CYCLES + 1):
        log.info("self-consistent ε, cycle %d, on the %s mesh", number, mesh)
        state = _solved(cycle_model(model, mesh), state)
        with parallel.threads(model.settings.threads):
            sampling = Sampling(state, thorough=True)
            cycles.append(_checked(measured(state, sampling), model))
            screening, step = concluded(first, cycles, atoms)
            if last_mesh is None and step < _NEAR:
                least_points = atoms_of_last_mesh(screening.trial) / atoms
                last_mesh = sampling.converged_mesh(_MESH_AIM, least_points, _DEAREST * len(mesh))
        is_settled = mesh == last_mesh and step < _SETTLED
        if stops_early(model):
            is_settled |= screening.error / screening.trial < _SHARE_AIM
        screening = replace(screening, cycles=number, is_settled=is_settled)
        model = rescreened(model, parallel.agreed(screening))
        mesh = last_mesh or mesh
        if on_cycle:
            on_cycle(with_density(model, state))
        if screening.is_settled:
            return with_density(model, state)
    raise ConvergenceError(f"ε did not settle in {_MOST_CYCLES} cycles: give it (--dielectric-constant)")


def stops_early(model: Model) -> bool:
    """Tell whether the search ends once the gaps need no better ε. A single-shot hybrid's does, if a cycle is dear."""
    recipe = recipe_of(model.settings)
    if not (recipe and recipe.is_single_shot):
        return False
    first = cycle_model(model, coarse_mesh(model))
    return ground_time(first) + response_time(first) > _DEAR


def finite_size_error(epsilon: float, atoms: int) -> float:
    """Return about how much exact exchange raises α, relative to it, on a mesh whose supercell has so many atoms."""
    return _FINITE_SIZE * (epsilon - 1) / atoms


def atoms_of_last_mesh(epsilon: float) -> float:
    """Return the number of atoms that the supercell of the last mesh must hold."""
    return finite_size_error(epsilon, 1) / _FINITE_SIZE_AIM


def cycle_model(model: Model, mesh: KMesh) -> Model:
    """Return the hybrid at its trial ε on a mesh, with tolerances that are good for ε alone."""
    assert model.screening and model.settings.exchange_tolerance
    settings = replace(
        model.settings,
        dielectric_constant=model.screening.trial,
        exchange_tolerance=_EXCHANGE_SLACK * model.settings.exchange_tolerance,
        tolerance=max(model.settings.tolerance, _LOOSEST),
    )
    model = on_mesh(replace(model, settings=settings, screening=None), mesh)
    return replace(model, settings=replace(model.settings, exchange=cheaper_exchange(model)))


def concluded(first: Screening, cycles: list[Measurement], atoms: int) -> tuple[Screening, float]:
    """Return the best ε that the cycles so far point to, and the relative size of its step from the last trial.

    Exchange goes as 1/ε, so the secant method runs in that variable. The finite-size error goes as 1/N_k, and is
    removed by Richardson extrapolation between two meshes.
    """
    last = cycles[-1]
    slope = 0.0
    for a, b in itertools.pairwise(cycles):
        if a.mesh == b.mesh and abs(a.trial / b.trial - 1) > _SETTLED:
            slope = (b.found - a.found) / (1 / b.trial - 1 / a.trial)
    fixed = _fixed_point(last, slope)

    of_size = finite_size_error(fixed, atoms * len(last.mesh))
    coarser = [one for one in cycles if _FAR_APART * len(one.mesh) < len(last.mesh)]
    if coarser:
        excess = _fixed_point(coarser[-1], slope) / fixed - 1
        richardson = excess / (len(last.mesh) / len(coarser[-1].mesh) - 1)
        removed = float(np.clip(richardson, 0, 1.5 * of_size))
        fixed *= 1 - removed
        of_size = max(of_size - removed, removed / 2)

    step = abs(fixed / last.trial - 1)
    if slope:  # what a further cycle could change is known
        predicted = abs(slope * (1 / fixed - 1 / last.trial)) / fixed
        step = min(step, _PER_CHANGE * predicted + step / 10)
    tensor_vv = np.eye(3) + last.susceptibility_vv * (fixed - 1) / (last.found - 1)
    error = math.hypot(last.error * (1 - 1 / fixed), of_size, _OF_STEP * step)
    tensor = tuple(map(tuple, tensor_vv.tolist()))
    return replace(first, trial=round(fixed, 2), tensor=tensor, error=error, mesh=str(last.mesh)), step


def _fixed_point(cycle: Measurement, slope: float) -> float:
    """Solve ε = found + slope · (1/ε − 1/trial). More exchange can only lower ε, and not by much."""
    slope = float(np.clip(slope, -_STEEPEST * min(cycle.trial, cycle.found) ** 2, 0))
    half = (cycle.found - slope / cycle.trial) / 2
    return half + (half**2 + slope) ** 0.5


def _solved(model: Model, last: GroundState | None) -> GroundState:
    """Run the SCF of one cycle from the last one's state. The first must also prove that there is a gap."""
    require_response_memory(model)
    if last is None:
        state = with_zone_edges(self_consistent(model, None))
        require_insulator(state)
        return state
    is_same_mesh = last.model.basis.mesh == model.basis.mesh
    return self_consistent(model, last if is_same_mesh else with_density(model, last))


def _checked(cycle: Measurement, model: Model) -> Measurement:
    log.info("the hybrid with ε = %.2f has ε = %.3f on the %s mesh", cycle.trial, cycle.found, cycle.mesh)
    if not cycle.found < _METALLIC:
        raise NoGapError(f"{model.structure.name} screens like a metal: its ε is {cycle.found:.0f}")
    return cycle
