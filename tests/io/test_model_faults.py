"""What converters once dropped in silence, and what a mend must not do."""

import re

import numpy as np
import pytest
from numpy import inf

import linfeas_gpu as lf
from support.models import empty_gurobi_model

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
REFUSALS = (ValueError, TypeError, NotImplementedError)
NUMBER = r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?"


def assert_verdict(model, status):
    result = lf.solve(model, time_limit=30)
    assert result.status == status, f"called {result.status}, but it is {status}"
    return result


def assert_names(error, *words):
    named = any(re.search(rf"\b{word}", str(error), re.IGNORECASE) for word in words)
    assert named, f"{type(error).__name__} names none of {words}: {error}"


def assert_verdict_or_refusal(model, status, *words):
    try:
        assert_verdict(model, status)
    except REFUSALS as error:
        assert_names(error, *words)


def assert_converted(build, enough, too_little):
    """`build` turns a limit into a CVXPY problem whose first constraint holds that limit."""
    assert_verdict(build(enough), "feasible")
    model = build(too_little)
    model.constraints[0].label = "allowance"
    members = assert_verdict(model, "infeasible").conflict
    names = [member.name for member in members if member.source is model.constraints[0]]
    assert any("allowance" in name for name in names), (
        f"the conflict is {[m.name for m in members]}"
    )


def mend_of(model):
    why = lf.explain(model, time_limit=30)
    assert why.status == "infeasible" and why.repair.moves, why.message
    return why.repair.moves


def listed(moves):
    return ", ".join(f"{move.name} {move.old:g} -> {move.new:g}" for move in moves)


def assert_ends_differ(text):
    pairs = re.findall(rf"({NUMBER})\s*(?:->|→|to)\s*({NUMBER})", text[text.rindex("mend") :])
    assert pairs, "no move is shown"
    for old, new in pairs:
        assert float(old.replace(",", "")) != float(new.replace(",", "")), (
            f"the mend reads {old} -> {new}"
        )


def assert_narrow(why):
    widest = max(map(len, str(why).splitlines()))
    assert widest <= 100, f"a line is {widest} columns wide"


def gurobi_model():
    return empty_gurobi_model()


def metabolic_model(**reactions):
    """Each reaction is its stoichiometry, its lower bound and its upper bound."""
    import cobra

    model, metabolites = cobra.Model("cell"), {}
    for name, (amounts, low, high) in reactions.items():
        reaction = cobra.Reaction(name, lower_bound=low, upper_bound=high)
        for key, amount in amounts.items():
            reaction.add_metabolites(
                {metabolites.setdefault(key, cobra.Metabolite(key, compartment="c")): amount}
            )
        model.add_reactions([reaction])
    return model


def test_gurobi_nonlinear_constraint_is_not_dropped():
    from gurobipy import nlfunc

    model = gurobi_model()
    if not hasattr(model, "addNLConstr"):
        pytest.skip("this Gurobi has no nonlinear constraints")
    x = model.addVar(ub=1, name="x")
    model.addConstr(x >= 0.5, name="floor")
    model.addNLConstr(nlfunc.exp(x), ">", 5, name="growth")  # exp(1) is 2.72.
    assert_verdict_or_refusal(model, "infeasible", "growth", "nonlinear")


def test_gurobi_scenario_is_not_passed_over_in_silence():
    model = gurobi_model()
    demand = model.addConstr(model.addVar(ub=4, name="x") >= 6, name="demand")
    model.NumScenarios = 1
    model.update()
    demand.ScenNRHS = 3  # Gurobi solves the scenario, and not the model beneath it.
    try:
        if "scenario" not in " ".join(lf.from_model(model).notes).lower():
            assert_verdict(model, "feasible")
    except REFUSALS as error:
        assert_names(error, "scenario")


def test_cobra_variable_added_to_a_balance_counts():
    model = metabolic_model(uptake=({"sugar": 1}, 0, 1), growth=({"sugar": -1}, 4, 100))
    reserve = model.problem.Variable("reserve", lb=0, ub=5)
    model.add_cons_vars([reserve])
    model.solver.update()
    model.constraints["sugar"].set_linear_coefficients({reserve: 1})
    assert_verdict_or_refusal(model, "feasible", "reserve", "sugar")


