"""MIPLIB's relaxations beside LP solvers: python benchmarks/relaxations.py SHARED [NAME ...]

SHARED holds the models, in miplib/. A peer may decide a budget or simply minimise the cost, and is
stopped once another has beaten it, since only the best counts.
"""

import argparse
import json
import statistics
from pathlib import Path

import linfeas_gpu as lf
import real
from common import describe_machine, header, row
from judges import judged
from lp_peers import peer_seconds
from systems import families, miplib

LIMIT = 20.0
SPARES = (0.01, -0.01)
HIGHS = ("HiGHS simplex", "HiPO")
OTHERS = ("Clp", "PIQP")


def posed(shared, name):
    """Return the model, its cost, its least cost without the constant, and the two budgets."""
    model, cost, offset = miplib.read(next((shared / "miplib").glob(f"{name}.*")))
    least = miplib.LEAST_COST[name] - offset
    return model, cost, least, [miplib.with_budget(model, cost, least, each) for each in SPARES]


def fastest(case, w, cost, limits=(LIMIT, LIMIT)):
    """Return the seconds of HiGHS at its best, and those of the best of all the peers."""
    highs, best = limits
    for name in HIGHS:
        highs = min(highs, peer_seconds(name, case, w, cost, highs))
    best = min(best, highs)
    for name in OTHERS:
        best = min(best, peer_seconds(name, case, w, cost, best))
    return highs, best


def measured(shared, name):
    """Yield the question, our seconds, and the peers' at their better question."""
    model, cost, least, budgets = posed(shared, name)
    minimising = fastest(name, model, cost)
    for spare, w in zip(SPARES, budgets, strict=True):
        found = lf.solve(real.problem(w), time_limit=LIMIT)
        verdict = judged(w, found)
        assert verdict in ("undecided", "feasible" if spare > 0 else "infeasible"), verdict
        seconds = LIMIT if verdict == "undecided" else found.seconds
        yield f"{spare:+.0%}", seconds, fastest(f"{name} {spare}", w, None, minimising)
    found = lf.ranges(real.problem(model), of=cost, ends="lower", time_limit=LIMIT)
    assert found.lower[0] <= least + 1e-5 * abs(least) + 1e-5
    yield "least", found.seconds if found.success else LIMIT, minimising


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("names", nargs="*", default=list(miplib.LEAST_COST))
    parser.add_argument("--json", type=Path, help="where to write the seconds, for the chart")
    options = parser.parse_intermixed_args()
    describe_machine(["highspy", "cylp", "piqp"])
    for warm in (families.flow, families.transport, families.schedule):
        for room in (0.99, 1.01):
            lf.solve(real.problem(warm(room, 0.1, 1)), time_limit=5)
    header(
        "seconds, ours / HiGHS's / the best peer's",
        *(f"{spare:+.0%}" for spare in SPARES),
        "least cost",
    )
    times = {}
    for name in options.names:
        cells = []
        for question, ours, theirs in measured(options.shared, name):
            times[f"{name} {question}"] = [ours, *theirs]
            cells.append(f"{ours:.2g} / {theirs[0]:.2g} / {theirs[1]:.2g}")
        row(name, *cells)
    for title, wanted in (("budgets", False), ("least costs", True)):
        cases = [t for key, t in times.items() if key.endswith("least") == wanted]
        leads = [statistics.geometric_mean(t[k] / t[0] for t in cases) for k in (1, 2)]
        behind = sum(t[0] > 2 * t[1] + 0.1 for t in cases)
        left = sum(t[0] >= LIMIT for t in cases)
        print(f"{title}: {leads[0]:.2f} times as fast as HiGHS, {leads[1]:.2f} as the best peer")
        print(f"  {behind} over twice HiGHS's time plus 0.1 s, and {left} undecided")
    if options.json:
        options.json.write_text(json.dumps(times))


if __name__ == "__main__":
    main()
