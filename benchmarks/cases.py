"""The benchmark cases. Each returns its runs, made one after the other, and its targets."""

import functools
import runpy
import statistics
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import ase.spacegroup
import espresso
import gaussians
from ase.build import bulk
from ase.units import Bohr, Hartree
from programs import FIRST_RELEASE, SECOND_RELEASE, pwresp, require_mpi

from pwresp import read_atoms


@dataclass(frozen=True)
class Options:
    pseudos: Path
    small: bool
    pyscf_limit: float  # in units of pwresp's time
    repeats: int = 1  # of the runs that take seconds, of which the quickest counts

    def size(self, full, small):
        return small if self.small else full

    def best(self, job, *arguments, **keywords):
        return min((job(*arguments, **keywords) for _ in range(self.repeats)), key=lambda run: run.wall_s)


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
    return _against_ph(espresso.dielectric, "alpha", read_atoms(crystal), *options.size(full, small), options, 5)


def phonons(crystal, full, small, options):
    """PBE ground state, ε, Born charges and phonons at Γ, against pw.x and ph.x."""
    return _against_ph(espresso.phonons, "phonons", read_atoms(crystal), *options.size(full, small), options, 3)


def pbe0(options):
    """PBE0 ground state of Si, against pw.x on the full q-mesh with the lowest cutoff for pair densities."""
    (ecut, mesh), atoms = options.size((12, 6), (6, 2)), read_atoms("Si")
    peer = options.best(espresso.pbe0, atoms, options.pseudos, ecut, mesh, occupied=4, ecutfock=2 * ecut)
    settings = {"xc": "PBE0", "pseudo": options.pseudos, "ecut": ecut * Hartree, "kpts": mesh, "exchange": "fast"}
    ours = options.best(pwresp, "pwresp", "scf", atoms, **settings)
    return [peer, ours], [_faster(ours, peer, 10)]


def gap(crystal, ecut, mesh, options):
    """B3LYP gap, against the release."""
    job = functools.partial(_own, command="gap", options=options, crystal=crystal, ecut=ecut)
    once = functools.partial(options.best, job) if crystal == "Si" else job
    old = once("release", kpts=options.size(mesh, 2), release=FIRST_RELEASE)
    new = once("pwresp", kpts=options.size(mesh, 2))
    return [old, new], [_faster(new, old, 2.5)]


def spectrum(options):
    """Si B3LYP spectrum from 0 to 10 eV, against the release, and on a mesh with eight times the points."""
    job = functools.partial(_own, command="spectrum", options=options, emax=10, eta=options.size(0.1, 1))
    coarse, fine = options.size((8, 16), (2, 3))
    runs = [job("release", kpts=coarse, release=FIRST_RELEASE), job("pwresp", kpts=coarse), job(f"{fine}³", kpts=fine)]
    return runs, [_faster(runs[1], runs[0], 8), _within(runs[2], 300)]


def cores(crystal, ecut, mesh, options):
    """A B3LYP gap on two threads, and on two ranks, against one core.

    Two separate runs side by side show what the machine's second core is worth at best.
    """
    require_mpi()
    job = functools.partial(options.best, _own, command="gap", options=options, crystal=crystal, ecut=ecut)
    one, *two = (
        job(name, kpts=options.size(mesh, 2), threads=threads, ranks=ranks)
        for name, threads, ranks in [("1 core", 1, 1), ("2 threads", 2, 1), ("2 ranks", 1, 2)]
    )
    with ThreadPoolExecutor(2) as pool:
        apart = list(pool.map(lambda _: job("side by side", kpts=options.size(mesh, 2), threads=1), range(2)))
    return [one, *two, max(apart, key=lambda run: run.wall_s)], [_faster(run, one, 1.6) for run in two]


def mesh_scaling(options):
    """The B3LYP gap of AlP, which has no inversion, on a mesh and on one with eight times the points."""
    atoms = bulk("AlP", "zincblende", a=5.463)
    settings = {"xc": "B3LYP", "pseudo": "oncv", "exchange": "fast"} | options.size({}, {"ecut": 5 * Hartree})
    coarse, fine = (pwresp(f"{n}³", "gap", atoms, kpts=n, **settings) for n in options.size((10, 20), (2, 4)))
    memory = Target(f"memory, {fine.name} / {coarse.name}", fine.memory_GB / coarse.memory_GB, "at most", 8)
    return [coarse, fine], [_costlier(fine, coarse, 10), memory]


