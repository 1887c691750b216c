"""Two ranks give the result of one process, speak with one voice, and end together."""

import importlib.util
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


@pytest.mark.parametrize("exchange", ["exact", "fast"])
def test_two_ranks_equal_one_process(program, result, exchange):
    job = f"SILICON --xc PBE0 --exchange {exchange}"
    gap = program(f"gap {job} --save two.h5 --json", launcher=TWO_RANKS)
    alpha = program("alpha two.h5 --omega 0 1 --csv a.csv --json", launcher=TWO_RANKS)
    assert (gap.status, alpha.status) == (0, 0), gap.err + alpha.err
    assert gap.err.count("warning: the cutoff") == 1 and sorted(os.listdir()) == ["a.csv", "two.h5"]
    one = result(f"gap {job} --save one.h5")
    assert gap.json["exchange"]["method"] == exchange
    for key in ("energy_eV", "gap_eV", "direct_gap_eV", "optical_gap_eV"):
        assert gap.json[key] == pytest.approx(one[key], abs=2e-4), key
    epsilon = np.array(result("alpha one.h5 --omega 0 1")["epsilon"])
    assert np.array(alpha.json["epsilon"]) == pytest.approx(epsilon, rel=2e-4, abs=1e-6)


def test_a_refusal_is_shown_once(program):
    done = program("gap Si --plot nowhere/a.png --json", launcher=TWO_RANKS)
    assert done.status == 2 and done.err.count("error:") == 1 and "nowhere" in done.json["error"]


def test_a_fault_on_one_rank_ends_both(program):
    done = program("scf SILICON", launcher=TWO_RANKS, before=FAULT_ON_RANK_ONE)
    assert done.status != 0 and "ZeroDivisionError" in done.err and "Energy" not in done.out
