"""Sets up the response equations of a ground state: what all sectors share, and then each sector's problem."""

import functools
import logging
from dataclasses import replace

import numpy as np

from pwresp import parallel
from pwresp.basis.waves import without
from pwresp.errors import warn
from pwresp.exchange.compressed import CompressedExchange
from pwresp.exchange.exact import ExactExchange
from pwresp.exchange.fast.response import FastResponse
from pwresp.exchange.interface import ExchangeReport, Orbitals, ResponseExchange
from pwresp.ground.cost import keeps_orbitals_on_grid
from pwresp.ground.state import GroundState
from pwresp.response.directions import FieldSymmetry
from pwresp.response.fast_space import response_space
from pwresp.response.kernels import Kernel, density_kernel
from pwresp.response.local import LocalTerms
from pwresp.response.low_space import LowSpace, empty_bands
from pwresp.response.operator import ResponseOperator
from pwresp.response.problem import Problem
from pwresp.response.sector import Sector
from pwresp.units import HARTREE

log = logging.getLogger(__name__)


class Equations:
    """The low space covers transitions up to `reach` (Hartree) if a modest number of bands does; see `covers`."""

    def __init__(self, ground: GroundState, reach: float = 0.0, least_bands: int = 0):
        self.ground, self.model, self.reach = ground, ground.model, reach
        self.exchange: ResponseExchange | None = None
        model, potential_r = ground.model, ground.stand_in_r
        space, levels_kn = self._bands(potential_r, least_bands)
        fock = None
        if model.has_fast_response:
            log.info("choosing the space for fast exchange")
            small = response_space(ground, potential_r, space, levels_kn, wide=bool(reach or least_bands))
            self.exchange = fast = FastResponse(
                model.basis, model.interaction, model.accuracy, ground.occupied_knG, small, ground.exchange.points
            )
            space, fock, self._fit_error = small.rows, fast.fock, fast.error * HARTREE
        elif model.functional.is_hybrid:
            self.exchange = exact = ExactExchange(
                model.basis, model.interaction, model.pair_radius(ground.occupied_knG)
            )
            space, fock = self._with_exact_exchange(exact, space)
        self.low = LowSpace.of(ground, space, fock, levels_kn.shape[1])

    def problem(
        self, symmetry: FieldSymmetry, kernel: Kernel, *, triplet: bool = False, tda: bool = False, roots: int = 0
    ) -> Problem:
        """The position operator belongs to the ground state, so it is found with the full kernel in any case."""
        ground, model, sector = self.ground, self.model, Sector(self.ground, symmetry)
        own = ResponseOperator(
            sector,
            LocalTerms(sector, ground.potential_r, keeps_orbitals_on_grid(model, len(sector.wedge))),
            ground.levels_kn[sector.parent_k, : model.occupied_bands],
            exchange=self.exchange.coupling(sector.wedge, sector.occupied) if self.exchange else None,
        )
        # Without exchange in the kernel, nothing cancels its term at q + G = 0 in F.
        shift = kernel.scissor / HARTREE + (0 if kernel.name == "full" else model.origin_shift)
        operator = replace(
            own,
            levels_kn=own.levels_kn - shift,
            density_kernel=density_kernel(ground, kernel.name, triplet),
            electron_hole=kernel.name == "full",
            tamm_dancoff=tda,
        )
        if not (shift or tda or kernel.name == "lrc"):
            return Problem(operator, self.low, roots=roots)
        dipoles_dx = Problem(own, self.low).dipoles_dx
        if kernel.lrc_alpha:  # −a/q² acts on the dipole alone: α = α₀ / (1 − a α₀/Ω)
            operator = replace(operator, attraction=(4 * kernel.lrc_alpha / model.structure.volume, dipoles_dx))
        return Problem(operator, self.low, dipoles=dipoles_dx, roots=roots)

    def exchange_report(self, problem: Problem, weights: np.ndarray) -> ExchangeReport:
        """The ground state's measured error, plus the exchange that solutions lose outside the space S_k."""
        report = self.ground.exchange
        if not self.model.has_fast_response:
            return report
        rows_knG, outside = problem.sector.unfolded(self.low.rows_knG), 0.0
        for weights_j in weights[weights.any(axis=1)]:
            x = problem.space.combine((weights_j if np.isrealobj(weights) else weights_j.real)[None])[0]
            rest = problem.sector.mapped(lambda k, X_nG: without(X_nG, rows_knG[k]), x)
            outside = max(outside, float(rest @ rest / (x @ x)))
        error = report.error + self._fit_error + outside * self._exchange_level
        if error > 2 * self.model.accuracy.tolerance * HARTREE:  # each of the two fits may use the tolerance
            message = (
                f"fast exchange may be off by {1e3 * error:.2g} meV here: lower --exchange-tolerance, or use exact"
            )
            warn(message)
        return replace(report, error=error)

    @functools.cached_property
    def _exchange_level(self) -> float:
        """−⟨ψ|K|ψ⟩ of a mean occupied orbital, in eV."""
        return -self.ground.energies["exact exchange"] / self.model.occupied_bands

    def _bands(self, potential_r: np.ndarray, least: int) -> tuple[Orbitals, np.ndarray]:
        ground, model, n = self.ground, self.model, self.model.occupied_bands
        rows = [c_nG[n:] for c_nG in ground.orbitals_knG]
        count = max(least, model.accuracy.low_bands(n) if model.has_fast_response else len(rows[0]))
        while True:
            rows, levels_kn = empty_bands(ground, potential_r, count, rows)
            # The stand-in's gaps are the smaller ones, so this errs on the safe side.
            spans_k = levels_kn[:, -1] - levels_kn[:, 0] + np.minimum(ground.direct_gaps_k, 0.1)
            self.covers = bool(spans_k.min() > 1.2 * self.reach)
            if self.covers or count >= 4 * n + 16 or model.structure.dimensions < 3:
                return rows, levels_kn
            count = round(1.5 * count)

    def _with_exact_exchange(self, exact: ExactExchange, bands: Orbitals) -> tuple[Orbitals, list[CompressedExchange]]:
        ground, wedge, n = self.ground, self.model.basis.wedge, self.model.occupied_bands
        space = parallel.map(
            lambda k: wedge.symmetric_span(k, np.concatenate([ground.orbitals_knG[k][n:], bands[k]]), 0.05)[1],
            range(len(wedge)),
        )
        images = exact.apply(ground.occupied_knG, space)
        return space, [CompressedExchange.of(*pair) for pair in zip(space, images, strict=True)]
