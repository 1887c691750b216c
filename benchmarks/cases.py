"""The benchmark cases. Each returns its runs, made one after the other, and its targets."""

import functools
import json
import shutil
import sys
import tempfile
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import espresso
import gaussians
import numpy as np
from ase.units import Bohr, Hartree
from measure import Missing, measure

from pwresp import read_atoms


@dataclass(frozen=True)
class Options:
    pseudos: Path
    small: bool
    pyscf_limit: float  # in units of pwresp's time

    def size(self, full, small):
        return small if self.small else full


@dataclass(frozen=True)
class Target:
    """`lower_bound` marks a value whose run was stopped: the true one is larger."""

    quantity: str
    value: float
    relation: str  # "at least" or "at most"
    limit: float
    lower_bound: bool = False

    @property
    def verdict(self):
        if self.value >= self.limit if self.relation == "at least" else self.value <= self.limit:
            return "met"
        return "undecided" if self.lower_bound else "missed"


def pbe(crystal, full, small, options):
    """PBE ground state and ε, against pw.x and ph.x."""
    (ecut, mesh), atoms = options.size(full, small), read_atoms(crystal)
    peer = espresso.dielectric(atoms, options.pseudos, ecut, mesh)
    ours = pwresp("pwresp", "alpha", atoms, xc="PBE", pseudo=options.pseudos, ecut=ecut * Hartree, kpts=mesh)
    return [peer, ours], [_faster(ours, peer, 1), _memory(ours, 1)]


def pbe0(exchange, full, small, factor, options):
    """PBE0 ground state of Si, against pw.x on the full q-mesh.

    pw.x runs twice: with its default cutoff for pair densities, four times the orbitals', and with the lowest that
    it allows, which is faster and for silicon hardly less accurate.
    """
    (ecut, mesh), atoms = options.size(full, small), read_atoms("Si")
    peer = functools.partial(espresso.pbe0, atoms, options.pseudos, ecut, mesh, occupied=4)
    peers = [peer(), replace(peer(ecutfock=2 * ecut), name="pw.x, least ecutfock")]
    settings = {"xc": "PBE0", "pseudo": options.pseudos, "ecut": ecut * Hartree, "kpts": mesh, "exchange": exchange}
    ours = pwresp("pwresp", "scf", atoms, **settings)
    return [*peers, ours], [*(_faster(ours, run, factor) for run in peers), _memory(ours, 1)]


def mesh_scaling(options):
    """Si B3LYP gap, on a mesh and on one with eight times the points."""
    coarse, fine = (_own(f"{n}³", "gap", options, kpts=n, exchange="fast") for n in options.size((6, 12), (2, 4)))
    memory = Target(f"memory, {fine.name} / {coarse.name}", fine.memory_GB / coarse.memory_GB, "at most", 10)
    return [coarse, fine], [_costlier(fine, coarse, 12), memory]


def hybrid_cost(options):
    """Si gap with B3LYP, against our own with PBE."""
    local, hybrid = (_own(xc, "gap", options, xc=xc, kpts=options.size(8, 2)) for xc in ("PBE", "B3LYP"))
    return [local, hybrid], [_costlier(hybrid, local, 10)]


def pyscf(options):
    """The lowest poles of Si with B3LYP5 on 2³, against PySCF with the same GTH potentials."""
    gaussians.require()
    atoms, roots = read_atoms("Si"), options.size(4, 1)
    cutoff = options.size({}, {"ecut": 5 * Hartree})
    ours = pwresp("pwresp", "excitations", atoms, "-n", roots, xc="B3LYP5", pseudo="gth-lda", kpts=2, **cutoff)
    basis = options.size("gth-tzv2p", "gth-szv")
    peer = gaussians.excitations(atoms, 2, basis, roots, options.pyscf_limit * ours.wall_s)
    return [peer, ours], [_faster(ours, peer, 20)]


def mpi(options):
    """A B3LYP gap on two ranks against one, with one thread each, for both kinds of exchange."""
    _mpiexec()
    runs, targets = [], []
    for exchange, crystal, ecut, mesh in [("exact", "Si", 12, 6), ("fast", "MgO", 34, 6)]:
        job = {"ecut": ecut, "kpts": options.size(mesh, 2), "exchange": exchange, "threads": 1}
        one, two = (
            _own(f"{exchange}, {name}", "gap", options, crystal=crystal, ranks=ranks, **job)
            for ranks, name in [(1, "1 rank"), (2, "2 ranks")]
        )
        runs += [one, two]
        targets.append(_faster(two, one, 1.6))
    return runs, targets


