"""Table I of Bernasconi et al. (2011): optical gaps of seven crystals in LDA, B3LYP5 and Hartree-Fock.

    python examples/table_one.py FOLDER --lda-pseudo FOLDER

Each entry is its own `pwresp gap` process and is kept as it finishes; entries that the file holds are skipped.
With --check-cutoffs the direct gap on a coarse mesh is computed at each cutoff and at one a third higher.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from ase.units import Hartree

CUTOFFS = {"Si": 12, "GaAs": 32, "InSb": 26, "GaN": 32, "InN": 27, "MgO": 38, "ZnO": 32}  # Hartree, for PseudoDojo
FUNCTIONALS = ["LDA", "B3LYP5", "HF"]
COARSE = {"GaN": (2, 2, 1), "InN": (3, 3, 2), "ZnO": (2, 2, 1)}  # InN needs more points to order its bands
KEPT = "optical_gap_eV oscillator_strength poles gap_eV direct_gap_eV mesh_shift_eV exchange error".split()  # noqa: SIM905


def run(command, crystal, xc, pseudo, ecut, kpts, tolerance):
    """The results of one process, with its settings, times and peak memory."""
    options = ["--xc", xc, "--pseudo", pseudo, "--ecut", f"{ecut:.2f}", "--kpts", *map(str, kpts), "--json"]
    start = time.perf_counter()
    line = [sys.executable, "-m", "pwresp", command, crystal, "--tolerance", str(tolerance), *options]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):  # 3 is an answer too: no gap, or unstable
        sys.exit(f"{crystal} in {xc} failed; the entries before it are kept")
    result = json.loads(output)
    settings = {key: value for key, value in result.get("settings", {}).items() if key != "structure"}
    return {key: result[key] for key in KEPT if key in result} | {
        "settings": settings | {"pseudo": Path(pseudo).name, "ecut": round(ecut, 2), "kpts": list(kpts)},
        "wall_s": round(time.perf_counter() - start),
        "cpu_s": round(usage.ru_utime + usage.ru_stime),
        "memory_GB": round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, 2),
    }


def cutoff_check(crystal, xc, pseudo, ecut, tolerance):
    kpts = COARSE.get(crystal, (2, 2, 2))
    cutoffs = [round(ecut, 2), round(4 / 3 * ecut, 2)]
    gaps = [run("scf", crystal, xc, pseudo, cutoff, kpts, tolerance).get("direct_gap_eV") for cutoff in cutoffs]
    return {"pseudo": Path(pseudo).name, "kpts": list(kpts), "cutoffs_eV": cutoffs, "direct_gaps_eV": gaps}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pseudo", help="folder or name of the pseudopotentials, best without core charge")
    parser.add_argument("--lda-pseudo", help="those for LDA (default: the same)")
    parser.add_argument("--output", type=Path, default=Path("table_one.json"))
    parser.add_argument("--crystals", nargs="+", choices=CUTOFFS, default=list(CUTOFFS))
    parser.add_argument("--functionals", nargs="+", choices=FUNCTIONALS, default=FUNCTIONALS)
    parser.add_argument("--kpts", type=int, default=8)
    parser.add_argument("--ecut", type=float, help="eV (default: by crystal, converged for PseudoDojo)")
    parser.add_argument("--tolerance", type=float, default=3e-5, help="of the solvers; 3e-5 gives poles to 1 meV")
    parser.add_argument("--check-cutoffs", action="store_true")
    args = parser.parse_args()

    table = json.loads(args.output.read_text()) if args.output.exists() else {"format": 1}
    for xc in args.functionals:
        for crystal in args.crystals:
            pseudo = args.lda_pseudo if xc == "LDA" and args.lda_pseudo else args.pseudo
            ecut = args.ecut or CUTOFFS[crystal] * Hartree
            entries = table.setdefault("cutoff_checks" if args.check_cutoffs else "entries", {})
            key = f"{crystal} {xc} {Path(pseudo).name} {ecut:.0f} eV" + ("" if args.check_cutoffs else f" {args.kpts}³")
            if key not in entries:
                entries[key] = (
                    cutoff_check(crystal, xc, pseudo, ecut, args.tolerance)
                    if args.check_cutoffs
                    else run("gap", crystal, xc, pseudo, ecut, [args.kpts] * 3, args.tolerance)
                )
                unfinished = args.output.with_suffix(".part")
                unfinished.write_text(json.dumps(table, indent=1) + "\n")
                unfinished.replace(args.output)
            entry = entries[key]
            print(f"{key}: {entry.get('optical_gap_eV') or entry.get('direct_gaps_eV') or entry['error']}", flush=True)


if __name__ == "__main__":
    main()
