"""Settings of the whole process, which a command may make and a library may not."""

import ctypes
import gc
import importlib
import os
import platform
from contextlib import AbstractContextManager

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_PLOTTING = 6e7  # bytes, roughly, that matplotlib and one figure take
_MALLOC = {-1: 2**27, -2: 2**24, -3: 2**25}  # glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, in bytes
_FRUGAL_MALLOC = {-1: 2**23, -2: 2**20, -3: 2**21}  # the same under a tight limit. Both are chosen by trial
_TIGHT = 4.0  # GB: of a wider limit, what is kept takes only a few per cent


def before_numpy() -> None:
    """Make BLAS serial before it is loaded. Work is shared over our own threads, and each calls it."""
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))


def before_work(max_memory: float | None) -> None:
    """Keep freed memory for the next array, and spare the collector the libraries' objects, which all stay.

    Under a tight limit, freed memory goes back to the system at once: what is kept would count towards the peak.
    """
    if platform.system() == "Linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in (_FRUGAL_MALLOC if max_memory is not None and max_memory < _TIGHT else _MALLOC).items():
            mallopt(option, size)
    gc.disable()
    try:
        importlib.import_module("pwresp.cli.job")
    finally:
        gc.freeze()
        gc.enable()


def room_for_pictures(is_wanted: bool) -> AbstractContextManager[None]:
    """Reserve memory for a picture. It is drawn last, beside the results, and counts towards --max-memory."""
    from pwresp.runtime import memory

    return memory.reserved(_PLOTTING if is_wanted else 0.0)
