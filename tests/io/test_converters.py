"""Corners of CVXPY, Pyomo and linopy, and the objective of each tool."""

import contextlib

import numpy as np
import pytest

import linfeas_gpu as lf


def assert_whole_verdict_or_refusal(model, status):
    try:
        found = lf.explain(model, integer=True, time_limit=20).status
    except ValueError:
        return
    assert found == status, found


def by_cvxpy(model):
    model.solve(solver="HIGHS")
    return model.status


def assert_objective_kept(model, parameter):
    before = parameter.value
    with contextlib.suppress(ValueError):
        lf.repair(model).apply()
    assert np.all(parameter.value == before), f"the objective's {before} is now {parameter.value}"


def test_cvxpy_boolean_coordinates_mark_those_entries():
    """Since CVXPY 1.10 the list holds one tuple for each entry. Only the diagonal is binary."""
    import cvxpy as cp

    X = cp.Variable((2, 2), boolean=[(0, 0), (1, 1)])
    model = cp.Problem(cp.Minimize(0), [X[0, 1] >= 5])
    assert by_cvxpy(model) == "optimal"
    assert (found := lf.solve(model).status) == "feasible", found


def test_cvxpy_vector_with_two_boolean_entries_is_read():
    import cvxpy as cp

    x = cp.Variable(3, boolean=[(0,), (2,)])
    assert lf.from_model(cp.Problem(cp.Minimize(0), [x >= 0])).integrality.tolist() == [1, 0, 1]


def test_cvxpy_sum_of_more_entries_than_there_are_is_their_sum():
    import cvxpy as cp

    x = cp.Variable(3)
    model = cp.Problem(cp.Minimize(0), [x == [1, 2, 3], cp.sum_largest(x, 4) <= 5])
    assert by_cvxpy(model) == "infeasible"
    assert (found := lf.solve(model).status) == "infeasible", found


def test_cvxpy_solves_the_model_after_a_bound_under_abs_has_moved():
    """CVXPY remembers the bounds of abs(x) from its first solve."""
    import cvxpy as cp

    x = cp.Variable(bounds=[0, 7])
    model = cp.Problem(cp.Minimize(cp.abs(x)), [2 * x >= 18])
    assert by_cvxpy(model) == "infeasible"
    lf.explain(model).repair.apply()
    assert (found := by_cvxpy(model)) == "optimal", found


def test_pyomo_variable_in_a_set_of_sizes_takes_only_those():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.sizes = pyo.Set(initialize=[0, 5, 10])
    model.size = pyo.Var(within=model.sizes)
    model.fit = pyo.Constraint(expr=model.size == 3)
    assert_whole_verdict_or_refusal(model, "infeasible")


def test_pyomo_variable_in_a_set_of_halves_is_not_whole():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.sizes = pyo.Set(initialize=[0.5, 1.5, 2.5])
    model.size = pyo.Var(within=model.sizes)
    model.fit = pyo.Constraint(expr=model.size == 1.5)
    assert_whole_verdict_or_refusal(model, "feasible")


def test_pyomo_constraint_with_a_reference_counts_once():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.plant = pyo.Block([1, 2])
    for plant in model.plant.values():
        plant.make = pyo.Var(bounds=(0, 1))
        plant.demand = pyo.Constraint(expr=plant.make >= 2)
    model.demands = pyo.Reference(model.plant[:].demand)
    assert abs((value := lf.repair(model).value) - 2) < 1e-2, f"the mend has the size {value}"


def test_pyomo_mend_leaves_a_parameter_of_the_objective():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.target = pyo.Param(initialize=9, mutable=True)
    model.make = pyo.Var(bounds=(0, 7))
    model.demand = pyo.Constraint(expr=model.make >= model.target)
    model.cost = pyo.Objective(expr=(model.make - model.target) ** 2)
    assert_objective_kept(model, model.target)


def test_linopy_duals_stay_on_their_rows_after_the_model_is_read():
    """linopy drops the row with an infinite side as it solves, but keeps its index of the rows."""
    import linopy
    import pandas as pd

    hours = pd.Index([1, 2, 3], name="hour")
    model = linopy.Model()
    x = model.add_variables(0, 5, coords=[hours], name="x")
    model.add_constraints(x <= pd.Series([np.inf, 1, 2], hours), name="cap")
    model.add_objective(-(x * pd.Series([1, 2, 3], hours)).sum())
    lf.solve(model)
    model.solve("highs", io_api="mps", output_flag=False)
    duals = model.constraints["cap"].dual.values
    assert np.allclose(duals[1:], [-2, -3]), duals


def test_linopy_fixed_variable_can_move_up():
    import linopy

    model = linopy.Model()
    x = model.add_variables(2, 2, name="x")
    model.add_constraints(3 * x >= 12, name="demand")
    lf.explain(model).repair.apply()
    assert lf.solve(model).status == "feasible"


def in_pyomo():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 4))
    model.cap = pyo.Constraint(expr=model.x[0] + model.x[1] <= 5)
    model.gain = pyo.Objective(expr=2 * model.x[0] + 3 * model.x[1] + 7, sense=pyo.maximize)
    return model


def in_cvxpy():
    import cvxpy as cp

    x = cp.Variable(2)
    return cp.Problem(cp.Maximize(x @ [2, 3] + 7), [cp.sum(x) <= 5])


def in_highspy():
    import highspy

    model = highspy.Highs()
    x, y = model.addVariables(2)
    model.addConstr(x + y <= 5)
    model.setObjective(2 * x + 3 * y + 7, highspy.ObjSense.kMaximize)
    return model


def in_gurobipy():
    import gurobipy

    model = gurobipy.Model()
    x, y = model.addVars(2).values()
    model.addConstr(x + y <= 5)
    model.setObjective(2 * x + 3 * y + 7, gurobipy.GRB.MAXIMIZE)
    return model


def in_pulp():
    import pulp

    model = pulp.LpProblem(sense=pulp.LpMaximize)
    x, y = map(getattr(model, "add_variable", pulp.LpVariable), "xy")
    model += 2 * x + 3 * y + 7
    model += x + y <= 5
    return model


@pytest.mark.parametrize("build", [in_pyomo, in_cvxpy, in_highspy, in_gurobipy, in_pulp])
def test_a_linear_objective_is_kept(build):
    cost, sense, constant = lf.from_model(build()).objective
    assert (cost.tolist(), sense, constant) == ([2, 3], "maximize", 7)


def test_the_objectives_of_linopy_and_cobrapy_are_kept():
    import linopy

    from support import models

    model = linopy.Model()
    x, y = (model.add_variables(0, 4, name=name) for name in "xy")
    model.add_constraints(x + y <= 5)
    model.add_objective(2 * x + 3 * y, sense="max")
    cost, sense, _ = lf.from_model(model).objective
    assert (cost.tolist(), sense) == ([2, 3], "maximize")
    cell = lf.from_model(models.e_coli(0))
    (growth,) = np.flatnonzero(cell.objective.cost)
    assert (cell.column_names[growth], cell.objective.sense) == ("Biomass_Ecoli_core", "maximize")
