"""Every reduction keeps the verdict, and its undoing restores a point or a certificate."""

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from judges import Arrays, refutes, satisfies
from linfeas_gpu._search.presolve import columns, rows
from linfeas_gpu._search.presolve import reduction as presolve
from linfeas_gpu._search.presolve.model import Model, Refuted
from support.places import shared
from support.systems import assert_feasible, assert_infeasible, problem

REDUCTIONS = [
    r for r in (*presolve.REDUCTIONS, rows.duplicate_rows) if r is not columns.cost_columns
]


def structured(seed, feasible):
    """A very sparse system of small whole numbers, which has every kind of structure."""
    rng = np.random.default_rng(seed)
    p, n = rng.integers(8, 16, 2)
    A = rng.integers(-3, 4, (p, n)) * (rng.random((p, n)) < 0.22)
    A = np.vstack([A, A[:3] * rng.choice([-2, 1, 3], (3, 1))]).astype(float)
    x = rng.integers(-2, 3, n).astype(float)

    def ends(values):
        gaps = rng.choice([0, 0, 1, 4, np.inf, np.inf], (2, len(values)))
        return values - gaps[0], values + gaps[1]

    moved = (not feasible) * rng.choice([-6, 0, 0, 0, 0, 6], len(A)) * A.any(axis=1)
    return Arrays(sparse.csr_array(A), *ends(A @ x + moved), *ends(x))


def state(model):
    i, j, values = model.entries
    A = sparse.csr_array((values, (i, j)), (model.p, model.n))
    return Arrays(A, model.lower, model.upper, model.lo, model.hi)


def whole_presolve(model):
    presolve._reduce(model, lambda: None)


@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("reduction", [*REDUCTIONS, whole_presolve], ids=lambda f: f.__name__)
@np.errstate(all="ignore")
def test_a_reduction_and_its_undoing(reduction, feasible):
    applied = 0
    for seed in range(40):
        w = structured(seed, feasible)
        model = Model(*w, np.zeros(len(w.lo)), 1e-6)
        try:
            reduction(model)
        except Refuted as refuted:
            assert refutes(w, model.weights(refuted.args[0]), model.start)
            applied += 1
            continue
        after = state(model)
        applied += (after.A != w.A).nnz > 0 or not np.array_equal(after.lo, w.lo)
        result = lf.solve(problem(after), tol=1e-9)
        if result.success:
            assert satisfies(w, model.point(result.x))
        else:
            assert not feasible
            assert refutes(w, model.weights(result.certificate), result.x)
    assert applied >= 3


def test_a_variable_that_stands_for_the_cost_hands_it_on():
    A = np.array(
        [[1.0, 2, -1], [1, 1, 0], [0, 0, 1]]
    )  # z = x + 2 y + 3, x + y >= 1, and the cost z
    sides = np.array([-3, 1, -np.inf]), np.array([-3, np.inf, 0])
    bounds = np.array([0, 0, -np.inf]), np.full(3, np.inf)
    model = Model(sparse.csr_array(A), *sides, *bounds, np.zeros(3), 1e-6)
    model.open_rows[2] = True
    columns.cost_columns(model)
    assert state(model).A.toarray()[2].tolist() == [1, 2, 0]
    assert model.upper[2] == -3
    assert (model.weights(np.array([0.0, -1, 1])) @ A).tolist() == [0, 1, 0]


@pytest.mark.parametrize(("folder", "name"), [("netlib", "standata"), ("infeasible", "box1")])
def test_presolve_can_be_turned_off_and_a_fault_in_it_costs_only_time(folder, name, monkeypatch):
    model, calls = lf.read(shared(folder) / f"{name}.mps.gz"), []
    check = assert_feasible if folder == "netlib" else assert_infeasible

    def faulty(reduced, poll):
        calls.append(reduced.drop_rows(np.arange(0, reduced.p, 2)))
        if folder == "netlib":
            raise Refuted(np.ones(reduced.p))

    monkeypatch.setattr(presolve, "_reduce", faulty)
    check(model, lf.solve(model, presolve=False))
    assert not calls
    check(model, lf.solve(model))
    assert calls


@pytest.mark.parametrize("name", ["scattered", "tomography", "dose"])
def test_the_workloads_are_not_presolved(name, monkeypatch):
    monkeypatch.setattr(presolve, "Model", None)
    assert lf.solve(getattr(lf.gallery, name)(0.05)).success
