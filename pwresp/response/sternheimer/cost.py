"""The memory and time of the response, and how it spends the memory that is left.

The constants are empirical, rough counts.
"""

import numpy as np

from pwresp.crystal.kmesh import IrreducibleKPoints
from pwresp.ground.cost import ground_memory, require_fit_memory, require_memory, resident_memory, xc_cost
from pwresp.ground.model import Model
from pwresp.hamiltonian.exchange.cost import exact_ground_time, exact_memory, exact_time
from pwresp.hamiltonian.exchange.isdf.cost import ISDFCost
from pwresp.response.sternheimer.directions import field_symmetries
from pwresp.response.sternheimer.subgroup import block_kpoints
from pwresp.runtime import memory
from pwresp.units import GB

_LONG = 2**17  # real numbers: longer vectors are single, which is good to residuals of 1e-6
_SMALL = 2**20  # and a symmetry block with shorter ones is kept for its next use
_USEFUL_VECTORS = 1.2 * GB  # of trial vectors for each rank: more buys little time
_USEFUL_ON_GRID = 0.7 * GB  # and likewise of orbitals that stay on the grid
_MOST_VECTORS = 400  # trial vectors for one root, at most
_TYPICAL_VECTORS = 20  # and typically
_MOST_IN_WINDOW = 3000  # the projected problem is diagonalised in each round
_WORKING = 8  # vectors that are alive in one step of a solver
_WORKING_ON_ROOTS = 24  # and more, for the residuals and corrections of six roots at a time
_FEWEST_VECTORS = 8  # that a search for one root keeps
_LEAST_CAPACITY = 12  # that the dark roots below it may need
_BAND_SEARCH = 12  # vectors for each band in the eigensolver
_FIELD_ROOTS = 3  # a search for more is one for excitations of every symmetry
_GROWTH = 1.2  # the points of the response's ISDF fit over the ground state's

_APPLICATIONS = 22  # of the operator, for each direction of a gap or tensor
_REFERENCE_APPLICATIONS = 12  # and of the reference Hamiltonian's, with ISDF exchange
_KERNEL_POINT = 1e-7  # seconds for each point of the xc grid in one application, with a GGA; a fifth of that for LDA


def vector_type(model: Model, kpoints: int) -> type:
    """Return the floating-point type in which vectors on so many k-points are stored."""
    return np.float32 if _length(model, kpoints) > _LONG and model.settings.tolerance >= 1e-6 else np.float64


def keeps_block(model: Model, kpoints: int) -> bool:
    """Return whether a symmetry block of so many k-points is small enough to keep for its next use."""
    return _length(model, kpoints) < _SMALL


def vector_capacity(model: Model, kpoints: int, roots: int) -> tuple[int, int]:
    """Return how many trial vectors a solver may keep, and how many it prefers to keep before it restarts."""
    each = 3 * _vector_bytes(model, kpoints)  # a trial vector and its two products
    useful = min(_fewest(roots) + 0.5 * _spare(model, kpoints, roots) / each, _USEFUL_VECTORS / each, _MOST_VECTORS)
    preferred = max(_fewest(roots), int(useful))
    return max(_LEAST_CAPACITY, preferred), preferred


def window_capacity(model: Model, kpoints: int, vector_bytes: float) -> int:
    """Return how many trial vectors a spectrum may take, if a rank's part of each has so many bytes."""
    return int(min(0.6 * _spare(model, kpoints, 0) / (3 * vector_bytes), _MOST_IN_WINDOW))


def keeps_orbitals_on_grid(model: Model, kpoints: int, points: int) -> bool:
    """Return whether there is room to keep the occupied orbitals on a grid of so many points."""
    return _on_grid(model, kpoints, points) < min(_USEFUL_ON_GRID, 0.3 * _spare(model, kpoints, 0))


def peak_memory(model: Model, *, response: bool = True, roots: int = 0) -> float:
    """Return the expected peak bytes of one process, for the ground state and (with `response`) a gap or tensor."""
    if not response:
        return ground_memory(model)
    kpoints = max(_block_kpoints(model, roots))
    vectors = min(vector_capacity(model, kpoints, roots)[1], _TYPICAL_VECTORS * max(1, roots))
    extra = 3 * max(0, vectors - _fewest(roots)) * _vector_bytes(model, kpoints)
    points = model.sizes.grid
    if keeps_orbitals_on_grid(model, kpoints, points):
        extra += _on_grid(model, kpoints, points)
    return max(least_memory(model, roots), solving_memory(model, kpoints, roots) + extra)


def least_memory(model: Model, roots: int = 0) -> float:
    """Return the peak bytes of the leanest form of the job."""
    stages = [ground_memory(model), solving_memory(model, max(_block_kpoints(model, roots)), roots)]
    if model.has_fast_response:
        stages.append(_beside_fit(model, _empty_vectors(model)) + _fit(model).memory)
    return max(stages)


def idle_memory(model: Model) -> float:
    """Return the bytes that the ground state and the equations of the response hold while nothing is solved."""
    kpoints = max(_block_kpoints(model, 0))
    return solving_memory(model, kpoints, 0) - _vector_bytes(model, kpoints) * (_WORKING + 3 * _fewest(0))


def require_response_fit_memory(model: Model, points: int, radius: float, rows: int) -> None:
    """Refuse an ISDF fit with so many points and vectors in S_k, if it is too large while it is made or used."""
    require_fit_memory(model, points, radius, _beside_fit(model, rows))
    kpoints = max(_block_kpoints(model, 0))
    usual = _fit(model)
    grown = usual.with_ranks(points, radius)
    more = grown.coupling_memory(kpoints, rows) - usual.coupling_memory(kpoints, _empty_vectors(model))
    require_memory(model, solving_memory(model, kpoints, 0) + more)


