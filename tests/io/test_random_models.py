"""Random models in each tool, edited as users edit them, beside the tool's own solve."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import linfeas_gpu as lf
from support.models import empty_gurobi_model

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::UserWarning"
)
P, N = 6, 4


class Plan(NamedTuple):
    """A model, and then the edits: a row goes, a side and a bound change, a variable is fixed."""

    A: np.ndarray
    senses: list
    b: list
    dropped: int
    changed: int
    side: float
    fixed: int
    value: float

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        A = rng.integers(-3, 4, (P, N)).astype(float)
        A[:, 0] += ~A.any(axis=1)
        dropped, changed = rng.permutation(P)[:2].tolist()
        senses = rng.choice(list("<<>>="), P).tolist()
        b = (A @ rng.integers(0, 4, N) + rng.integers(-2, 3, P) + 0.5).tolist()
        return cls(A, senses, b, dropped, changed, b[changed] + 1, seed % N, seed % 3 + 0.0)

    def rows(self, x, b=None):
        for a, sense, side in zip(self.A.tolist(), self.senses, b or self.b, strict=True):
            left = sum(c * x[j] for j, c in enumerate(a) if c)
            yield left <= side if sense == "<" else left >= side if sense == ">" else left == side

    def ends(self, i, side):
        return None if self.senses[i] == "<" else side, None if self.senses[i] == ">" else side


def pyomo(plan):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(N), bounds=(-5, 5))
    m.b = pyo.Param(range(P), initialize=dict(enumerate(plan.b)), mutable=True)
    m.part = pyo.Block()
    m.part.c = pyo.Constraint(range(P), rule=dict(enumerate(plan.rows(m.x, [*m.b.values()]))))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    m.part.c[plan.dropped].deactivate()
    m.b[plan.changed] = plan.side
    m.x[plan.fixed].fix(plan.value)
    m.x[plan.fixed - 1 if plan.fixed else 1].setlb(1)

    def solves():
        found = pyo.SolverFactory("appsi_highs").solve(m, load_solutions=False)
        return str(found.solver.termination_condition) == "optimal"

    return m, solves


def pulp(plan):
    pl = pytest.importorskip("pulp")
    m = pl.LpProblem()
    x = [m.add_variable(f"x{j}", -5, 5) for j in range(N)]
    m += pl.lpSum(x)
    for i, row in enumerate(plan.rows(x)):
        if i != plan.dropped:
            m += row, f"c{i}"
    m.get_constraint_by_name(f"c{plan.changed}").changeRHS(plan.side)
    x[plan.fixed].bounds(plan.value, plan.value)
    x[plan.fixed - 1].lowBound = 1

    def solves():
        found = m.solve(pl.HiGHS(msg=False))
        return getattr(found, "status", found) == 1

    return m, solves


def linopy(plan):
    m = pytest.importorskip("linopy").Model()
    x = [m.add_variables(-5, 5, name=f"x{j}") for j in range(N)]
    for i, row in enumerate(plan.rows(x)):
        m.add_constraints(row, name=f"c{i}", freeze=i % 2 and i != plan.changed)
    spare = m.add_variables(0, 1, coords=[pd.RangeIndex(2, name="k")], name="spare")
    m.add_objective(sum(x) + spare.sum())
    m.remove_constraints(f"c{plan.dropped}")
    m.constraints[f"c{plan.changed}"].rhs = plan.side
    x[plan.fixed].fix(plan.value)
    x[plan.fixed - 1].lower = 1
    return m, lambda: m.solve("highs", output_flag=False)[1] == "optimal"


def cvxpy(plan):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(N, bounds=[-5, 5])
    b = [cp.Parameter(value=side) if i == plan.changed else side for i, side in enumerate(plan.b)]
    rows = [row for i, row in enumerate(plan.rows(x, b)) if i != plan.dropped]
    b[plan.changed].value = plan.side
    corners = [
        cp.norm1(x) - cp.min(x),
        cp.sum(cp.pos(x - 1)) + cp.norm_inf(x),
        cp.sum_largest(x, 2),
    ]
    corners.append(cp.sum(cp.max(cp.abs(cp.reshape(x, (2, 2), order="F")), axis=1)))
    m = cp.Problem(cp.Minimize(0), [*rows, corners[plan.fixed] <= 4.3 + plan.value])
    return m, lambda: m.solve(cp.HIGHS) == 0


def cobra(plan):
    cb = pytest.importorskip("cobra")
    m, made = cb.Model(), [cb.Metabolite(f"m{i}", compartment="c") for i in range(P)]
    fluxes = [cb.Reaction(f"r{j}", lower_bound=-5, upper_bound=5) for j in range(N)]
    for j, flux in enumerate(fluxes):
        flux.add_metabolites({made[i]: a for i, a in enumerate(plan.A[:, j]) if a})
    m.add_reactions(fluxes)
    for i, side in enumerate(plan.b):
        row = m.constraints[f"m{i}"]
        row.lb, row.ub = -99, 99
        row.lb, row.ub = plan.ends(i, side)
    m.remove_cons_vars([m.constraints[f"m{plan.dropped}"]])
    m.constraints[f"m{plan.changed}"].set_linear_coefficients({fluxes[0].reverse_variable: 0.5})
    fluxes[plan.fixed].bounds = plan.value, plan.value
    fluxes[plan.fixed - 1].forward_variable.ub = 2
    return m, lambda: np.isfinite(m.slim_optimize())


def highspy(plan):
    m = pytest.importorskip("highspy").Highs()
    m.silent()
    x = [m.addVariable(-5, 5) for _ in range(N)]
    rows = [m.addConstr(row) for row in plan.rows(x)]
    m.changeCoeff(plan.changed, 0, 1.5)
    m.removeConstr(rows[plan.dropped])
    m.changeColBounds(plan.fixed, plan.value, plan.value)
    return m, lambda: m.run() and m.getModelStatus().name == "kOptimal"


def gurobipy(plan):
    m = empty_gurobi_model()
    x = [m.addVar(-5, 5) for _ in range(N)]
    rows = [m.addConstr(row) for row in plan.rows(x)]
    m.addRange(x[0] + x[1], -1, 6)
    m.remove(rows[plan.dropped])
    rows[plan.changed].RHS = plan.side
    x[plan.fixed].LB = x[plan.fixed].UB = plan.value
    return m, lambda: m.optimize() or m.Status == 2


@pytest.mark.parametrize("tool", [pyomo, pulp, linopy, cvxpy, cobra, highspy, gurobipy])
def test_verdicts_and_mends_agree_with_the_tool(tool):
    verdicts = []
    for seed in range(10):
        model, solves = tool(Plan.drawn(seed))
        verdicts.append(lf.solve(model).status)
        assert verdicts[-1] == ("feasible" if solves() else "infeasible"), seed
        if verdicts[-1] == "infeasible":
            undo = lf.repair(model).apply()
            assert solves(), seed
            undo()
            assert not solves(), seed
    assert set(verdicts) == {"feasible", "infeasible"}