def water_spectrum(options):
    """The PBE spectrum of water, against pw.x and turbo_lanczos.x, with as many poles in each of three chains."""
    (box, ecut, steps), atoms = options.size((16, 25, 250), (12, 6, 50)), read_atoms("H2O")
    atoms.cell, atoms.pbc = [box * Bohr] * 3, False
    atoms.center()
    peer = espresso.spectrum(atoms, options.pseudos, ecut, poles=steps)
    ours = pwresp("pwresp", "spectrum", atoms, xc="PBE", pseudo=options.pseudos, ecut=ecut * Hartree, steps=steps)
    return [peer, ours], [_faster(ours, peer, 1), _memory(ours, 4)]


def spectrum_cost(options):
    """Si B3LYP spectrum from 0 to 10 eV, against its gap."""
    mesh = options.size(8, 2)
    gap = _own("gap", "gap", options, kpts=mesh)
    spectrum = _own("spectrum", "spectrum", options, kpts=mesh, emax=10, eta=options.size(0.1, 1))
    return [gap, spectrum], [_costlier(spectrum, gap, 5), _memory(spectrum, 4)]


CASES = {  # sizes are (cutoff in Hartree, mesh), in full and small
    "si-pbe": functools.partial(pbe, "Si", (16, 8), (6, 3)),
    "mgo-pbe": functools.partial(pbe, "MgO", (42, 6), (20, 2)),
    "si-pbe0": functools.partial(pbe0, "exact", (12, 4), (6, 2), 3),
    "si-pbe0-dense": functools.partial(pbe0, "fast", (12, 6), (6, 2), 10),
    "mesh-scaling": mesh_scaling,
    "hybrid-cost": hybrid_cost,
    "pyscf": pyscf,
    "mpi": mpi,
    "water-spectrum": water_spectrum,
    "spectrum-cost": spectrum_cost,
}


def pwresp(name, command, atoms, *words, ranks=1, threads=2, **settings):
    """One `pwresp` command, with each keyword as an option."""
    settings["threads"] = threads
    words += tuple(word for key, value in settings.items() for word in (f"--{key}", value))
    launcher = [_mpiexec(), "-n", ranks] if ranks > 1 else []
    program = _beside_python("pwresp", "pip install pwresp")
    with tempfile.TemporaryDirectory() as folder:
        atoms.write(Path(folder, "structure.extxyz"))
        run, text = measure(
            name, [*launcher, program, command, "structure.extxyz", *words, "--json", "--quiet"], folder
        )
    shown = " ".join(word.name if isinstance(word, Path) else str(word) for word in words)
    settings = {"command": f"pwresp {command} {atoms.get_chemical_formula()} {shown}", "ranks": ranks}
    return replace(run, settings=settings, results=_results(json.loads(text)))


def _own(name, command, options, crystal="Si", xc="B3LYP", ecut=12, **settings):
    ecut = options.size(ecut, ecut / 2.4) * Hartree
    return pwresp(name, command, read_atoms(crystal), xc=xc, pseudo=options.pseudos, ecut=ecut, **settings)


def _results(output):
    """The numbers that show what was computed. α and ε are those at the first frequency, zero."""
    results = {key: output[key] for key in ("energy_eV", "gap_eV", "optical_gap_eV", "steps") if key in output}
    results |= {f"root_{n}_eV": root for n, root in enumerate(output.get("excitations_eV", []), 1)}
    if "epsilon" in output:
        results["epsilon"] = np.trace(output["epsilon"][0]) / 3
    elif "alpha_au" in output:
        results |= {f"alpha_{axis}{axis}_au": output["alpha_au"][0][v][v] for v, axis in enumerate("xyz")}
    if output["exchange"]["method"] in ("exact", "fast"):
        results["exchange"] = output["exchange"]["method"]
    return results


def _mpiexec():
    cure = "pip install 'pwresp[mpi]'"
    if find_spec("mpi4py") is None:
        raise Missing(f"mpi4py is not installed: {cure}")
    return _beside_python("mpiexec", cure)


def _beside_python(program, cure):
    found = shutil.which(program, path=Path(sys.executable).parent) or shutil.which(program)
    if not found:
        raise Missing(f"{program} is not installed: {cure}")
    return found


def _faster(run, other, factor):
    return Target(f"time, {other.name} / {run.name}", other.wall_s / run.wall_s, "at least", factor, other.stopped)


def _costlier(run, other, factor):
    return Target(f"time, {run.name} / {other.name}", run.wall_s / other.wall_s, "at most", factor)


def _memory(run, limit_GB):
    return Target(f"memory in GB, {run.name}", run.memory_GB, "at most", limit_GB)
