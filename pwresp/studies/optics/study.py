"""From a ground state to the numbers of `optics`."""

import functools
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from ase.dft.kpoints import BandPath

from pwresp.errors import InputError, NoAnswerError, NoGapError, PwrespWarning, warn
from pwresp.ground.band_paths import band_path
from pwresp.ground.cost import resident_memory
from pwresp.ground.model import Model
from pwresp.ground.state import GroundState
from pwresp.interpolation.band_gaps import BandGaps, band_gaps, of_both_spins, valence_top
from pwresp.interpolation.exciton_shape import BoundExciton, ElectronDensity, ExcitonShape
from pwresp.interpolation.infinite_mesh import check_infinite_mesh, is_fine_enough, too_coarse
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.kp_spinors import KPSpinors
from pwresp.interpolation.masses import EffectiveMasses, effective_masses
from pwresp.interpolation.pole_limits import FollowedExciton
from pwresp.interpolation.projections import ProjectedBands, projected_bands
from pwresp.interpolation.refined_spectrum import Refinement
from pwresp.interpolation.series import excited_states
from pwresp.io.saved.stages import KeptStages
from pwresp.response.poles import ExcitedExciton, InfiniteMeshGap
from pwresp.response.requests import check_excitations
from pwresp.response.spectrum import SHARPEST, Spectrum
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.runtime import memory
from pwresp.solvers.error_estimate import ErrorEstimate
from pwresp.studies.optics.cutoff import cutoff_error, epsilon_cutoff_error
from pwresp.studies.optics.epsilon import Epsilon, epsilon_infinity
from pwresp.studies.optics.lattice import WithLattice, with_lattice, without_polar_modes
from pwresp.studies.optics.request import Request
from pwresp.studies.optics.sheet import NEITHER, SheetPolarizability, is_sheet
from pwresp.studies.optics.vacuum_edge import Gaps, VacuumEdge
from pwresp.studies.polar_lattice import PolarLattice, has_polar_modes, polar_lattice
from pwresp.studies.response import Response
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

_OF_SPINORS = " of spinors"
_CUTOFF_ALLOWED = 0.03  # eV: more than the other errors usually are
_SUNLIGHT = 4.5  # eV, where it ends

# Chosen for the eye:
_BEYOND_GAP = 3.0  # eV of the spectrum
_BROADENING = 0.15  # eV at least, at a gap of 4 eV or less; it grows in proportion
_BEYOND_SHEET = 0.5  # the same two for a sheet, whose excitons lie far under its gap
_SHEET_BROADENING = 0.05
_PATH_POINTS = 240
_EMPTY_BANDS = 6


def check_optics(model: Model) -> None:
    """Refuse a model that `optics` cannot finish, before any heavy work."""
    if not model.structure.dimensions:
        check_excitations(model, 1, False, "full")
        return
    if model.structure.dimensions == 1:
        raise InputError(NEITHER)
    check_infinite_mesh(model, Kernel())
    if not is_fine_enough(model):
        raise InputError(too_coarse(model))


@contextmanager
def without_needless_warnings(given_cutoff: float | None) -> Iterator[None]:
    """Silence the warnings of what `optics` does not report, or measures and counts in its errors."""
    with warnings.catch_warnings():
        # The results are for the whole zone, whether the mesh holds its edges or not.
        warnings.filterwarnings("ignore", r"the \S+ mesh misses the band edge", PwrespWarning)
        # The mesh's own pole is not reported, and what this doubt does to the limit is in its error.
        warnings.filterwarnings("ignore", "a root is so near to being dark", PwrespWarning)
        # A sheet's band gap is carried to a box without end, and a molecule's is not reported.
        warnings.filterwarnings("ignore", "the lowest empty level is (unbound|a diffuse)", PwrespWarning)
        if given_cutoff is None:
            warnings.filterwarnings("ignore", r"the cutoff of \d+ eV is below", PwrespWarning)
        yield


