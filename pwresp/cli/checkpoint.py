"""--save: the ground state on disk while it converges, and picking it up again."""

import math
import time

from pwresp import parallel
from pwresp.cli.report import Report
from pwresp.errors import InputError
from pwresp.ground.model import Model
from pwresp.ground.state import GroundState
from pwresp.io import saved

_INTERVAL = 2.0  # seconds between writes, at least
_SHARE = 0.1  # of the run's time that goes into writing, at most


class Checkpoint:
    """A write that fails does not stop the run. Every method must be called on all ranks."""

    def __init__(self, path: str, report: Report):
        self._path, self._report = path, report
        self._due = -math.inf
        self._on_disk: GroundState | None = None

    def earlier(self, model: Model) -> GroundState | None:
        """What an earlier run of the same model left in the file."""
        if not parallel.on_root(lambda: saved.is_state(self._path)):
            return None
        try:
            self._on_disk = saved.load_into(model, self._path)
        except InputError as error:
            self._report.warn(f"starting afresh, and replacing the file: {error}")
        return self._on_disk

    def after_cycle(self, state: GroundState) -> None:
        start = time.monotonic()
        if not parallel.on_root(lambda: start >= self._due):
            return
        try:
            saved.save_state(state, self._path)
        except InputError as error:
            self._report.warn(str(error))
        self._due = time.monotonic() + max(_INTERVAL, (time.monotonic() - start) / _SHARE)

    def finish(self, ground: GroundState) -> None:
        if ground is self._on_disk:
            return
        try:
            saved.save_state(ground, self._path)
        except InputError as error:
            self._report.fail(error)