def test_cobra_bound_on_a_forward_variable_counts():
    model = metabolic_model(uptake=({"sugar": 1}, 0, 10), growth=({"sugar": -1}, 4, 100))
    model.reactions.uptake.forward_variable.ub = 2
    assert_verdict_or_refusal(model, "infeasible", "uptake")


def test_cobra_balance_removed_from_the_solver_is_absent():
    model = metabolic_model(uptake=({"sugar": 1}, 0, 1), growth=({"sugar": -1}, 4, 100))
    model.remove_cons_vars([model.constraints["sugar"]])
    assert_verdict_or_refusal(model, "feasible", "sugar")


def test_cobra_balance_relaxed_in_the_solver_is_read_from_there():
    model = metabolic_model(uptake=({"sugar": 1}, 0, 1), growth=({"sugar": -1}, 4, 100))
    growth = model.reactions.growth
    model.constraints["sugar"].set_linear_coefficients(
        {growth.forward_variable: -0.2, growth.reverse_variable: 0.2}
    )
    assert_verdict_or_refusal(model, "feasible", "sugar")


def test_pyomo_unexpanded_arc_is_not_dropped():
    import pyomo.environ as pyo
    from pyomo.network import Arc, Port

    model = pyo.ConcreteModel()
    model.sent, model.received = pyo.Var(bounds=(0, 3)), pyo.Var()
    model.demand = pyo.Constraint(expr=model.received >= 5)
    model.outlet, model.inlet = (
        Port(initialize={"flow": model.sent}),
        Port(initialize={"flow": model.received}),
    )
    model.pipe = Arc(source=model.outlet, destination=model.inlet)
    assert_verdict_or_refusal(model, "infeasible", "pipe", "Arc")
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)
    assert_verdict(model, "infeasible")


def test_pyomo_chosen_disjunct_is_not_dropped():
    import pyomo.environ as pyo
    from pyomo.gdp import Disjunct

    model = pyo.ConcreteModel()
    model.output = pyo.Var(bounds=(0, 10))
    model.cap = pyo.Constraint(expr=model.output <= 4)
    model.running = Disjunct()
    model.running.least = pyo.Constraint(expr=model.output >= 6)
    model.running.indicator_var.fix(True)
    assert_verdict_or_refusal(model, "infeasible", "running", "Disjunct")
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(model)
    assert_verdict(model, "infeasible")


def test_pyomo_derivative_that_is_not_discretised_is_not_dropped():
    import pyomo.environ as pyo
    from pyomo.dae import ContinuousSet, DerivativeVar

    model = pyo.ConcreteModel()
    model.hours = ContinuousSet(bounds=(0, 1))
    model.level = pyo.Var(model.hours)
    model.inflow = DerivativeVar(model.level, bounds=(0, 1))
    model.rise = pyo.Constraint(expr=model.level[1] - model.level[0] >= 5)
    assert_verdict_or_refusal(
        model, "infeasible", "inflow", "hours", "DerivativeVar", "ContinuousSet"
    )
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=2)
    assert_verdict(model, "infeasible")


def test_pyomo_variables_keep_the_order_of_declaration():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.first, model.second = pyo.Var(), pyo.Var()
    model.cap = pyo.Constraint(expr=model.second <= 1)
    model.floor = pyo.Constraint(expr=model.first >= 5)
    names = lf.from_model(model).column_names
    assert names == ("first", "second"), f"the variables come as {names}"
    assert np.allclose(lf.project(model, [7, 0], time_limit=30).x, [7, 0], atol=1e-3)


def test_pyomo_model_with_every_variable_fixed_gets_a_verdict():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.cap = pyo.Constraint(expr=model.x + model.y <= 5)
    model.x.fix(1)
    model.y.fix(2)
    assert_verdict(model, "feasible")
    model.y.fix(6)
    assert_verdict(model, "infeasible")


