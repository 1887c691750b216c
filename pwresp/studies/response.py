"""The public face of the response: it hands each request to the code that answers it."""

import functools
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pwresp.crystal.kmesh import KMesh
from pwresp.errors import InputError, warn
from pwresp.ground.ionisation import ionisation_threshold
from pwresp.ground.model import Model
from pwresp.ground.prepare import on_mesh
from pwresp.ground.spinor_bands import check_spin_orbit
from pwresp.ground.state import GroundState
from pwresp.interpolation.infinite_mesh import (
    check_both_spins,
    check_infinite_mesh,
    fine_bands,
    fine_bands_for_limit,
    infinite_mesh_gap,
)
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.kp_spinors import KPSpinors
from pwresp.interpolation.pole_limits import FollowedExciton
from pwresp.interpolation.refined_spectrum import Refinement
from pwresp.interpolation.refinement import check_refinement, refined
from pwresp.io.output import cube
from pwresp.io.paths import check_paths
from pwresp.oep.response import kernel_gap, kernel_polarizability, kernel_spectrum
from pwresp.response.excitations import Excitations, excitations
from pwresp.response.gap import by_eigenvalue, optical_gap
from pwresp.response.lattice.phonons import Phonons
from pwresp.response.polarizability import Polarizability, polarizability
from pwresp.response.poles import InfiniteMeshGap, OpticalGap
from pwresp.response.propagated import Progress, Propagation, Signal, default_broadening, propagated, pulse_of, signals
from pwresp.response.requests import MAX_EXCITATIONS as MAX_EXCITATIONS  # a released path, as is the next
from pwresp.response.requests import MAX_FREQUENCIES as MAX_FREQUENCIES
from pwresp.response.requests import check_excitations, check_frequencies, check_kernel, spectrum_grid
from pwresp.response.scan import by_scan
from pwresp.response.single_poles import check_approximation, single_poles
from pwresp.response.spectrum import Spectrum, spectrum
from pwresp.response.sternheimer.checks.adaptive import AdaptiveRefinement, Result
from pwresp.response.sternheimer.cost import require_response_memory
from pwresp.response.sternheimer.directions import field_symmetries
from pwresp.response.sternheimer.empty_bands import EmptyBands
from pwresp.response.sternheimer.kernels import Kernel, bootstrap_alpha
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.response.threshold import marked_poles, marked_states, warn_of_continuum
from pwresp.response.weighted_alpha import StarWeights, weighted_alpha
from pwresp.runtime import parallel
from pwresp.studies.kohn_sham import require_insulator
from pwresp.studies.phonons import DAMPING, Masses, phonons
from pwresp.studies.tensor_mesh import TensorMesh
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

Tensor = TypeVar("Tensor", bound=Polarizability)

GAP_METHODS = {"eigenvalue": by_eigenvalue, "scan": by_scan}
_WHOLE_SHELL = 5  # bands beyond those asked for, so that the last shell is complete; a safety margin


