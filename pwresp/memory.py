"""How much memory a run may use."""

from contextlib import suppress
from pathlib import Path

import psutil

from pwresp import parallel
from pwresp.units import GB


def budget(max_memory: float | None) -> float:
    """Bytes for each process: the setting in GB, or an equal share of what is free. The same on every rank."""
    return max_memory * GB / parallel.ranks() if max_memory else parallel.on_root(_free)


def _free() -> float:
    process = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().available / parallel.ranks() + process.rss]
    with suppress(OSError, ValueError):  # a container's limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) / parallel.ranks())
    with suppress(ImportError):
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap - (process.vms - process.rss))
    return min(limits)
