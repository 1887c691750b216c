"""The setting up of the response equations: what all symmetries share, and then the problem of each."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from pwresp.basis.occupation import RESPONSE_WEIGHT
from pwresp.ground.state import GroundState
from pwresp.response.sternheimer.channel_setup import ChannelSetup
from pwresp.response.sternheimer.empty_bands import EmptyBands
from pwresp.response.sternheimer.exchange_basis import Shortfall
from pwresp.response.sternheimer.irrep_split import IrrepSplit, generators
from pwresp.response.sternheimer.kernels import Kernel, density_kernel
from pwresp.response.sternheimer.operator import ResponseOperator
from pwresp.response.sternheimer.solver import Kind, SternheimerSolver
from pwresp.response.sternheimer.space import ResponseSpace
from pwresp.solvers.trial_vectors import whole
from pwresp.units import HARTREE

_FIRST_LOCAL = 3  # how much stricter a first pass with the kernel of EXX is judged: see `ResponseSetup.aim`


class FewBands(Exception):
    """A task needs more than this `count` of empty bands, and must be run again."""

    def __init__(self, count: int):
        self.count = count


class ResponseSetup:
    """What all the response equations of a ground state share, for each spin channel that holds electrons.

    The empty bands cover transitions up to `reach` (Hartree) if a modest number of bands does; see `covers`.
    `shortfalls` come from earlier passes of the adaptive refinement of ISDF exchange. With `exact`, the response sums
    over pairs in any case. With `local_exchange` it is to have the kernel of EXX, whose Hamiltonian is free of the
    Fock operator. With `whole_grid` no smaller grid may cut δn off.
    """

    def __init__(
        self,
        ground: GroundState,
        reach: float = 0.0,
        least_bands: int = 0,
        *,
        shortfalls: Sequence[Shortfall] = (),
        exact: bool = False,
        local_exchange: bool = False,
        whole_grid: bool = False,
    ):
        self.ground = ground
        self.model = ground.model
        self.reach = reach
        self.earlier_passes = len(shortfalls)
        self._density_kernel = functools.lru_cache(1)(functools.partial(density_kernel, ground))
        self._strictness = _FIRST_LOCAL if local_exchange and not shortfalls else 1
        self.channels = [
            ChannelSetup(
                channel,
                reach,
                least_bands,
                shortfalls=shortfalls,
                exact=exact,
                local_exchange=local_exchange,
                whole_grid=whole_grid,
            )
            for channel in ground.filled_channels
        ]

    @property
    def covers(self) -> bool:
        """Whether the empty bands cover the transitions up to `reach`."""
        return all(channel.covers for channel in self.channels)

    @property
    def empty(self) -> list[EmptyBands]:
        """The low empty bands of each channel."""
        return [channel.empty for channel in self.channels]

    @property
    def isdf_points(self) -> int:
        """The most interpolation points of any channel, or zero if exchange is not by ISDF."""
        return max(len(channel.fast.points) if channel.fast else 0 for channel in self.channels)

    @property
    def tolerance(self) -> float:
        """The tolerance of ISDF exchange, in Hartree."""
        return self.model.accuracy.tolerance

    @property
    def aim(self) -> float:
        """The error at which this pass of the adaptive refinement is good enough.

        The reference Hamiltonian's S_k leaves 2 % in α with the kernel of EXX, and one that holds its own solution a
        tenth of that. So a first pass must do better than the tolerance.
        """
        return self.tolerance / self._strictness

    def solver(
        self, perturbation: Kind, kernel: Kernel, *, triplet: bool = False, tda: bool = False, roots: int = 0
    ) -> SternheimerSolver[Kind]:
        """Set up the equations of a perturbation with a kernel. `roots` is the number of poles to leave room for."""
        model = self.model
        channels = tuple(setup.channel(perturbation.characters) for setup in self.channels)
        space = ResponseSpace(self.ground, [channel.block for channel in channels])
        own = ResponseOperator(space, channels)
        split = IrrepSplit(space) if len(perturbation.characters) == 2 and generators(model.basis) else whole
        shift = kernel.scissor / HARTREE
        if kernel.name != "full":  # only exchange in the kernel cancels the Madelung correction, which F leaves out
            shift += model.madelung.level_shift
        operator = ResponseOperator(
            space,
            tuple(replace(channel, eigenvalues_kn=channel.eigenvalues_kn - shift) for channel in channels),
            self._density_kernel(kernel.name, triplet),
            electron_hole=kernel.name == "full",
            tamm_dancoff=tda,
        )
        sources_dx = None
        if perturbation.has_sources and (shift or tda or kernel.name == "lrc"):
            # The sources belong to the ground state, and so to its own A − B.
            sources_dx = SternheimerSolver(own, perturbation).sources_dx
            if kernel.lrc_alpha:  # −a/q² acts on the dipole alone: α = α₀ / (1 − a α₀/Ω)
                strength = RESPONSE_WEIGHT * kernel.lrc_alpha / model.structure.volume
                operator = replace(operator, lrc_term=(strength, sources_dx))
        return SternheimerSolver(operator, perturbation, sources=sources_dx, roots=roots, split=split)