class Response:
    """The linear response of a ground state. Energies are in eV. `Kernel` describes the three options."""

    def __init__(
        self, ground: GroundState, *, kernel: str = "full", scissor: float = 0.0, lrc_alpha: float | None = None
    ):
        if not ground.converged:
            raise InputError("the ground state is unfinished: pass it to ground_state as `start` first")
        require_insulator(ground)
        self.ground = ground
        self._kernel = check_kernel(ground.model, kernel, scissor, lrc_alpha)
        gap = ground.direct_gap - (ground.mesh_shift if self._kernel.name == "full" else 0)
        if scissor < 0 and gap + scissor <= 0:
            raise InputError(f"a scissor of {scissor:g} eV closes the direct gap, of which the poles see {gap:.3f} eV")
        self._tensor_mesh = TensorMesh(ground)
        self._attempts: dict[GroundState, AdaptiveRefinement] = {}
        self._fine_bands: list[KPBands] = []  # of each spin channel
        self.bound_exciton: FollowedExciton | None = None  # for the studies: that of the last gap on the infinite mesh

    @property
    def lrc_alpha(self) -> float | None:
        """The a of the long-range kernel −a/q², as given or by the bootstrap rule. None for other kernels."""
        return self._resolve_kernel().lrc_alpha

    def polarizability(self, omega: float | Sequence[float] | np.ndarray = 0.0, *, eta: float = 0.0) -> Polarizability:
        """Return α and ε at ω + iη, with the ions clamped. All frequencies share one subspace."""
        omega = check_frequencies(omega, eta)
        kernel = self._resolve_kernel()
        if self._is_local_exchange:
            return self._tensor(lambda setup: kernel_polarizability(setup, omega, float(eta)), omega, eta)
        return self._tensor(lambda setup: polarizability(setup, kernel, omega, float(eta)), omega, eta)

    def optical_gap(
        self, *, method: str = "eigenvalue", infinite_mesh: bool = False, spin_orbit: bool = False
    ) -> OpticalGap:
        """Return the lowest bright pole, and with `infinite_mesh` its limit.

        The method is 'eigenvalue', or the paper's 'scan' of α. With `spin_orbit` the limit is that of spinors.
        """
        return [*self.gap_stages(method, infinite_mesh, spin_orbit)][-1]

    def gap_stages(
        self, method: str, infinite_mesh: bool, spin_orbit: bool = False, *, in_plane: bool = False
    ) -> Iterator[OpticalGap]:
        """Yield the gap on the mesh as soon as it is known, and then that with its limit. The commands use this.

        With `in_plane` a field across a sheet is left out.
        """
        find = GAP_METHODS[check_method(method)]
        kernel = self._resolve_kernel()
        if infinite_mesh:
            check_infinite_mesh(self.ground.model, kernel)
        check_spinors(self.ground.model, spin_orbit, infinite_mesh, "--infinite-mesh")
        _warn_of_lost_symmetry(self.ground, "poles that should be degenerate are so only on a finer mesh")

        def task(setup: ResponseSetup) -> tuple[OpticalGap, list[EmptyBands]]:
            if self._is_local_exchange:
                return kernel_gap(setup), setup.empty
            return optical_gap(setup, kernel, find, exchange=spin_orbit, in_plane=in_plane), setup.empty

        gap, empty = self._solved(self.ground, task)
        gap = marked_poles(gap, self._threshold)
        yield gap
        if infinite_mesh:
            yield replace(gap, infinite_mesh=self._limit(gap, empty, kernel, spin_orbit))

    def _limit(
        self, gap: OpticalGap, empty: list[EmptyBands], kernel: Kernel, spin_orbit: bool
    ) -> InfiniteMeshGap | None:
        with parallel.threads(self.ground.model.settings.threads):
            if (bands := fine_bands_for_limit(self.ground, empty, spin_orbit)) is None:
                return None
            self._fine_bands = [infinite for _, infinite in bands]
            limit, self.bound_exciton = infinite_mesh_gap(bands, kernel, gap)
        return limit

    def excitations(
        self,
        n: int = 5,
        *,
        tda: bool = False,
        triplet: bool = False,
        approximation: str | None = None,
        nto: str | os.PathLike | None = None,
    ) -> Excitations:
        """Return the lowest n states, dark ones too. `tda` is the Tamm-Dancoff approximation.

        The `approximation` 'sma' (small matrix) or 'spa' (single pole) couples only degenerate transitions. `nto` is
        the prefix of cube files for a molecule's natural transition orbitals.
        """
        model = self.ground.model
        check_excitations(model, n, triplet, self._kernel.name)
        if nto is None:
            return self._excitations(n, tda, triplet, approximation)
        prefix = os.fspath(nto)
        cube.check_natural_orbitals(model.structure)
        parallel.on_root(lambda: check_paths(cube.orbital_paths(prefix, n), None, []))
        found = self._excitations(n, tda, triplet, approximation)
        writers = cube.orbital_writers(found, model.structure.name, prefix)
        parallel.on_root(lambda: [write(path) for path, write in writers.items()])
        return found

    def _excitations(self, n: int, tda: bool, triplet: bool, approximation: str | None) -> Excitations:
        approximation = check_approximation(self.ground.model, approximation, tda)
        kernel = self._resolve_kernel()
        bands = min(n, 12) + 1 if self.ground.model.basis.mesh.is_gamma else 1
        _warn_of_lost_symmetry(self.ground, "states that should be degenerate are so only on a finer mesh")
        if approximation:
            task = functools.partial(single_poles, kernel=kernel, count=n, approximation=approximation, triplet=triplet)
            return marked_states(self._solved(self.ground, task, 0.0, min(n, 40) + _WHOLE_SHELL), self._threshold)
        found = self._solved(self.ground, lambda setup: excitations(setup, kernel, n, tda, triplet), 0.0, bands)
        return marked_states(found, self._threshold)

    def spectrum(
        self,
        emax: float = 15.0,
        *,
        eta: float = 0.2,
        steps: int | None = None,
        refine: bool | int = False,
        spin_orbit: bool = False,
    ) -> Spectrum:
        """Return α and ε from 0 to `emax`: converged at `eta`, or with `steps` from Lanczos recursions so long.

        `refine` carries the spectrum to a finer mesh: one with this longest side, or one that suits `eta`.
        With `spin_orbit` that mesh has spinors.
        """
        omega = spectrum_grid(emax, eta, steps)
        kernel = self._resolve_kernel()
        is_refined = refine is not False and refine is not None
        check_spinors(self.ground.model, spin_orbit, is_refined, "--refine")
        if not is_refined:
            if not self._is_local_exchange:
                return self._tensor(lambda setup: spectrum(setup, kernel, omega, eta, steps), omega, eta)
            if steps is not None:
                raise InputError("the kernel of EXX depends on ω, so it has no Lanczos chain: leave out --steps")
            return self._tensor(lambda setup: kernel_spectrum(setup, omega, eta), omega, eta)
        return self.refinement(emax, eta, steps, refine, spin_orbit=spin_orbit).spectrum(self.ground.model, eta)

    def refinement(
        self,
        emax: float,
        eta: float,
        steps: int | None = None,
        refine: bool | int = True,
        *,
        widen: bool = False,
        spin_orbit: bool = False,
    ) -> Refinement:
        """For the studies: solve for a refined spectrum. With `widen` it takes as much broadening as its mesh needs."""
        omega = spectrum_grid(emax, eta, steps)
        kernel = self._resolve_kernel()
        check_refinement(self.ground.model, kernel, refine)

        def task(setup: ResponseSetup) -> Refinement:
            return refined(setup, kernel, omega, eta, steps, refine, widen=widen, spin_orbit=spin_orbit)

        return self._solved(self.ground, task, float(emax))

    def propagate(
        self,
        time: float,
        *,
        emax: float = 15.0,
        eta: float | None = None,
        kick: float | None = None,
        field: float | None = None,
        start: Progress | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> Propagation:
        """Return α and ε from `time` fs of motion after a `kick` in 1/Å, or a static `field` in V/Å that ends.

        `on_progress` gets the runs so far, every few steps. They can be the `start` of a later or longer call.
        """
        pulse = pulse_of(self.ground.model, time, emax, kick, field)
        if self._kernel != Kernel():
            raise InputError("the electrons move in the ground state's own functional: leave out kernel and scissor")
        if start is not None and start.pulse != pulse:
            raise InputError("the runs to start from had another kick, field or emax")
        eta = default_broadening(time) if eta is None else eta
        omega = spectrum_grid(emax, eta, None)
        progress = start or Progress(pulse)
        ground = self._tensor_mesh.solve_ground_state()
        with parallel.threads(ground.model.settings.threads):
            result = propagated(ground, progress, time, omega, eta, on_progress or (lambda _: None))
        warn_of_continuum(emax, self._threshold)
        return replace(result, mesh_error=self._mesh_error(ground, omega + 1j * eta))

    def phonons(
        self, *, born: str | os.PathLike | None = None, damping: float = DAMPING, masses: Masses = None
    ) -> Phonons:
        """Return the vibrations at q = 0, with the Born charges and the static response."""
        if self._kernel != Kernel():
            raise InputError("phonons belong to the functional itself: leave out kernel and scissor")
        return phonons(self._tensor_mesh, born=born, damping=damping, masses=masses)

    def signals(self, progress: Progress) -> tuple[Signal, ...]:
        """Return the signals of unfinished runs of `propagate`."""
        return signals(field_symmetries(on_mesh(self.ground.model, self.tensor_mesh).basis), progress)

    def weighted_alpha(self, weights: StarWeights) -> tuple[np.ndarray, float]:
        """For the studies: return the static α from the ground state's own mesh, and the error of exchange in it."""
        with parallel.threads(self.ground.model.settings.threads):
            return self._refinement(self.ground).further_result(lambda setup: weighted_alpha(setup, weights))

    def free_equations(self) -> None:
        """For the studies: free the equations that are kept for the next result. It will set them up anew."""
        self._attempts = {}

    def interpolated_bands(self, k_kc: np.ndarray, count: int) -> np.ndarray:
        """Return the eigenvalues [k, band] at fractional points, as on the infinite mesh; or [spin, k, band]."""
        channels = self.infinite_mesh_bands()
        with parallel.threads(self.ground.model.settings.threads):
            eigenvalues_skn = np.array([bands.corrected(bands.levels(k_kc, count)) for bands in channels]) * HARTREE
        return eigenvalues_skn if self.ground.spins else eigenvalues_skn[0]

    def infinite_mesh_bands(self, spin_orbit: bool = False) -> list[KPBands]:
        """For the studies: return each spin channel's k·p bands on the infinite mesh, from the last gap or new."""
        if not self._fine_bands or spin_orbit and not isinstance(self._fine_bands[0], KPSpinors):
            check_both_spins(self.ground.model)
            found = self._solved(self.ground, lambda setup: fine_bands(self.ground, setup.empty, spin_orbit))
            self._fine_bands = [infinite for _, infinite in found]
        return [one.scalar if isinstance(one, KPSpinors) and not spin_orbit else one for one in self._fine_bands]

    @property
    def tensor_mesh(self) -> KMesh:
        """The mesh of α and ε."""
        return self._tensor_mesh.mesh

    @tensor_mesh.setter
    def tensor_mesh(self, mesh: KMesh) -> None:
        """Choose the mesh of α and ε."""
        self._tensor_mesh.mesh = mesh

    def _tensor(self, task: Callable[[ResponseSetup], Tensor], omega: np.ndarray, eta: float) -> Tensor:
        """Run a task that gives α on the mesh that converges α, and add that mesh's error to its result."""
        ground = self._tensor_mesh.solve_ground_state()
        if not any(self.tensor_mesh.offset):
            _warn_of_lost_symmetry(ground, "elements of the tensor that should be equal are best averaged")
        reach = float(np.abs(omega).max())
        result = self._solved(ground, task, reach)
        warn_of_continuum(reach, self._threshold)
        return replace(result, mesh_error=self._mesh_error(ground, omega + 1j * eta))

    def _mesh_error(self, ground: GroundState, z_w: np.ndarray) -> float:
        scissor = self._kernel.scissor
        if self._kernel.name != "full":  # then nothing cancels the Madelung correction
            scissor += ground.mesh_shift
        return self._tensor_mesh.error(z_w, scissor)

    @property
    def _is_local_exchange(self) -> bool:
        return self._kernel.is_local_exchange(self.ground.model)

    @property
    def _threshold(self) -> float:
        return ionisation_threshold(self.ground) + self._kernel.scissor

    def _resolve_kernel(self) -> Kernel:
        """Return the kernel with its number. The bootstrap rule solves two static responses for it, once."""
        if self._kernel.name == "lrc" and self._kernel.lrc_alpha is None:
            ground = self._tensor_mesh.solve_ground_state()
            independent = self._static_epsilon(ground, replace(self._kernel, name="none"))
            rpa = self._static_epsilon(ground, replace(self._kernel, name="rpa"))
            self._mesh_error(ground, np.zeros(1))  # warns if the mesh is too coarse for these
            self._kernel = replace(self._kernel, lrc_alpha=bootstrap_alpha(independent, rpa))
        return self._kernel

    def _static_epsilon(self, ground: GroundState, kernel: Kernel) -> float:
        static = self._solved(ground, lambda setup: polarizability(setup, kernel, np.zeros(1), 0.0))
        return float(static.epsilon[0].trace().real) / 3

    def _solved(
        self, ground: GroundState, task: Callable[[ResponseSetup], Result], reach: float = 0.0, bands: int = 0
    ) -> Result:
        """Run a task that looks at frequencies up to `reach`, under the adaptive refinement of ISDF exchange.

        So it may run more than once.
        """
        reach -= min(self._kernel.scissor, 0)
        is_wide = reach > ground.direct_gap - ground.mesh_shift
        with parallel.threads(ground.model.settings.threads):
            return self._refinement(ground).result(task, reach / HARTREE if is_wide else 0.0, bands)

    def _refinement(self, ground: GroundState) -> AdaptiveRefinement:
        """Return the loop that solves tasks on a ground state. Only that of the last state is kept."""
        require_response_memory(ground.model)
        if ground not in self._attempts:
            self._attempts = {ground: AdaptiveRefinement(ground, local_exchange=self._is_local_exchange)}
        return self._attempts[ground]

    def __getstate__(self) -> dict:
        """A copy sets up its equations anew."""
        return {**vars(self), "_attempts": {}, "_fine_bands": [], "bound_exciton": None}

    def __repr__(self) -> str:
        return f"Response({self.ground}, {self._kernel})"


def _warn_of_lost_symmetry(ground: GroundState, consequence: str) -> None:
    basis = ground.model.basis
    if len(basis.symmetry.spatial(basis.points.group)) < basis.symmetry.count:
        warn(f"this mesh has less symmetry than the crystal, and so has its response: {consequence}")


def check_spinors(model: Model, spin_orbit: bool, is_interpolated: bool, option: str) -> None:
    """Refuse spin-orbit coupling without the option that interpolates the bands, or without its potentials."""
    if spin_orbit not in (True, False):
        raise InputError(f"--spin-orbit must be True or False, not {spin_orbit!r}")
    if spin_orbit and not is_interpolated:
        raise InputError(
            f"the equations on the mesh are scalar, so --spin-orbit needs {option}, which only k-meshes have"
        )
    if spin_orbit:
        check_spin_orbit(model)


def check_method(method: str) -> str:
    """Return the name of a method for the optical gap, or refuse an unknown one."""
    if method not in GAP_METHODS:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(GAP_METHODS)}")
    return method
