"""Band energies at any k-points, in the self-consistent potential and exchange of the mesh."""

import functools
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pwresp.basis.ibz import IBZ
from pwresp.basis.waves import PlaneWaves, orthogonalised
from pwresp.errors import ConvergenceError
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.exchange.ace import ACEOperator
from pwresp.hamiltonian.exchange.exact import ExactExchange
from pwresp.hamiltonian.exchange.madelung import smoothed_kernel
from pwresp.hamiltonian.exchange.pairs import pair_radius
from pwresp.hamiltonian.operator import Hamiltonian
from pwresp.runtime import parallel
from pwresp.runtime.messages import progress
from pwresp.solvers.davidson import Eigenpairs, row_norms
from pwresp.units import HARTREE

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Exchange = Callable[[np.ndarray], np.ndarray]
"""K at one k-point, on orthonormal vectors whose span its little group keeps."""

_SHIELD = 2  # loosely converged bands above those asked for, lest a degenerate set be cut; a safety margin
_LEVEL_TOLERANCE = 3e-5  # Hartree, just under 1 meV: the change of an eigenvalue at which the exchange cycles stop
_QUICK_LEVEL_TOLERANCE = 0.004 / HARTREE  # after fast exchange: the estimated error that ACE may leave in one
_QUICK_TAIL = 1e-4  # Hartree: the exchange of a band that the coarser grid may then leave out
_SHARE_OF_LEVEL = 0.05  # the least part of a degenerate level among the bands for which the whole level is taken


def band_energies(ground: GroundState, k_kc: np.ndarray, bands: int | None = None) -> np.ndarray:
    """Return the eigenvalues [k, band] in eV at fractional k-points. Two spins have [spin, k, band]."""
    if ground.spins:
        return np.array([band_energies(channel, k_kc, bands) for channel in ground.channels])
    count = bands or ground.model.sizes.bands
    return np.array(over_bands(ground, k_kc, count, lambda _, solved: solved.values[:count])) * HARTREE


def over_bands(
    ground: GroundState, k_kc: np.ndarray, count: int, function: Callable[[PlaneWaves, Eigenpairs], Result]
) -> list[Result]:
    """Solve for `count` bands, and a few rough ones, at each k-point. Return what a function makes of them."""
    model = ground.model
    tolerances_n = np.repeat([3e-4, 3e-3], [count, _SHIELD])
    with parallel.threads(model.settings.threads):
        start_r = ground.reference_potential_r if model.occupied_bands else ground.potential_r
        hybrid = _HybridBands(ground, tolerances_n) if model.functional.is_hybrid and model.occupied_bands else None

        def at(k: int) -> Result:
            waves = model.basis.waves_at(k_kc[k])
            solved = model.terms.hamiltonian(waves, start_r).bands(tolerances_n)
            if hybrid:
                solved = hybrid.at(k_kc[k], solved)
            if not solved.converged:
                raise ConvergenceError(f"the bands at k = {k_kc[k].round(3)} did not converge: raise --max-cycles")
            progress(log, "Bands", (k + 1) / len(k_kc), "bands at point %d of %d", k + 1, len(k_kc))
            return function(waves, solved)

        return parallel.map(at, range(len(k_kc)))


class _HybridBands:
    """The bands of H + K at any k-point, where K is summed over pairs with the mesh's occupied orbitals.

    After a ground state with fast exchange, the sum takes a coarser grid, and is mostly made only once.
    """

    def __init__(self, ground: GroundState, tolerances_n: np.ndarray):
        model = ground.model
        self._ground = ground
        self._potential_r = ground.potential_r
        self._tolerances_n = tolerances_n
        self._is_quick = ground.exchange.method == "fast"
        if self._is_quick:
            radius = pair_radius(model.basis, ground.occupied_knG[-1], model.interaction, _QUICK_TAIL)
            self._radius = max(radius, model.basis.radius)
        else:
            self._radius = model.pair_radius(ground.occupied_knG)

    def at(self, k_c: np.ndarray, bands: Eigenpairs) -> Eigenpairs:
        """Return the bands at a k-point, from a first guess."""
        ground = self._ground
        model = ground.model
        mesh = model.basis.mesh
        point = model.basis.point_at(k_c)
        semilocal = model.terms.hamiltonian(point.waves[0], self._potential_r)
        interaction = smoothed_kernel(model.interaction, mesh.size, k_c - mesh.points_Kc[0])
        exact = ExactExchange(model.basis, interaction, self._radius, keep_origin=True, tight=self._is_quick)
        exchange = functools.partial(exact.off_mesh, ground.occupied_knG, point)
        solve = self._in_growing_space if self._is_quick else self._by_cycles
        return solve(point, semilocal, exchange, bands)

    def _by_cycles(self, point: IBZ, semilocal: Hamiltonian, exchange: Exchange, bands: Eigenpairs) -> Eigenpairs:
        """Build the ACE operator anew on the last bands, until their energies settle."""
        for cycle in range(self._ground.model.settings.max_cycles):
            before_n = bands.values
            _, space_nG = point.symmetric_span(0, bands.vectors, _SHARE_OF_LEVEL)
            ace = ACEOperator.of(space_nG, exchange(space_nG))
            bands = semilocal.plus(ace).bands(self._tolerances_n, bands.vectors)
            if cycle > 0 and np.abs(bands.values - before_n)[:-_SHIELD].max() < _LEVEL_TOLERANCE:
                return bands
        return replace(bands, converged=False)

    def _in_growing_space(
        self, point: IBZ, semilocal: Hamiltonian, exchange: Exchange, bands: Eigenpairs
    ) -> Eigenpairs:
        """Build the ACE operator on the guess, and add to its space only what some band lacks there.

        ACE misses only ⟨δ|K|δ⟩, where δ is the part of a band outside its space. Such a δ is made of empty bands,
        so that is about |δ|² times the exchange of one.
        """
        model = self._ground.model
        _, space_xG = point.symmetric_span(0, bands.vectors, _SHARE_OF_LEVEL)
        images_xG = exchange(space_xG)
        for _ in range(model.settings.max_cycles):
            ace = ACEOperator.of(space_xG, images_xG)
            bands = semilocal.plus(ace).bands(self._tolerances_n, bands.vectors)
            outside_nG = orthogonalised(bands.vectors[:-_SHIELD], space_xG)
            empty_nG = bands.vectors[min(model.occupied_bands, len(outside_nG)) :]
            errors_n = row_norms(outside_nG) ** 2 * np.abs(np.vecdot(empty_nG, ace(empty_nG))).max()
            if errors_n.max() < _QUICK_LEVEL_TOLERANCE:
                return bands
            lacking_xG = outside_nG[errors_n > _QUICK_LEVEL_TOLERANCE / 2]
            _, new_xG = point.symmetric_span(0, lacking_xG / row_norms(lacking_xG)[:, None], _SHARE_OF_LEVEL)
            space_xG = np.concatenate([space_xG, new_xG])
            images_xG = np.concatenate([images_xG, exchange(new_xG)])
        return replace(bands, converged=False)
