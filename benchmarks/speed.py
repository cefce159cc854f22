"""The speed benchmark: python benchmarks/speed.py [--only PART ...] [--real FOLDER]"""

from __future__ import annotations

import argparse
import functools
import math
import multiprocessing
import os
import statistics
import time
from pathlib import Path

import numpy as np

import costs
import linfeas_gpu as lf
import peers
import real
from common import SEEDS, WORKLOADS, describe_machine, header, peer_result, row, with_threads
from judges import Arrays, max_distance, satisfies
from peers import LIMIT, SOLVERS

REAL_LIMIT = 60.0
RIVALS = ("SupPy", "PDLP", "HiGHS")  # The lead is over the fastest of these.


def _time_in_this_process(solver: str, w: Arrays, limit: float, pipe) -> None:
    peers.LIMIT = limit
    run, times, points = SOLVERS[solver](w), [], []
    if solver == "linfeas":
        run()
    pipe.send("started")
    while len(times) < 5 and sum(times) < 4:
        start = time.perf_counter()
        points.append(np.array(run()))
        times.append(time.perf_counter() - start)
    # Judging comes last: it leaves BLAS's threads spinning, on the cores that a run needs.
    solved = all(len(x) == len(w.lo) and max_distance(w, x) <= peers.TOL for x in points)
    if solver == "linfeas":  # Peers are judged by distance alone.
        solved = all(satisfies(w, x, peers.TOL) for x in points)
    pipe.send(min(statistics.median(times), limit) if solved else limit)


def _time(solver: str, w: Arrays, limit: float = LIMIT) -> float:
    """Time a solver in its own process, which is ended if it outlasts the limit."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_time_in_this_process, args=(solver, w, limit, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit + 2) else limit
    finally:
        process.kill()
        process.join()


def _kept(solver: str, case: str, w: Arrays, limit: float = LIMIT) -> float:
    run = functools.partial(_time, solver, w, limit)
    return run() if solver == "linfeas" else peer_result(f"{solver}: {case}", run)


def race() -> None:
    medians: dict[str, dict[str, float]] = {}
    header("seconds", *SOLVERS, "lead")
    for name in WORKLOADS:
        times: dict[str, list[float]] = {solver: [] for solver in SOLVERS}
        for seed in SEEDS:
            w = Arrays.of(getattr(lf.gallery, name)(seed=seed))
            for solver, seen in times.items():
                decided = seen.count(LIMIT) > len(SEEDS) / 2  # No further run can move the median.
                seen.append(LIMIT if decided else _kept(solver, f"{name} {seed}", w))
        m = medians[name] = {solver: statistics.median(seen) for solver, seen in times.items()}
        cells = [f">{LIMIT:g}" if t >= LIMIT else f"{t:.3g}" for t in m.values()]
        row(name, *cells, f"{_lead(m):.1f}x")
    mean = statistics.geometric_mean(map(_lead, medians.values()))
    print(f"\nGeometric mean of the lead: {mean:.1f}x")


def race_on_real(folder: Path | None) -> None:
    if folder is None:
        print("\nThe part `real` is skipped: it needs --real FOLDER.")
        return
    header("seconds", *SOLVERS, "lead")
    for name, pose in real.RACES.items():
        times = {solver: _kept(solver, name, pose(folder), REAL_LIMIT) for solver in SOLVERS}
        cells = [f">{REAL_LIMIT:g}" if t >= REAL_LIMIT else f"{t:.3g}" for t in times.values()]
        unsolved = _fastest_rival(times) >= REAL_LIMIT
        row(name, *cells, f"{'>' * unsolved}{_lead(times):.1f}x")


def _fastest_rival(times: dict[str, float]) -> float:
    return min((times[rival] for rival in RIVALS if rival in times), default=math.nan)


def _lead(times: dict[str, float]) -> float:
    return _fastest_rival(times) / times["linfeas"]


def main() -> None:
    parts = {"race": race, "real": lambda: race_on_real(options.real)}
    parts |= costs.PARTS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="of the real matrices")
    parser.add_argument("--without", nargs="+", choices=list(SOLVERS)[1:], default=[])
    options = parser.parse_args()
    for solver in options.without:
        del SOLVERS[solver]
    os.environ.update(with_threads(peers.THREADS))
    packages = {"SupPy": "suppy", "PDLP": "ortools", "HiGHS": "highspy"}
    describe_machine([packages[solver] for solver in SOLVERS if solver in packages])
    for part in options.only:
        parts[part]()


if __name__ == "__main__":
    main()
