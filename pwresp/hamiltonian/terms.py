"""The terms of the Kohn-Sham energy, each behind the interface of `Term`, and their sum.

    H = −∇²/2 + v_local + V_nonlocal + v_Hartree + v_xc + K

The ground state, the forces, the response, the interpolation of bands and the propagation in time all take H from
`Terms`. To add a term, write its class in this file and list it in `TERMS`: docs/architecture.md has the recipe.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.batches import KPointBatch, batched
from pwresp.basis.occupation import PER_ORBITAL
from pwresp.basis.waves import PlaneWaves, overlaps
from pwresp.crystal.displacements import on_site
from pwresp.hamiltonian.asymptotic import asymptotic_potential
from pwresp.hamiltonian.ewald import ewald, ewald_force_constants
from pwresp.hamiltonian.exchange.ace import ACEOperator
from pwresp.hamiltonian.exchange.interface import Orbitals
from pwresp.hamiltonian.hartree import Hartree
from pwresp.hamiltonian.ions import Ions
from pwresp.hamiltonian.operator import Diagonal, Hamiltonian, Operator
from pwresp.hamiltonian.projectors import NonlocalPotential, Projectors
from pwresp.hamiltonian.semilocal import Semilocal
from pwresp.hamiltonian.spin_semilocal import SpinSemilocal
from pwresp.pseudopotentials import Pseudopotential
from pwresp.runtime import parallel
from pwresp.xc import Functional

DensityKernel = Callable[[np.ndarray], np.ndarray]
"""The map δn → δv, on the sphere. Between spin channels both are arrays [s, g]."""

NO_SHIFT = np.zeros(3)

# A GTH density falls to 1e-5 at a nucleus, where a GGA kernel gives false poles. A small Gaussian of this
# height and width fills the hole; it moves a PBE result by under 0.01 %.
_FILLING = (5e-4, 0.5)
_NUCLEI = (1e-3, 0.7)  # height and width, by trial, of Gaussians that tell a pseudo-density's hole from the vacuum


@dataclass(frozen=True, eq=False)
class System:
    """What the terms are made from. `field_v` is a static field on a molecule, in atomic units."""

    basis: Basis
    functional: Functional
    pseudos: Mapping[str, Pseudopotential]
    electrons: int
    ions: Ions
    projectors: Projectors
    hartree: Hartree
    field_v: tuple[float, ...] | None


@dataclass(frozen=True, eq=False)
class Occupied:
    """The occupied orbitals at the irreducible k-points and their density, for each spin channel.

    A closed shell has one channel, which holds both spins. A kick moves each k by `shift_v`.
    """

    orbitals_sknG: Sequence[Orbitals]
    density_sg: np.ndarray
    shift_v: np.ndarray | None = None

    @classmethod
    def of(cls, basis: Basis, orbitals_sknG: Sequence[Orbitals]) -> "Occupied":
        """Return these orbitals with their own density."""
        return cls(orbitals_sknG, basis.densities(orbitals_sknG))

    @property
    def density_g(self) -> np.ndarray:
        """The density of all electrons."""
        return self.density_sg.sum(axis=0)

    def over_electrons(self, of_orbitals: Callable[[Orbitals], Any]) -> Any:
        """Return the sum over the channels of a function of their orbitals, times the electrons in an orbital."""
        total = sum(of_orbitals(orbitals) for orbitals in self.orbitals_sknG if len(orbitals[0]))
        return PER_ORBITAL / len(self.orbitals_sknG) * total


class Term:
    """One term of the energy, in atomic units. A subclass overrides what it has, and the rest is zero.

    Its action on an orbital is that of its local `potential` plus that of its `operator`.
    """

    name = ""  # its key in `GroundState.energies`
    is_one_electron = False  # whether its energy is linear in the density matrix

    def __init__(self, system: System):
        self.system = system
        self.basis = system.basis

    @property
    def is_present(self) -> bool:
        """Whether the system has this term at all."""
        return True

    def energy(self, occupied: Occupied) -> float:
        """Return the term's energy per cell."""
        return 0.0

    def potential(self, n_g: np.ndarray) -> np.ndarray | None:
        """Return the local potential δE/δn on the sphere."""
        return None

    def operator(self, waves: PlaneWaves | KPointBatch, shift_v: np.ndarray) -> Operator | None:
        """Return the part of the action that is no local potential, with each wave vector moved by `shift_v`."""
        return None

    def projections(self, waves: PlaneWaves, c_nG: np.ndarray, shifts_xv: np.ndarray) -> np.ndarray | None:
        """Return ⟨n|β_p⟩ as [shift, n, p] if `operator` is made of projectors. An override can only be quicker."""
        found = []
        for shift_v in shifts_xv:
            operator = self.operator(waves, shift_v)
            if not isinstance(operator, NonlocalPotential):
                return None
            found.append(overlaps(operator.beta_pG.astype(c_nG.dtype), c_nG).T)
        return np.array(found)

    def kernel(self, n_g: np.ndarray, *, triplet: bool) -> DensityKernel | None:
        """Return the kernel δv/δn at this density. For a triplet, δn is the change of the magnetisation."""
        return None

    def potentials(self, n_sg: np.ndarray) -> np.ndarray | None:
        """Return the potential of each spin channel. Only a term that tells the spins apart need override this."""
        return self.potential(n_sg.sum(axis=0))

    def kernels(self, n_sg: np.ndarray, *, triplet: bool) -> DensityKernel | None:
        """Return the kernel between the spin channels. Only a term that tells the spins apart need override this."""
        kernel = self.kernel(n_sg.sum(axis=0), triplet=triplet)
        return None if kernel is None else on_total_density(kernel)

    def k_derivative(self, batch: KPointBatch, direction_v: np.ndarray, shift_v: np.ndarray) -> Operator | None:
        """Return the derivative of `operator` by k along a direction. It acts on Fourier coefficients."""
        return None

    def forces(self, occupied: Occupied) -> np.ndarray | None:
        """Return −∂E/∂R of each atom at fixed orbitals, as summed over the irreducible k-points."""
        return None

    def displaced_potentials(self, n_sg: np.ndarray, u_pav: np.ndarray) -> np.ndarray | None:
        """Return the change of `potentials` at a fixed density, to first order in each pattern, as [p, s, g]."""
        return None

    def displaced_operator(self, batch: KPointBatch, u_av: np.ndarray) -> Operator | None:
        """Return the change of `operator` to first order in the atoms' displacements."""
        return None

    def force_constants(self, occupied: Occupied) -> np.ndarray | None:
        """Return ∂²E/∂R_a ∂R_b at fixed orbitals, as [atom, 3, atom, 3] and as summed over the irreducible k-points."""
        return None

    def trace(self, occupied: Occupied) -> float:
        """Return the sum of ⟨ψ|operator|ψ⟩ over all electrons."""
        shift_v = NO_SHIFT if occupied.shift_v is None else occupied.shift_v

        def in_batch(orbitals: Orbitals, batch: KPointBatch) -> np.ndarray:
            operator = self.operator(batch, shift_v)
            assert operator is not None
            psi_knG = batch.taken(orbitals)
            diagonal_kn = np.vecdot(psi_knG, operator(psi_knG)).real
            return self.basis.points.weights_k[batch.ks] @ diagonal_kn

        def of_channel(orbitals: Orbitals) -> float:
            batches = batched(self.basis.ibz.waves, len(orbitals[0]))
            return float(parallel.total(functools.partial(in_batch, orbitals), batches).sum())

        return occupied.over_electrons(of_channel)


