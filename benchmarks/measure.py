"""Wall time and peak memory of a whole process, with all that it starts."""

import contextlib
import os
import subprocess
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

import psutil

SAMPLE_S = 0.1


class Missing(Exception):
    """A program is not installed. The message says what to install."""


class Failed(Exception):
    """A program gave no result."""


@dataclass(frozen=True)
class Run:
    """`stopped` means that it ended before its result, so its time and memory are lower bounds."""

    name: str
    wall_s: float
    memory_GB: float
    stopped: bool = False
    settings: dict = field(default_factory=dict)
    results: dict = field(default_factory=dict)


def measure(name, command, folder, environment=None, limit_s=None, gives_up_with=None):
    """Runs `command` in `folder`, and returns its `Run` and its standard output.

    A run that reaches the time limit, or ends with the status `gives_up_with`, counts as stopped.
    """
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=os.environ | (environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
        )
        root, ended, peak = psutil.Process(process.pid), threading.Event(), 0
        threading.Thread(target=lambda: (process.wait(), ended.set()), daemon=True).start()
        try:
            while not ended.wait(SAMPLE_S) and (limit_s is None or time.perf_counter() - start < limit_s):
                peak = max(peak, sum(map(_peak_bytes, _tree(root))))
        finally:
            wall_s, stopped = time.perf_counter() - start, not ended.is_set()
            if stopped:
                for member in _tree(root):
                    with contextlib.suppress(psutil.Error):
                        member.kill()
                ended.wait()
        text, complaints = _text(output), _text(errors)
    stopped = stopped or process.returncode == gives_up_with
    if process.returncode and not stopped:
        last_words = "\n".join(stream.strip()[-800:] for stream in (text, complaints))
        raise Failed(f"{name} ended with status {process.returncode}:\n{last_words}")
    return Run(name, wall_s, peak / 1e9, stopped), text


def _text(file):
    file.seek(0)
    return file.read().decode(errors="replace")


def _tree(root):
    try:
        return [root, *root.children(recursive=True)]
    except psutil.Error:
        return []


def _peak_bytes(process):
    """Linux keeps the peak resident size, so nothing is missed between samples. Elsewhere, the present size."""
    try:
        for line in Path(f"/proc/{process.pid}/status").read_bytes().splitlines() if psutil.LINUX else []:
            if line.startswith(b"VmHWM:"):
                return 1024 * int(line.split()[1])
        return process.memory_info().rss
    except (OSError, psutil.Error):
        return 0
