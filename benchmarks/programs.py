"""Runs of pwresp as a whole process: this checkout, or a release from its history."""

import functools
import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from measure import Missing, measure

FIRST_RELEASE = "dcfc7f2"
SECOND_RELEASE = "77c6479"
NO_ANSWER = 3  # the exit status with which the second release gives up on the optical gap of SrTiO3


def pwresp(name, command, atoms, *words, ranks=1, threads=2, release=None, is_first_run=False, **settings):
    """One `pwresp` command, with each keyword as an option. A first run finds no potentials and no FFT plans kept."""
    for key, value in (settings | {"threads": threads}).items():
        words += (f"--{key}", *(value if isinstance(value, tuple) else [value]))
    launcher = [require_mpi(), "-n", ranks] if ranks > 1 else []
    line = [*launcher, sys.executable, "-m", "pwresp", command, "structure.extxyz", *words, "--json", "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        atoms.write(Path(folder, "structure.extxyz"))
        environment = {"PYTHONPATH": (_release(release) if release else _checkout()).name}
        if is_first_run:
            environment |= {"PWRESP_DATA": str(Path(folder, "data")), "XDG_CACHE_HOME": str(Path(folder, "cache"))}
        run, text = measure(name, line, folder, environment, gives_up_with=NO_ANSWER if release else None)
    shown = " ".join(word.name if isinstance(word, Path) else str(word) for word in words)
    settings = {"command": f"pwresp {command} {atoms.get_chemical_formula()} {shown}", "ranks": ranks}
    return replace(
        run, settings=settings | ({"commit": release} if release else {}), results=_results(json.loads(text))
    )


def require_mpi():
    """The launcher of mpi4py's library."""
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if not found or find_spec("mpi4py") is None:
        raise Missing("mpi4py or its mpiexec is not installed: pip install 'pwresp[mpi]'")
    return found


@functools.cache
def _release(commit):
    """A folder with the release's source."""
    try:
        archive = subprocess.run(
            ["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Missing(f"the release is taken from git: use a clone that holds commit {commit}") from None
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder.name)
    return _compiled(folder)


@functools.cache
def _checkout():
    """A folder with a copy of this checkout's source."""
    folder = tempfile.TemporaryDirectory()
    for name in ("pwresp", "pseudo"):
        shutil.copytree(Path(__file__).parents[1] / name, Path(folder.name, name))
    return _compiled(folder)


def _compiled(folder):
    """As an installed package is. Where Python may write no bytecode, a checkout is compiled anew in every run."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", Path(folder.name, "pwresp")], check=True)
    return folder


def _results(output):
    """The numbers that show what was computed. α and ε are those at the first frequency, zero."""
    kept = (
        "energy_eV",
        "gap_eV",
        "path_gap_eV",
        "optical_gap_eV",
        "steps",
        "kernel_head_au",
        "energy_drift_eV_per_atom",
    )
    results = {key: output[key] for key in kept if key in output}
    if limit := output.get("infinite_mesh"):
        results["infinite_mesh_eV"] = limit["optical_gap_eV"]
        results["error_eV"] = limit["error_eV"]
        results["band_gap_eV"] = limit["zone_gap_eV"]
    if "plan_s" in output:
        results["warnings"] = len(output["warnings"])
        results["planned_s"] = sum(output["plan_s"].values())
    if "memory_GB" in output:
        results["planned_GB"] = output["memory_GB"]
    results |= {f"root_{n}_eV": root for n, root in enumerate(output.get("excitations_eV", []), 1)}
    if "frequencies_per_cm" in output:
        results["epsilon"] = np.trace(output["epsilon_infinity"]) / 3
        results["first_charge"] = output["born_charges_raw"][0][0][0]
        results["highest_per_cm"] = output["frequencies_per_cm"][-1]
    elif "epsilon" in output:
        results["epsilon"] = np.trace(output["epsilon"][0]) / 3
    elif "alpha_au" in output:
        results |= {f"alpha_{axis}{axis}_au": output["alpha_au"][0][v][v] for v, axis in enumerate("xyz")}
    if output["exchange"]["method"] in ("exact", "fast"):
        results["exchange"] = output["exchange"]["method"]
    return results
