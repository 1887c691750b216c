"""Two ranks give the result of one process, speak with one voice, and end together."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

from pwresp import PWResp, PwrespWarning
from pwresp.io.saved.runs import load_runs

pytestmark = pytest.mark.skipif(importlib.util.find_spec("mpi4py") is None, reason="needs mpi4py")

TWO_RANKS = (shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", "2")
THREE_RANKS = (*TWO_RANKS[:2], "3")
FAULT_ON_RANK_ONE = """
from pwresp.runtime import parallel
from pwresp.cli import job
if not parallel.is_root():
    job.ground_state = lambda *_, **__: 1 / 0
"""
CTRL_C_IN_THE_RESPONSE = """
import signal
from pwresp import Response
from pwresp.runtime import parallel
def interrupted(*_, **__):
    if not parallel.is_root():
        signal.raise_signal(signal.SIGINT)
    parallel.map(abs, [1, 2])
    signal.raise_signal(signal.SIGINT)
    parallel.map(abs, [1, 2])
signal.signal(signal.SIGINT, signal.default_int_handler)
Response.gap_stages = interrupted
"""


@pytest.mark.parametrize(
    "job",
    [
        pytest.param("alp.xyz --ecut 62 --kpts 2 --shift --xc LDA", marks=pytest.mark.guard),
        pytest.param("SH2 --ecut 80 --vacuum 2.5 --xc PBE0", marks=pytest.mark.slow),
    ],
)
def test_two_ranks_and_two_threads_give_the_same_phonons(program, result, job):
    bulk("AlP", "zincblende", a=5.46).write("alp.xyz")
    done = program(f"phonons {job} --json", launcher=TWO_RANKS)
    assert done.status == 0, done.err
    on_threads = result(f"phonons {job} --threads 2")
    assert done.json["labels"] == on_threads["labels"]
    assert done.json["frequencies_per_cm"] == pytest.approx(on_threads["frequencies_per_cm"], abs=0.5)
    assert np.array(done.json["born_charges_raw"]) == pytest.approx(np.array(on_threads["born_charges_raw"]), abs=2e-3)


@pytest.mark.parametrize(
    "exchange", [pytest.param("exact", marks=pytest.mark.slow), pytest.param("fast", marks=pytest.mark.guard)]
)
def test_two_ranks_give_the_same_magnet(program, result, exchange):
    Atoms("P", cell=bulk("Ar", a=7.2).cell, pbc=True, magmoms=[3]).write("p.xyz")
    job = f"gap p.xyz --ecut 70 --kpts 2 --xc PBE0 --exchange {exchange} --threads 1"
    done = program(f"{job} --json", launcher=TWO_RANKS)
    assert done.status == 0, done.err
    one = result(job)
    # Rounding decides between the equal points of a spherical atom, so the two fits of fast exchange differ.
    allowed = 2e-4 + one["exchange"]["error_eV"] + done.json["exchange"]["error_eV"]
    for key in ("energy_eV", "spin_gaps_eV", "magnetic_moments", "optical_gap_eV"):
        assert done.json[key] == pytest.approx(one[key], abs=allowed), key


@pytest.mark.parametrize(
    ("exchange", "ecut"),
    [pytest.param("exact", 62, marks=pytest.mark.guard), pytest.param("fast", 140, marks=pytest.mark.guard)],
)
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


@pytest.mark.slow  # three ranks on two cores wait for each other
def test_three_ranks_give_the_spectrum_of_one_process(program, result):
    job = "spectrum Si --ecut 140 --kpts 3 --xc PBE0 --exchange fast --threads 1 --emax 5 --eta 0.5"
    done = program(f"{job} --json", launcher=THREE_RANKS)
    assert done.status == 0, done.err
    shared, alone = (np.array(output["epsilon"]) for output in (done.json, result(job)))
    assert np.abs(shared - alone).max() < 0.01 * np.abs(alone).max()


def test_a_refusal_is_shown_once(program):
    done = program("gap Si --plot nowhere/a.png --json", launcher=TWO_RANKS)
    assert done.status == 2 and done.err.count("error:") == 1 and "nowhere" in done.json["error"]


@pytest.mark.guard
def test_a_fault_on_one_rank_ends_both(program):
    done = program("scf SILICON", launcher=TWO_RANKS, before=FAULT_ON_RANK_ONE)
    assert done.status != 0 and "ZeroDivisionError" in done.err and "Energy" not in done.out


@pytest.mark.guard
def test_ctrl_c_leaves_the_ground_state(program):
    done = program("gap SILICON --json", launcher=TWO_RANKS, before=CTRL_C_IN_THE_RESPONSE)
    assert done.status == 130 and done.json["error"] == "interrupted" and done.json["gap_eV"] > 0


@pytest.mark.slow
def test_a_molecule_on_planned_transforms_equals_one_process(program, result):
    job, planned = (
        "gap He.xyz --xc LDA --ecut 300 --vacuum 3.5 --threads 1",
        "import pwresp.basis.basis as b; b._LARGE_GRID = 0",
    )
    Path("He.xyz").write_text("1\n\nHe 0 0 0\n")
    done = program(f"{job} --json", launcher=TWO_RANKS, before=planned)
    assert done.status == 0, done.err
    assert done.json["optical_gap_eV"] == pytest.approx(result(job)["optical_gap_eV"], abs=1e-3)


SCRIPT = """
import json, warnings
import numpy as np
from ase.build import bulk
from ase.parallel import world
from pwresp import PWResp
from pwresp.runtime import parallel
warnings.filterwarnings("ignore", "the cutoff")
def silicon(move=0.0):
    atoms = bulk("Si", a=5.431)
    atoms.positions[1, 0] += move
    atoms.calc = PWResp(xc="LDA", ecut=62, kpts=(2, 1, 1), threads=1)
    return atoms