class Kinetic(Term):
    """The kinetic energy, which is |k + G|²/2 for a plane wave."""

    name = "kinetic"
    is_one_electron = True

    def energy(self, occupied: Occupied) -> float:
        """Return Σ ⟨ψ|−∇²/2|ψ⟩ over all electrons."""
        return self.trace(occupied)

    def operator(self, waves: PlaneWaves | KPointBatch, shift_v: np.ndarray) -> Operator:
        """Return the diagonal operator |k + G + shift|²/2."""
        if not shift_v.any():
            return Diagonal(waves.kinetic_G)
        return Diagonal(waves.kinetic_G + waves.wave_vectors_along(shift_v) + shift_v @ shift_v / 2)

    def k_derivative(self, batch: KPointBatch, direction_v: np.ndarray, shift_v: np.ndarray) -> Operator:
        """Return the diagonal operator (k + G + shift) · direction."""
        return Diagonal(batch.wave_vectors_along(direction_v) + shift_v @ direction_v)


class LocalPseudopotential(Term):
    """The local part of the ions' potential."""

    name = "local"
    is_one_electron = True

    def energy(self, occupied: Occupied) -> float:
        """Return ∫ n v_local d³r."""
        return self.basis.sphere.integral(occupied.density_g, self.system.ions.potential.f_g)

    def potential(self, n_g: np.ndarray) -> np.ndarray:
        """Return v_local, which does not depend on the density."""
        return self.system.ions.potential.f_g

    def forces(self, occupied: Occupied) -> np.ndarray:
        """Return −∫ n ∂v_local/∂R d³r."""
        return self.system.ions.potential.forces(occupied.density_g)

    def displaced_potentials(self, n_sg: np.ndarray, u_pav: np.ndarray) -> np.ndarray:
        """Return u·∂v_local/∂R."""
        return np.array([len(n_sg) * [self.system.ions.potential.displaced(u_av)] for u_av in u_pav])

    def force_constants(self, occupied: Occupied) -> np.ndarray:
        """Return ∫ n ∂²v_local/∂R² d³r."""
        return self.system.ions.potential.force_constants(occupied.density_g)


