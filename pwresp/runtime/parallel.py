"""Work shared among threads and MPI ranks.

Item i of a list always belongs to rank i mod size, so an array that is cached while working on an item
lives on one rank only. A call made from inside another runs serially.
"""

import functools
import hashlib
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pwresp.runtime.seat import Seat
from pwresp.runtime.world import world

Item = TypeVar("Item")
Result = TypeVar("Result")
Lock = TypeVar("Lock", bound=Any)

_MOST_THREADS = 8  # by default; chosen by trial
_DECIMALS = 8  # to which ranks must agree: the steps of an optimiser may differ by rounding
_local = threading.local()


def ranks() -> int:
    """Return how many processes share a calculation."""
    return _world().size if _world() else 1


def processes() -> int:
    """Return how many processes were started together, whether they still share their calculations or not."""
    started = world()
    return started.size if started else 1


def is_root() -> bool:
    """Tell whether this process is rank 0, or alone."""
    started = world()
    return not started or started.rank == 0


def meet(*task: Any) -> None:
    """Announce a calculation by arrays, and by values with a telling repr. If the ranks differ, each goes on alone."""
    started = world()
    if started and started.is_shared and not _is_busy():
        parts = [(part.round(_DECIMALS) + 0.0).tolist() if _is_real_array(part) else part for part in task]  # no −0
        started.meet(hashlib.sha256(repr(parts).encode()).digest())


def go_alone() -> None:
    """Send nothing from now on. A rank that was interrupted is out of step, and its messages would be misread."""
    if started := world():
        started.is_shared = False


def abort(status: int) -> None:
    """End every rank, after a failure that the others may not have seen. Does nothing without MPI."""
    if started := world():
        started.communicator.Abort(status)


def seats() -> tuple[Seat, list[Seat]]:
    """Return where this process runs, and where all do."""
    started = world()
    if not started:
        own = Seat.here()
        return own, [own]
    if not _is_busy():
        started.learn_seats()
    return started.seats[started.rank], list(started.seats.values())


def default_threads() -> int:
    """Return the default number of threads: the cores of the rank that has fewest.

    Ranks that share a calculation must cut it into the same pieces.
    """
    own, everyone = seats()
    sharing = everyone if _world() else [own]
    distinct = {(seat.node, seat.cores, *seat.cpu_quotas): seat for seat in sharing}
    cores = min(seat.share_of_cores(everyone) for seat in distinct.values())
    return max(1, min(int(cores), _MOST_THREADS))


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Work on `count` threads. BLAS and FFTW run serially inside each, so `count` bounds them too."""
    before = getattr(_local, "threads", 1)
    _local.threads = count or default_threads()
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _local.threads = before


def workers() -> int:
    """Return how many items can be worked on at once from here."""
    return 1 if _is_busy() else idle_threads() * ranks()


def idle_threads() -> int:
    """Return how many of this rank's threads can take work from here."""
    return 1 if _is_busy() else getattr(_local, "threads", 1)


@contextmanager
def in_step() -> Iterator[None]:
    """Mark a block in which all ranks do the same with the same numbers, so that they can share a large product."""
    before = getattr(_local, "in_step", False)
    _local.in_step = True
    try:
        yield
    finally:
        _local.in_step = before


def ranks_in_step() -> int:
    """Return how many ranks can share a product from here."""
    return ranks() if getattr(_local, "in_step", False) and not _is_busy() else 1


def slices(length: int, count: int) -> list[slice]:
    """Return range(length) in at most `count` nearly equal pieces."""
    count = max(1, min(count, length))
    edges = [round(number * (length / count)) for number in range(count + 1)]
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def each(function: Callable[[Item], Result], items: Iterable[Item]) -> dict[int, Result]:
    """Return function(item) by item number. Each result is left on the rank that made it."""
    results: dict[int, Result] = {}
    _share(lambda number, item: results.__setitem__(number, function(item)), list(items))
    return results


