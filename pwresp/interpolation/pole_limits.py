"""Each pole of a finite mesh on the infinite one: its allowed edge, its exciton in the model BSE, and their errors."""

import functools
import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from pwresp.errors import NoAnswerError, warn
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.exchange.interface import ResponseReport
from pwresp.interpolation.allowed_edge import SAME_EDGE, AllowedEdge, AllowedEdgeSearch
from pwresp.interpolation.band_gaps import BANDS, SEARCH, BandGaps, band_gaps, common_error, level_errors
from pwresp.interpolation.exciton import Finder, ModelBSE, lowest_bright, lowest_of_all
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.limit import Limit, followed
from pwresp.interpolation.matching import matched
from pwresp.interpolation.pairs import BandChoice
from pwresp.response.poles import DEGENERATE, InfiniteMeshGap, InfiniteMeshPole, Pole
from pwresp.response.sternheimer.brightness import ALLOWED, is_periodic
from pwresp.response.sternheimer.directions import field_symmetries
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.solvers.error_estimate import ErrorEstimate
from pwresp.units import HARTREE

# Chosen by trial:
_BINDINGS = 3  # the model holds the transitions up to so many binding energies above the pole,
_REACH = 2.5 / HARTREE  # and so much further,
_NARROW_REACH = 0.5 / HARTREE  # or so much in a narrow window,
_TAPER = 1.0 / HARTREE  # over which they fade out
_LEAST_BANDS = 12  # the model may hold so many bands, or as many as are occupied if that is more
_WORST_MATCH = 0.5  # eV, and as much again as the binding: a model that is further off describes another state
_SAME_VALLEY = 0.02  # eV above the direct gap, within which a transition lies in the gap's own valley
_DIMMED = 0.02  # of the Kane energy of a pole across a slab: a state of the model with less is another one
_FINE_STRUCTURE = 0.15  # of the binding: the most by which a dark exciton was found under the bright one of its edge
_WEAK = 3 * ALLOWED  # the Kane energy under which an edge is called weak
_BESIDE = 0.1 / HARTREE  # unless a strong transition lies so near above it
MODEL = "model of the exciton"  # the name of that part of an error

# The shares of each correction that count as its error. docs/validation.md holds them against brute force.
_OF_BINDING = 0.04  # of what the binding energy changes by, at most of itself
_PER_CHANGE = 3  # times the change from the mesh to the limit, which bounds that binding
_OF_MATCHING = 0.15
_OF_REMAINDER = 0.6
_OF_LEVELS = 0.1  # of the eigenvalues' error, that counts in the binding


@dataclass(frozen=True, eq=False)
class FollowedExciton:
    """The limit of the state that `find` picks in a model BSE, with the error in eV that the model leaves.

    `exchange` is the energy of electron-hole exchange in the scalar singlet, in Hartree, if the pole has told it.
    It `is_matched` if the mesh of the full equations has the same state.
    `origin` is the exciton of a simpler model, from which this one has been carried over. The model of spinors holds
    the `exchange_share` of that energy.
    """

    model: ModelBSE
    find: Finder
    limit: Limit
    error: ErrorEstimate
    exchange: float
    is_matched: bool
    origin: "FollowedExciton | None" = None
    exchange_share: float = 1.0

    @property
    def finest(self) -> "FollowedExciton":
        """This exciton, or its origin if only that has been solved for on the finest mesh."""
        is_coarser = self.origin and self.limit.state.region.size < self.origin.limit.state.region.size
        return self.origin if self.origin and is_coarser else self


def _exchange_error(ground: GroundState, exchange: ResponseReport) -> float:
    """Return what fast exchange adds to the error of the limit, in eV.

    In a crystal the bands tell which edge is allowed, and the mesh's pole only calibrates the contact term. So a doubt
    whether that pole is the lowest bright one reaches only that term. Across a slab or wire the pole alone tells.
    """
    is_crystal = ground.model.structure.dimensions == 3
    return exchange.root_error if is_crystal else exchange.error