class NonlocalPseudopotential(Term):
    """The separable part of the ions' potential, Σ |β⟩ D ⟨β|: Kleinman and Bylander, PRL 48, 1425 (1982)."""

    name = "nonlocal"
    is_one_electron = True

    def energy(self, occupied: Occupied) -> float:
        """Return Σ ⟨ψ|V|ψ⟩ over all electrons."""
        return self.trace(occupied)

    def operator(self, waves: PlaneWaves | KPointBatch, shift_v: np.ndarray) -> Operator:
        """Return V in these plane waves."""
        return self.system.projectors.at(waves, shift_v)

    def projections(self, waves: PlaneWaves, c_nG: np.ndarray, shifts_xv: np.ndarray) -> np.ndarray:
        """Return ⟨n|β_p⟩ at all shifts at once."""
        return self.system.projectors.projections(waves, c_nG, shifts_xv)

    def k_derivative(self, batch: KPointBatch, direction_v: np.ndarray, shift_v: np.ndarray) -> Operator:
        """Return ∂V/∂k along a direction."""
        return self.system.projectors.k_derivative(batch, direction_v, shift_v)

    def forces(self, occupied: Occupied) -> np.ndarray:
        """Return −Σ ⟨ψ|∂V/∂R|ψ⟩ over all electrons."""
        return self._over_electrons(self.system.projectors.forces, occupied)

    def displaced_operator(self, batch: KPointBatch, u_av: np.ndarray) -> Operator:
        """Return u·∂V/∂R."""
        return self.system.projectors.displaced(batch, u_av)

    def force_constants(self, occupied: Occupied) -> np.ndarray:
        """Return Σ ⟨ψ|∂²V/∂R²|ψ⟩ over all electrons."""
        return on_site(self._over_electrons(self.system.projectors.force_constants, occupied))

    def _over_electrons(self, of_orbitals: Callable[..., np.ndarray], occupied: Occupied) -> np.ndarray:
        """Return the weighted sum over the irreducible k-points of a function of their plane waves and orbitals."""

        def at(orbitals: Orbitals, k: int) -> np.ndarray:
            return self.basis.points.weights_k[k] * of_orbitals(self.basis.ibz.waves[k], orbitals[k])

        ks = range(len(self.basis.points))
        return occupied.over_electrons(lambda orbitals: parallel.total(functools.partial(at, orbitals), ks))


class HartreeRepulsion(Term):
    """The classical repulsion of the electrons. Its potential is linear in the density, and so is its own kernel."""

    name = "hartree"

    def energy(self, occupied: Occupied) -> float:
        """Return ½ ∫ n v_H d³r."""
        return self.system.hartree.energy(occupied.density_g)

    def potential(self, n_g: np.ndarray) -> np.ndarray:
        """Return v_H(G) = v(G) n(G)."""
        return self.system.hartree.potential(n_g)

    def kernel(self, n_g: np.ndarray, *, triplet: bool) -> DensityKernel | None:
        """Return the map δn → v_H[δn], or None for a triplet."""
        if triplet:  # it moves no charge
            return None
        return self.system.hartree.potential


