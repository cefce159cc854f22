"""Models of the modelling tools, and the files that those tools write."""

import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import linfeas_gpu as lf
from support import models
from support.places import python

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
tools = pytest.mark.parametrize("tool", models.TOOLS)


@tools
def test_a_conflict_has_the_names_and_objects_of_the_model(tool):
    model, is_demand = tool(9)
    result = lf.solve(model, irreducible=True)
    assert sorted(member.name[:3] for member in result.conflict) == ["cap", "cap", "dem"]
    assert is_demand(next(m for m in result.conflict if m.name == "demand").source)
    assert lf.verify(model, result)
    assert len(lf.from_model(model).groups["cap"]) == 2
    (move,) = lf.repair(model, {"cap": 10}).moves
    assert is_demand(move.source)
    assert (move.old, move.new) in [pytest.approx((9, 7)), pytest.approx((0, -2))]
    assert pickle.loads(pickle.dumps(result)).conflict == result.conflict
    assert len(result.conflict[0]) == 5


@tools
def test_a_relaxed_feasible_says_so(tool):
    assert "relaxation" not in lf.solve(tool(7)[0]).message
    result = lf.solve(tool(7, integer=True)[0], integer=False)
    assert (result.success, "This is the relaxation" in result.message) == (True, True)
    assert_allclose(result.x, [4, 3], atol=1e-5)


@pytest.mark.parametrize("tool", [models.pyomo, models.cvxpy, models.gurobipy])
def test_a_constraint_that_is_not_linear_is_refused_by_name(tool):
    with pytest.raises(ValueError, match=r"curved.*not linear"):
        lf.from_model(tool(1, square=True)[0])


def test_no_tool_is_imported_unasked():
    names = "pyomo pulp linopy cvxpy cobra highspy gurobipy torch pandas"
    code = "import sys, linfeas_gpu as lf; lf.explain(lf.Problem([[1]], -1, bounds=(0, 1)))"
    assert python(f"{code}; print(set({names!r}.split()) & set(sys.modules))") == "set()\n"


def test_cvxpy_matrices_keep_their_indices():
    cp = pytest.importorskip("cvxpy")
    X, y = cp.Variable((2, 3), name="X"), cp.Variable(name="y", bounds=[1, 2])
    target = np.arange(6.0).reshape(2, 3)
    rows = [y == 1.5, X.T - y == target.T, cp.cumsum(X[0]) <= 100]
    problem = lf.from_model(cp.Problem(cp.Minimize(0), rows))
    found = dict(zip(problem.column_names, lf.solve(problem).x, strict=True))
    assert_allclose([found["X[0, 2]"], found["X[1, 0]"], found["y"]], [3.5, 4.5, 1.5], atol=1e-5)


def test_cobra_with_added_constraints():
    model = models.e_coli()
    growth, uptake = model.reactions.Biomass_Ecoli_core, model.reactions.EX_glc__D_e
    for row in (
        uptake.flux_expression >= -5,
        uptake.forward_variable + uptake.reverse_variable <= 4,
    ):
        low, high = (-5, None) if row.rhs == -5 else (None, 4)
        model.add_cons_vars(model.problem.Constraint(row.lhs, lb=low, ub=high))
        assert lf.ranges(model, growth.id).upper[0] == pytest.approx(
            model.slim_optimize(), rel=1e-6
        )


@pytest.mark.parametrize("growth", [0.9, 1, 1.2, 1.5, 2, 5])
def test_what_repair_and_tighten_return_is_feasible(growth):
    problem = lf.from_model(models.e_coli(growth))
    for found in (
        lf.repair(problem),
        lf.repair(problem, np.inf, bound_weights=1),
        lf.tighten(problem, 1, 1),
    ):
        assert found.success
        assert lf.solve(found.problem).status == "feasible"


AWKWARD = ["2x", "a-b", "u->v", "k+1", "s(2030/31)", "Bodø→Bergen", "e1", "20", "bounds", "x"]