def pyscf(options):
    """The lowest poles of Si with B3LYP5 on 2³, against PySCF with the same GTH potentials."""
    gaussians.require()
    atoms, roots = read_atoms("Si"), options.size(4, 1)
    cutoff = options.size({}, {"ecut": 5 * Hartree})
    ours = pwresp("pwresp", "excitations", atoms, "-n", roots, xc="B3LYP5", pseudo="gth-lda", kpts=2, **cutoff)
    basis = options.size("gth-tzv2p", "gth-szv")
    peer = gaussians.excitations(atoms, 2, basis, roots, options.pyscf_limit * ours.wall_s)
    return [peer, ours], [_faster(ours, peer, 20)]


def water(options):
    """Water with oncv at the defaults: five B3LYP excitations, and the PBE spectrum."""
    atoms, settings = read_atoms("H2O"), {"pseudo": "oncv"} | options.size({}, {"ecut": 6 * Hartree, "vacuum": 3})
    states = pwresp("excitations", "excitations", atoms, "-n", options.size(5, 1), xc="B3LYP", **settings)
    curve = pwresp("spectrum", "spectrum", atoms, xc="PBE", **settings, **options.size({}, {"emax": 5}))
    return [states, curve], [_within(states, 20), _within(curve, 300)]


def water_spectrum(options):
    """The PBE spectrum of water, against pw.x and turbo_lanczos.x, with as many poles in each of three chains."""
    (box, ecut, steps), atoms = options.size((16, 25, 250), (12, 6, 50)), read_atoms("H2O")
    atoms.cell, atoms.pbc = [box * Bohr] * 3, False
    atoms.center()
    peer = espresso.spectrum(atoms, options.pseudos, ecut, poles=steps)
    ours = pwresp("pwresp", "spectrum", atoms, xc="PBE", pseudo=options.pseudos, ecut=ecut * Hartree, steps=steps)
    return [peer, ours], [_faster(ours, peer, 3)]


def propagation(options):
    """10 fs of PBE silicon on 4³, and `spectrum` at the broadening that this time allows."""
    job = functools.partial(_own, options=options, xc="PBE", kpts=options.size(4, 1), eta=options.size(0.4, 4))
    moved, solved = job("propagate", "propagate", time=options.size(10, 1)), job("spectrum", "spectrum")
    return [moved, solved], [_within(moved, 300), _smaller(moved, 1)]


def exx(options):
    """The ground state and ε of silicon with oncv on 8³, in EXX against PBE0. ε includes its ground state."""
    settings = {"pseudo": "oncv", "kpts": options.size(8, 2)} | options.size({}, {"ecut": 4 * Hartree})
    runs = [
        pwresp(f"{xc} {command}", command, read_atoms("Si"), xc=xc, **settings)
        for command in ("scf", "alpha")
        for xc in ("PBE0", "EXX")
    ]
    return runs, [_costlier(runs[1], runs[0], 3), _costlier(runs[3], runs[2], 5), _smaller(runs[3], 4)]


def infinite_mesh(options):
    """The B3LYP gap of silicon on 8³, with and without its correction to the infinite mesh."""
    job = functools.partial(options.best, pwresp, pseudo="oncv", xc="B3LYP", kpts=options.size(8, 3))
    small = options.size([], ["--ecut", 4 * Hartree])
    plain = job("8³", "gap", read_atoms("Si"), *small)
    limit = job("infinite", "gap", read_atoms("Si"), "--infinite-mesh", *small)
    return [plain, limit], [_costlier(limit, plain, 2), _smaller(limit, 2 * plain.memory_GB)]


def hybrid_bands(atoms, options):
    """A hybrid's ground state and its bands at 60 points, against the second release."""
    settings = {"xc": "PBE0", "pseudo": "oncv", "exchange": "fast"}
    settings |= options.size({}, {"ecut": 4 * Hartree, "kpts": 3, "points": 12})
    job = functools.partial(pwresp, command="bands", atoms=options.size(atoms, read_atoms("Si")), **settings)
    old = job("release", release=SECOND_RELEASE)
    new = job("pwresp")
    return [old, new], [_within(new, 60)]