def report(values):
    with open(f"{world.rank}.json", "w") as file:
        json.dump([parallel.ranks(), np.ravel(values).tolist()], file)
"""
VIBRATIONS = """
from ase.vibrations import Vibrations
from ase.utils import filecache
import time
save = filecache.CacheLock.save
filecache.CacheLock.save = lambda *arguments: (time.sleep(0.05), save(*arguments))  # a slow disk
vibrations = Vibrations(silicon(), indices=[0], name=f"vib{world.size}")
vibrations.run()
report(vibrations.get_vibrations().get_hessian_2d())
"""
IMAGES = """
from ase.mep import NEB
images = [silicon(move) for move in (0, 0.05, 0.1, 0.15)]
images[0].calc.polarizability()
forces = NEB(images, parallel=world.size > 1, method="aseneb").get_forces()
report([*forces.ravel(), images[0].calc.optical_gap().energy])
"""
ROOT_ALONE = """
from pwresp.runtime import world as ranks
ranks.ROOT_PATIENCE = 0.2
first = silicon(0.1).get_forces() if world.rank == 0 else None
world.barrier()
report(silicon(0.1).get_forces())
"""
CHILDREN = """
import multiprocessing, subprocess, sys
def energy():
    return silicon().get_potential_energy()
with multiprocessing.get_context("fork").Pool(1) as pool:
    forked = pool.apply_async(energy).get(60)
