"""Warm starts beside fresh solves: python benchmarks/again.py SHARED [REAL_FOLDER]"""

import sys
from pathlib import Path

import numpy as np

import linfeas_gpu as lf
import real
from common import SEEDS, describe_machine, header, row, seconds
from judges import judged
from limits import family
from peers import highs_model


def run(name, systems, highs=None):
    """Each system after the first is solved afresh, and from the answer to the one before."""
    problem = real.problem(systems[0])
    result, totals, verdicts = lf.solve(problem), np.zeros(3), []
    for w in systems[1:]:
        result = lf.solve(problem.replace(b=w.upper, lower=w.lower), x0=result)
        fresh = lf.solve(real.problem(w))
        verdicts.append(judged(w, result))
        assert verdicts[-1] == judged(w, fresh)
        totals += result.seconds, fresh.seconds, highs(w) if highs else np.nan
    warm, cold, hot = totals / len(verdicts)
    counts = ", ".join(f"{verdicts.count(v)} {v}" for v in dict.fromkeys(verdicts))
    row(
        name,
        counts,
        f"{warm:.2g}",
        f"{cold:.2g}",
        f"{cold / warm:.1f}x",
        f"{hot:.2g}" if highs else "not run",
    )


def moved_demands(shared, name):
    systems, rng = [family(shared, name, 1.1)], np.random.default_rng(SEEDS[0])
    model = highs_model(w := systems[0])
    model.run()
    for _ in range(6):
        rows = rng.choice(np.flatnonzero((w.lower == w.upper) & (w.upper != 0)), 10, replace=False)
        factor = 1 + np.bincount(rows, rng.uniform(-0.01, 0.01, 10), len(w.upper))
        systems.append(w := w._replace(lower=w.lower * factor, upper=w.upper * factor))

    def hot(w):
        model.changeRowsBounds(len(w.upper), np.arange(len(w.upper)), w.lower, w.upper)
        return seconds(model.run)

    run(f"{name}, ten equations move", systems, hot)


if __name__ == "__main__":
    describe_machine(["highspy"])
    header("seconds a change", "verdicts", "warm", "afresh", "gain", "HiGHS, hot")
    for model in ("sienna_ptdf_24h", "sienna_dc_48h"):
        moved_demands(Path(sys.argv[1]), model)
    for plan, cap in (("photons", 12.0), ("protons", 14.3)) if len(sys.argv) > 2 else ():
        path = Path(sys.argv[2], f"{plan}.npz")
        run(
            f"{plan}, cap from {cap} down", [real.dose_plan(path, cap - 0.05 * k) for k in range(7)]
        )
