"""A model of time and memory on up to 128 ranks, fitted to what each rank does on 1, 2, 4 and 8.

    python benchmarks/ranks.py [--ranks 1 2 4 8] [--output FILE] [-- gap Si --xc B3LYP --kpts 12]
    python benchmarks/ranks.py --ranks 1 2 4 --output FILE -- optics CuInSe2

The ranks may share cores: what counts is each one's CPU time outside MPI, its peak memory and the bytes that it
sends. Time and memory are each fitted as a + b/N, and the bytes as those of collective calls: a + b·N.
A job may name one of the large cells of cases.py.
"""

import argparse
import json
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from programs import require_mpi
from scipy.optimize import nnls

JOB = "gap MgO --xc B3LYP --pseudo oncv --kpts 8"
LATENCY_S, BYTES_PER_S = 1e-5, 5e9  # assumed of the network: for each doubling of the ranks in a call; for each rank
MODELLED = (1, 2, 4, 8, 16, 32, 64, 128)


class Counted:
    """Stands in for the communicator. Bytes are those that a ring or a tree would send from one rank."""

    def __init__(self, communicator):
        self._communicator, self.calls, self.sent, self.cpu_s = communicator, 0, 0.0, 0.0
        self.rank, self.size = communicator.rank, communicator.size

    def __getattr__(self, name):
        others = self.size - 1
        copies = {"Allreduce": 2 * others / self.size, "allgather": others, "alltoall": others / self.size, "bcast": 1}

        def call(message, *arguments):
            start = time.process_time()
            self.sent += copies.get(name, 0) * _bytes(message)
            self._wait_for_all()
            result = getattr(self._communicator, name)(message, *arguments)
            self.calls, self.cpu_s = self.calls + 1, self.cpu_s + time.process_time() - start
            return result

        return call

    def _wait_for_all(self):
        """Asleep, to leave the core to the ranks that still work."""
        request = self._communicator.Ibarrier()
        while not request.Test():
            time.sleep(2e-4)


def _bytes(message):
    buffers = []
    return len(pickle.dumps(message, 5, buffer_callback=buffers.append)) + sum(len(one.raw()) for one in buffers)


def one_rank(folder, words):
    from pwresp.cli import main
    from pwresp.runtime.world import world

    record = {"calls": 0, "sent_GB": 0.0, "cpu_s": 0.0}
    if ranks := world():
        counted = ranks.communicator = Counted(ranks.communicator)
    status = main([*words, "--threads", "1", "--quiet"])
    if ranks:
        record = {"calls": counted.calls, "sent_GB": counted.sent / 1e9, "cpu_s": -counted.cpu_s}
    record["cpu_s"] += time.process_time()
    record["memory_GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    Path(folder, f"{ranks.rank if ranks else 0}.json").write_text(json.dumps(record))
    return status


def measured(count, words):
    """The record of each rank."""
    from cases import LARGE_CELLS  # here, so that a rank's own time and memory do not count it

    with tempfile.TemporaryDirectory() as folder:
        if words[1] in LARGE_CELLS:
            source = Path(folder, "structure.extxyz")
            LARGE_CELLS[words[1]].write(source)
            words = [words[0], str(source), *words[2:]]
        launcher = [require_mpi(), "-n", str(count)] if count > 1 else []
        line = [*launcher, sys.executable, __file__, "--one-rank", folder, "--", *words]
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        return [json.loads(Path(folder, f"{rank}.json").read_text()) for rank in range(count)]


def fitted(records):
    """(a, b) for each quantity, from the rank that has most of it."""
    counts = np.array(list(records), float)
    most = {key: np.array([max(one[key] for one in ranks) for ranks in records.values()]) for key in records[1][0]}

    def fit(key, shape_n, used_n):
        return nnls(
            (np.c_[np.ones(len(counts)), shape_n] / most[key][:, None].clip(1e-9))[used_n], np.ones(used_n.sum())
        )[0].tolist()

    return {key: fit(key, 1 / counts, counts > 0) for key in ("cpu_s", "memory_GB")} | {
        "sent_GB": fit("sent_GB", counts, counts > 1),
        "calls": int(most["calls"].max()),
    }


def modelled(fits, count):
    cpu_s, memory_GB = (np.dot(fits[key], [1, 1 / count]) for key in ("cpu_s", "memory_GB"))
    sent_GB = np.dot(fits["sent_GB"], [1, count]) if count > 1 else 0.0
    network_s = fits["calls"] * LATENCY_S * np.log2(count) + 1e9 * sent_GB / BYTES_PER_S
    return {"wall_s": cpu_s + network_s, "cpu_s": cpu_s, "memory_GB": memory_GB, "sent_GB": sent_GB}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", nargs="*", default=JOB.split(), help=f"words for pwresp (default: {JOB})")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8])
    parser.add_argument("--output", type=Path, default=Path(__file__).with_name("ranks.json"))
    parser.add_argument("--one-rank", metavar="FOLDER", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one_rank:
        return one_rank(args.one_rank, args.job)
    if 1 not in args.ranks or max(args.ranks) < 2:
        parser.error("the fit needs one rank, and more than one")
    records = {count: measured(count, args.job) for count in args.ranks}
    fits = fitted(records)
    model = {count: modelled(fits, count) for count in MODELLED}
    args.output.write_text(json.dumps({"job": args.job, "measured": records, "fits": fits, "model": model}, indent=1))
    print("ranks  wall (s)   CPU (s): model, measured   memory (GB)    sent (GB)")
    for count, row in model.items():
        pairs = [
            f"{row[key]:8.2f} {max((one[key] for one in records.get(count, [])), default=np.nan):7.2f}"
            for key in ("cpu_s", "memory_GB", "sent_GB")
        ]
        print(f"{count:5} {row['wall_s']:9.1f}", *pairs, sep="   ")
    return 0


if __name__ == "__main__":
    sys.exit(main())