def awkward(names):
    """Return rows, sides and bounds in which every kind of bound occurs."""
    rng, n = np.random.default_rng(len(names)), len(names)
    A = rng.integers(-2, 3, (4, n)) + 0.0
    A[0] = np.where(A[0], A[0], 1)
    kinds = [(0, np.inf), (-np.inf, 7.5), (-np.inf, np.inf), (1.5, 4), (2.5, 2.5), (-3, np.inf)]
    return A, np.array([3.0, -1, 0, 8]), np.array([kinds[j % 6] for j in range(n)])


def by_highs(path, names):
    from peers import highs_model
    from support.systems import arrays

    A, b, bounds = awkward(names)
    model = highs_model(arrays(A, b, -np.inf, *bounds.T))
    for j, name in enumerate(names):
        model.passColName(j, name)
    model.writeModel(str(path))


def by_gurobi(path, names):
    m, (A, b, bounds) = models.gurobipy(1)[0], awkward(names)
    m.update()
    m.remove(m.getConstrs() + m.getVars())
    x = [m.addVar(*ends, name=name) for name, ends in zip(names, bounds, strict=True)]
    for k, row in enumerate(A):
        m.addConstr(sum(a * v for a, v in zip(row, x, strict=True)) <= b[k], name=f"a->{k}")
    m.write(str(path))


def by_pulp(path, names):
    pl, (A, b, bounds) = pytest.importorskip("pulp"), awkward(names)
    m, ends = pl.LpProblem(), np.where(np.isinf(bounds), None, bounds)
    x = [m.add_variable(name, *pair) for name, pair in zip(names, ends, strict=True)]
    for row, side in zip(A, b, strict=True):
        m += pl.lpDot(row.tolist(), x) <= side
    m += x[0]
    (m.writeLP if path.suffix == ".lp" else m.writeMPS)(str(path))


def by_pyomo(path, names):
    pyo, (A, b, bounds) = pytest.importorskip("pyomo.environ"), awkward(names)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(names, bounds=lambda _, k: tuple(bounds[names.index(k)]))
    m.c = pyo.Constraint(
        range(4),
        rule=lambda m, i: sum(a * m.x[k] for a, k in zip(A[i], names, strict=True)) <= b[i],
    )
    m.o = pyo.Objective(expr=m.x[names[0]])
    m.write(str(path), io_options={"symbolic_solver_labels": True})


def by_linopy(path, names):
    m, (A, b, bounds) = pytest.importorskip("linopy").Model(), awkward(names)
    index = pd.Index(names, name="k")
    x = m.add_variables(*(pd.Series(end, index) for end in bounds.T), name="y")
    for row, side in zip(A, b, strict=True):
        m.add_constraints((pd.Series(row, index) * x).sum() <= side)
    m.add_objective(x.sum())
    m.to_file(path, explicit_coordinate_names=True)


def converted(program, arguments):
    def write(path, names):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
        by_highs(first := path.with_name("first.mps"), names)
        subprocess.run([program, *arguments(first, path)], check=True, capture_output=True)

    return write


WRITERS = {
    "HiGHS": (by_highs, ["2x", "20", "1e3", "s(2030/31)", "x", "10.5"]),
    "Gurobi": (by_gurobi, [name for name in AWKWARD if name not in ("20", "bounds")]),
    "PuLP": (by_pulp, ["2x", "a-b", "u->v", "a<b", "Bodø→Bergen", "c:d", "x"]),
    "Pyomo": (by_pyomo, [name for name in AWKWARD if name.isascii()]),
    "linopy": (by_linopy, AWKWARD),
    "GLPK": (
        converted(
            "glpsol",
            lambda a, b: [
                "--check",
                "--freemps",
                a,
                "--wlp" if b.suffix == ".lp" else "--wfreemps",
                b,
            ],
        ),
        AWKWARD[:5],
    ),
    "CBC": (
        converted("cbc", lambda a, b: [a, "-presolve", "off", "-outputFormat", "2", "-export", b]),
        ["a", "s(1)", "x.y", "b_2", "q", "r"],
    ),
}


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_round_trip_through_each_writer(writer, suffix, tmp_path):
    write, names = WRITERS[writer]
    write(tmp_path / f"model.{suffix}", names)
    problem, (A, b, bounds) = lf.read(next(tmp_path.glob("model.*"))), awkward(names)
    assert problem.shape == A.shape
    assert_allclose(problem.upper, b)
    columns = np.c_[problem.A.toarray().T, problem.lo, problem.hi]
    assert sorted(columns.tolist()) == sorted(np.c_[A.T, bounds].tolist())


