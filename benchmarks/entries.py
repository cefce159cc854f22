"""Entries of A that the sweeps of a solve read, on the CUDA path beside the CPU.

    PYTHONPATH=tests python benchmarks/entries.py [--real FOLDER]

Without a GPU this runs on the tests' emulator, so the problems are small.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from unittest import mock

import numpy as np

import linfeas_gpu as lf
import real
from common import SEEDS, header, row
from judges import satisfies

SIZES = {"dense": 0.1, "scattered": 0.03, "tomography": 0.03, "dose": 0.05, "separation": 0.2}


def entries_read(problem: lf.Problem, backend: str) -> float:
    """Count the entries that sweeps multiply by x, in units of all of A."""
    if backend == "cupy":
        from linfeas_cupy._fused import FusedSweeper
    else:
        from linfeas_numpy._sweeper import FusedSweeper
    A, counts, sweep = problem.A, [], FusedSweeper._sweep
    lengths = np.diff(A.indptr) if hasattr(A, "indptr") else np.full(len(A), A.shape[1])
    ends = np.r_[0, np.cumsum(lengths)]

    def counted(self, x, *chosen):
        found = sweep(self, x, *chosen)
        if backend == "cupy":
            counts.append(float(self.entries_read))
        else:
            firsts, run = chosen[0].astype(int), chosen[1]
            counts.append((ends[np.minimum(firsts + run, len(lengths))] - ends[firsts]).sum())
        return found

    lf.solve(problem, backend=backend, max_iter=0)  # A kernel's own test is not counted.
    with mock.patch.object(FusedSweeper, "_sweep", counted):
        assert satisfies(problem, lf.solve(problem, backend=backend).x)
    # The device's verdict is one more product, by CuPy. The CPU's is a sweep, and so is counted.
    return sum(counts) / A.size + (backend == "cupy")


def main() -> None:
    from support.devices import use_any_device

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="of the real matrices")
    folder = parser.parse_args().real
    use_any_device()
    cases = {
        f"{name}, size {s}": getattr(lf.gallery, name)(s, SEEDS[0]) for name, s in SIZES.items()
    }
    if folder:
        w = real.dose_plan(folder / "photons.npz", 25)
        plan = lf.Problem(w.A[::12], w.upper[::12], lower=w.lower[::12], bounds=(0, None))
        cases["photons, every 12th voxel"] = plan
    header("passes over A", "CPU", "CUDA path", "ratio")
    for name, problem in cases.items():
        cpu, cuda = (entries_read(problem, backend) for backend in ("numpy", "cupy"))
        row(name, f"{cpu:.1f}", f"{cuda:.1f}", f"{cuda / cpu:.2f}x")


if __name__ == "__main__":
    main()
