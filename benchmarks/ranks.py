"""MPI ranks of one thread each: python benchmarks/ranks.py [--size S]

`dose` is tall, and shows the speed-up. The wide system shows what a rank holds beside its rows.
"""

from __future__ import annotations

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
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


def wide(n: int = 4_000_000) -> lf.Problem:
    """Bands round an eighth as many random sums of twelve variables."""
    rng, p = np.random.default_rng(SEEDS[0]), n // 8
    columns = np.sort(rng.integers(0, n // 12, (p, 12)) + n // 12 * np.arange(12), axis=1)
    parts = rng.random(12 * p), columns.ravel().astype(np.int32), np.arange(0, 12 * p + 1, 12)
    A = sparse.csr_array(parts, (p, n))
    middle = A @ rng.random(n)
    return lf.Problem(A, middle + 0.01, lower=middle - 0.01)


def solve_share(folder: Path, n: int) -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    *parts, lower, upper = (np.load(folder / f"{comm.size}_{comm.rank}_{f}.npy") for f in FIELDS)
    A = sparse.csr_array(tuple(parts), (len(lower), n))
    solve = partial(lf.solve, A, upper, lower=lower, bounds=(0, None), comm=comm)
    tracemalloc.start()
    solve()
    added = comm.gather(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    results = [solve() for _ in range(3)]
    assert results[-1].success, results[-1]
    if comm.rank == 0:
        seconds = statistics.median(result.seconds for result in results)
        print(json.dumps([seconds, results[-1].sweeps, max(added)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=10.0)
    parser.add_argument("--share", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.share:
        solve_share(Path(options.share[0]), int(options.share[1]))
        return
    describe_machine(["mpi4py"])
    header("", "ranks", "seconds", "sweeps", "a rank's added memory, MB", "in n-vectors")
    for name, make in (("dose", partial(lf.gallery.dose, options.size, SEEDS[0])), ("wide", wide)):
        example = make()
        n = example.shape[1]
        for ranks in (1, 2, 4):
            with tempfile.TemporaryDirectory() as folder:
                save_shares(example, Path(folder), ranks)
                command = ["mpiexec", "-n", str(ranks), sys.executable, __file__]
                command += ["--share", folder, str(n)]
                printed = subprocess.check_output(command, env=with_threads(1))
            seconds, sweeps, added = json.loads(printed)
            row(name, ranks, f"{seconds:.2f}", sweeps, f"{added / 1e6:.0f}", f"{added / 8 / n:.0f}")


if __name__ == "__main__":
    main()
