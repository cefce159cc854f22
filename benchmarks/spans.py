"""`ranges` beside HiGHS: python benchmarks/spans.py SHARED [PART ...]

A part is fluxes, genomes, netlib, costs or doses=REAL_FOLDER.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import linfeas_gpu as lf
import real
from common import SEEDS, describe_machine, header, median_seconds, row
from judges import Arrays
from limits import ENERGY, family
from lp_peers import peer_seconds
from peers import highs_model


def by_highs(w, columns):
    highs, found = highs_model(w, presolve="off", time_limit=60.0), []
    for sign in (1, -1):
        for j in columns:
            highs.changeColCost(j, sign)
            highs.run()
            status = highs.modelStatusToString(highs.getModelStatus())
            found.append(
                sign
                * {"Optimal": highs.getObjectiveValue(), "Unbounded": -np.inf}.get(status, np.nan)
            )
            highs.changeColCost(j, 0)
    return np.reshape(found, (2, -1))


def fluxes(_):
    import cobra

    model = cobra.io.read_sbml_model(str(Path(cobra.__file__).parent / "data" / "textbook.xml.gz"))
    w = Arrays.of(problem := lf.from_model(model))
    spans = lf.ranges(problem)
    np.testing.assert_allclose([spans.lower, spans.upper], by_highs(w, range(95)), 1e-3, 1e-6)
    header("seconds", "linfeas", "HiGHS, hot")
    row(
        "every flux of E. coli",
        *(
            f"{median_seconds(f):.2g}"
            for f in (lambda: lf.ranges(problem), lambda: by_highs(w, range(95)))
        ),
    )


def genomes(_):
    """Flux variability at 90% of the best growth, beside COBRApy's own with two processes."""
    import cobra

    header("every flux", "ends", "undecided", "seconds", "COBRApy, with GLPK")
    for name in ("iJO1366", "salmonella"):
        path = Path(cobra.__file__).parent / "data" / f"{name}.xml.gz"
        model = cobra.io.read_sbml_model(str(path))
        model.solver = "glpk"
        start = time.perf_counter()
        theirs = cobra.flux_analysis.flux_variability_analysis(
            model, fraction_of_optimum=0.9, processes=2
        )
        taken = time.perf_counter() - start
        (growth,) = cobra.util.solver.linear_reaction_coefficients(model)
        growth.lower_bound = 0.9 * model.slim_optimize()
        spans = lf.ranges(lf.from_model(model), time_limit=120)
        np.testing.assert_allclose(np.c_[spans.lower, spans.upper], theirs, 2e-3, 1e-3)
        ends = [end for k in range(len(spans.names)) for end in spans[k]]
        left = sum(end.status == "undecided" for end in ends)
        row(name, len(ends), left, f"{spans.seconds:.3g}", f"{taken:.3g}")


def netlib(shared):
    counts, rng = Counter(), np.random.default_rng(SEEDS[0])
    for path in sorted((shared / "netlib").iterdir()):
        problem = lf.read(path).relaxed()
        columns = rng.choice(problem.shape[1], 3, replace=False)
        spans, start = lf.ranges(problem, columns, time_limit=5), time.perf_counter()
        truth = by_highs(Arrays.of(problem), columns)
        counts.update(HiGHS=time.perf_counter() - start, seconds=spans.seconds)
        slack = 1e-5 * (1 + abs(np.nan_to_num(truth, posinf=0, neginf=0)))
        wrong = (spans.lower > truth[0] + slack[0]) | (spans.upper < truth[1] - slack[1])
        wrong |= (spans.inner_lower < truth[0] - 100 * slack[0]) | (
            spans.inner_upper > truth[1] + 100 * slack[1]
        )
        statuses = [str(end.status) for k in range(3) for end in spans[k]]
        counts.update(statuses)
        counts.update(
            {"differ from HiGHS": int(wrong.sum()), "unverified": not lf.verify(problem, spans)}
        )
        if wrong.any() or not spans.success:
            print(
                path.name,
                spans.reason,
                statuses.count("undecided"),
                "undecided",
                wrong.sum(),
                "differ",
            )
    header("Netlib, three variables each", *counts)
    row("ends", *(f"{value:.3g}" for value in counts.values()))


def costs(shared):
    header("least cost", "status", "error", "seconds", "HiGHS simplex", "HiPO")
    for name in ENERGY:
        w, capped = family(shared, name, 1.1), family(shared, name, 1.0)
        cost = capped.A[[-1]].toarray()[0]
        spans = lf.ranges(real.problem(w), cost, ends="lower", time_limit=60)
        error = max(abs(v[0] / capped.upper[-1] - 1) for v in (spans.lower, spans.inner_lower))
        peers = "HiGHS simplex", "HiPO"
        theirs = (f"{peer_seconds(peer, name, w, cost, 30.0):.1f}" for peer in peers)
        row(name, spans.status, f"{error:.0e}", f"{spans.seconds:.1f}", *theirs)


def doses(folder):
    unit = real.unit(folder)
    header(
        "least mean dose in the core",
        "status",
        "between",
        "seconds",
        f"units of {1e3 * unit:.0f} ms",
    )
    for plan in ("photons", "protons"):
        w, core = (
            real.dose_plan(folder / f"{plan}.npz", 25),
            real.matrix(folder / f"{plan}.npz")[1]["core"],
        )
        spans = lf.ranges(real.problem(w), w.A[core].mean(axis=0), ends="lower", time_limit=60)
        ends = f"{spans.lower[0]:.5g} and {spans.inner_lower[0]:.5g}"
        row(plan, spans.status, ends, f"{spans.seconds:.1f}", f"{spans.seconds / unit:.0f}")


if __name__ == "__main__":
    describe_machine(["highspy"])
    parts = {part.__name__: part for part in (fluxes, genomes, netlib, costs, doses)}
    for part in sys.argv[2:] or ("fluxes", "genomes", "netlib", "costs"):
        name, _, folder = part.partition("=")
        parts[name](Path(folder or sys.argv[1]))
