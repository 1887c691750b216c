"""Choosing the size of a k-mesh: dense enough, with the lattice's symmetry, and through its special points."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.lattice import DENOMINATOR, lattice_rotations, special_points
from pwresp.crystal.structure import Structure, lattice_points, reciprocal, short_axes
from pwresp.crystal.symmetry import primitive_lattice
from pwresp.errors import InputError
from pwresp.units import BOHR

# All are chosen by trial:
LEAST_PERIOD = 11 / BOHR  # of a mesh's supercell: the bands of a coarser mesh are too far apart to interpolate
_LEAST_ATOMS = 100  # in that supercell, for an ε within a few per cent and a gap within 0.08 eV
_SPACING = 0.28 * BOHR  # of the default mesh: 0.28/Å, with the 2π
_EMPTY = 6 / BOHR  # bands are flat across this much vacuum
_FEW = 2  # a side that the spacing gives no more points than this is too short to be refined for a special point
_SHELLS = 2.1  # the supercell's vectors that count in the choice of a shift, in units of the shortest
_DECAY = 4.0  # and the rate at which their weight falls, in the same unit
_SYMPREC = 1e-3  # Å, in the search for the primitive lattice


def default_size(structure: Structure, spacing: float | None = None) -> tuple[int, ...]:
    """Return the smallest mesh of at least `spaced_size` that keeps the symmetry and holds the special points."""
    least_c = np.array(spaced_size(structure, spacing))
    is_refined_c = (_by_spacing(structure, spacing or _SPACING) > _FEW) & (least_c > 1)
    steps_xc = np.rint(zone_points(structure) * DENOMINATOR).astype(int)
    factors_c = DENOMINATOR // np.gcd.reduce(steps_xc, axis=0, initial=DENOMINATOR)
    return _symmetric_size(_rotations(structure), least_c, np.where(is_refined_c, factors_c, 1))


def spaced_size(structure: Structure, spacing: float | None = None) -> tuple[int, ...]:
    """Return the size of the mesh with a given spacing, with a multiple of three in a hexagonal plane.

    A state that was saved with this mesh may have had it as its default, so the rule must stay as it is.
    """
    size_c = _by_spacing(structure, spacing or _SPACING)
    cell_cv = structure.cell_cv
    if np.array_equal(short_axes(cell_cv), np.eye(3)):
        metric = cell_cv @ cell_cv.T
        for a, b, c in [(0, 1, 2), (1, 2, 0), (2, 0, 1)]:
            ratios = np.abs([metric[b, b], metric[a, b], metric[a, c], metric[b, c]]) / metric[a, a]
            is_hexagonal = np.allclose(ratios, [1, 0.5, 0, 0], atol=0.01)
            if is_hexagonal:
                size_c[[a, b]] = _next_multiple(size_c[a], 3)
    return tuple(np.where(_is_sampled(structure), size_c, 1).tolist())


def coarsest_size(structure: Structure, bound: tuple[int, ...]) -> tuple[int, ...]:
    """Return the coarsest symmetric mesh with a large supercell, or `bound` if that is coarser.

    An even mesh holds every point that time reversal keeps, where most band edges lie. So an odd one is taken only if
    it has under half as many points.
    """
    sizes = symmetric_sizes(structure, max(bound))
    serving = [size for size in sizes if min(size) > 1 and has_large_supercell(structure, size)]
    even = min([bound, *(size for size in serving if not np.mod(size, 2).any())], key=math.prod)
    any_size = min([even, *serving], key=math.prod)
    return any_size if 2 * math.prod(any_size) < math.prod(even) else even


def symmetric_sizes(structure: Structure, longest: int) -> list[tuple[int, ...]]:
    """Return every size of a crystal's mesh that keeps the symmetry and has no longer side, with the smallest first."""
    rotations_scc = _rotations(structure)
    sizes = itertools.product(range(1, longest + 1), repeat=3)
    return sorted((size for size in sizes if _keeps_rotations(size, rotations_scc)), key=math.prod)


def holds_special_points(structure: Structure, size: tuple[int, ...]) -> bool:
    """Tell whether the Γ-centred mesh of a size goes through all special points of the zone."""
    steps_xc = zone_points(structure) * size
    return bool(np.allclose(steps_xc, steps_xc.round()))


def has_large_supercell(structure: Structure, size: tuple[int, ...]) -> bool:
    """Tell whether a mesh's supercell is wide enough, and holds atoms enough, to stand for the infinite crystal."""
    atoms = math.prod(size) * len(structure.symbols)
    return atoms > _LEAST_ATOMS and KMesh(size).shortest_period(structure) > LEAST_PERIOD


def mean_value_mesh(structure: Structure, size: tuple[int, ...]) -> KMesh:
    """Return the crystal's mesh of this size whose shift by half steps best averages a function of the bands."""
    period = KMesh(size).shortest_period(structure)
    return min(shifted_meshes(size), key=lambda mesh: averaging_error(structure, mesh, period))


def shifted_meshes(size: tuple[int, ...]) -> list[KMesh]:
    """Return the seven meshes of a size that are shifted off Γ by half steps."""
    return [KMesh(size, offset) for offset in itertools.product((0.5, 0.0), repeat=3) if any(offset)]


