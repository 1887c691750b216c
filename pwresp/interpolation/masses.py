"""The effective masses at the band edges, 1/m = ∂²ε/∂k², in units of the electron's."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwresp.crystal.symmetry import standard_axes
from pwresp.errors import warn
from pwresp.interpolation.kp_bands import KPBands
from pwresp.runtime import parallel
from pwresp.solvers.dense import eigh, with_positive_signs
from pwresp.units import HARTREE

_SAME_LEVEL = 0.003 / HARTREE  # bands this near count as degenerate; interpolation splits a level by less
_STEP = 1e-4  # 1/bohr: short against the distance over which the bands of a narrow gap mix
_ALIKE = 0.01  # the relative difference under which two curvatures count as equal
_STENCIL = [one for one in itertools.product(range(-2, 3), repeat=3) if sum(map(abs, one)) in (0, 2)]  # two steps
_DIRECTIONS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1))


@dataclass(frozen=True, eq=False)
class DirectedMasses:
    """The masses of the bands of a degenerate level along one direction, from the heaviest on.

    The direction is Cartesian in the `standard_axes`, so it is the usual [hkl] of a cubic crystal.
    """

    direction: tuple[int, ...]
    masses: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class EdgeMasses:
    """The positive masses of the electron or the hole. `principal` ascends, and `axes` has its directions as rows.

    A degenerate level is warped and has no tensor. Then `principal` is its heaviest band along the axes of the bands'
    mean, and `by_direction` has every band. A sheet has two masses, in its plane.
    """

    principal: np.ndarray
    axes: np.ndarray
    degeneracy: int
    by_direction: tuple[DirectedMasses, ...]


@dataclass(frozen=True, eq=False)
class EffectiveMasses:
    """The masses at the bottom of the conduction band and at the top of the valence band."""

    electron: EdgeMasses
    hole: EdgeMasses


def effective_masses(
    bands: KPBands, conduction_c: np.ndarray, valence_c: np.ndarray, of_hole: KPBands | None = None
) -> EffectiveMasses:
    """Return the masses at the two band edges, whose fractional k-points are given. The hole may have other bands."""
    of_hole = of_hole or bands
    electron = _at_edge(bands, conduction_c, bands.occupied, sign=1)
    hole = _at_edge(of_hole, valence_c, of_hole.occupied - 1, sign=-1)
    masses = parallel.agreed(EffectiveMasses(electron, hole))
    for name, edge in [("electron", masses.electron), ("hole", masses.hole)]:
        if edge.principal[0] < 0:
            warn(f"the band of the {name} is too flat along one axis for the sign of its mass to be told")
    return masses


def _at_edge(bands: KPBands, k_c: np.ndarray, band: int, *, sign: int) -> EdgeMasses:
    """Return the masses of the level that holds a band. `sign` is that of its curvature."""
    model = bands.ground.model
    R_vv = standard_axes(model.structure, model.settings.symprec)
    if model.structure.open_axes:  # then there are masses only along the periodic directions
        R_vv = bands.zone.axes_dv
    curvatures_vvnn = sign * np.einsum("ac,bd,cdnl->abnl", R_vv, R_vv, _curvatures(bands.hamiltonian_near(k_c), band))
    alike = math.gcd(curvatures_vvnn.shape[2], bands.spins)  # the two spinors of a Kramers pair count as one band
    degeneracy = curvatures_vvnn.shape[2] // alike

    def masses_along(direction_v: np.ndarray) -> np.ndarray:
        e_v = direction_v / np.linalg.norm(direction_v)
        along_n = np.linalg.eigvalsh(np.einsum("a,abnl,b->nl", e_v, curvatures_vvnn, e_v))
        return 1 / along_n.reshape(degeneracy, alike).mean(axis=1)

    axes_xv = _principal_axes(curvatures_vvnn.trace(axis1=2, axis2=3).real)
    principal_x = np.array([masses_along(axis_v)[0] for axis_v in axes_xv])
    order_x = np.argsort(principal_x.round(4), kind="stable")
    directions = [one[: len(R_vv)] for one in _DIRECTIONS if degeneracy > 1 and not any(one[len(R_vv) :])]
    by_direction = tuple(DirectedMasses(one, tuple(masses_along(np.array(one)).tolist())) for one in directions)
    return EdgeMasses(principal_x[order_x], with_positive_signs(axes_xv[order_x] @ R_vv), degeneracy, by_direction)


def _curvatures(hamiltonian: Callable[[np.ndarray], np.ndarray], band: int) -> np.ndarray:
    """Return C as [v, v', n, n'] for the level that holds a band. Along a unit vector e, e·C·e has its ∂²ε/∂k².

    This is second-order perturbation theory, which holds for a degenerate level too:

        C = ⟨n|∂²H/∂k∂k'|n'⟩ + Σ_m [⟨n|∂H/∂k|m⟩⟨m|∂H/∂k'|n'⟩ + (k ↔ k')] / (ε − ε_m)

    `hamiltonian` takes the step from the edge, and its derivatives are central differences.
    """
    eigenvalues_m, vectors_mm = eigh(hamiltonian(np.zeros(3)))
    is_own_m = np.abs(eigenvalues_m - eigenvalues_m[band]) < _SAME_LEVEL
    own_mn = vectors_mm[:, is_own_m]

    def after(steps_v: tuple[int, ...]) -> np.ndarray:
        return vectors_mm.conj().T @ (hamiltonian(_STEP * np.array(steps_v)) @ own_mn)

    known = dict(zip(_STENCIL, parallel.on_threads(after, _STENCIL), strict=True))

    def elements(*steps_v: int) -> np.ndarray:
        """Return ⟨m|H|n⟩ after so many steps along each axis."""
        return known[steps_v]

    def mixed(a_v: np.ndarray, b_v: np.ndarray) -> np.ndarray:
        alike_mn = elements(*(a_v + b_v)) + elements(*(-a_v - b_v))
        opposed_mn = elements(*(a_v - b_v)) + elements(*(b_v - a_v))
        return (alike_mn - opposed_mn)[is_own_m] / (2 * _STEP) ** 2

    axes_vv = np.eye(3, dtype=int)
    first_order_vvnn = np.array([[mixed(a_v, b_v) for b_v in axes_vv] for a_v in axes_vv])
    slopes_vmn = np.array([elements(*(2 * e_v)) - elements(*(-2 * e_v)) for e_v in axes_vv])[:, ~is_own_m] / (4 * _STEP)
    distances_m = eigenvalues_m[is_own_m].mean() - eigenvalues_m[~is_own_m]
    second_order_vvnn = np.einsum("amn,m,bml->abnl", slopes_vmn.conj(), 1 / distances_m, slopes_vmn)
    return first_order_vvnn + second_order_vvnn + second_order_vvnn.swapaxes(0, 1)


def _principal_axes(tensor_vv: np.ndarray) -> np.ndarray:
    """Return the eigenvectors as rows. Where eigenvalues are alike and leave a choice, x, y and z are preferred."""
    if np.abs(tensor_vv - np.diag(tensor_vv.diagonal())).max() < _ALIKE * np.abs(tensor_vv).max():
        return np.eye(len(tensor_vv))
    return eigh(tensor_vv)[1].T
