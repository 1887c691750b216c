"""Times pwresp beside other programs, and beside itself, as whole processes on two cores.

    python benchmarks/run.py PSEUDO_FOLDER [CASE ...] [--small] [--output FILE]

Use an idle machine. Each case is written to the output as it ends, and the file's other cases are kept.
The exit status is 1 if a program failed; a missed target or a skipped case does not change it.
"""

import argparse
import datetime
import importlib.metadata
import json
import os
import platform
import sys
from dataclasses import asdict
from pathlib import Path

import psutil
from cases import CASES, Options, optics_means
from measure import Failed, Missing

PACKAGES = ("pwresp", "numpy", "scipy", "pyfftw", "mpi4py", "pyscf")


def main():
    arguments = parse()
    repeats, output = 1 if arguments.small else arguments.repeats, arguments.output
    options = Options(arguments.pseudos.resolve(), arguments.small, arguments.pyscf_limit, repeats)
    records, status = json.loads(output.read_text()) if output and output.exists() else {}, 0
    for name in arguments.cases or CASES:
        case = CASES[name]
        print(f"\n{name}: {getattr(case, 'func', case).__doc__.splitlines()[0]}", flush=True)
        start = psutil.cpu_times()
        try:
            runs, targets = case(options)
        except Missing as error:
            print(f"  skipped: {error}", flush=True)
            continue
        except Failed as error:
            print(f"  failed: {error}", flush=True)
            status = 1
            continue
        print(report(runs, targets, options.small), flush=True)
        records[name] = {
            "date": datetime.date.today().isoformat(),
            "machine": machine(),
            "stolen_share": stolen_share(start),
            "small": options.small,
            "runs": [asdict(run) for run in runs],
            "targets": [asdict(target) | {"verdict": target.verdict} for target in targets],
        }
        if output:
            draft = output.with_name(output.name + ".part")
            draft.write_text(json.dumps(records, indent=1) + "\n")
            draft.replace(output)
    for mean in optics_means(records):
        print(f"\n{mean.quantity}: {mean.value:.2f}; target {mean.relation} {mean.limit:g}: {mean.verdict}")
    return status


def parse():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("pseudos", type=Path, metavar="PSEUDO_FOLDER", help="PseudoDojo's PBE set without core charge, as Si.upf etc.")
    add("cases", nargs="*", default=[], metavar="CASE", help=f"of {', '.join(CASES)} (default: all)")
    add("--small", action="store_true", help="tiny settings, which only show that each case runs")
    add("--output", type=Path, metavar="FILE", help="default: benchmarks/results.json, or none with --small")
    add("--repeats", type=int, choices=range(1, 10), default=3, metavar="N", help="of short runs; the best counts (3)")
    add("--pyscf-limit", type=float, default=30, metavar="X", help="stop PySCF at X times our time (30; inf for never)")
    arguments = parser.parse_intermixed_args()
    if not arguments.pseudos.is_dir():
        parser.error(f"{arguments.pseudos} is not a folder")
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"no case {unknown[0]!r}: choose from {', '.join(CASES)}")
    if not arguments.output and not arguments.small:
        arguments.output = Path(__file__).with_name("results.json")
    if arguments.output and (arguments.output.is_dir() or not os.access(arguments.output.parent, os.W_OK)):
        parser.error(f"{arguments.output} cannot be written")
    return arguments


def report(runs, targets, small):
    """A column for each run, then a line for each target."""
    rows = [
        ["", *(run.name for run in runs)],
        ["wall time (s)", *(f"{'> ' * run.stopped}{run.wall_s:.2f}" for run in runs)],
        ["peak memory (GB)", *(f"{'> ' * run.stopped}{run.memory_GB:.2f}" for run in runs)],
    ]
    for key in dict.fromkeys(key for run in runs for key in run.results):
        values = [run.results.get(key, "-") for run in runs]
        rows.append([key, *(f"{value:.5f}" if isinstance(value, float) else str(value) for value in values)])
    width = 3 + max(len(cell) for row in rows for cell in row[1:])
    lines = [row[0].ljust(16) + "".join(cell.rjust(width) for cell in row[1:]) for row in rows]
    lines += [f"{run.name} ended before its result" for run in runs if run.stopped]
    for target in targets:
        value, verdict = f"{'> ' * target.lower_bound}{target.value:.2f}", target.verdict + " (small settings)" * small
        lines.append(f"{target.quantity}: {value}; target {target.relation} {target.limit:g}: {verdict}")
    return "\n".join(f"  {line}" for line in lines)


def stolen_share(start):
    """Of the cores' working time since then, what the host of a virtual machine gave to others."""
    spent = {name: now - getattr(start, name) for name, now in psutil.cpu_times()._asdict().items()}
    return round(spent.get("steal", 0) / max(sum(spent.values()) - spent["idle"], 0.01), 3)


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    installed = {package.name.lower(): package.version for package in importlib.metadata.distributions()}
    return {
        "cpu": models[0] if models else platform.processor(),
        "cores": os.cpu_count(),
        "memory_GB": round(psutil.virtual_memory().total / 1e9, 1),
        "versions": {"python": platform.python_version()} | {name: installed.get(name) for name in PACKAGES},
    }


if __name__ == "__main__":
    sys.exit(main())
