"""The parts of speed.py that are not the race: what single steps cost, and start-up."""

from __future__ import annotations

import contextlib
import os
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
from common import SEEDS, WORKLOADS, header, matrix_bytes, median_seconds, row, seconds
from judges import Arrays
from linfeas_gpu._run.prepare import build_system, open_operator
from peers import THREADS, unit_rows


def _example(name: str, size: float = 1.0) -> lf.Problem:
    return getattr(lf.gallery, name)(size, SEEDS[0])


@contextlib.contextmanager
def _full_sweep(example: lf.Problem, x: np.ndarray):
    """Yield a call that sweeps every row at x, with no row skipped."""
    with contextlib.ExitStack() as stack:
        operator, _ = open_operator(stack, example.A, example._home, None)
        sweeper = build_system(example, operator, 0.0, 0.0)[0].sweeper
        yield lambda: sweeper.block(x, 0, 1)


def bandwidth() -> None:
    """Streams and sweeps alternate, so that both meet the same noise."""
    from linfeas_numpy import _threads

    parts = np.ones((THREADS, 50_000_000 // THREADS))
    vector = np.ones(2000)
    streams = (  # A plain sum of squares, and BLAS's product, which reads several rows at once.
        lambda: _threads.run(lambda k: parts[k] @ parts[k], THREADS),
        lambda: _threads.run(lambda k: parts[k].reshape(-1, 2000) @ vector, THREADS),
    )
    header("GB/s", "stream", "sweep at x = 0", "halfway through a solve", "at the solution")
    for name in WORKLOADS:
        example = _example(name)
        end = lf.solve(example)
        points = 0 * end.x, lf.solve(example, max_iter=end.iterations // 2).x, end.x
        with contextlib.ExitStack() as stack:
            sweeps = [stack.enter_context(_full_sweep(example, x)) for x in points]
            rounds = [[seconds(work) for work in (*streams, *sweeps)] for _ in range(21)]
        times = np.median(rounds, axis=0)
        stream = parts.nbytes / times[:2].min() / 1e9
        rates = matrix_bytes(example.A) / times[2:] / 1e9
        row(name, f"{stream:.1f}", *(f"{rate:.1f} ({rate / stream:.0%})" for rate in rates))


def _peak_share(example: lf.Problem, A) -> float:
    bounds = np.column_stack([example.lo, example.hi])
    tracemalloc.start()
    result = lf.solve(A, example.upper, lower=example.lower, bounds=bounds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success, result
    return peak / matrix_bytes(A)


def _mapped(A, folder: str):
    def mapped(name: str, array: np.ndarray) -> np.ndarray:
        np.save(path := Path(folder, f"{name}.npy"), array)
        return np.load(path, mmap_mode="r")

    if not sparse.issparse(A):
        return mapped("A", A)
    return sparse.csr_array(
        tuple(mapped(n, getattr(A, n)) for n in ("data", "indices", "indptr")), A.shape
    )


def growth() -> None:
    header(
        "size 10", "A, GB", "seconds", "iterations at 1, 10", "growth of time / iteration / entry",
        "the same for a full sweep", "extra memory / A", "with A memory-mapped",
    )  # fmt: skip
    for name in WORKLOADS:
        per_iteration, per_sweep, iterations = [], [], []
        for size in (1, 10):
            example = _example(name, size)
            results = [lf.solve(example) for _ in range(3 if size == 10 else 7)]
            time = statistics.median(result.seconds for result in results)
            iterations.append(results[0].iterations)
            per_iteration.append(time / iterations[-1] / example.A.size)
            with _full_sweep(example, results[0].x) as sweep:
                per_sweep.append(median_seconds(sweep) / example.A.size)
        with tempfile.TemporaryDirectory() as folder:
            shares = [_peak_share(example, A) for A in (example.A, _mapped(example.A, folder))]
        row(
            name, f"{matrix_bytes(example.A) / 1e9:.1f}", f"{time:.2f}",
            "{}, {}".format(*iterations),
            *(f"{large / small:.2f}x" for small, large in (per_iteration, per_sweep)),
            *(f"{share:.1%}" for share in shares),
        )  # fmt: skip


def algorithm_1() -> None:
    """A solve of no iterations gives our set-up and final check. SupPy's are off the clock."""
    from suppy.feasibility import SimultaneousAMSHyperslab

    steps = 20
    header("ms an iteration", "Algorithm 1", "SupPy, simultaneous", "ratio", "with our set-up")
    for name in WORKLOADS:
        example = _example(name)
        w = unit_rows(Arrays.of(example))
        method = SimultaneousAMSHyperslab(w.A, w.lower, w.upper)

        def theirs(w=w, method=method) -> None:
            x = np.zeros(len(w.lo))
            for _ in range(steps):
                x = method.project(x).clip(w.lo, w.hi)

        solves = [partial(lf.solve, example, method="cimmino", max_iter=k) for k in (0, steps)]
        rounds = [[seconds(work) for work in (*solves, theirs)] for _ in range(8)]
        set_up, whole, rival = 1e3 * np.median(rounds[1:], axis=0) / steps
        ratios = (f"{rival / ours:.1f}x" for ours in (whole - set_up, whole))
        row(name, f"{whole - set_up:.1f}", f"{rival:.1f}", *ratios)


def layouts() -> None:
    header("seconds", "C order", "Fortran order", "ratio")
    for name in ("dense", "separation"):
        example = _example(name)
        forms = example.A, np.asfortranarray(example.A)
        rounds = [[lf.solve(A, example.upper).seconds for A in forms] for _ in range(12)]
        c, fortran = np.median(rounds[1:], axis=0)
        row(name, f"{c:.3f}", f"{fortran:.3f}", f"{fortran / c:.2f}x")


def _in_new_process(code: str, before: str = "", **environment: str) -> float:
    timed = (
        f"import time\n{before}\nt = time.perf_counter()\n{code}\nprint(time.perf_counter() - t)"
    )
    return float(
        subprocess.check_output([sys.executable, "-c", timed], env=os.environ | environment)
    )


_FIRST_CALLS = {
    "dense": ("example = lf.gallery.dense()", "lf.solve(example)"),
    "tomography": ("example = lf.gallery.tomography()", "lf.solve(example)"),
    "flow, a tenth of the size": (
        f"import sys; sys.path.append({str(Path(__file__).parent)!r})\n"
        "import real; from systems.families import flow\n"
        "example = real.problem(flow(1.1, 0.1))",
        "lf.solve(example)",
    ),
    "a batch of 1,000 projections": (
        "rng = np.random.default_rng(0)\n"
        "example, points = lf.Problem(rng.normal(size=(60, 20)), 1), rng.normal(size=(1000, 20))",
        "lf.batch.project(example, points)",
    ),
}


def start_up() -> None:
    small = """import linfeas_gpu as lf, numpy as np
A = np.random.default_rng(0).normal(size=(10, 3))
assert lf.solve(A, A @ [1, 2, 3] + 0.1).success"""
    with tempfile.TemporaryDirectory() as folder:
        # Both sides get byte code, as after an installation, from a first round that is dropped.
        cached = {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        rounds = [
            [_in_new_process(code, **cached) for code in (small, "import scipy.optimize")]
            for _ in range(10)
        ]
    ours, theirs = np.median(rounds[1:], axis=0)
    header("start-up", "seconds")
    row("import linfeas_gpu and a 10 x 3 solve", f"{ours:.2f} ({ours / theirs:.2f}x the next line)")
    row("import scipy.optimize", f"{theirs:.2f}")
    A = np.random.default_rng(0).normal(size=(10, 3))
    again = median_seconds(partial(lf.solve, A, A @ [1, 2, 3] + 0.1), 501)
    row("the same solve once imported", f"{again:.5f}")
    header("seconds", "warm", "empty caches", "the next process", "after linfeas compile")
    with tempfile.TemporaryDirectory() as filled:
        command = [sys.executable, "-m", "linfeas_gpu", "compile"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": filled}, check=True)
        for name, (before, call) in _FIRST_CALLS.items():
            before = f"import linfeas_gpu as lf, numpy as np\n{before}"
            times = [_in_new_process(call, f"{before}\n{call}", NUMBA_CACHE_DIR=filled)]
            with tempfile.TemporaryDirectory() as empty:
                for folder in (empty, empty, filled):
                    times.append(_in_new_process(call, before, NUMBA_CACHE_DIR=folder))
            row(name, *(f"{each:.2f}" for each in times))


def first_models(paths) -> None:
    """Time the whole command, with an empty cache and with this process's own."""
    header("linfeas solve --relax", "empty cache", "warm", "within twice that plus 2 s")
    for path in paths:
        command = [sys.executable, "-m", "linfeas_gpu", "solve", "--relax", path]
        run = partial(subprocess.run, command, capture_output=True)
        with tempfile.TemporaryDirectory() as empty:
            cold = seconds(partial(run, env=os.environ | {"NUMBA_CACHE_DIR": empty}))
        warm = seconds(run)
        row(Path(path).name, f"{cold:.1f}", f"{warm:.1f}", cold <= 2 * warm + 2)


PARTS = {
    "bandwidth": bandwidth,
    "growth": growth,
    "algorithm-1": algorithm_1,
    "layouts": layouts,
    "start-up": start_up,
}


if __name__ == "__main__":
    first_models(sys.argv[1:])
