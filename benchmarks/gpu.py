"""The workloads on a GPU beside the CPU: python benchmarks/gpu.py [--size S]"""

from __future__ import annotations

import argparse

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
from common import SEEDS, WORKLOADS, describe_machine, header, median_seconds, row
from judges import max_distance
from linfeas_cupy import backend


def compare(example: lf.Problem) -> None:
    import cupy
    from cupyx.scipy.sparse import csr_matrix

    A = csr_matrix(example.A) if sparse.issparse(example.A) else cupy.asarray(example.A)
    resident = lf.Problem(
        A, example.upper, lower=example.lower, bounds=np.c_[example.lo, example.hi]
    )
    runs = (
        lambda: lf.solve(example),
        lambda: lf.solve(example, backend="cupy"),
        lambda: lf.solve(resident).x.get(),
    )
    result = lf.solve(resident)
    distance = max_distance(example, result.x.get())
    row(
        example.name,
        *(f"{median_seconds(run, 3):.3g}" for run in runs),
        result.sweeps,
        f"{distance:.1e}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1.0)
    size = parser.parse_args().size
    if reason := backend.unavailable():
        print(f"Skipped: {reason}")
        return
    describe_machine()
    header("seconds", "CPU", "GPU, with upload", "GPU, data resident", "sweeps", "distance")
    for name in WORKLOADS:
        compare(getattr(lf.gallery, name)(size, SEEDS[0]))


if __name__ == "__main__":
    main()