def test_pyomo_fixed_tenths_add_up():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x, model.y, model.free = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 1))
    model.total = pyo.Constraint(expr=model.x + model.y == 0.3)
    model.floor = pyo.Constraint(expr=model.free >= 0.5)
    model.x.fix(0.1)
    model.y.fix(0.2)
    assert_verdict(model, "feasible")
    model.y.fix(0.201)
    assert_verdict(model, "infeasible")


def test_pyomo_kernel_model_is_read_or_refused_by_name():
    import pyomo.kernel as pk

    model = pk.block()
    model.x = pk.variable(lb=0, ub=1)
    model.demand = pk.constraint(model.x >= 2)
    assert_verdict_or_refusal(model, "infeasible", "kernel")


def test_pulp_variable_in_no_constraint_keeps_its_bounds():
    import pulp

    model = pulp.LpProblem("plan")
    x = model.add_variable("x", 0, 4)
    model += x
    model += x >= 1, "floor"
    stock = model.add_variable("stock", 3, 2)
    getattr(model, "addVariable", id)(stock)  # PuLP 3 knows only of those that it is given.
    assert_verdict_or_refusal(model, "infeasible", "stock")


def test_cvxpy_indicator_in_the_objective_is_not_dropped():
    import cvxpy as cp
    from cvxpy.transforms import indicator

    x = cp.Variable(name="x")
    model = cp.Problem(cp.Minimize(x + indicator([x >= 3])), [x <= 1])
    assert_verdict_or_refusal(model, "infeasible", "indicator")


def test_cvxpy_domain_of_the_objective_is_not_dropped():
    import cvxpy as cp

    x = cp.Variable(name="x")
    model = cp.Problem(cp.Maximize(cp.log(x)), [x <= -1])
    assert_verdict_or_refusal(model, "infeasible", "log", "domain")
    assert_verdict(cp.Problem(cp.Maximize(cp.log(x)), [x >= 1, x <= 2]), "feasible")


def test_cvxpy_zero_times_abs_is_read_or_refused_by_name():
    import cvxpy as cp

    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    model = cp.Problem(cp.Minimize(0), [x + 0 * cp.abs(y) <= 1, x >= 2])
    assert_verdict_or_refusal(model, "infeasible", "abs", "constraint 0")


def limited(measure):
    """Return a builder of problems that limit a measure of x, where x[0] >= 2 and x[1] <= -3."""
    import cvxpy as cp

    x = cp.Variable(2, name="x")
    return lambda limit: cp.Problem(
        cp.Minimize(0), [measure(cp, x) <= limit, x[0] >= 2, x[1] <= -3]
    )


def test_cvxpy_abs_is_converted():
    assert_converted(limited(lambda cp, x: cp.abs(x)), 3.5, 2.5)


def test_cvxpy_norm1_is_converted():
    assert_converted(limited(lambda cp, x: cp.norm1(x)), 5.5, 4.5)


def test_cvxpy_norm_inf_is_converted():
    assert_converted(limited(lambda cp, x: cp.norm_inf(x)), 3.5, 2.5)


def test_cvxpy_max_is_converted():
    assert_converted(limited(lambda cp, x: cp.max(x)), 2.5, 1.5)


def test_cvxpy_maximum_is_converted():
    assert_converted(limited(lambda cp, x: cp.maximum(x[0], 1 - x[1])), 4.5, 3.5)


def test_cvxpy_pos_is_converted():
    assert_converted(limited(lambda cp, x: cp.sum(cp.pos(x))), 2.5, 1.5)


def test_linopy_frozen_constraint_keeps_its_source():
    import linopy
    import pandas as pd

    model, sites = linopy.Model(), pd.Index(["east", "north", "west"], name="site")
    x = model.add_variables(0, 4, coords=[sites], name="x")
    model.add_constraints(x.sum() <= 50, name="total")
    need = model.add_constraints(x >= pd.Series([1, 6, 2], sites), name="need", freeze=True)
    (member,) = (m for m in assert_verdict(model, "infeasible").conflict if m.kind == "row")
    assert member.name == "need[north]" and member.source.name == "need"
    assert np.ravel(member.source.labels).tolist() == [need.labels.sel(site="north").item()]