def optics(crystal, options):
    """`optics` with no option, against the second release. Both make their potentials and FFT plans.

    The release has neither spin-orbit coupling nor the polar lattice, so a third run leaves them out too.
    """
    atoms = options.size(OPTICS_CRYSTALS[crystal], read_atoms("Si"))
    job = functools.partial(pwresp, is_first_run=True, **options.size({}, _SMALL_OPTICS))
    old = job("release", "optics", atoms, release=SECOND_RELEASE)
    new = job("pwresp", "optics", atoms)
    alike = job(LIKE_RELEASE, "optics", atoms, "--no-spin-orbit", "--clamped")
    targets = [_faster(new, old, 3), _faster(alike, old, 3), _smaller(new, 3), _precise(new), *_as_planned(new)]
    return [old, new, alike], targets


def optics_means(records):
    """The geometric means of the ratios to the release, as targets, if all six crystals have a record."""
    cases = [records.get(f"optics-{crystal}", {"runs": []})["runs"] for crystal in OPTICS_CRYSTALS]
    times = [{run["name"]: run["wall_s"] for run in runs} for runs in cases]
    for name in ("pwresp", LIKE_RELEASE):
        if all(name in one for one in times):
            mean = statistics.geometric_mean(one["release"] / one[name] for one in times)
            yield Target(f"time, release / {name}, geometric mean of six", mean, "at least", 5)


def large_cell(crystal, minutes, limit_GB, options):
    """`optics` with no option on a cell of 8 to 20 atoms."""
    atoms = options.size(LARGE_CELLS[crystal], read_atoms("Si"))
    run = pwresp("pwresp", "optics", atoms, is_first_run=True, **options.size({}, _SMALL_OPTICS))
    return [run], [_within(run, 60 * minutes), _smaller(run, limit_GB), _precise(run), *_as_planned(run)]


def optics_cores(options):
    """`optics` on SrTiO3 with two threads, against one core."""
    atoms = options.size(OPTICS_CRYSTALS["SrTiO3"], read_atoms("Si"))
    job = functools.partial(pwresp, command="optics", atoms=atoms, is_first_run=True, **options.size({}, _SMALL_OPTICS))
    one = job("1 core", threads=1)
    two = job("2 threads")
    return [one, two], [_faster(two, one, 1.7)]


def cell_scaling(options):
    """The PBE0 ground state of silicon in cells of 8 to 64 atoms, each on the mesh whose supercell has 64."""
    cube = bulk("Si", a=5.431, cubic=True)
    settings = {"xc": "PBE0", "pseudo": "oncv", "exchange": "fast"} | options.size({}, {"ecut": 3 * Hartree})
    runs = []
    for repeats in options.size([(1, 1, 1), (2, 1, 1), (2, 2, 1), (2, 2, 2)], [(1, 1, 1), (2, 1, 1)]):
        atoms = cube.repeat(repeats)
        mesh = tuple(2 // side for side in repeats)
        runs.append(pwresp(f"{len(atoms)} atoms", "scf", atoms, kpts=mesh, **settings))
    return runs, [_costlier(runs[-1], runs[0], 8**2)]  # the cost goes as the atoms cubed, times the k-points


def first_command(options):
    """The README's first command, on its first run: with its picture, and without."""
    small = options.size({}, _SMALL_OPTICS)
    job = functools.partial(pwresp, command="optics", atoms=read_atoms("Si"), is_first_run=True, **small)
    plain = job("no picture")
    drawn = job("picture", plot="si.png")
    quiet = Target("warnings", drawn.results["warnings"], "at most", 0)
    return [plain, drawn], [_within(drawn, 40), quiet, _costlier(drawn, plain, 2), *_as_planned(drawn)]


LIKE_RELEASE = "scalar, clamped"
_SMALL_OPTICS = {"xc": "PBE", "pseudo": "gth", "ecut": 70, "kpts": 4}
_EXAMPLES = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "crystals.py"))
OPTICS_CRYSTALS = {name: _EXAMPLES["CRYSTALS"][name] for name in ("ZnO", "CdTe", "SrTiO3", "rutile", "MoS2")}
OPTICS_CRYSTALS["CsPbBr3"] = _EXAMPLES["perovskite"]("Cs", "Pb", "Br", 5.874)
_GALLIUM_OXIDE_SITES = [(0.0905, 0.7946), (0.3413, 0.6860), (0.1645, 0.1098), (0.4964, 0.2566), (0.8270, 0.4368)]
LARGE_CELLS = {
    "Ga2O3": ase.spacegroup.crystal(
        ["Ga", "Ga", "O", "O", "O"],
        [(x, 0, z) for x, z in _GALLIUM_OXIDE_SITES],
        spacegroup=12,
        cellpar=[12.214, 3.037, 5.798, 90, 103.83, 90],
    ),
    "CuInSe2": ase.spacegroup.crystal(
        ["Cu", "In", "Se"],
        [(0, 0, 0), (0, 0, 0.5), (0.224, 0.25, 0.125)],
        spacegroup=122,
        cellpar=[5.782, 5.782, 11.62, 90, 90, 90],
    ),
    "Pnma": _EXAMPLES["CRYSTALS"]["CsPbBr3"],
}

