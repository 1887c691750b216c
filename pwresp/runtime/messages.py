"""Where the package's progress and warnings go, for the two front doors."""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pwresp.errors import PwrespWarning

_FIRST_STEP = 5.0  # the factor that an iteration is taken to have gained at its first report; chosen by trial


def progress(log: logging.Logger, task: str, done: float, message: str, *values: object) -> None:
    """Log a step of a long task, with the share of it that is done. A terminal shows that as a bar."""
    log.info(message, *values, extra={"task": task, "done": float(min(max(done, 0), 1))})


def duration(seconds: float) -> str:
    """Return a time as text, in seconds, minutes or hours."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class Convergence:
    """The progress of an iteration whose error falls by about the same factor in each step."""

    def __init__(self, log: logging.Logger, task: str, tolerance: float):
        self._log = log
        self._task = task
        self._tolerance = tolerance
        self._largest = 2 * tolerance

    def report(self, error: float, message: str, *values: object) -> None:
        """Log a step, with the share of the way to the tolerance that is done, on a logarithmic scale."""
        error = max(error, self._tolerance) if math.isfinite(error) else self._largest
        self._largest = max(self._largest, error)
        start = _FIRST_STEP * self._largest
        done = math.log(start / error) / math.log(start / self._tolerance)
        progress(self._log, self._task, done, message, *values)


@contextmanager
def progress_to(handler: logging.Handler | None) -> Iterator[None]:
    """Hand what the package logs to `handler`, if there is one."""
    if handler is None:
        yield
        return
    logger = logging.getLogger("pwresp")
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Give a list that gathers the texts of our warnings. Each warning is passed on at once, too."""
    texts: list[str] = []
    show = warnings.showwarning

    def record_and_show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, PwrespWarning) and str(message) not in texts:
            texts.append(str(message))
        show(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = record_and_show
        yield texts


class WarningFilter:
    """A filter that passes on each of our warnings, unless one that differs only in its numbers came before."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._is_active = False

    @contextmanager
    def active(self) -> Iterator[None]:
        """Filter the warnings of a block.

        A block inside another leaves its warnings to the outer one, which would take them for repeats.
        """
        if self._is_active:
            yield
            return
        self._is_active = True
        try:
            with warnings.catch_warnings(record=True, action="always", category=PwrespWarning) as caught:
                yield
        finally:
            self._is_active = False
            for warning in caught:
                kind = re.sub(r"[\d.]+", "", str(warning.message))
                if kind not in self._seen:
                    self._seen.add(kind)
                    warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)

    def forget(self) -> None:
        """Forget the warnings so far, for a new problem whose warnings are news."""
        self._seen.clear()