class Study:
    """The stages of `optics` after the ground state. Each is computed once, and can be had though another fails."""

    def __init__(self, kept: KeptStages, request: Request):
        self.kept = kept
        self.is_sheet = is_sheet(kept.ground.model)
        self.has_spinors = request.has_spinors(kept.ground.model)
        self.ground = kept.ground
        self.response = Response(kept.ground)

    @functools.cached_property
    def cutoff_error(self) -> float:
        """What a higher cutoff would do to the levels at the band edges, in eV."""
        zone = self.ground.zone
        assert zone is not None
        edges_xc = [zone.valence_c, zone.conduction_c, zone.direct_c]
        error = self.kept.result("cutoff error", float, lambda: cutoff_error(self.ground, edges_xc))
        if error > _CUTOFF_ALLOWED:
            warn(f"a higher cutoff moves the gaps by about {error:.2f} eV: raise it (--ecut)")
        return error

    @functools.cached_property
    def epsilon(self) -> Epsilon:
        """ε∞, with the cutoff's part in its error."""
        found = self.kept.result("epsilon", Epsilon, lambda: epsilon_infinity(self.response))
        largest = float(np.linalg.eigvalsh(found.tensor)[-1])
        of_cutoff = epsilon_cutoff_error(self.ground, largest, self.cutoff_error)
        return Epsilon(found.tensor, found.error.plus({"cutoff": of_cutoff}))

    @functools.cached_property
    def static(self) -> Epsilon | SheetPolarizability:
        """A crystal's ε∞, or a sheet's α per area."""
        if not self.is_sheet:
            return self.epsilon
        found = self.kept.result("alpha", SheetPolarizability, lambda: SheetPolarizability.of(self.response))
        of_cutoff = self._sheet_cutoff_error(found.in_plane / found.across)
        return replace(found, error=found.error.plus({"cutoff": of_cutoff}))

    def vacuum_edge(self, gaps: BandGaps | InfiniteMeshGap) -> VacuumEdge:
        """Return a sheet's ionisation energy, and the gap to its surface state."""
        return self.kept.result(
            self._named("vacuum edge"), VacuumEdge, lambda: VacuumEdge.of(self.ground, self._bands(), gaps)
        )

    def series(self, gaps: InfiniteMeshGap) -> tuple[ExcitedExciton, ...]:
        """Return the higher bright states of a sheet's lowest exciton, which a hybrid binds."""

        def compute() -> tuple[ExcitedExciton, ...]:
            return excited_states(self._followed_exciton(), gaps.poles[0])

        return self.kept.result(self._named("series"), tuple[ExcitedExciton, ...], compute)

    def excitons(self) -> InfiniteMeshGap:
        """Return the band gaps and the optical gaps on the infinite mesh."""
        gaps = self.kept.result(self._named("excitons"), InfiniteMeshGap, self._solved_excitons)
        further = self._further_error()
        poles = tuple(replace(pole, error=pole.error.plus(further)) for pole in gaps.poles)
        lowest_error = math.hypot(gaps.lowest_exciton_error, further)
        gaps = replace(gaps, poles=poles, error=gaps.error.plus(further), lowest_exciton_error=lowest_error)
        return self._with_further_error(gaps)

    def band_gaps(self) -> BandGaps:
        """Return the band gaps alone, for when the excitons cannot be had."""
        gaps = self.kept.result(self._named("band gaps"), BandGaps, self._searched_gaps)
        return self._with_further_error(gaps)

    def masses(self, gaps: BandGaps | InfiniteMeshGap) -> EffectiveMasses:
        """Return the effective masses at the edges of the band gap."""

        def compute() -> EffectiveMasses:
            log.info("the effective masses")
            edges = np.array(gaps.conduction_kpoint), np.array(gaps.valence_kpoint)
            of_hole, of_electron, _ = (self._bands()[spin] for spin in gaps.edge_spins)
            return effective_masses(of_electron, *edges, of_hole)

        return self.kept.result(self._named("masses"), EffectiveMasses, compute)

    def exciton_shape(self) -> ExcitonShape:
        """Return the radius and the weights of the lowest bright exciton, which a hybrid binds."""
        return self.kept.result(self._named("exciton"), ExcitonShape, lambda: self._bound_exciton.shape(self.path.kpts))

    def electron_density(self) -> ElectronDensity:
        """Return that exciton's electron around a fixed hole."""
        return self.kept.result(
            self._named("electron density"), ElectronDensity, lambda: self._bound_exciton.electron_density()
        )

    def lattice(self, gaps: InfiniteMeshGap) -> WithLattice | None:
        """Return the results with the polar lattice. If PBE has no gap, and so no phonons, warn and return None."""
        if not has_polar_modes(self.ground.model):
            return without_polar_modes(gaps, self.epsilon)

        def solved_modes() -> PolarLattice:
            self.response.free_equations()
            with memory.reserved(resident_memory(self.ground.model)):
                modes = polar_lattice(self.ground)
            assert modes is not None
            return modes

        def compute() -> WithLattice:
            exciton = self._followed_exciton() if self.ground.model.functional.is_hybrid else None
            return with_lattice(modes, gaps, epsilon, self._bands(), exciton)

        epsilon = self.epsilon
        try:
            modes = self.kept.result("polar modes", PolarLattice, solved_modes)
        except NoGapError:
            warn("PBE has no gap here, and so no phonons: the polar lattice is left out, as with --clamped")
            return None
        return self.kept.result(self._named("polarons"), WithLattice, compute)

    def bands(self, gaps: InfiniteMeshGap) -> ProjectedBands:
        """Return the bands along the standard path, and the density of states."""

        def compute() -> ProjectedBands:
            bands = self._bands()
            return projected_bands(bands, self.path.kpts, _EMPTY_BANDS, valence_top(bands[gaps.edge_spins[0]], gaps))

        return self.kept.result(self._named("bands"), ProjectedBands, compute)

    def spectrum(self, gaps: InfiniteMeshGap, emax: float | None, eta: float | None) -> Spectrum:
        """Return the refined spectrum, over the usual window or a wider one.

        By default it has the least broadening that its mesh allows. A solution that is known serves for any narrower
        window, and any broadening that is not much smaller.
        """
        edge = gaps.poles[0].edge
        top = max(emax or 0, math.ceil(edge + _BEYOND_SHEET if self.is_sheet else max(edge + _BEYOND_GAP, _SUNLIGHT)))

        def serves(name: str) -> bool:
            known = self.kept.peek(name, Refinement)
            is_sharp_enough = SHARPEST * known.eta <= eta if eta else " at " not in name
            return known.omega[-1] >= top and is_sharp_enough and name.endswith(_OF_SPINORS) == self.has_spinors

        new = self._named(f"spectrum to {top:g} eV" + (f" at {eta:g} eV" if eta else ""))
        name = next((one for one in self.kept.names() if one.startswith("spectrum") and serves(one)), new)
        least_eta = eta or round((_SHEET_BROADENING if self.is_sheet else _BROADENING) * max(1, gaps.energy / 4), 2)
        solve = functools.partial(self.response.refinement, top, least_eta, widen=not eta, spin_orbit=self.has_spinors)
        found = self.kept.result(name, Refinement, solve)
        return found.spectrum(self.ground.model, eta or found.eta)

    @functools.cached_property
    def path(self) -> BandPath:
        """The standard path through the zone."""
        return band_path(self.ground.model, None, _PATH_POINTS)

    def free_exciton(self) -> None:
        """Free the orbitals of the model's exciton."""
        vars(self).pop("_bound_exciton", None)

    def _named(self, stage: str) -> str:
        """Return the name under which a stage is kept, if it depends on spin-orbit coupling."""
        return stage + _OF_SPINORS if self.has_spinors else stage

    def _bands(self) -> list[KPBands]:
        return self.response.infinite_mesh_bands(self.has_spinors)

    def _searched_gaps(self) -> BandGaps:
        channels = self._bands()
        gaps = [one.gaps(band_gaps(one.scalar)) if isinstance(one, KPSpinors) else band_gaps(one) for one in channels]
        return gaps[0] if len(gaps) == 1 else of_both_spins(channels, gaps)

    def _solved_excitons(self) -> InfiniteMeshGap:
        *_, last_stage = self.response.gap_stages("eigenvalue", True, self.has_spinors, in_plane=self.is_sheet)
        gaps = last_stage.infinite_mesh
        if gaps is None:
            raise NoAnswerError("the optical gap on the infinite mesh cannot be told from this one: see the warning")
        return gaps

    @functools.cached_property
    def _bound_exciton(self) -> BoundExciton:
        exciton = self._followed_exciton().finest
        return BoundExciton(exciton.model, exciton.limit.state)

    def _followed_exciton(self) -> FollowedExciton:
        """Return the model's exciton. If only its energy has been kept, it is solved for again."""
        if self.response.bound_exciton is None:
            self._solved_excitons()
        assert self.response.bound_exciton is not None
        return self.response.bound_exciton

    def _further_error(self) -> ErrorEstimate:
        """Return what the cutoff, and the error of the ε in the functional, add to the error of every gap."""
        search = self.ground.model.screening
        of_epsilon = 0.0
        if search and self.is_sheet:
            of_cutoff = self._sheet_cutoff_error(search.trial)
            of_epsilon = math.hypot(search.error, of_cutoff) * _long_range_opening(self.ground)
        elif search and search.finds_epsilon:
            of_cutoff = epsilon_cutoff_error(self.ground, np.linalg.eigvalsh(search.tensor)[-1], self.cutoff_error)
            of_epsilon = math.hypot(search.error, of_cutoff) * _long_range_opening(self.ground)
        return ErrorEstimate({"cutoff": self.cutoff_error, "ε of the functional": of_epsilon})

    def _sheet_cutoff_error(self, epsilon: float) -> float:
        """Return the cutoff's relative error in a sheet's α. Penn's model takes it for a slab of the constant ε."""
        return epsilon_cutoff_error(self.ground, max(epsilon, 2.0), self.cutoff_error)

    def _with_further_error(self, gaps: Gaps) -> Gaps:
        if self.is_sheet:
            gaps = self.vacuum_edge(gaps).applied(gaps)
        further = self._further_error()
        direct_error = gaps.direct_gap_error.plus(further)
        return replace(gaps, direct_gap_error=direct_error, band_gap_error=gaps.band_gap_error.plus(further))


def _long_range_opening(ground: GroundState) -> float:
    """Return about what the share 1/ε of exchange adds to a gap, in eV.

    That is J/ε, where J = 2/d is the Coulomb energy of a charge with itself, if it is spread over a distance d. Here d
    is the size of one atom, widened by the range √π/μ over which erf(μr)/r is flat. In a sheet 1/ε is the fraction of
    exchange at that distance, with the images.
    """
    functional = ground.model.functional
    structure = ground.model.structure
    atom_size = (structure.periodic_measure / len(structure.symbols)) ** (1 / structure.dimensions)
    width = math.sqrt(math.pi) / functional.omega if functional.omega else 0.0
    distance = math.hypot(atom_size, width)
    fraction = (
        functional.interaction.fraction_at(distance) if structure.open_axes else functional.interaction.at_infinity
    )
    return HARTREE * fraction * 2 / distance
