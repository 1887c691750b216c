"""The polar modes of a crystal in PBE, as cheaply as they can be had: what screens the carriers in `optics`."""

import itertools
import logging
from dataclasses import dataclass, replace

import numpy as np

from pwresp import pseudopotentials
from pwresp.crystal.displacements import translations
from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.meshes import LEAST_PERIOD, averaging_error, mean_value_mesh, shifted_meshes, symmetric_sizes
from pwresp.crystal.structure import Structure
from pwresp.ground.cost import ground_time
from pwresp.ground.defaults import are_generated
from pwresp.ground.model import Model
from pwresp.ground.prepare import on_mesh
from pwresp.ground.scf import with_density
from pwresp.ground.state import GroundState
from pwresp.pseudopotentials.sets import ONCV
from pwresp.response.lattice.derivatives import (
    crystal_group,
    effort,
    lattice_setup,
    require_lattice_memory,
    second_derivatives,
)
from pwresp.response.lattice.modes import Lattice, charge_excess, usual_masses
from pwresp.runtime import parallel
from pwresp.solvers.error_estimate import ErrorEstimate
from pwresp.studies.dielectric_hybrid.from_pbe import pbe_model
from pwresp.studies.kohn_sham import self_consistent

log = logging.getLogger(__name__)

# docs/lattice.md holds these against converged runs.
_TOLERANCE = 1e-4  # of the solvers. Ten times as much moves ZnO's charges by 3 %

_SIZES = 8  # of meshes that are considered, from the coarsest on
_APPLICATIONS = 7  # of the operator for each equation, as a mean over those that take many and few
_SHARE_OF_TIME = 0.6  # of the time on the best mesh of a size: to save less is not worth the doubt of another
_FROM_GAMMA = 0.75  # of that mesh's distance from Γ, which another must keep
_LONG_JOB = 150.0  # seconds on one core
_LEAST_CHARGE_ERROR = 0.03  # of ε₀ − ε∞: what the sum rule does not show, as the atoms' errors may cancel in it
_SPRING_ERROR = 0.05  # of the highest ω², in every ω². Most is from the cutoff for gaps, which is a low one
_ANY_ATOM = 1e-3  # a charge's worth of the correction that every atom takes, for a crystal that has no anions


@dataclass(frozen=True, eq=False)
class PolarLattice(Lattice):
    """A lattice of which only the modes of a field's symmetry are known.

    `error` is the numerical one of ε₀ − ε∞, relative to it.
    """

    error: ErrorEstimate


def has_polar_modes(model: Model) -> bool:
    """Tell whether symmetry lets a field drive any vibration: whether it allows Born charges that add up to zero."""
    atoms = len(model.structure.symbols)
    generic_vi = np.random.default_rng(0).random((3, 3 * atoms))
    generic_vi -= generic_vi @ translations(atoms).T @ translations(atoms) / atoms
    return bool(np.abs(crystal_group(model.basis).mean_charges(generic_vi)).max() > 1e-6)


def polar_lattice(source: Model | GroundState) -> PolarLattice | None:
    """Return PBE's polar modes of a crystal, or None at once if its symmetry allows none.

    Whatever the model's functional and mesh, they are solved in PBE on a coarse mesh that misses Γ, at the model's
    cutoff. Generated potentials are taken for PBE. A state's density serves as the start.
    """
    model = source.model if isinstance(source, GroundState) else source
    if not has_polar_modes(model):
        return None
    log.info("the polar phonons of PBE")
    pbe = lattice_model(model)
    require_lattice_memory(pbe, "polar modes")
    if are_generated(model.pseudos):  # a hybrid's hold its exchange with the core
        pbe = replace(pbe, pseudos=pseudopotentials.load(ONCV, model.pseudos, pbe.functional))
    ground = self_consistent(pbe, with_density(pbe, source) if isinstance(source, GroundState) else None)
    with parallel.threads(model.settings.threads):
        found = second_derivatives(lattice_setup(ground), "polar modes")
    neutral = replace(found, charges_avv=_with_excess_off_the_anions(found.charges_avv))
    lattice = Lattice.of(model.structure, neutral, usual_masses(model.structure))
    of_charges = np.linalg.norm(neutral.charges_avv - found.charges_avv) / np.linalg.norm(neutral.charges_avv)
    of_springs = _SPRING_ERROR * _softness(lattice)
    error = ErrorEstimate({"Born charges": _LEAST_CHARGE_ERROR + 2 * of_charges, "force constants": of_springs})
    parts = (lattice.masses_a, lattice.force_constants_ii, lattice.charges_avv, lattice.volume, lattice.vibrations_xi)
    return parallel.agreed(PolarLattice(*parts, error))


