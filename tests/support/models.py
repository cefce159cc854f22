"""One small plant model in each modelling tool. It needs `demand`, and can make at most 7."""

from pathlib import Path

import numpy as np
import pytest


def pyomo(demand, integer=False, square=False):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.make = pyo.Var(
        ["coal", "wind"], domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals
    )
    m.spare, m.need = pyo.Var(initialize=1), pyo.Param(initialize=demand, mutable=True)
    m.spare.fix()
    m.cap = pyo.Constraint(
        ["coal", "wind"], rule=lambda m, k: m.make[k] + 1 <= {"coal": 5, "wind": 4}[k]
    )
    m.demand = pyo.Constraint(expr=sum(m.make.values()) + m.spare >= m.need + 1)
    m.off = pyo.Constraint(expr=m.make["coal"] <= -1)
    m.off.deactivate()
    if square:
        m.curved = pyo.Constraint(expr=m.make["coal"] ** 2 <= 4)
    return m, lambda source: source is m.demand


def pulp(demand, integer=False):
    pl = pytest.importorskip("pulp")
    m = pl.LpProblem()
    make = {
        k: m.add_variable(f"make_{k}", 0, cat="Integer" if integer else "Continuous")
        for k in ("coal", "wind")
    }
    m += make["coal"] + 1 <= 5, "cap_coal"
    m += make["wind"] <= 3, "cap_wind"
    m += make["coal"] + make["wind"] >= demand, "demand"
    return m, lambda source: source.name == "demand"


def linopy(demand, integer=False):
    pd = pytest.importorskip("pandas")
    m, plants = (
        pytest.importorskip("linopy").Model(),
        pd.Index(["coal", "gas", "wind"], name="plant"),
    )
    built = pd.Series([True, False, True], plants)
    make = m.add_variables(0, coords=[plants], name="make", integer=integer, mask=built)
    m.add_constraints(make <= pd.Series([4, -1, 3], plants), name="cap", mask=built)
    m.add_constraints(make.sum() >= demand, name="demand", scaling=8.0)
    return m, lambda source: source.name == "demand"


def cvxpy(demand, integer=False, square=False):
    cp = pytest.importorskip("cvxpy")
    make, need = (
        cp.Variable(2, name="make", nonneg=not integer, integer=integer),
        cp.Parameter(value=demand),
    )
    rows = [
        (make + 1 <= np.array([5, 4])).set_label("cap"),
        (cp.sum(make) >= need).set_label("demand"),
    ]
    rows += [(cp.norm(make) <= 9).set_label("curved")] * square
    return cp.Problem(cp.Minimize(cp.sum_squares(make)), rows), lambda source: source is rows[1]


def highspy(demand, integer=False):
    m = pytest.importorskip("highspy").Highs()
    m.silent()
    make = [
        (m.addIntegral if integer else m.addVariable)(name=f"make_{k}") for k in ("coal", "wind")
    ]
    m.addConstr(make[0] <= 4, name="cap_coal")
    m.addConstr(make[1] <= 3, name="cap_wind")
    m.addConstr(make[0] + make[1] >= demand, name="demand")
    return m, lambda source: source.index == 2


def empty_gurobi_model():
    gp = pytest.importorskip("gurobipy")
    try:
        return gp.Model(env=gp.Env(params={"OutputFlag": 0}))
    except gp.GurobiError as error:
        pytest.skip(f"Gurobi has no licence here: {error}")


def gurobipy(demand, integer=False, square=False):
    m = empty_gurobi_model()
    make = m.addVars(["coal", "wind"], name="make", vtype="I" if integer else "C")
    m.addConstrs((make[k] <= {"coal": 4, "wind": 3}[k] for k in make), name="cap")
    row = m.addConstr(make.sum() >= demand, name="demand")
    if square:
        m.addConstr(make["coal"] ** 2 <= 4, name="curved")
    return m, row.sameAs


TOOLS = [pyomo, pulp, linopy, cvxpy, highspy, gurobipy]


def e_coli(growth=0.0):
    """The E. coli core model, which ships with COBRApy. It can grow at 0.8739 an hour."""
    cobra = pytest.importorskip("cobra")
    model = cobra.io.read_sbml_model(str(Path(cobra.__file__).parent / "data" / "textbook.xml.gz"))
    model.reactions.Biomass_Ecoli_core.lower_bound = growth
    return model