def require_bands_memory(model: Model, count: int) -> None:
    """Refuse so many empty bands at each k-point, if the eigensolver or a symmetry block has no room for them."""
    sizes = model.sizes
    more = max(0, count - model.empty_bands)
    searching = sizes.row * count * (3 * sizes.kpoints + _BAND_SEARCH * min(sizes.threads, sizes.kpoints))
    kpoints = max(_block_kpoints(model, 0))
    solving = solving_memory(model, kpoints, 0) + sizes.row * more * (2 * sizes.kpoints + kpoints / sizes.ranks)
    needed = max(resident_memory(model) + searching, solving)
    memory.require(needed, model.settings.max_memory, f"a response with {count} empty bands", "ask for less")


def _beside_fit(model: Model, vectors: int) -> float:
    """Return the bytes of the ground state, S_k, its weighted copy and K on it, while the ISDF fit is made."""
    sizes = model.sizes
    return resident_memory(model) + 3 * sizes.channels * sizes.kpoints * vectors * sizes.row


def require_block_memory(model: Model, kpoints: int, roots: int) -> None:
    """Refuse a search for so many roots in a symmetry block of so many k-points, if it cannot fit."""
    require_memory(model, solving_memory(model, kpoints, roots))


def require_response_memory(model: Model, roots: int = 0) -> None:
    """Refuse a response that cannot fit even in its leanest form."""
    require_memory(model, least_memory(model, roots))


def response_time(model: Model) -> float:
    """Return the seconds that a gap or a static tensor takes on one core."""
    sizes = model.sizes
    total = 0.0
    is_fast = model.has_fast_response
    overlaps = 2 * sizes.projectors + 6 * sizes.occupied + 8 * _empty_vectors(model)
    per_orbital = 4 * sizes.fft_time + sizes.product_time(1, overlaps)
    kernel = model.basis.xc_grid.size * _KERNEL_POINT * (1 if model.functional.is_gga else 1 / 5)
    kernel *= xc_cost(model) / sizes.channels
    applications = _APPLICATIONS + _REFERENCE_APPLICATIONS if is_fast else _APPLICATIONS
    for symmetry, kpoints in zip(field_symmetries(model.basis), _block_kpoints(model, 0), strict=True):
        itemsize = np.dtype(vector_type(model, kpoints)).itemsize
        application = kpoints * sizes.occupied * per_orbital * itemsize / 4 + kernel
        total += len(symmetry.equivalents) * application * applications
        if is_fast:
            total += len(symmetry.equivalents) * _APPLICATIONS * _fit(model).coupling_time(kpoints)
    if is_fast:  # its interaction W costs as much as the fit
        total += 2 * _fit(model).fit_time
    elif model.functional.has_exact_exchange:
        total += exact_time(sizes) - exact_ground_time(sizes)
    return sizes.channels * total


def solving_memory(model: Model, kpoints: int, roots: int) -> float:
    """Return the bytes with the fewest trial vectors. ISDF exchange has as many vectors for F as S_k has."""
    sizes = model.sizes
    empty = _empty_vectors(model)
    vector = _vector_bytes(model, kpoints)
    orbital = sizes.channels * vector / (kpoints * sum(model.occupied_by_channel))  # one in each channel
    on_every_rank = 2 * empty if model.has_fast_response else empty
    working = _WORKING + roots + (_WORKING_ON_ROOTS if roots > _FIELD_ROOTS else 0)
    total = resident_memory(model) + vector * (working + 3 * _fewest(roots))
    total += orbital * (kpoints * (empty + sizes.projectors) + sizes.ranks * sizes.kpoints * on_every_rank)
    if model.has_fast_response:
        return total + sizes.channels * _fit(model).coupling_memory(kpoints, _empty_vectors(model))
    return total + (sizes.channels * exact_memory(sizes) if model.functional.has_exact_exchange else 0.0)


def _block_kpoints(model: Model, roots: int) -> list[int]:
    basis = model.basis
    if roots > _FIELD_ROOTS:
        return [block_kpoints(basis)]
    return [
        len(IrreducibleKPoints(basis.mesh, basis.symmetry, tuple(sorted(one.characters))))
        for one in field_symmetries(basis)
    ]


def _spare(model: Model, kpoints: int, roots: int) -> float:
    return max(0, memory.budget(model.settings.max_memory) - solving_memory(model, kpoints, roots))


def _fewest(roots: int) -> int:
    """Return the fewest trial vectors: two solutions x and y for each root, from this step and the last."""
    return _FEWEST_VECTORS if roots <= _FIELD_ROOTS else 4 * roots + 4


def _length(model: Model, kpoints: int) -> float:
    return kpoints * sum(model.occupied_by_channel) * model.basis.plane_waves * (1 if model.basis.is_real else 2)


def _vector_bytes(model: Model, kpoints: int) -> float:
    """Return the bytes of one rank's part of a vector."""
    return _length(model, kpoints) * np.dtype(vector_type(model, kpoints)).itemsize / model.sizes.ranks


def _on_grid(model: Model, kpoints: int, points: int) -> float:
    return _vector_bytes(model, kpoints) * points / model.basis.plane_waves


def _empty_vectors(model: Model) -> int:
    return 4 * model.sizes.occupied + 10 if model.has_fast_response else model.empty_bands


def _fit(model: Model) -> ISDFCost:
    return ISDFCost(model.sizes, model.accuracy, _GROWTH)
