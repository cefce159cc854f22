"""MIPLIB's relaxations beside HiGHS at its best: python benchmarks/relaxations.py SHARED [NAME ...]

SHARED holds the models, in miplib/. HiPO needs the package highspy-extras.
"""

import argparse
import json
import statistics
from pathlib import Path

import linfeas_gpu as lf
import real
from common import describe_machine, header, row
from judges import judged
from peers import highs_methods
from systems import families, miplib

LIMIT = 20.0
SPARES = (0.01, -0.01)


def posed(shared, name):
    """Return the model, its cost, its least cost without the constant, and the two budgets."""
    model, cost, offset = miplib.read(next((shared / "miplib").glob(f"{name}.*")))
    least = miplib.LEAST_COST[name] - offset
    return model, cost, least, [miplib.with_budget(model, cost, least, each) for each in SPARES]


def measured(shared, name):
    """Yield the question, our seconds and those of HiGHS's methods, each at its better question."""
    model, cost, least, budgets = posed(shared, name)
    minimising = highs_methods(name, model, cost, LIMIT)
    for spare, w in zip(SPARES, budgets, strict=True):
        found = lf.solve(real.problem(w), time_limit=LIMIT)
        verdict = judged(w, found)
        assert verdict in ("undecided", "feasible" if spare > 0 else "infeasible"), verdict
        deciding = highs_methods(f"{name} {spare}", w, None, LIMIT)
        seconds = LIMIT if verdict == "undecided" else found.seconds
        yield f"{spare:+.0%}", seconds, list(map(min, minimising, deciding))
    found = lf.ranges(real.problem(model), of=cost, ends="lower", time_limit=LIMIT)
    assert found.lower[0] <= least + 1e-5 * abs(least) + 1e-5
    yield "least", found.seconds if found.success else LIMIT, minimising


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("names", nargs="*", default=list(miplib.LEAST_COST))
    parser.add_argument("--json", type=Path, help="where to write the seconds, for the chart")
    options = parser.parse_intermixed_args()
    describe_machine(["highspy"])
    for warm in (families.flow, families.transport, families.schedule):
        for room in (0.99, 1.01):
            lf.solve(real.problem(warm(room, 0.1, 1)), time_limit=5)
    header("seconds, ours / HiGHS's", *(f"{spare:+.0%}" for spare in SPARES), "least cost")
    times = {}
    for name in options.names:
        cells = []
        for question, ours, theirs in measured(options.shared, name):
            times[f"{name} {question}"] = [ours, *theirs]
            cells.append(f"{ours:.2g} / {min(theirs):.2g}")
        row(name, *cells)
    for title, wanted in (("budgets", False), ("least costs", True)):
        cases = [t for key, t in times.items() if key.endswith("least") == wanted]
        lead = statistics.geometric_mean(min(t[1:]) / t[0] for t in cases)
        behind = sum(t[0] > 2 * min(t[1:]) + 0.1 for t in cases)
        left = sum(t[0] >= LIMIT for t in cases)
        print(f"{title}: {lead:.2f} times as fast, {behind} far behind, {left} undecided")
    if options.json:
        options.json.write_text(json.dumps(times))


if __name__ == "__main__":
    main()
