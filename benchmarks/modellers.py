"""Conversion and conflicts: python benchmarks/modellers.py SHARED [PART ...]

A part is conversion or conflicts. SHARED holds the energy models, in energy/.
"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
import real
from common import SEEDS, describe_machine, header, peer_result, row, seconds
from judges import Arrays
from limits import ENERGY, family
from peers import highs_model

LIMIT, SITES, HOURS = 60.0, 20, 2000


# Each builds one dispatch model, and returns it with a call that writes it as an LP file.
def pyomo():
    import pyomo.environ as pyo

    m, sites, hours = pyo.ConcreteModel(), range(SITES), range(HOURS)
    m.make = pyo.Var(sites, hours, bounds=(0, 9))
    m.demand = pyo.Constraint(hours, rule=lambda m, t: sum(m.make[s, t] for s in sites) >= 50)
    m.ramp = pyo.Constraint(
        sites, hours[1:], rule=lambda m, s, t: m.make[s, t] - m.make[s, t - 1] <= 1
    )
    m.cost = pyo.Objective(expr=m.make[0, 0])
    return m, lambda path: m.write(path, io_options={"symbolic_solver_labels": True})


def pulp():
    import pulp

    m = pulp.LpProblem()
    make = [[m.add_variable(f"make_{s}_{t}", 0, 9) for s in range(SITES)] for t in range(HOURS)]
    for t, now in enumerate(make):
        m += pulp.lpSum(now) >= 50, f"demand_{t}"
        for s in range(SITES * (t > 0)):
            m += now[s] - make[t - 1][s] <= 1, f"ramp_{s}_{t}"
    return m, m.writeLP


def linopy():
    import linopy
    import pandas as pd

    m, axes = linopy.Model(), [pd.RangeIndex(SITES, name="s"), pd.RangeIndex(HOURS, name="t")]
    make = m.add_variables(0, 9, coords=axes, name="make")
    m.add_constraints(make.sum("s") >= 50, name="demand")
    m.add_constraints(make - make.roll(t=1) <= 1, name="ramp")
    m.add_objective(make.sum())
    return m, lambda path: m.to_file(path, progress=False)


def highspy():
    step = sparse.eye_array(HOURS - 1, HOURS, k=1) - sparse.eye_array(HOURS - 1, HOURS)
    A, n = sparse.kron(sparse.eye_array(SITES), step, format="csr"), SITES * HOURS
    m = highs_model(
        Arrays(A, *np.outer([-np.inf, 1], np.ones(A.shape[0])), *np.outer([0, 9], [1] * n))
    )
    return m, m.writeModel


def gurobipy():
    import gurobipy

    m = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    make = m.addMVar((SITES, HOURS), 0, 9, name="make")
    m.addConstr(make.sum(axis=0) >= 50, name="demand")
    m.addConstr(make[:, 1:] - make[:, :-1] <= 1, name="ramp")
    m.update()
    return m, m.write


def conversion(_):
    header("seconds, 40,000 variables", "from_model", "the tool writes an LP file", "ratio")
    for tool in (pyomo, pulp, linopy, highspy, gurobipy):
        times = []
        for _ in range(3):  # A new model each time, since some tools keep their matrices.
            (model, write), (other, _) = tool(), tool()
            with tempfile.TemporaryDirectory() as folder:
                theirs = seconds(lambda write=write: write(f"{folder}/model.lp"))
            times.append((seconds(lambda other=other: lf.from_model(other)), theirs))
            del model
        ours, theirs = np.min(times, axis=0)
        row(tool.__name__, f"{ours:.2g}", f"{theirs:.2g}", f"{ours / theirs:.1f}")


def planted(w):
    """Add three rows. Each sums five rows that have an upper side, and asks for 1 more."""
    rng, capped = np.random.default_rng(SEEDS[0]), np.flatnonzero(np.isfinite(w.upper))
    sums = sparse.csr_array(
        (np.ones(15), (np.arange(15) // 5, rng.choice(capped, 15, replace=False))),
        (3, len(w.upper)),
    )
    A = sparse.vstack([w.A, sums @ w.A], format="csr")
    return w._replace(
        A=A, lower=np.r_[w.lower, sums @ w.upper + 1], upper=np.r_[w.upper, [np.inf] * 3]
    )


def _highs_conflicts(w):
    """Find an IIS, free its rows, and go on. Return the planted rows named, and the seconds."""
    highs, named, start = highs_model(w, iis_strategy=6), set(), time.perf_counter()
    for _ in range(3):
        highs.run()
        rows = list(highs.getIis()[1].row_index_)
        named |= {i for i in rows if i >= len(w.upper) - 3}
        for i in rows:
            highs.changeRowBounds(i, -np.inf, np.inf)
    return len(named), time.perf_counter() - start


def by_highs(w):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (job := pool.apply_async(_highs_conflicts, (w,))).wait(LIMIT)
        return "{} in {:.2g} s".format(*job.get()) if job.ready() else f">{LIMIT:g} s"


def conflicts(shared):
    header("three planted rows", "named", "seconds to the third", "to the end", "HiGHS's IIS")
    for name in ENERGY:
        w, named, start = planted(family(shared, name, 1.1)), set(), time.perf_counter()
        for found in lf.conflicts(real.problem(w), time_limit=LIMIT):
            if found.irreducible:
                named |= set(np.flatnonzero(found.certificate[-3:]))
                last = time.perf_counter() - start
        end = time.perf_counter() - start
        theirs = peer_result(f"HiGHS: conflicts {name}", lambda w=w: by_highs(w))
        row(name, len(named), f"{last:.2g}" if named else "-", f"{end:.2g}", theirs)


if __name__ == "__main__":
    describe_machine(["highspy"])
    for part in sys.argv[2:] or ("conversion", "conflicts"):
        {"conversion": conversion, "conflicts": conflicts}[part](Path(sys.argv[1]))