CROSSED = {
    "lp": "Minimize\n obj: x\nSubject To\n band: 5 <= x + y <= 4\nBounds\n 3 <= x <= 2\nEnd\n",
    "mps": "NAME\nROWS\n G band\nCOLUMNS\n x band 1\nRHS\nBOUNDS\n LO b x 3\n UP b x 2\nENDATA\n",
}


@pytest.mark.parametrize("suffix", CROSSED)
def test_crossed_ends_in_a_file_are_its_conflict(suffix, tmp_path):
    (path := tmp_path / f"model.{suffix}").write_text(CROSSED[suffix])
    problem = lf.read(path)
    found = {frozenset(m.name for m in each.conflict) for each in lf.conflicts(problem)}
    assert frozenset(["x", "x (upper bound)"]) in found
    assert (frozenset(["band", "band (upper side)"]) in found) == (suffix == "lp")
    assert lf.solve(lf.repair(problem).problem).success


def test_a_hand_edit_of_a_programs_file_and_a_late_free(tmp_path):
    text = "\\ File written by HiGHS\nmin\n obj:\nst\n c: 3x+2y<=4\nbounds\n x <= 7\n x free\nend\n"
    (path := tmp_path / "model.lp").write_text(text)
    problem = lf.read(path)
    assert (problem.A.toarray().tolist(), problem.hi[0]) == ([[3, 2]], np.inf)
    assert any("declared free" in note for note in problem.notes)


@tools
def test_the_whole_variables_are_known(tool):
    assert lf.from_model(tool(7, integer=True)[0]).integrality.tolist() == [True, True]
    assert not lf.from_model(tool(7)[0]).integrality.any()


def test_the_domain_of_an_objective_counts():
    pyo = pytest.importorskip("pyomo.environ")
    for most, status in ((2, "infeasible"), (4, "feasible")):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(None, most))
        m.o = pyo.Objective(expr=pyo.exp(m.x) - pyo.log(2 * m.x - 6))
        assert lf.solve(m).status == status
        g = models.empty_gurobi_model()
        if hasattr(g, "setNLObj"):
            from gurobipy import nlfunc

            x = g.addVar(ub=most)
            g.setNLObj(nlfunc.exp(x) - nlfunc.log(2 * x - 6))
            assert lf.solve(g).status == status


def test_a_move_that_cannot_be_made_changes_nothing():
    model = models.pyomo(9)[0]
    found = lf.repair(model, {"cap": np.inf})
    with pytest.raises(ValueError, match=r"'demand' from 9 to 7 cannot be made.*expression"):
        found.apply()

    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x, m.most = pyo.Var(range(3), bounds=(0, 9)), pyo.Param(initialize=2, mutable=True)
    m.cap = pyo.Constraint(range(2), rule=lambda m, k: m.x[k] <= m.most)
    m.other = pyo.Constraint(expr=m.x[2] <= -1)
    m.need = pyo.Constraint(expr=m.x[0] >= 5)
    with pytest.raises(ValueError, match=r"'cap\[0\]' from 2 to 5 cannot be made"):
        lf.repair(m, [1, 1, 1, 9]).apply()
    assert (m.most.value, m.other.ub) == (2, -1)
    found = lf.repair(m, [9, 9, 1, 1])
    found.apply()
    assert (m.need.lb, m.other.ub) == (2, 0)
    with pytest.raises(ValueError, match="the model has changed"):
        found.apply()


@tools
def test_bounds_are_moved_too(tool):
    model = tool(-1)[0]
    problem = lf.from_model(model)
    Move = type(lf.repair(lf.Problem([[1]], -1, bounds=(0, 1))).moves[0])
    move = Move("bound", 0, "make", "upper", np.inf, 2.5)
    if tool is models.cvxpy:  # Its variables were given no bounds that could be set.
        with pytest.raises(ValueError, match="cannot be made"):
            problem._apply([move])
        return
    undo = problem._apply([move])
    assert lf.from_model(model).hi[0] == 2.5
    undo()
    assert lf.from_model(model).hi[0] == np.inf
