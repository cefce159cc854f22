"""One one-thread MPI rank against two, on `dose`: python benchmarks/ranks.py [--size S]"""

from __future__ import annotations

import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
from common import SEEDS, describe_machine, header, row, with_threads

FIELDS = ("data", "indices", "indptr", "lower", "upper")


def save_shares(example: lf.Problem, folder: Path, ranks: int) -> None:
    """Rows are dealt in turn, so that each rank gets its part of the target."""
    for rank in range(ranks):
        mine = slice(rank, None, ranks)
        A = example.A[mine] if ranks > 1 else example.A
        arrays = A.data, A.indices, A.indptr, example.lower[mine], example.upper[mine]
        for field, array in zip(FIELDS, arrays, strict=True):
            np.save(folder / f"{ranks}_{rank}_{field}.npy", array)


def solve_share(folder: Path, n: int) -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    *parts, lower, upper = (np.load(folder / f"{comm.size}_{comm.rank}_{f}.npy") for f in FIELDS)
    A = sparse.csr_array(tuple(parts), (len(lower), n))
    results = [lf.solve(A, upper, lower=lower, bounds=(0, None), comm=comm) for _ in range(3)]
    assert results[-1].success, results[-1]
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    peaks = comm.gather(peak)
    if comm.rank == 0:
        print(json.dumps([[r.seconds for r in results[1:]], results[-1].sweeps, max(peaks)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=10.0)
    parser.add_argument("--share", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.share:
        solve_share(Path(options.share[0]), int(options.share[1]))
        return
    describe_machine(["mpi4py"])
    example = lf.gallery.dose(options.size, SEEDS[0])
    runs: dict[int, list] = {1: [], 2: []}
    with tempfile.TemporaryDirectory() as folder:
        for ranks in runs:
            save_shares(example, Path(folder), ranks)
        for ranks in [*runs] * 3:
            command = ["mpiexec", "-n", str(ranks), sys.executable, __file__]
            share = ["--share", folder, str(example.shape[1])]
            runs[ranks].append(
                json.loads(subprocess.check_output(command + share, env=with_threads(1)))
            )
    times = {k: statistics.median(t for run in runs[k] for t in run[0]) for k in runs}
    header("ranks", "seconds", "speed-up", "sweeps", "peak memory of a rank, GB")
    for ranks, ((_, sweeps, peak), *_) in runs.items():
        row(
            ranks,
            f"{times[ranks]:.2f}",
            f"{times[1] / times[ranks]:.2f}x",
            sweeps,
            f"{peak / 1e9:.2f}",
        )


if __name__ == "__main__":
    main()
