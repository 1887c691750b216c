"""A crystal's static α from a coarse mesh through its band edges, by giving each k-point the weight that it deserves.

α peaks at the band edges, so such a mesh overrates it: more than twofold for GaAs on 4³. Independent particles tell by
how much each star of k-points does so. Its dipoles are scaled by the root of that ratio before the response is solved,
so that the kernel does not spread the excess to the other points.
"""

from dataclasses import dataclass

import numpy as np

from pwresp.basis.occupation import RESPONSE_WEIGHT
from pwresp.response.sternheimer.block import SymmetryBlock
from pwresp.response.sternheimer.checks.exchange import ExchangeCheck
from pwresp.response.sternheimer.electric_field import electric_fields
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.response.sternheimer.space import ResponseSpace, end_to_end


@dataclass(frozen=True, eq=False)
class StarWeights:
    """The α of independent particles that each star of the mesh gives, and that the zone around its points gives.

    Both are arrays by the spin channels that hold electrons. `error` is the relative error of the latter's sum.
    """

    at_points_skvv: np.ndarray
    around_skvv: np.ndarray
    error: float

    @property
    def missed_share(self) -> float:
        """The share of α, in the worst direction, that the mesh lacks, as it does if it misses a band edge."""
        on_mesh_vv = self.at_points_skvv.sum(axis=(0, 1))
        in_zone_vv = self.around_skvv.sum(axis=(0, 1))
        ratios_v = np.linalg.eigvals(np.linalg.solve(in_zone_vv, on_mesh_vv)).real
        return max(0.0, float(1 - ratios_v.min()))

    def scales(self, direction_v: np.ndarray) -> np.ndarray:
        """Return the factor on the dipoles of each star, for a field along this direction."""
        around_sk = self.around_skvv @ direction_v @ direction_v
        return np.sqrt(around_sk / (self.at_points_skvv @ direction_v @ direction_v))


def weighted_alpha(setup: ResponseSetup, weights: StarWeights) -> tuple[np.ndarray, float]:
    """Return α at ω = 0 with the full kernel, and the relative error that fast exchange leaves in it."""
    check = ExchangeCheck(setup)
    alpha_vv = np.zeros((3, 3))
    for field in electric_fields(setup.model.basis):
        solver = setup.solver(field, Kernel(), roots=3 * len(field.symmetry.equivalents))
        pairs = zip(field.symmetry.directions_dv, solver.sources_dx, strict=True)
        solver.sources_dx = np.array([_scaled(solver.space, d_x, weights.scales(e_v)) for e_v, d_x in pairs])
        solution = solver.solve(solver.sources_dx, 0, task="Response")
        check.alpha(solver, 0, solution)
        alpha_vv += field.symmetry.tensor(RESPONSE_WEIGHT * solution.products)
        del solver  # frees its subspace before the next is made
    return alpha_vv, check.report.error  # 10 meV count as 1 %


def _scaled(space: ResponseSpace, x: np.ndarray, factors_sk: np.ndarray) -> np.ndarray:
    """Return a vector with a factor on each star of k-points in each channel."""
    return end_to_end(map(SymmetryBlock.scaled, space.blocks, space.parts(x), factors_sk))
