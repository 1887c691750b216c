"""A fully specified problem: structure, functional, pseudopotentials and basis."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

from pwresp.basis import occupation
from pwresp.basis.basis import Basis
from pwresp.basis.coulomb import Coulomb
from pwresp.basis.sizes import Sizes
from pwresp.crystal.structure import Structure
from pwresp.crystal.vacuum import empty_layers
from pwresp.errors import InputError
from pwresp.ground.screening import Screening, takes_quick_way
from pwresp.hamiltonian.exchange.interface import Orbitals
from pwresp.hamiltonian.exchange.isdf.ranks import Accuracy
from pwresp.hamiltonian.exchange.madelung import Madelung
from pwresp.hamiltonian.exchange.pairs import pair_radius
from pwresp.hamiltonian.hartree import Hartree
from pwresp.hamiltonian.ions import Ions
from pwresp.hamiltonian.projectors import Projectors
from pwresp.hamiltonian.terms import System, Terms
from pwresp.pseudopotentials import Pseudopotential
from pwresp.runtime import parallel
from pwresp.settings import Settings
from pwresp.units import HARTREE
from pwresp.xc import Functional, get_functional


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fully specified Kohn-Sham problem. Make one with `prepare`.

    `settings` has every default filled in. Each term is built when first used.
    """

    settings: Settings
    basis: Basis
    functional: Functional
    pseudos: Mapping[str, Pseudopotential]
    mesh_is_default: bool = False  # then α and ε may take a finer one
    screening: Screening | None = None  # of a functional that finds its own ε
    field_v: tuple[float, ...] | None = None  # a static field on a molecule, in atomic units
    channel: int | None = None  # 0 for ↑ and 1 for ↓, in one of the `channels` of a spin-polarised model

    @property
    def structure(self) -> Structure:
        """The cell and its atoms."""
        return self.basis.structure

    @property
    def seeks_epsilon(self) -> bool:
        """Whether the functional, and potentials that follow it, still hold trial values of ε or μ."""
        return self.screening is not None and not self.screening.is_settled

    @property
    def takes_quick_way(self) -> bool:
        """Whether the functional takes the shortcuts of docs/numerics.md."""
        return takes_quick_way(self.settings)

    @property
    def electrons(self) -> int:
        """The number of valence electrons in the cell."""
        return round(sum(self.charges[symbol] for symbol in self.structure.symbols)) - (self.settings.charge or 0)

    @property
    def is_spin_polarised(self) -> bool:
        """Whether each spin has orbitals of its own."""
        return self.settings.spin is not None

    @property
    def occupied_by_channel(self) -> tuple[int, ...]:
        """The number of occupied bands in each spin channel. A closed shell has one channel."""
        return occupation.occupied_bands(self.electrons, self.settings.spin)

    @property
    def occupied_bands(self) -> int:
        """The number of occupied bands of a closed shell, or of one spin channel."""
        if self.is_spin_polarised and self.channel is None:
            raise InputError("each spin has its own bands here: take them from one of the `channels`")
        return self.occupied_by_channel[self.channel or 0]

    @property
    def channel_weight(self) -> float:
        """The weight of one spin channel in a sum over all: 1 in a closed shell, and otherwise ½."""
        return 1 / len(self.occupied_by_channel)

    @property
    def channels(self) -> tuple["Model", ...]:
        """The problem as each spin channel sees it. A closed shell is its own only channel."""
        return self._spin_channels if self.is_spin_polarised and self.channel is None else (self,)

    @functools.cached_property
    def _spin_channels(self) -> tuple["Model", ...]:
        channels = replace(self, channel=0), replace(self, channel=1)
        for channel in channels:  # They share what is dear to build.
            vars(channel).update(terms=self.terms, ions=self.ions, projectors=self.projectors, madelung=self.madelung)
        return channels

    @property
    def empty_bands(self) -> int:
        """The number of empty bands that are carried along to find the gap, and to let bands cross it in the SCF.

        The channel with fewer electrons carries as many bands in all as the other.
        """
        most = max(self.occupied_by_channel)
        fewer = 0 if self.channel is None else most - self.occupied_bands
        return _spare_bands(most) + fewer

    @property
    def charges(self) -> dict[str, float]:
        """The valence charge of each element's ion."""
        return {symbol: pseudo.valence for symbol, pseudo in self.pseudos.items()}

    @property
    def exchange_method(self) -> str:
        """The way to sum exact exchange: 'exact', 'fast' (ISDF), or 'none' for a functional without it."""
        return self.settings.exchange if self.functional.has_exact_exchange else "none"

    @property
    def has_fast_response(self) -> bool:
        """Whether the response uses ISDF exchange too.

        A molecule has no sum over k to save, and dark states that a small space misses. It sums over pairs.
        """
        return self.exchange_method == "fast" and self.structure.dimensions > 0

    @functools.cached_property
    def terms(self) -> Terms:
        """The terms of the Hamiltonian, but for exact exchange."""
        parts = (self.ions, self.projectors, self.hartree)
        return Terms(System(self.basis, self.functional, self.pseudos, self.electrons, *parts, self.field_v))

    @functools.cached_property
    def reference_terms(self) -> Terms:
        """The terms of the reference Hamiltonian: PBE's in place of a hybrid's, and otherwise the model's own."""
        return self.terms.with_functional(get_functional("PBE")) if self.functional.is_hybrid else self.terms

    @functools.cached_property
    def hartree(self) -> Hartree:
        """The Hartree interaction of densities in this cell."""
        return Hartree(self.basis)

    @functools.cached_property
    def ions(self) -> Ions:
        """The ions, with their local potentials and atomic densities."""
        tapers_core = self.functional.is_gga and bool(self.structure.open_axes or empty_layers(self.structure))
        return Ions(self.structure, self.basis.sphere, self.pseudos, self.hartree, tapers_core=tapers_core)

    @functools.cached_property
    def projectors(self) -> Projectors:
        """The nonlocal projectors of the pseudopotentials."""
        return Projectors(self.structure, self.pseudos, self.basis.radius)

    @property
    def interaction(self) -> Coulomb:
        """The interaction in exact exchange, with the functional's fraction."""
        return Coulomb(self.structure, self.functional.interaction)

    @functools.cached_property
    def madelung(self) -> Madelung:
        """The Madelung correction, which is the term of exact exchange at q + G = 0."""
        return Madelung(self.interaction, self.basis, self.electrons, self.functional.is_hybrid)

    @property
    def accuracy(self) -> Accuracy:
        """The accuracy that is asked of ISDF exchange."""
        assert self.settings.exchange_tolerance is not None
        fraction = self.functional.interaction.largest_fraction
        return Accuracy(self.settings.exchange_tolerance / HARTREE, fraction, self.takes_quick_way)

    @property
    def sizes(self) -> Sizes:
        """The sizes of the problem, from which memory and time are estimated."""
        projectors = sum(2 * l + 1 for symbol in self.structure.symbols for l in self.pseudos[symbol].angular_momenta)
        threads = self.settings.threads or parallel.default_threads()
        counts = self.occupied_by_channel
        bands = max(counts) + _spare_bands(max(counts))
        return Sizes(self.basis, max(counts), bands, projectors, threads, parallel.ranks(), len(counts))

    def pair_radius(self, occupied: Orbitals, *, response: bool = False) -> float:
        """Return the |Q| up to which exact exchange holds pair densities.

        It leaves out under 1e-7 Hartree per band, for the sake of the energy, and in a molecule's response under 1e-5.
        """
        share = 1.0 if response and not self.structure.dimensions else 0.01
        tail = share * min(self.settings.tolerance, 1e-5)
        return max(pair_radius(self.basis, occupied[-1], self.interaction, tail), 1.2 * self.basis.radius)

    def with_basis(self, basis: Basis) -> "Model":
        """Return the same problem in another basis, such as that of a strained cell."""
        return replace(self, basis=basis)

    def __repr__(self) -> str:
        return f"Model({self.structure.formula}, {self.functional.name}, {self.electrons} electrons, {self.basis})"


def _spare_bands(occupied: int) -> int:
    return max(4, occupied // 4)