def test_fit_within_a_problem_matches_columns_by_label():
    import pandas as pd

    within = lf.Problem([[1, 0]], 1, column_names=["oats", "rye"])
    A = pd.DataFrame(np.eye(2), columns=["rye", "oats"])
    try:
        fit = lf.least_squares(A, [0.5, 5], within=within, time_limit=30)
    except REFUSALS as error:
        return assert_names(error, "label", "order", "oats", "rye")
    assert abs(fit.residual - 4) < 1e-3, (
        f"the residual is {fit.residual:.3g}; with oats <= 1 the least is 4"
    )
    assert np.allclose(sorted(fit.x), [0.5, 1], atol=1e-2)


def test_mend_leaves_a_lower_bound_of_zero():
    names = {"row_names": ["budget", "order"], "column_names": ["x", "y"]}
    problem = lf.Problem(
        [[4, 1], [0, 1]], [8, inf], lower=[-inf, 20], bounds=[(0, 10), (0, inf)], **names
    )
    moves = mend_of(problem)
    assert all(move.old != 0 for move in moves), (
        f"the mend is {listed(moves)}; budget or order would do"
    )


def test_mend_leaves_the_bounds_of_a_binary():
    import pulp

    model = pulp.LpProblem("depot")
    opened, flow = model.add_variable("opened", cat="Binary"), model.add_variable("flow", 0)
    model += flow
    model += flow <= 100 * opened, "link"
    model += flow >= 150, "demand"
    moves = mend_of(model)
    assert all(move.name != "opened" for move in moves), (
        f"the mend is {listed(moves)}; demand would do"
    )


def test_mend_makes_one_move_where_one_is_as_small():
    names = ["demand", "grid_0", "grid_1", "grid_2"]
    A = np.r_[np.ones((1, 3)), np.eye(3)]
    moves = mend_of(
        lf.Problem(A, [inf, 5, 5, 5], lower=[20, -inf, -inf, -inf], bounds=(0, 4), row_names=names)
    )
    assert len(moves) == 1, f"the mend is {listed(moves)}; demand 20 -> 12 is as small"


def test_mend_shows_the_digits_that_change():
    problem = lf.Problem(
        [[1], [1]], [inf, 123456789], lower=[123456790, -inf], row_names=["spend", "budget"]
    )
    assert_ends_differ(str(lf.explain(problem, time_limit=30)))


def test_explanation_with_long_names_fits_in_100_columns():
    plants = [
        f"[2030-01-01 01:00:00, DE0 12 {kind}-2030]"
        for kind in ("offwind-ac", "solar rooftop", "gas CHP")
    ]
    rows = ["Bus-nodal_balance[2030-01-01 01:00:00, DE0 12 low voltage]"]
    rows += [f"Generator-fix-p-upper{plant}" for plant in plants]
    names = {"row_names": rows, "column_names": [f"Generator-p{plant}" for plant in plants]}
    problem = lf.Problem(
        np.r_[np.ones((1, 3)), np.eye(3)], [57, 11, 12, 13], lower=[57, -inf, -inf, -inf], **names
    )
    why = lf.explain(problem, time_limit=30)
    assert_narrow(why)
    assert all(word in str(why) for word in ("57", "36", "offwind", "rooftop", "CHP"))
    assert set(why.to_frame()["name"]) == set(rows)


def test_batch_goes_on_past_a_row_named_uninterrupted_supply():
    names = ["uninterrupted_supply", "coal", "wind"]
    problem = lf.Problem(
        [[1, 1], [1, 0], [0, 1]], [inf, 3, 4], lower=[5, -inf, -inf], row_names=names
    )
    found = lf.batch.solve(
        problem, lower=[[need, -inf, -inf] for need in (9, 5, 8)], time_limit=30
    ).status.tolist()
    assert found == ["infeasible", "feasible", "infeasible"], f"the verdicts are {found}"
