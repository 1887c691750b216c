"""The gaps and the exciton of `optics` with the polar lattice, and the static ε. Energies are in eV."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwresp.errors import warn
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.polarons import (
    QUADRATURE,
    RootMasses,
    down_to_static,
    lowering,
    root_masses,
    screened_limit,
    typical_frequency,
)
from pwresp.interpolation.pole_limits import FollowedExciton, remainder_error
from pwresp.response.lattice.polar import PolarCoupling, polar_coupling
from pwresp.response.poles import InfiniteMeshGap
from pwresp.studies.optics.epsilon import Epsilon
from pwresp.studies.polar_lattice import PolarLattice
from pwresp.units import HARTREE, PER_CM

_OF_LOWERING = 0.1  # the share of a polaron's energy that counts as the error of its masses
_OF_SCREENING = 0.3  # and that of the binding that is lost: about what Haken's potential would give back


@dataclass(frozen=True, eq=False)
class WithLattice:
    """The results of polarons. `binding` counts from their own edge, and `lo_phonon` is the typical one, in 1/cm.

    `epsilon_static` is None if a polar mode is soft. Its error is relative.
    """

    band_gap: float
    band_gap_error: float
    optical_gap: float
    optical_gap_error: float
    binding: float
    binding_error: float
    epsilon_static: np.ndarray | None
    epsilon_static_error: float
    lo_phonon: float | None  # None in a crystal that has no polar mode


def without_polar_modes(gaps: InfiniteMeshGap, epsilon: Epsilon) -> WithLattice:
    """Return the results of clamped ions, which a lattice leaves as they are if it has no dipole."""
    band = gaps.band_gap, float(gaps.band_gap_error)
    optical = gaps.energy, float(gaps.error)
    binding = gaps.binding, float(gaps.poles[0].binding_error)
    return WithLattice(*band, *optical, *binding, epsilon.tensor, float(epsilon.error), None)


def with_lattice(
    lattice: PolarLattice,
    gaps: InfiniteMeshGap,
    epsilon: Epsilon,
    channels: Sequence[KPBands],
    exciton: FollowedExciton | None,
) -> WithLattice:
    """Return the results with PBE's polar modes and the functional's own ε∞. A semilocal one has no `exciton`."""
    if len(channels) > 1:
        warn("PBE makes a magnet's phonons too soft: the static ε may be several times too large, beyond its error bar")
    coupling = polar_coupling(lattice, epsilon.tensor, QUADRATURE)
    omega = typical_frequency(coupling)
    valence, conduction, direct = (channels[spin] for spin in gaps.edge_spins)
    of_gap = [
        root_masses(conduction, np.array(gaps.conduction_kpoint), conduction.occupied, omega),
        root_masses(valence, np.array(gaps.valence_kpoint), valence.occupied - 1, omega),
    ]
    edge = exciton.model.edge if exciton else None
    if exciton:
        direct = channels[exciton.model.bands.ground.model.channel or 0]
    direct_c = edge.k_c if edge else np.array(gaps.direct_kpoint)
    above, below = edge.pairs[0] if edge else (0, 0)
    of_edge = [
        root_masses(direct, direct_c, band, omega) for band in (direct.occupied + above, direct.occupied - 1 - below)
    ]

    # 1/ε* = 1/ε∞ − 1/ε₀ takes the error of ε₀ − ε∞ only by the share ε∞/ε₀, and that of ε∞ up to twice.
    unscreened = 1 - coupling.mean() * float(np.trace(epsilon.tensor)) / 3
    share = math.hypot(_OF_LOWERING, max(unscreened, 0) * min(lattice.error, 1), 2 * epsilon.error)
    gap_lowering, of_gap_lowering = _lowering(coupling, of_gap, share)
    edge_lowering, of_edge_lowering = _lowering(coupling, of_edge, share)
    masses = [float(QUADRATURE[1] @ one.whole_q) ** 2 for one in of_edge]
    binding, of_binding = _binding(coupling, epsilon, gaps, exciton, masses)
    binding = max(binding, gaps.binding - edge_lowering)  # a lattice that may move cannot raise the lowest state
    optical = gaps.poles[0].edge - edge_lowering - binding
    return WithLattice(
        gaps.band_gap - gap_lowering,
        math.hypot(gaps.band_gap_error, of_gap_lowering),
        optical,
        math.hypot(gaps.error, of_edge_lowering, of_binding),
        binding,
        of_binding,
        *_static_epsilon(lattice, epsilon),
        omega * PER_CM,
    )


def _lowering(coupling: PolarCoupling, carriers: list[RootMasses], share: float) -> tuple[float, float]:
    """Return what two polarons take off an edge, and its error: a share of it, and all that inverted bands give."""
    whole = HARTREE * sum(lowering(coupling, one.whole_q) for one in carriers)
    inverted = HARTREE * sum(lowering(coupling, one.inverted_q) for one in carriers)
    return whole, math.hypot(share * whole, inverted)


def _binding(
    coupling: PolarCoupling,
    epsilon: Epsilon,
    gaps: InfiniteMeshGap,
    exciton: FollowedExciton | None,
    masses: list[float],
) -> tuple[float, float]:
    """Return the binding energy of polarons with these masses, and its error.

    The scalar model tells by what factor the lattice weakens the binding.
    """
    of_clamped = float(gaps.poles[0].binding_error)
    if exciton is None:
        return gaps.binding, of_clamped
    scalar = exciton.origin or exciton
    coupling = down_to_static(coupling, epsilon.tensor, scalar.model.coulomb.interaction.at_infinity)
    if not scalar.model.edge or coupling.mean() == 0:
        return gaps.binding, of_clamped
    limit = screened_limit(scalar, coupling, *masses)
    onset = scalar.model.edge.energy + scalar.model.opening
    factor = float(np.clip((onset - limit.energy) / max(onset - scalar.limit.energy, 1e-9), 0, 1))
    lost = (1 - factor) * gaps.binding
    return factor * gaps.binding, math.hypot(factor * of_clamped, _OF_SCREENING * lost, remainder_error(limit))


def _static_epsilon(lattice: PolarLattice, epsilon: Epsilon) -> tuple[np.ndarray | None, float]:
    """Return ε₀ and its relative error. A soft mode gets a warning."""
    static_vv = lattice.static_epsilon(epsilon.tensor)
    if static_vv is None:
        soft = math.sqrt(-lattice.squares_m[0]) * PER_CM
        warn(
            f"a polar mode is soft in PBE, at {soft:.0f}i/cm, so there is no static ε. The polarons take it to screen "
            "in full, as it would on the verge of a ferroelectric transition"
        )
        return None, 0.0
    of_ions = np.trace(static_vv - epsilon.tensor) * lattice.error
    return static_vv, math.hypot(np.trace(epsilon.tensor) * epsilon.error, of_ions) / float(np.trace(static_vv))