class SemilocalXC(Term):
    """The semilocal part of exchange and correlation. It alone sees the ions' model core charge."""

    name = "xc"

    def energy(self, occupied: Occupied) -> float:
        """Return E_xc of the valence density plus the core charge."""
        return self._energy_and_potentials(occupied.density_sg)[0]

    def potential(self, n_g: np.ndarray) -> np.ndarray:
        """Return v_xc = δE_xc/δn of a closed shell."""
        return self.potentials(n_g[None])[0]

    def potentials(self, n_sg: np.ndarray) -> np.ndarray:
        """Return v_xc of each channel. It is symmetrised, as its grid may lack some of the symmetry."""
        return np.array([self.basis.symmetrized(v_g, self.basis.ibz) for v_g in self._energy_and_potentials(n_sg)[1]])

    def kernel(self, n_g: np.ndarray, *, triplet: bool) -> DensityKernel | None:
        """Return a closed shell's adiabatic kernel f_xc = δv_xc/δn, or None if there is no semilocal part."""
        if not self.system.functional.has_semilocal:
            return None
        # The ripples of a core charge can cancel the valence density, and the kernel grows without bound there.
        semilocal = Semilocal(self.basis, self.system.functional)
        return semilocal.kernel(n_g + self._kernel_core(), triplet=triplet, least_g=n_g / 2)

    def kernels(self, n_sg: np.ndarray, *, triplet: bool) -> DensityKernel | None:
        """Return the adiabatic kernel between the channels."""
        if len(n_sg) == 1 or not self.system.functional.has_semilocal:
            return super().kernels(n_sg, triplet=triplet)
        return SpinSemilocal(self.basis, self.system.functional).kernel(n_sg + self._kernel_core() / 2, n_sg / 2)

    def forces(self, occupied: Occupied) -> np.ndarray | None:
        """Return −∫ v_xc ∂n_core/∂R d³r, or None if no ion has a core charge."""
        if not self._has_core:
            return None
        return self.system.ions.core.forces(self._potential_on_core(occupied))

    def displaced_potentials(self, n_sg: np.ndarray, u_pav: np.ndarray) -> np.ndarray | None:
        """Return f_xc u·∂n_core/∂R, or None if there is no core charge or no kernel."""
        kernel = self._kernel_of_core(n_sg) if self._has_core else None
        if kernel is None:
            return None
        return np.array([kernel(self.system.ions.core.displaced(u_av)) for u_av in u_pav])

    def force_constants(self, occupied: Occupied) -> np.ndarray | None:
        """Return ∫ v_xc ∂²n_core/∂R² + ∂n_core/∂R f_xc ∂n_core/∂R' d³r, or None if no ion has a core charge."""
        if not self._has_core:
            return None
        kernel = self._kernel_of_core(occupied.density_sg)
        on_core = None if kernel is None else lambda core_g: kernel(core_g).mean(axis=0)
        return self.system.ions.core.force_constants(self._potential_on_core(occupied), on_core)

    @property
    def _has_core(self) -> bool:
        return any(pseudo.has_core for pseudo in self.system.pseudos.values())

    def _potential_on_core(self, occupied: Occupied) -> np.ndarray:
        """Return δE_xc/δn_core. The channels share the core charge equally."""
        return self._energy_and_potentials(occupied.density_sg)[1].mean(axis=0)

    def _kernel_of_core(self, n_sg: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return the map from δn_core to δv_xc of each channel."""
        kernel = self.kernels(n_sg, triplet=False)
        if kernel is None:
            return None
        return lambda core_g: kernel(np.broadcast_to(core_g / len(n_sg), n_sg.shape))

    def _kernel_core(self) -> np.ndarray:
        """Return what the kernel sees beside the valence density."""
        ions = self.system.ions
        return ions.core.f_g + ions.gaussians(*_FILLING) if self.system.functional.is_gga else ions.core.f_g

    def _energy_and_potentials(self, n_sg: np.ndarray) -> tuple[float, np.ndarray]:
        seen_sg = n_sg + self.system.ions.core.f_g / len(n_sg)
        if len(n_sg) == 2:
            return SpinSemilocal(self.basis, self.system.functional).energy_and_potentials(seen_sg)
        energy, v_g = Semilocal(self.basis, self.system.functional).energy_and_potential(seen_sg[0])
        return energy, v_g[None]


class AsymptoticCorrection(Term):
    """LB94's correction of v_xc, which gives it a −1/r tail. It is a potential with no energy and no kernel."""

    name = "asymptotic"

    @property
    def is_present(self) -> bool:
        """Whether the functional has the correction."""
        return self.system.functional.asymptotic != 0

    def potential(self, n_g: np.ndarray) -> np.ndarray:
        """Return the correction, which far out goes over into the potential of Fermi and Amaldi."""
        ions = self.system.ions
        beta = self.system.functional.asymptotic
        tail_g = self.system.hartree.fermi_amaldi(n_g, self.system.electrons)
        v_g = asymptotic_potential(self.basis, beta, n_g, ions.core.f_g, tail_g, ions.gaussians(*_NUCLEI))
        return self.basis.symmetrized(v_g, self.basis.ibz)


class StaticField(Term):
    """The potential E·r of a uniform field on a molecule, from which a propagation can start."""

    name = "field"
    is_one_electron = True

    @property
    def is_present(self) -> bool:
        """Whether the system is in a static field."""
        return self.system.field_v is not None

    def energy(self, occupied: Occupied) -> float:
        """Return ∫ n E·r d³r."""
        return self.basis.sphere.integral(occupied.density_g, self.potential(occupied.density_g))

    def potential(self, n_g: np.ndarray) -> np.ndarray:
        """Return E·r on the sphere."""
        return self.basis.coordinate(np.array(self.system.field_v))


class IonRepulsion(Term):
    """The repulsion of the ions, by Ewald's method. It does not act on the electrons."""

    name = "ewald"

    @property
    def _charges(self) -> dict[str, float]:
        return {symbol: pseudo.valence for symbol, pseudo in self.system.pseudos.items()}

    @functools.cached_property
    def _energy_and_forces(self) -> tuple[float, np.ndarray]:
        return ewald(self.basis.structure, self._charges)

    def energy(self, occupied: Occupied) -> float:
        """Return the Ewald energy."""
        return float(self._energy_and_forces[0])

    def forces(self, occupied: Occupied) -> np.ndarray:
        """Return the forces of the ions on one another."""
        return self._energy_and_forces[1]

    def force_constants(self, occupied: Occupied) -> np.ndarray:
        """Return the force constants of the bare ions."""
        return ewald_force_constants(self.basis.structure, self._charges)


TERMS: tuple[type[Term], ...] = (
    Kinetic,
    LocalPseudopotential,
    NonlocalPseudopotential,
    HartreeRepulsion,
    SemilocalXC,
    AsymptoticCorrection,
    StaticField,
    IonRepulsion,
)


class FockExchange(Term):
    """Exact exchange K, without its Madelung correction, as one ACE operator for each irreducible k-point.

    K is made from orbitals and not from the density, so it is not among `TERMS`: whoever holds the orbitals adds it.
    For the same reason its kernel acts on orbitals, as the `Coupling` of exchange/interface.py. It adds no force,
    since plane waves do not move with the atoms, and it needs no derivative by k: see electric_field.py.
    """

    name = "exact exchange"

    def __init__(self, system: System, ace: Sequence[ACEOperator]):
        super().__init__(system)
        self._ace = ace

    def energy(self, occupied: Occupied) -> float:
        """Return the exchange energy, if these are the orbitals that K was made from."""
        return self.trace(occupied) / 2

    def operator(self, waves: PlaneWaves | KPointBatch, shift_v: np.ndarray = NO_SHIFT) -> Operator:
        """Return the ACE operator on a batch of irreducible k-points."""
        assert isinstance(waves, KPointBatch)
        return ACEOperator.on(waves, [self._ace[k] for k in waves.ks])


class Terms:
    """A sum of terms. By default it has all of `TERMS` that are present in the system."""

    def __init__(self, system: System, terms: Sequence[Term] | None = None):
        self.system = system
        if terms is None:
            terms = [kind(system) for kind in TERMS]
        self._terms = [term for term in terms if term.is_present]

    def with_functional(self, functional: Functional) -> "Terms":
        """Return the terms of the same ions with another functional."""
        return Terms(replace(self.system, functional=functional))

    def only(self, *kinds: type[Term]) -> "Terms":
        """Return the sum of the terms of these kinds."""
        return Terms(self.system, [term for term in self._terms if isinstance(term, kinds)])

    @property
    def one_electron(self) -> "Terms":
        """The sum of the terms that are linear in the density matrix."""
        return Terms(self.system, [term for term in self._terms if term.is_one_electron])

    def energies(self, occupied: Occupied) -> dict[str, float]:
        """Return the energy of each term by its name."""
        return {term.name: term.energy(occupied) for term in self._terms}

    def potential(self, n_g: np.ndarray) -> np.ndarray:
        """Return the sum of the local potentials at the density of a closed shell."""
        return self.potentials(n_g[None])[0]

    def potentials(self, n_sg: np.ndarray) -> np.ndarray:
        """Return the sum of the local potentials of each spin channel, at their densities."""
        return sum(_present([term.potentials(n_sg) for term in self._terms]), np.zeros_like(n_sg))

    def hamiltonian(
        self, waves: PlaneWaves | KPointBatch, potential_r: np.ndarray | None = None, shift_v: np.ndarray = NO_SHIFT
    ) -> Hamiltonian:
        """Return H in some plane waves, with the values of `potential` on their grid. They can be put in later."""
        operators = _present([term.operator(waves, shift_v) for term in self._terms])
        return Hamiltonian(waves, potential_r, tuple(operators))

    def projections(self, waves: PlaneWaves, c_nG: np.ndarray, shifts_xv: np.ndarray) -> np.ndarray:
        """Return ⟨n|β_p⟩ as [shift, n, p], for complex orbitals and all projectors of `Hamiltonian.separable`."""
        return np.concatenate(_present([term.projections(waves, c_nG, shifts_xv) for term in self._terms]), axis=2)

    def kernels(self, n_sg: np.ndarray, *, triplet: bool = False) -> DensityKernel | None:
        """Return the sum of the kernels between the spin channels, or None if no term has one."""
        kernels = _present([term.kernels(n_sg, triplet=triplet) for term in self._terms])
        return _sum_of(kernels) if kernels else None

    def k_derivative(
        self, batch: KPointBatch, direction_v: np.ndarray, shift_v: np.ndarray = NO_SHIFT, real: type | np.dtype = float
    ) -> Callable:
        """Return the velocity operator ∂H/∂k along a direction, in a precision. It acts on Fourier coefficients."""
        operators = _present([term.k_derivative(batch, direction_v, shift_v) for term in self._terms])
        return _sum_of([operator.in_precision(real) for operator in operators])

    def forces(self, occupied: Occupied) -> np.ndarray:
        """Return the Hellmann-Feynman forces. They are still to be averaged over the space group."""
        return np.sum(_present([term.forces(occupied) for term in self._terms]), axis=0)

    def displaced_potentials(self, n_sg: np.ndarray, u_pav: np.ndarray) -> np.ndarray:
        """Return the change of each channel's local potential at a fixed density, for each pattern of displacements."""
        return np.sum(_present([term.displaced_potentials(n_sg, u_pav) for term in self._terms]), axis=0)

    def displaced_operator(self, batch: KPointBatch, u_av: np.ndarray, real: type | np.dtype = float) -> Callable:
        """Return the change of the rest of H, to first order in the atoms' displacements."""
        operators = _present([term.displaced_operator(batch, u_av) for term in self._terms])
        return _sum_of([operator.in_precision(real) for operator in operators])

    def force_constants(self, occupied: Occupied) -> np.ndarray:
        """Return the force constants at fixed orbitals. They are still to be averaged over the space group."""
        return np.sum(_present([term.force_constants(occupied) for term in self._terms]), axis=0)


def on_total_density(kernel: DensityKernel) -> DensityKernel:
    """Return the kernel between the spin channels of one that sees only their sum, and acts on all alike."""
    return lambda dn_sg: np.broadcast_to(kernel(dn_sg.sum(axis=0)), dn_sg.shape)


def _present(parts: list) -> list:
    return [part for part in parts if part is not None]


def _sum_of(maps: list[Callable]) -> Callable[[np.ndarray], np.ndarray]:
    """Return the sum of some linear maps."""
    first, *others = maps
    return lambda x: sum((other(x) for other in others), first(x))