def lattice_model(model: Model) -> Model:
    """Return PBE with the mesh and the tolerance of the polar modes, and still with the model's own potentials."""
    return on_cheapest_mesh(pbe_model(model, _TOLERANCE))


def on_cheapest_mesh(model: Model) -> Model:
    """Return the model on the shifted mesh that is quickest, of those that average as well as any of its own size.

    A larger mesh can be the quicker one, if its shift keeps more of the symmetry. In a dear job it is enough to average
    as well as the model's size does without a shift.
    """
    structure = model.structure
    size = model.basis.mesh.size
    best = mean_value_mesh(structure, size)
    period = best.shortest_period(structure)
    sizes = symmetric_sizes(structure, max(size) + 2)
    wide = (one for one in sizes if KMesh(one).shortest_period(structure) > LEAST_PERIOD)
    meshes = [mesh for one in itertools.islice(wide, _SIZES) for mesh in shifted_meshes(one)]
    clear = [mesh for mesh in meshes if _from_gamma(structure, mesh) > _FROM_GAMMA * _from_gamma(structure, best)]
    errors = {mesh: averaging_error(structure, mesh, period) for mesh in [best, *clear]}

    def quickest(allowed: float) -> Model:
        return min((on_mesh(model, mesh) for mesh in errors if errors[mesh] <= allowed), key=solving_time)

    chosen = on_mesh(model, best)
    if solving_time(other := quickest(errors[best])) < _SHARE_OF_TIME * solving_time(chosen):
        chosen = other
    if solving_time(chosen) > _LONG_JOB:
        return quickest(max(errors[best], averaging_error(structure, KMesh(size), period)))
    return chosen


def _from_gamma(structure: Structure, mesh: KMesh) -> float:
    """Return how far a mesh keeps from Γ, where a narrow gap makes a peak that no smooth function has."""
    return float(np.linalg.norm(mesh.points_Kc @ structure.reciprocal_cv, axis=1).min())


def solving_time(pbe: Model) -> float:
    """Return about the seconds on one core that the polar modes take on a model's mesh, with its SCF."""
    sizes = pbe.sizes
    per_orbital = 4 * sizes.fft_time + sizes.product_time(1, 2 * sizes.projectors + 8 * sizes.occupied)
    orbitals = sizes.channels * sizes.occupied * effort(pbe.basis, "polar modes")
    return ground_time(pbe) + _APPLICATIONS * orbitals * per_orbital


def _with_excess_off_the_anions(charges_avv: np.ndarray) -> np.ndarray:
    """Impose the charges' sum rule on a coarse mesh.

    What such a mesh gets wrong is the peak at the band edge. Its valence states lie on the anions, so nearly all of
    the excess is theirs.
    """
    shares_a = np.maximum(-charges_avv.trace(axis1=1, axis2=2) / 3, 0) + _ANY_ATOM
    return charges_avv - (shares_a / shares_a.sum())[:, None, None] * charge_excess(charges_avv)


def _softness(lattice: Lattice) -> float:
    """Return the highest ω² over each mode's own, as a mean by the modes' shares of ε₀ − ε∞."""
    squares_m = np.abs(lattice.squares_m)
    shares_m = np.sum(lattice.dipoles_mv**2, axis=1) / squares_m
    return float(np.average(squares_m.max() / squares_m, weights=shares_m))
