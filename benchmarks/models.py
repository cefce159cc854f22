"""Verdicts beside those of HiGHS: python benchmarks/models.py FOLDER ... [--conflicts]"""

from __future__ import annotations

import argparse
import statistics
import time
from collections import Counter
from pathlib import Path

from scipy.optimize import Bounds

import linfeas_gpu as lf
from common import SEEDS, WORKLOADS, describe_machine, header, median_seconds, row, seconds
from judges import Arrays, judged, with_conflict
from peers import highs_model

LIMIT = 60.0
GAPS = (1e-3, 1e-1, 1.0)


def run_folder(folder: Path) -> list[object]:
    ours, theirs, times = Counter(), Counter(), []
    header(folder.name, "rows x columns", "linfeas", "seconds", "HiGHS", "seconds")
    for path in sorted(path for path in folder.iterdir() if path.is_file()):
        model = lf.read(path).relaxed()
        lf.solve(model, max_iter=3)  # Compiled code is warm.
        result = lf.solve(model, time_limit=LIMIT)
        highs = highs_model(Arrays.of(model), time_limit=LIMIT)
        times.append((result.seconds, seconds(highs.run)))
        status = highs.modelStatusToString(highs.getModelStatus())
        verdicts = judged(model, result), {"Optimal": "feasible"}.get(status, status.lower())
        ours[verdicts[0]] += 1
        theirs[verdicts[1]] += 1
        shape = "{} x {}".format(*model.shape)
        row(
            path.name, shape, verdicts[0], f"{times[-1][0]:.2f}", verdicts[1], f"{times[-1][1]:.2f}"
        )
    counts = [", ".join(f"{n} {verdict}" for verdict, n in c.most_common()) for c in (ours, theirs)]
    totals = [f"{sum(column):.1f}" for column in zip(*times, strict=True)]
    ratio = f"{statistics.geometric_mean(a / b for a, b in times):.2f}"
    faster = sum(highs_time < our_time for our_time, highs_time in times)
    return [
        folder.name,
        counts[0],
        totals[0],
        counts[1],
        totals[1],
        f"{faster} of {len(times)}",
        ratio,
    ]


def run_irreducible(folder: Path) -> None:
    """HiGHS's IIS is its elastic filter, followed by its deletion filter."""
    counts, totals = Counter(), Counter()
    for model in (lf.read(path).relaxed() for path in sorted(folder.iterdir())):
        result = lf.solve(model, irreducible=True, time_limit=20)
        if judged(model, result) != "infeasible":
            continue
        highs = highs_model(Arrays.of(model), iis_strategy=6, iis_time_limit=5.0, time_limit=5.0)
        start, iis = time.perf_counter(), highs.getIis()[1]
        totals.update(ours=result.seconds, theirs=time.perf_counter() - start)
        counts.update(models=1, ours=result.irreducible, theirs=iis.valid_ and iis.status_ == 3)
    header(f"irreducible, of {counts['models']}", "found", "seconds")
    for key, name in (("ours", "linfeas"), ("theirs", "HiGHS, 5 s a model")):
        row(name, int(counts[key]), f"{totals[key]:.1f}")


def run_conflicts() -> None:
    def solve(w: Arrays) -> lf.Result:
        return lf.solve(w.A, w.upper, lower=w.lower, bounds=Bounds(w.lo, w.hi), time_limit=LIMIT)

    header("cost / feasible solve", *(f"gap {gap:g}" for gap in GAPS))
    for name in WORKLOADS:
        w, cells = Arrays.of(getattr(lf.gallery, name)(seed=SEEDS[0])), []
        feasible = median_seconds(lambda w=w: solve(w))
        for gap in GAPS:
            broken = with_conflict(w, SEEDS[0], gap)
            results = [solve(broken) for _ in range(3)]
            ratio = statistics.median(result.seconds for result in results) / feasible
            cells.append(f"{judged(broken, results[0])}, {ratio:.1f}x")
        row(name, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument(
        "--conflicts", action="store_true", help="also the workloads made infeasible"
    )
    parser.add_argument("--irreducible", type=Path, metavar="FOLDER", help="of infeasible models")
    options = parser.parse_args()
    describe_machine(["highspy"])
    summaries = [run_folder(folder) for folder in options.folders]
    header(
        "folder",
        "linfeas",
        "seconds",
        "HiGHS",
        "seconds",
        "HiGHS is faster on",
        "ours / HiGHS, geometric mean",
    )
    for summary in summaries:
        row(*summary)
    if options.irreducible:
        run_irreducible(options.irreducible)
    if options.conflicts:
        run_conflicts()


if __name__ == "__main__":
    main()