CASES = {  # sizes are (cutoff in Hartree, mesh), in full and small
    "si-pbe": functools.partial(pbe, "Si", (16, 8), (6, 3)),
    "mgo-pbe": functools.partial(pbe, "MgO", (42, 6), (20, 2)),
    "mgo-phonons": functools.partial(phonons, "MgO", (42, 6), (20, 2)),
    "si-pbe0": pbe0,
    "si-gap": functools.partial(gap, "Si", 12, 8),
    "zno-gap": functools.partial(gap, "ZnO", 32, (6, 6, 4)),
    "si-spectrum": spectrum,
    "si-cores": functools.partial(cores, "Si", 12, 8),
    "mgo-cores": functools.partial(cores, "MgO", 34, 6),
    "water": water,
    "water-spectrum": water_spectrum,
    "mesh-scaling": mesh_scaling,
    "infinite-mesh": infinite_mesh,
    "si-bands": functools.partial(hybrid_bands, read_atoms("Si")),
    "srs-bands": functools.partial(hybrid_bands, bulk("SrS", "rocksalt", a=6.02)),
    "exx": exx,
    "propagation": propagation,
    "pyscf": pyscf,
    "first-command": first_command,
    **{f"optics-{crystal}": functools.partial(optics, crystal) for crystal in OPTICS_CRYSTALS},
    "optics-Ga2O3": functools.partial(large_cell, "Ga2O3", 20, 8),
    "optics-CuInSe2": functools.partial(large_cell, "CuInSe2", 20, 8),
    "optics-Pnma": functools.partial(large_cell, "Pnma", 45, 12),
    "optics-cores": optics_cores,
    "cell-scaling": cell_scaling,
}


def _against_ph(job, command, atoms, ecut, mesh, options, factor):
    peer = options.best(job, atoms, options.pseudos, ecut, mesh)
    settings = {"xc": "PBE", "pseudo": options.pseudos, "ecut": ecut * Hartree, "kpts": mesh}
    ours = options.best(pwresp, "pwresp", command, atoms, **settings)
    return [peer, ours], [_faster(ours, peer, factor)]


def _own(name, command, options, crystal="Si", xc="B3LYP", ecut=12, **settings):
    ecut = options.size(ecut, ecut / 2.4) * Hartree
    return pwresp(name, command, read_atoms(crystal), xc=xc, pseudo=options.pseudos, ecut=ecut, **settings)


def _faster(run, other, factor):
    return Target(f"time, {other.name} / {run.name}", other.wall_s / run.wall_s, "at least", factor, other.stopped)


def _costlier(run, other, factor):
    return Target(f"time, {run.name} / {other.name}", run.wall_s / other.wall_s, "at most", factor)


def _within(run, limit_s):
    return Target(f"time in s, {run.name}", run.wall_s, "at most", limit_s)


def _smaller(run, limit_GB):
    return Target(f"memory in GB, {run.name}", run.memory_GB, "at most", limit_GB)


def _precise(run):
    return Target("numerical error in eV", run.results["error_eV"], "at most", 0.08)


def _as_planned(run):
    """The plan of `optics`, which `--dry-run` shows, against the run."""
    ratio = run.wall_s / run.results["planned_s"]
    return [
        Target("factor between the time and the plan's", max(ratio, 1 / ratio), "at most", 2),
        Target("memory over the plan's", run.memory_GB / run.results["planned_GB"], "at most", 1),
    ]
