"""What the benchmarks share."""

from __future__ import annotations

import json
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path

import numpy as np

WORKLOADS = ("dense", "scattered", "tomography", "dose", "separation")
SEEDS = (101, 102, 103)  # Tuning uses seeds below 100.


def with_threads(count: int) -> dict[str, str]:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
    return {**os.environ, **dict.fromkeys(names, str(count))}


def without_highs() -> None:
    """Take HiGHS's last word out of the default method, so that only our own stages are timed."""
    from linfeas_gpu._search import stages

    stages.STAGES[:] = [stage for stage in stages.STAGES if stage.name != "highs"]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work: Callable[[], object], runs: int = 5) -> float:
    """The first call, which may compile, is not timed."""
    work()
    return statistics.median(seconds(work) for _ in range(runs))


def peer_result(key: str, measure: Callable[[], object]):
    """Measure a peer. If PEER_RESULTS names a JSON file, results are kept there and reused."""
    if not (name := os.environ.get("PEER_RESULTS")):
        return measure()
    path = Path(name)
    known = json.loads(path.read_text()) if path.exists() else {}
    if key not in known:
        known[key] = measure()
        path.write_text(json.dumps(known, indent=1))
    return known[key]


def matrix_bytes(A) -> int:
    if isinstance(A, np.ndarray):
        return A.nbytes
    return A.data.nbytes + A.indices.nbytes + A.indptr.nbytes


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: object) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def describe_machine(packages: Iterable[str] = ()) -> None:
    """Every benchmark starts here, and so runs `without_highs`."""
    without_highs()
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].partition(": ")[2] if names else platform.processor()
    versions = (
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba", *packages)
    )
    print(
        f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()};",
        ", ".join(versions),
    )