def averaging_error(structure: Structure, mesh: KMesh, period: float) -> float:
    """Return how badly a mesh averages a function of the bands, in units of its Fourier component at this `period`.

    A mesh errs by the function's Fourier components at the vectors R of its supercell, which fall off with |R|, and
    each counts with its phase cos(k·R). A good shift cancels those of the shortest R among themselves, as in
    Baldereschi's mean-value point.
    """
    supercell_cv = structure.cell_cv * np.array(mesh.size)[:, None]
    R_xc = lattice_points(supercell_cv, _SHELLS * mesh.shortest_period(structure))
    lengths_s, shell_x = np.unique((np.linalg.norm(R_xc @ supercell_cv, axis=1) / period).round(4), return_inverse=True)
    phases_s = np.bincount(shell_x, np.cos(2 * np.pi * R_xc @ mesh.offset))
    return round(float(np.abs(phases_s[1:]) @ np.exp(-_DECAY * (lengths_s[1:] - 1))), 6)


def growing_sizes(structure: Structure) -> Iterator[tuple[int, ...]]:
    """Yield ever larger sizes that keep the symmetry, without end unless no direction needs sampling."""
    is_sampled_c = _is_sampled(structure)
    rotations_scc = _rotations(structure)
    last = None
    if not is_sampled_c.any():
        return
    longest = _step_lengths(structure)[is_sampled_c].max()
    for count in itertools.count(1):
        least_c = np.where(is_sampled_c, _by_spacing(structure, longest / count), 1)
        size = _symmetric_size(rotations_scc, least_c, np.ones(3, int))
        if size != last:
            last = size
            yield size


def zone_points(structure: Structure) -> np.ndarray:
    """Return the special points of the cell's zone, and those of the primitive cell's zone folded into it."""
    points_xc = special_points(structure.cell_cv)
    with suppress(InputError):  # without symmetry a run does not need spglib to succeed
        lattice_cv = primitive_lattice(structure, _SYMPREC)
        multiples_cc = np.rint(structure.cell_cv @ np.linalg.inv(lattice_cv))
        points_xc = np.concatenate([points_xc, special_points(lattice_cv) @ multiples_cc.T])
    periodic_xc = np.where(structure.pbc, points_xc, 0)
    steps_xc = np.rint(periodic_xc * DENOMINATOR) % DENOMINATOR
    return np.unique(steps_xc, axis=0) / DENOMINATOR


def _step_lengths(structure: Structure) -> np.ndarray:
    """Return the length that each side's points divide. In a skewed cell all sides must serve the zone's longest."""
    axes_cc = short_axes(structure.cell_cv)
    lengths_c = np.linalg.norm(reciprocal(axes_cc @ structure.cell_cv), axis=1)
    if np.array_equal(axes_cc, np.eye(3)):
        return lengths_c
    is_periodic_c = ~axes_cc[:, structure.open_axes].any(axis=1)
    return np.full(3, lengths_c[is_periodic_c].max(initial=1e-3))


def _by_spacing(structure: Structure, spacing: float) -> np.ndarray:
    return np.ceil(_step_lengths(structure) / spacing - 1e-6).astype(int)


def _is_sampled(structure: Structure) -> np.ndarray:
    """Return which directions are periodic and cross no vacuum."""
    if not np.array_equal(short_axes(structure.cell_cv), np.eye(3)):
        return np.array(structure.pbc)
    x_ac = np.sort(structure.positions_ac % 1, axis=0)
    widest_gaps_c = np.diff(x_ac, axis=0, append=x_ac[:1] + 1).max(axis=0)
    empty_c = widest_gaps_c * 2 * np.pi / _step_lengths(structure)
    return np.array(structure.pbc) & (empty_c < _EMPTY)


def _rotations(structure: Structure) -> np.ndarray:
    """Return the rotations of the lattice that do not mix a sampled direction with another."""
    rotations_scc = lattice_rotations(structure.cell_cv)
    is_sampled_c = _is_sampled(structure)
    return rotations_scc[~rotations_scc[:, is_sampled_c[:, None] != is_sampled_c].any(axis=1)]


def _symmetric_size(rotations_scc: np.ndarray, least_c: np.ndarray, factors_c: np.ndarray) -> tuple[int, ...]:
    """Return the multiples of the factors that keep the rotations with the fewest points.

    Equal sides keep every rotation, so they end the search.
    """
    common = math.lcm(*factors_c)
    most = _next_multiple(least_c.max(), common)
    sides = [range(_next_multiple(n, f), most + 1, f) for n, f in zip(least_c, factors_c, strict=True)]
    by_points = sorted(itertools.product(*sides), key=math.prod)
    return next(size for size in by_points if _keeps_rotations(size, rotations_scc))


def _keeps_rotations(size: tuple[int, ...], rotations_scc: np.ndarray) -> bool:
    """Tell whether every rotation maps the Γ-centred mesh onto itself."""
    return not (rotations_scc * size % np.array(size)[:, None]).any()


def _next_multiple(number: int, factor: int) -> int:
    """Return the least multiple of a factor that reaches a number."""
    return factor * math.ceil(number / factor)
