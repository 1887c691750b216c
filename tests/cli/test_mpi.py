"""Two ranks give the result of one process, speak with one voice, and end together."""

import importlib.util
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(importlib.util.find_spec("mpi4py") is None, reason="needs mpi4py")

TWO_RANKS = (shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2")
FAULT_ON_RANK_ONE = """
from pwresp import parallel
from pwresp.cli import job
if not parallel.is_root():
    job.ground_state = lambda *_, **__: 1 / 0
"""
CTRL_C_IN_THE_RESPONSE = """
import signal
from pwresp import Response, parallel
def interrupted(*_, **__):
    if not parallel.is_root():
        signal.raise_signal(signal.SIGINT)
    parallel.map(abs, [1, 2])
    signal.raise_signal(signal.SIGINT)
    parallel.map(abs, [1, 2])
signal.signal(signal.SIGINT, signal.default_int_handler)
Response.optical_gap = interrupted
"""


@pytest.mark.parametrize(("exchange", "ecut"), [("exact", 62), ("fast", 140)])
def test_two_ranks_equal_one_process(program, result, exchange, ecut):
    job = f"Si --ecut {ecut} --kpts 2 --xc PBE0 --exchange {exchange} --threads 1"
    first = f"from pwresp.cli import main; assert main('gap {job} --save two.h5 --json'.split()) == 0"
    done = program("alpha two.h5 --omega 0 1 --csv a.csv --json", launcher=TWO_RANKS, before=first)
    assert done.status == 0, done.err
    gap, alpha = map(json.loads, done.out.splitlines())
    assert done.err.count("using the saved") == 1 and sorted(os.listdir()) == ["a.csv", "two.h5"]
    one = result(f"gap {job} --save one.h5")
    assert gap["exchange"]["method"] == exchange
    for key in ("energy_eV", "gap_eV", "direct_gap_eV", "optical_gap_eV"):
        assert gap[key] == pytest.approx(one[key], abs=2e-4), key
    epsilon = np.array(result("alpha one.h5 --omega 0 1")["epsilon"])
    assert np.array(alpha["epsilon"]) == pytest.approx(epsilon, rel=2e-4, abs=1e-6)


def test_a_refusal_is_shown_once(program):
    done = program("gap Si --plot nowhere/a.png --json", launcher=TWO_RANKS)
    assert done.status == 2 and done.err.count("error:") == 1 and "nowhere" in done.json["error"]


def test_a_fault_on_one_rank_ends_both(program):
    done = program("scf SILICON", launcher=TWO_RANKS, before=FAULT_ON_RANK_ONE)
    assert done.status != 0 and "ZeroDivisionError" in done.err and "Energy" not in done.out


def test_ctrl_c_leaves_the_ground_state(program):
    done = program("gap SILICON --json", launcher=TWO_RANKS, before=CTRL_C_IN_THE_RESPONSE)
    assert done.status == 130 and done.json["error"] == "interrupted" and done.json["gap_eV"] > 0


def test_a_molecule_on_planned_transforms_equals_one_process(program, result):
    job, planned = (
        "gap He.xyz --xc LDA --ecut 300 --vacuum 3.5 --threads 1",
        "import pwresp.basis.basis as b; b._LARGE_GRID = 0",
    )
    Path("He.xyz").write_text("1\n\nHe 0 0 0\n")
    done = program(f"{job} --json", launcher=TWO_RANKS, before=planned)
    assert done.status == 0, done.err
    assert done.json["optical_gap_eV"] == pytest.approx(result(job)["optical_gap_eV"], abs=1e-3)