class PoleLimits:
    """The excitons on the infinite mesh. Energies are in eV where they are not a part of the model."""

    def __init__(self, own: KPBands, infinite: KPBands, kernel: Kernel, exchange: ResponseReport):
        ground = own.ground
        self._ground = ground
        self._kernel = kernel
        self._own = own
        self._infinite = infinite
        self._edges: dict[Pole, AllowedEdge | None] = {}
        self.gaps: BandGaps = self._band_gaps()
        self._direct = self.gaps.direct_gap + kernel.scissor
        self._opening = infinite.level_shift * HARTREE + kernel.scissor
        self._common_error = common_error(ground, _exchange_error(ground, exchange))
        self._may_be_another_root = exchange.error > exchange.root_error
        self._binds = kernel.name == "full" and ground.model.functional.is_hybrid

    def _band_gaps(self) -> BandGaps:
        return band_gaps(self._infinite)

    def bright(self, pole: Pole) -> tuple[InfiniteMeshPole, FollowedExciton | None]:
        """Return the limit of one polarisation's pole, and the model's exciton that gave it, if one was needed."""
        if pole.above_threshold:
            raise NoAnswerError("it lies above the ionisation threshold")
        edge = self._allowed_edge(pole)
        if edge is not None and not self._binds:
            onset = self.edge_energy(edge)
            return self._pole(pole, onset, onset, ErrorEstimate({BANDS: self._edge_error(edge)}), 0.0), None
        exciton = self.followed_exciton(pole, edge)
        limit = exciton.limit
        of_model = exciton.error
        energy = limit.energy * HARTREE
        onset = self.edge_energy(edge) if edge else self._edge_across(limit)
        of_levels = float(level_errors(self._infinite, limit.k_c).sum())
        if edge and self._is_above(edge):
            of_levels = max(of_levels, self._edge_error(edge))
        if energy > onset:  # the model has missed the edge's valley, where the exciton is bound about as much
            energy = onset
            of_model = of_model.plus({MODEL: (limit.edge - limit.energy) * HARTREE})
        binding_error = of_model + _OF_LEVELS * min(onset - energy, of_levels)
        found = self._pole(pole, energy, onset, of_model.plus({BANDS: of_levels}), binding_error)
        return found, exciton

    def gap(self, pole: Pole, poles: tuple[InfiniteMeshPole, ...], exciton: FollowedExciton | None) -> InfiniteMeshGap:
        """Return all results. The first of the `poles` is the lowest, and comes from this `pole` and `exciton`."""
        return self._gathered(poles, *self._lowest_exciton(poles[0], exciton))

    def _gathered(self, poles: tuple[InfiniteMeshPole, ...], dark: float, dark_error: float) -> InfiniteMeshGap:
        lowest = poles[0]
        return InfiniteMeshGap(
            lowest.energy,
            lowest.error,
            lowest.binding,
            poles=poles,
            lowest_exciton=dark,
            lowest_exciton_error=dark_error,
            **asdict(self.gaps),
        )

    def _lowest_exciton(self, bright: InfiniteMeshPole, exciton: FollowedExciton | None) -> tuple[float, float]:
        """Return the lowest singlet of any symmetry and its error. It takes the contact of the lowest bright one."""
        if exciton is None or not self._binds:
            return min(self._direct, bright.energy), self.gaps.direct_gap_error
        if not bright.edge_is_forbidden and _FINE_STRUCTURE * bright.binding < bright.error:
            return bright.energy, math.hypot(bright.error, _FINE_STRUCTURE * bright.binding)
        try:
            if not bright.edge_is_forbidden and (splitting := self._splitting_on_mesh(exciton)) < bright.error:
                return bright.energy, math.hypot(bright.error, splitting)
            limit = self.lowest_limit(exciton)
        except NoAnswerError as error:
            warn(f"the lowest exciton cannot be followed to the infinite mesh, for {error}: its binding is a guess")
            return self._direct - bright.binding, math.hypot(bright.error, bright.binding)
        energy = min(limit.energy * HARTREE, self._direct, bright.energy)
        of_model = math.hypot(remainder_error(limit), bright.binding_error)
        return energy, max(bright.error, math.hypot(self.gaps.direct_gap_error, of_model))

    def _splitting_on_mesh(self, exciton: FollowedExciton) -> float:
        """Return by how many eV a dark exciton lies under a bright one at most, from the first mesh on its way.

        The splitting comes from short-ranged terms, which only weaken as the exciton spreads on finer meshes.
        """
        state = exciton.limit.steps[0][0]
        dark = lowest_of_all(replace(exciton.model, edge=None).on(state.region))
        return max(state.energy - dark.energy, 0.0) * HARTREE if exciton.is_matched else math.inf

    def lowest_limit(self, exciton: FollowedExciton) -> Limit:
        """Return the limit of the lowest state of all, in the model of a bright exciton."""
        return followed(replace(exciton.model, edge=None), lowest_of_all)

    def _allowed_edge(self, pole: Pole) -> AllowedEdge | None:
        """Return the lowest allowed edge in a pole's polarisation.

        It is None for a field across a slab or wire, whose dipoles the bands do not give.
        """
        if not self._has_edge(pole):
            return None
        edge = self.lowest_edge(pole)
        if edge is None:
            raise NoAnswerError("the lowest bands have no allowed edge in its polarisation")
        levels = self._search(pole.polarization).bright_at(edge.k_c) if edge.kane < _WEAK else [edge]
        if sum(level.kane for level in levels if level.energy < edge.energy + _BESIDE) < _WEAK:
            warn(
                f"the edge at {self.edge_energy(edge):.2f} eV is only just allowed: its Kane energy is "
                f"{edge.kane * HARTREE:.2f} eV, where 10 is usual. Strong absorption begins higher: see `spectrum`"
            )
        return edge

    def onset(self, pole: Pole) -> float:
        """Return the energy of the lowest allowed edge in a pole's polarisation, or infinity if none is known."""
        edge = self.lowest_edge(pole) if self._has_edge(pole) else None
        return self.edge_energy(edge) if edge else math.inf

    def _has_edge(self, pole: Pole) -> bool:
        return is_periodic(self._ground.model.basis, np.array(pole.polarization))

    def lowest_edge(self, pole: Pole) -> AllowedEdge | None:
        """Return the lowest allowed edge of a periodic polarisation, if the bands have one. It is sought only once."""
        if pole not in self._edges:
            self._edges[pole] = self._sought_edge(pole)
        return self._edges[pole]

    def _sought_edge(self, pole: Pole) -> AllowedEdge | None:
        return self._search(pole.polarization).lowest(np.array(self.gaps.direct_kpoint))

    def _search(self, polarization: tuple[float, ...]) -> AllowedEdgeSearch:
        bands = self._infinite
        return AllowedEdgeSearch(bands, np.array(polarization), bands.occupied, bands.known - bands.occupied)

    def edge_energy(self, edge: AllowedEdge) -> float:
        """Return the edge as light sees it, with the Madelung term and any scissor."""
        energy = edge.energy * HARTREE + self._opening
        return self._direct if energy < self._direct + DEGENERATE else energy

    def _edge_across(self, limit: Limit) -> float:
        """Return the edge for a field across a slab or wire: the transition that the exciton is made of."""
        above_gap = limit.lowest * HARTREE - self._direct
        binding = (limit.edge - limit.energy) * HARTREE
        if above_gap < max(binding / 2, _SAME_VALLEY):  # the model's last mesh may miss the bottom of the valley
            return limit.edge * HARTREE - above_gap
        return limit.edge * HARTREE

    def _is_above(self, edge: AllowedEdge) -> bool:
        """Return whether an edge lies above the direct gap."""
        return self.edge_energy(edge) > self._direct

    def _edge_error(self, edge: AllowedEdge) -> float:
        return float(level_errors(self._infinite, edge.k_c, edge.pairs[0]).sum())

    def _pole(
        self, pole: Pole, energy: float, onset: float, error: ErrorEstimate, binding_error: float
    ) -> InfiniteMeshPole:
        """Return the result for a polarisation whose edge lies at `onset`. The error gains what all gaps share."""
        error = error.plus(self._common_error)
        is_forbidden = onset > self._direct + SAME_EDGE * HARTREE
        if not is_forbidden:
            error = max(error, self.gaps.direct_gap_error)
            if self._binds:  # The binding is counted from the direct gap, and shares the doubt where that lies.
                binding_error = math.hypot(binding_error, self.gaps.direct_gap_error.parts.get(SEARCH, 0.0))
        return InfiniteMeshPole(
            energy, error, onset - energy, binding_error, pole.polarization, pole.directions, is_forbidden
        )

    def followed_exciton(self, pole: Pole, edge: AllowedEdge | None) -> FollowedExciton:
        """Match the model BSE to a pole, and follow its exciton to the limit."""
        own_edge = edge.in_bands(self._own) if edge else None
        onset = self._ground.direct_gap + self._kernel.scissor
        if own_edge:
            onset = max(onset, own_edge.energy * HARTREE + self._opening)
        on_mesh = max(onset - pole.energy, 0)  # the binding on the ground state's own mesh
        # The exciton has little weight in pairs that lie more than a few binding energies above it.
        bound = (pole.energy + _BINDINGS * on_mesh - self._opening) / HARTREE
        passed_over = sum(edge.pairs[0]) if edge and self._is_above(edge) else 0
        most = max(_LEAST_BANDS, self._own.occupied) + passed_over
        choice = BandChoice.up_to(self._own, bound + _REACH, _TAPER, most)
        choice = choice.with_near_edge(self._own, bound + _NARROW_REACH)

        find = self._finder(pole, edge)
        model = replace(ModelBSE.of(self._own, self._kernel, choice), edge=own_edge)
        match = matched(model, find, pole.energy / HARTREE, np.array(pole.kpoint_shares))
        if match.is_matched and abs(match.misfit) * HARTREE > _WORST_MATCH + on_mesh / 2:
            raise NoAnswerError(f"the model misses it by {abs(match.misfit) * HARTREE:.1f} eV on its own mesh")
        model = replace(model, bands=self._infinite, contact=match.contact, edge=edge)
        limit = followed(model, find)

        # Short-ranged terms act by the envelope at the origin, as the strength does.
        dimming = min(1.0, limit.strength / match.state.strength)
        limit = replace(limit, energy=limit.energy + dimming * match.left_over)

        # The model errs by a share of the binding. But where it moves the pole only a little, it cannot err by much.
        change = _PER_CHANGE * abs(limit.energy - pole.energy / HARTREE) if match.is_matched else math.inf
        of_binding = _OF_BINDING * min(abs(limit.edge - limit.energy), change)
        is_calibrated = match.is_matched and not self._may_be_another_root
        of_matching = (_OF_MATCHING if is_calibrated else 1.0) * dimming * abs(match.misfit)
        parts = {
            MODEL: (of_binding + of_matching) * HARTREE,
            "coupling to a continuum": limit.lifted * HARTREE,
            "extrapolation of the exciton": remainder_error(limit),
        }
        exchange = pole.exchange / HARTREE * limit.strength / match.state.strength
        return FollowedExciton(model, find, limit, ErrorEstimate(parts), exchange, match.is_matched)

    def _finder(self, pole: Pole, edge: AllowedEdge | None) -> functools.partial:
        """Return the function that picks the model's lowest state that is bright in the pole's polarisation."""
        basis = self._ground.model.basis
        direction_v = np.array(pole.polarization)
        symmetry = max(field_symmetries(basis), key=lambda one: np.abs(one.directions_dv @ direction_v).max())
        if edge:
            dark = min(ALLOWED, edge.kane / 10)  # a weak edge's own exciton must not count as dark
        else:
            envelope = np.sum(np.sqrt(basis.points.weights_k * pole.kpoint_shares))
            dark = _DIMMED * pole.strength * pole.energy / HARTREE / (2 * envelope**2)
        return functools.partial(lowest_bright, direction_v=direction_v, characters=symmetry.characters, dark=dark)


def remainder_error(limit: Limit) -> float:
    """Return the error in eV of the extrapolation beyond the finest mesh."""
    return (_OF_REMAINDER if limit.is_refined else 1.0) * abs(limit.remainder) * HARTREE