def map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return [function(item) for item in items], on every rank."""
    items = list(items)
    if len(items) < 2 or _is_busy():
        return agreed([function(item) for item in items])
    results = each(function, items)
    if _spans_ranks(items):
        results = merged(results)
    return [results[number] for number in range(len(items))]


def total(function: Callable[[Item], np.ndarray], items: Iterable[Item]) -> np.ndarray:
    """Return sum(function(item) for item in items), on every rank. The function must return a new array."""
    items = list(items)
    sums: dict[int, np.ndarray] = {}

    def add(_: int, item: Item) -> None:
        term = function(item)
        thread = threading.get_ident()
        if thread in sums:
            sums[thread] += term
        else:
            sums[thread] = term

    _share(add, items)
    own: Any = functools.reduce(np.add, sums.values()) if sums else None
    if not _spans_ranks(items):
        return own if len(items) > 1 else agreed(own)
    if len(items) < ranks():  # some ranks have had no item, and must learn the shape
        shape, dtype = _world().bcast(None if own is None else (own.shape, own.dtype))
        own = np.zeros(shape, dtype) if own is None else own
    return summed(own)


def summed(array: np.ndarray) -> np.ndarray:
    """Return the sum of the array of each rank."""
    if not _world() or _is_busy():
        return array
    result = np.empty(array.shape, array.dtype)
    _world().Allreduce(np.ascontiguousarray(array), result)
    return result


def merged(results: dict[int, Result]) -> dict[int, Result]:
    """Return what `each` has left on any rank, on every rank."""
    return {number: value for part in [*gathered(results), results] for number, value in part.items()}


def transposed(pieces: dict[int, list[Result]], count: int) -> dict[int, list[Result]]:
    """Return pieces[i][j], which lies on the rank of item i, as [j][i] on the rank of item j, for j < count.

    Both i and j must have been items of `each`. A lone item is on every rank.
    """
    if not _world() or _is_busy():
        return {j: [pieces[i][j] for i in sorted(pieces)] for j in range(count)}
    size = ranks()
    rank = _world().rank

    def numbers_of(owner: int) -> range:
        return range(owner, count, size) if count > 1 else range(count)

    parcels = [{i: {j: row[j] for j in numbers_of(owner)} for i, row in pieces.items()} for owner in range(size)]
    received = {i: row for parcel in _world().alltoall(parcels) for i, row in parcel.items()}
    return {j: [received[i][j] for i in sorted(received)] for j in numbers_of(rank)}


def on_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Do as `map` does, for items that are this rank's own affair. No other rank takes part."""
    numbered = list(enumerate(items))
    results = dict[int, Result]()
    if _is_busy():
        return [function(item) for _, item in numbered]
    _run_on_threads(lambda number, item: results.__setitem__(number, function(item)), numbered)
    return [results[number] for number in range(len(numbered))]


def own_slice(length: int) -> slice:
    """Return this rank's piece of range(length)."""
    rank = _world().rank if _world() else 0
    return slice(length * rank // ranks(), length * (rank + 1) // ranks())


def even_count(least: float, most: int) -> int:
    """Return a number of items from `least` up that keeps every worker equally busy, but no more than `most`."""
    return min(max(1, math.ceil(least / workers())) * workers(), most)


def agreed(value: Result) -> Result:
    """Return rank 0's version of what every rank has computed.

    Each rank plans its own FFTs, so their rounding differs, and that is enough to turn a degenerate level.
    """
    return _world().bcast(value) if _world() and not _is_busy() else value


def gathered(value: Result) -> list[Result]:
    """Return the value of each rank."""
    return _world().allgather(value) if _world() and not _is_busy() else [value]


def on_root(function: Callable[[], Result]) -> Result:
    """Run on rank 0 alone. Every rank gets its result, or its exception."""
    return map(lambda task: task(), [function, lambda: None])[0] if _world() else function()  # type: ignore


def held_across_fork(lock: Lock) -> Lock:
    """Make a fork wait for the lock. A child that got it while another thread held it could never take it."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


def _world() -> Any:
    """Return the communicator of the ranks that share calculations, or None."""
    started = world()
    if started and started.is_shared:
        return started.communicator
    return None


def _is_real_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f"


def _is_busy() -> bool:
    return getattr(_local, "busy", False)


def _spans_ranks(items: list) -> bool:
    return bool(_world()) and len(items) > 1 and not _is_busy()


def _share(task: Callable[[int, Any], None], items: list) -> None:
    """Run task(number, item) for this rank's items. An exception on one rank is raised on all."""
    numbered = list(enumerate(items))
    if len(items) < 2 or _is_busy():  # a lone item may share out its own work
        with in_step():
            for pair in numbered:
                task(*pair)
        return
    if not _world():
        _run_on_threads(task, numbered)
        return
    failure = None
    try:
        _run_on_threads(task, numbered[_world().rank :: ranks()])
    except Exception as error:
        failure = error
    for reported in _world().allgather(failure):
        if reported is not None:
            raise failure or reported


def _run_on_threads(task: Callable[[int, Any], None], numbered: list) -> None:
    queue = numbered[::-1]

    def drain() -> None:
        _local.busy = True
        try:
            while True:
                try:
                    pair = queue.pop()
                except IndexError:
                    return
                task(*pair)
        finally:
            queue.clear()  # after a failure or Ctrl-C the other threads stop too
            _local.busy = False

    extra = getattr(_local, "threads", 1) - 1
    running = [_pool(extra).submit(drain) for _ in range(min(extra, len(numbered) - 1))]
    try:
        drain()
    finally:
        for future in running:
            future.result()


@functools.cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size)


if hasattr(os, "register_at_fork"):  # a child inherits the pools but not their threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()
