"""Which mistake `explain` names first, and what else it says of a model."""

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._cli import main

HOURS = 48


def dispatch(cap=96_000.0, wrong_hours=()):
    """Gas and wind meet a load. Wind is built, up to a potential, and gas has a cap in all."""
    rng = np.random.default_rng(0)
    load = rng.uniform(800, 1200, HOURS).round()
    load[list(wrong_hours)] *= 1000
    eye = sparse.eye_array(HOURS)
    breeze = sparse.csr_array(-rng.uniform(0.1, 0.6, (HOURS, 1)))
    total = sparse.csr_array(np.full((1, HOURS), 2.0))
    blocks = [[eye, eye, None], [None, eye, breeze], [None, None, [[1]]], [total, None, None]]
    hourly = [f"{stem}[{t}]" for stem in ("load", "breeze", "gas", "wind") for t in range(HOURS)]
    return lf.Problem(
        sparse.block_array(blocks, format="csr"),
        np.r_[load, np.zeros(HOURS), 900, cap],
        lower=np.r_[load, np.full(HOURS + 2, -np.inf)],
        bounds=[(0, 1500)] * HOURS + [(0, None)] * (HOURS + 1),
        row_names=[*hourly[: 2 * HOURS], "potential", "co2_cap"],
        column_names=[*hourly[2 * HOURS :], "built"],
        objective=np.r_[np.full(HOURS, 70.0), np.zeros(HOURS), 50],
    )


def moved(mend):
    return {move.name for move in mend.moves}


def rescaled(problem, seed):
    scales = 10.0 ** np.random.default_rng(seed).integers(-3, 4, problem.shape[0])
    return lf.Problem(
        sparse.diags_array(scales) @ problem.A,
        scales * problem.upper,
        lower=scales * problem.lower,
        bounds=np.c_[problem.lo, problem.hi],
        row_names=problem.row_names,
        column_names=problem.column_names,
    )


def test_loads_in_the_wrong_unit_are_blamed_and_called_far_out():
    why = lf.explain(dispatch(wrong_hours=(7, 8, 9)))
    assert moved(why.repair) == {"load[7]", "load[8]", "load[9]"}
    assert "far out" in repr(why)


def test_a_cap_in_the_wrong_unit_comes_first_and_every_mend_works():
    model = dispatch(cap=96)
    why = lf.explain(model)
    assert (moved(why.repair), why.repair is why.mends[0]) == ({"co2_cap"}, True)
    assert len(why.mends) > 1
    for mend in why.mends:
        assert lf.solve(mend.problem).success and lf.verify(model, mend)
        assert (mend.problem.objective.cost == model.objective.cost).all()


@pytest.mark.parametrize("fault", [{"cap": 96}, {"wrong_hours": (7, 8)}])
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_the_mends_owes_nothing_to_the_rows_units(fault, seed):
    model = dispatch(**fault)
    orders = [[moved(m) for m in lf.explain(each).mends] for each in (model, rescaled(model, seed))]
    assert orders[0] == orders[1]


def test_two_mistakes_are_both_mended():
    assert moved(lf.explain(dispatch(96, (7,))).repair) == {"co2_cap", "load[7]"}


def test_weights_and_hard_rows_steer_the_blame():
    model = dispatch(cap=96)
    assert moved(lf.explain(model, hard="co2*").repair) == {"potential"}
    assert moved(lf.explain(model, weights={"pot*": 1e-6}).repair) == {"potential"}


def test_a_run_that_is_cut_short_shows_no_mend_that_fails():
    model = dispatch(96, (7, 8))
    for seconds in (0.0, 0.01, 0.03, 0.1):
        why = lf.explain(model, time_limit=seconds)
        assert why.status != "feasible"
        assert all(len(m.moves) <= 10 and lf.solve(m.problem).success for m in why.mends)


def test_an_unbounded_objective_names_what_runs_away(place):
    A = np.array([[1.0, -1, 0, 0], [0, 0, 1, 1]])
    names = ["sell", "buy", "idle", "spare"]
    model = {"bounds": (0, None), "column_names": names}
    why = lf.explain(lf.Problem(place.put(A), 5, **model, objective=[-3, 2, 1, 0]))
    assert (why.status, why.ray) == ("feasible", pytest.approx({"sell": 1, "buy": 1}))
    assert "unbounded" in repr(why) and "sell" in why._repr_html_()
    assert lf.explain(lf.Problem(place.put(A), 5, **model, objective=[-2, 3, 1, 0])).ray is None


def test_linear_rows_that_conflict_are_shown_beside_nonlinear_ones():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(0, 3))
    model.curve = pyo.Constraint(expr=model.x[1] * model.x[2] >= 1)
    model.need = pyo.Constraint(expr=model.x[1] + model.x[2] >= 7)
    why = lf.explain(model)
    assert why.summaries == ("need needs at least 7, but the rest allow at most 6",)
    assert "Only the linear constraints" in why.message
    model.need.set_value(model.x[1] + model.x[2] >= 5)
    with pytest.raises(ValueError, match="curve"):
        lf.explain(model)


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_the_command_does_the_same_for_a_file(ending, tmp_path, capsys):
    """Read as linear rows, the curve and the indicator would each conflict with `need`."""
    import gurobipy

    model = gurobipy.Model()
    x, y = (model.addVar(ub=3, name=name) for name in "xy")
    on = model.addVar(vtype="B", name="on")
    need = model.addConstr(x + y >= 7, "need")
    model.addConstr(x + y - x * x <= 1, "curve")
    model.addGenConstrIndicator(on, True, x + y <= 0, name="gate")
    model.addGenConstrMax(model.addVar(name="top"), [x, y], name="largest")
    model.addSOS(2, [x, y])
    model.write(path := str(tmp_path / f"model.{ending}"))
    assert main(["explain", path]) == 1
    assert "need needs at least 7, but the rest allow at most 6" in capsys.readouterr().out
    assert main(["explain", path, "-o", str(tmp_path / "mended.lp")]) == 2
    assert main(["solve", path]) == 2
    need.RHS = 5
    model.write(path)
    assert main(["explain", path]) == 2
    assert "linear" in capsys.readouterr().err
