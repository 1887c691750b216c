"""Where the package's progress and warnings go, for the two front doors."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pwresp.errors import PwrespWarning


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
def warning_once(seen: set[str]) -> Iterator[None]:
    """Pass on each of our warnings unless one that differs only in its numbers is in `seen`."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=PwrespWarning) as caught:
            yield
    finally:
        for warning in caught:
            kind = re.sub(r"[\d.]+", "", str(warning.message))
            if kind not in seen:
                seen.add(kind)
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