child = subprocess.check_output([sys.executable, "-c", "from pwresp.runtime import parallel; print(parallel.ranks())"])
report([forked, energy(), int(child)])
"""


def script(code, launcher=TWO_RANKS):
    command = [*launcher, sys.executable, "-c", SCRIPT + code]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize(
    ("code", "sharing"),
    [
        pytest.param(VIBRATIONS, 2, marks=pytest.mark.guard),
        pytest.param(IMAGES, 1, marks=pytest.mark.guard),
        pytest.param(ROOT_ALONE, 1, marks=pytest.mark.slow),
        pytest.param(CHILDREN, 2, marks=pytest.mark.slow),
    ],
    ids=["vibrations", "an image each", "rank 0 alone", "children of a rank"],
)
def test_a_script_gives_each_rank_the_result_of_one_process(code, sharing):
    assert script(code, launcher=()).returncode == 0
    expected = json.loads(Path("0.json").read_text())[1]
    done = script(code)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("each calculates by itself") == (sharing == 1)
    for rank in (0, 1):
        assert json.loads(Path(f"{rank}.json").read_text()) == [sharing, pytest.approx(expected, abs=5e-3)]


@pytest.mark.guard
def test_a_rank_that_has_finished_is_not_waited_for():
    done = script("if world.rank == 1: report(silicon().get_potential_energy())")
    assert done.returncode == 0, done.stderr
    with pytest.warns(PwrespWarning):
        energy = PWResp(xc="LDA", ecut=62, kpts=(2, 1, 1)).get_potential_energy(bulk("Si", a=5.431))
    assert json.loads(Path("1.json").read_text()) == [1, pytest.approx([energy], abs=1e-5)]


@pytest.mark.guard
def test_ground_states_of_different_models_are_not_mixed():
    done = script("""
from pwresp import ground_state, prepare
models = [prepare(silicon(0.1 * rank), xc="LDA", ecut=62, kpts=2, threads=1) for rank in (world.rank, 1 - world.rank)]
report([ground_state(model).energy for model in models])
""")
    assert done.returncode == 0, done.stderr
    first, second = (json.loads(Path(f"{rank}.json").read_text())[1] for rank in (0, 1))
    assert first == pytest.approx(second[::-1], abs=1e-5) and first[1] > first[0] + 0.01


@pytest.mark.guard
def test_an_exception_in_a_script_on_one_rank_ends_both():
    done = script("1 / (1 - world.rank)\nworld.barrier()")
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


CTRL_C_IN_A_STEP = """
import signal
from pwresp.response.propagation.electrons import Electrons
currents, calls = Electrons.currents, []
def interrupted(*arguments):
    calls.append(None)
    if len(calls) == 45:
        signal.raise_signal(signal.SIGINT)
    return currents(*arguments)
Electrons.currents = interrupted
"""


@pytest.mark.guard
def test_ctrl_c_in_a_propagation_leaves_a_whole_file(program):
    done = program("propagate SILICON --xc LDA --time 5 --save m.h5", launcher=TWO_RANKS, before=CTRL_C_IN_A_STEP)
    assert done.status == 130 and "Traceback" not in done.err
    assert len(load_runs("m.h5")[0].records[0]) == 40


@pytest.mark.guard
def test_the_first_rank_alone_draws_and_fills_the_database(program):
    kept = Path(__file__).parents[1] / "io" / "saved" / "data" / "format-3-optics.h5"
    done = program(f"optics {kept} missing.cif --eta 1 --report r.html --db runs.db --json", launcher=TWO_RANKS)
    assert done.status == 2 and [one["status"] for one in done.json] == ["done", "failed"]
    assert Path("r-format-3-optics.html").stat().st_size > 100_000


@pytest.mark.guard
@pytest.mark.parametrize(("exchange", "keys"), [("exact", ["energy_eV"]), ("fast", [])])
def test_two_ranks_share_the_products_of_a_single_k_point(program, result, exchange, keys):
    bulk("Si", cubic=True).write("si.xyz")
    job = f"gap si.xyz --ecut 70 --kpts 1 --xc PBE0 --exchange {exchange} --threads 1"
    every_product = "from pwresp.solvers import dense; dense._WORTH_SHARING = 0"
    done = program(f"{job} --json", launcher=TWO_RANKS, before=every_product)
    assert done.status == 0, done.err
    one = result(job)
    allowed = 2e-4 + one["exchange"]["error_eV"] + done.json["exchange"]["error_eV"]
    for key in ("gap_eV", "optical_gap_eV", *keys):  # the error of fast exchange is that of one level
        assert done.json[key] == pytest.approx(one[key], abs=allowed), key
