"""Polarons: how the LO phonons of a polar lattice lower the band edges, and screen the exciton. Atomic units.

A carrier with the recoil a = q²/2m displaces each LO wave by its coupling over ω + a: Lee, Low and Pines, Phys. Rev.
90, 297 (1953). That lowers its energy by √(m ω/2) / ε*, summed over the modes and averaged over directions and
degenerate bands, as in Miglio et al., npj Comput. Mater. 6, 167 (2020). The cross term of an electron's cloud and a
hole's takes

    (4π / ε* q²) [1 − a_e a_h / ((ω + a_e)(ω + a_h))]

off their attraction. It is the transform of the potential of Pollmann and Büttner, Phys. Rev. B 16, 4480 (1977), for
a wide exciton. Far apart they feel ε₀, and close together ε∞.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.limit import Limit, followed
from pwresp.interpolation.pole_limits import FollowedExciton
from pwresp.response.lattice.polar import PolarCoupling, half_sphere
from pwresp.xc.interaction import Interaction, Range

QUADRATURE = half_sphere(3)
"""The directions of the phonons, and their weights."""

_FIRST_MASS = 0.5  # from which the radius of a polaron is iterated
_NEGLIGIBLE = 0.03  # of the binding with clamped ions: a tenth of the model's error, where the lattice takes most of it
_WIDTH_RATIO = 1.8  # of neighbouring ranges in the fit of the screening, which is then good to one per cent


@dataclass(frozen=True, eq=False)
class RootMasses:
    """A carrier's √m along each direction of the `QUADRATURE`, as the mean over the bands within a phonon of its own.

    `inverted_q` is the part of it from bands that bend towards the gap, as they may at a direct edge that is no
    extremum. The carrier can then give off a phonon, and the formula of a polaron does not hold.
    """

    whole_q: np.ndarray
    inverted_q: np.ndarray


def typical_frequency(coupling: PolarCoupling) -> float:
    """Return the one LO frequency that would lower a band edge as all of them do."""
    return (coupling.mean(np.sqrt(coupling.omega_qm)) / coupling.mean()) ** 2


def root_masses(bands: KPBands, k_c: np.ndarray, band: int, omega: float) -> RootMasses:
    """Return the roots of the masses of a carrier in one band.

    A polaron is made of wave vectors near √(2mω). The masses are taken there and not at the edge itself, where any
    small splitting changes them. A band counts as flat once that wave vector would leave the zone.
    """
    structure = bands.ground.model.structure
    is_hole = band < bands.occupied
    count = bands.occupied if is_hole else max(bands.known, band + bands.spins)

    def levels(q_xv: np.ndarray) -> np.ndarray:
        """Return the mean of each Kramers pair, which has no term linear in q."""
        eigenvalues_xn = bands.levels(k_c + q_xv @ structure.cell_cv.T / (2 * np.pi), count)
        return eigenvalues_xn.reshape(len(q_xv), -1, bands.spins).mean(axis=2)

    centre_n = levels(np.zeros((1, 3)))[0]
    is_own_n = np.abs(centre_n - centre_n[band // bands.spins]) < omega
    is_own_n[: 0 if is_hole else bands.occupied // bands.spins] = False
    zone_radius = np.cbrt(6 * np.pi**2 / structure.volume)
    heaviest = (2 / np.pi * zone_radius) ** 2 / (2 * omega)

    def roots_along(directions_qv: np.ndarray, mass: float) -> RootMasses:
        q = min(math.sqrt(2 * mass * omega), zone_radius / 3)
        recoils_qn = ((levels(q * directions_qv) + levels(-q * directions_qv)) / 2 - centre_n)[:, is_own_n]
        roots_qn = np.maximum(2 * np.abs(recoils_qn) / q**2, 1 / heaviest) ** -0.5
        is_inverted_qn = recoils_qn > 0 if is_hole else recoils_qn < 0
        return RootMasses(roots_qn.mean(axis=1), (is_inverted_qn * roots_qn).mean(axis=1))

    mass = _FIRST_MASS
    for _ in range(2):
        mass = roots_along(half_sphere(1)[0], mass).whole_q.mean() ** 2
    return roots_along(QUADRATURE[0], mass)


def lowering(coupling: PolarCoupling, roots_q: np.ndarray) -> float:
    """Return the binding energy ⟨√m⟩ √(ω/2) / ε* of one polaron, from the roots of its masses."""
    return coupling.mean(roots_q[:, None] * np.sqrt(coupling.omega_qm / 2))


def down_to_static(coupling: PolarCoupling, epsilon_vv: np.ndarray, tail: float) -> PolarCoupling:
    """Return the part of the coupling that takes a functional's attraction, `tail`/r, down to 1/(ε₀ r).

    That is all of it if the tail is 1/ε∞. A functional that takes PBE's larger ε has done a part of the screening.
    """
    directions_qv = coupling.directions_qv
    clamped = coupling.weights_q @ (1 / np.einsum("qv,vw,qw->q", directions_qv, epsilon_vv, directions_qv))
    static = clamped - coupling.mean()
    share = np.clip((tail - static) / coupling.mean(), 0, 1)
    return replace(coupling, strengths_qm=share * coupling.strengths_qm)


def screening(coupling: PolarCoupling, electron: float, hole: float, q_x: np.ndarray) -> np.ndarray:
    """Return what the lattice takes off 1/ε at these wave numbers, between polarons of these masses."""

    def at(q: float) -> float:
        kept_qm = math.prod(q**2 / (q**2 + 2 * mass * coupling.omega_qm) for mass in (electron, hole))
        return coupling.mean(1 - kept_qm)

    return np.array([at(q) for q in q_x])


def screened(interaction: Interaction, coupling: PolarCoupling, electron: float, hole: float) -> Interaction:
    """Return an interaction less the lattice's `screening`.

    A range erf(μr)/r adds exp(−q²/4μ²) to 1/ε. So the screening is fitted by such Gaussians, and exactly at q = 0.
    """
    omega = typical_frequency(coupling)
    least = math.sqrt(2 * omega * min(electron, hole)) / 6
    most = 4 * math.sqrt(2 * omega * max(electron, hole))
    mu_i = np.geomspace(least, most, math.ceil(math.log(most / least, _WIDTH_RATIO)) + 1)
    q_x = np.geomspace(least / 2, 2 * most, 6 * len(mu_i))
    gaussians_xi = np.exp(-((q_x[:, None] / (2 * mu_i)) ** 2))
    whole = coupling.mean()
    rest_x = screening(coupling, electron, hole, q_x) - whole * gaussians_xi[:, 0]
    fractions_i = np.linalg.lstsq(gaussians_xi[:, 1:] - gaussians_xi[:, :1], rest_x)[0]
    fractions_i = np.concatenate([[whole - fractions_i.sum()], fractions_i])
    added = (Range(-fraction, mu) for fraction, mu in zip(fractions_i.tolist(), mu_i.tolist(), strict=True))
    return replace(interaction, ranges=(*interaction.ranges, *added))


def screened_limit(exciton: FollowedExciton, coupling: PolarCoupling, electron: float, hole: float) -> Limit:
    """Follow an exciton to the infinite mesh again, with the attraction of two polarons."""
    coulomb = exciton.model.coulomb
    coulomb = replace(coulomb, interaction=screened(coulomb.interaction, coupling, electron, hole))
    clamped = exciton.limit.edge - exciton.limit.energy
    return followed(replace(exciton.model, coulomb=coulomb), exciton.find, _NEGLIGIBLE * clamped)
