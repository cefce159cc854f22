"""No false verdict: planted cases, near misses, and the checks themselves."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import linfeas_gpu as lf
from linfeas_gpu._device.place.clock import clock
from linfeas_gpu._search.conflicts import irreducible
from support.places import shared
from support.systems import (
    arrays,
    assert_feasible,
    assert_infeasible,
    conflicting,
    half_spaces,
    mixed,
    nasty,
    only_stages,
    overdosed,
    problem,
)

seeds = st.integers(0, 10**6)


@given(seeds)
@settings(max_examples=150)
def test_a_planted_solution_is_found(seed):
    w = nasty(seed, conflict=False)
    assert_feasible(w, lf.solve(problem(w)))


@given(seeds)
@settings(max_examples=150)
def test_a_planted_conflict_is_proved_unless_within_tolerance(seed):
    w = nasty(seed, conflict=True)
    result = lf.solve(problem(w))
    (assert_feasible if result.success else assert_infeasible)(w, result)


def highs_says_feasible(w):
    rows = optimize.LinearConstraint(w.A, w.lower, w.upper)
    return optimize.milp(0 * w.lo.clip(0, 0), constraints=rows, bounds=(w.lo, w.hi)).status == 0


@given(seeds)
@settings(max_examples=80)
def test_agreement_with_highs_away_from_the_border(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 15)
    A, b = rng.normal(size=(2 * n + 2, n)), rng.normal(size=2 * n + 2)
    lo = np.where(rng.random(n) < 0.2, 0, -np.inf)
    tighter, looser = (highs_says_feasible(arrays(A, b + shift, lo=lo)) for shift in (-1e-4, 1e-4))
    if tighter == looser:
        assert lf.solve(problem(arrays(A, b, lo=lo))).status == (
            "feasible" if looser else "infeasible"
        )


def wedge(angle, turn):
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    return arrays(np.array([[-angle, 1], [-angle, -1]]) @ rotation, [-1, -1])


FAR_AWAY = {
    **{f"wedge {a:g}, turned {t}": wedge(a, t) for a in (1e-7, 1e-10) for t in (0, 0.7)},
    "small column": arrays([[1, 0], [-1, -1e-11]], [0, -1]),
    "small entry in a large column": arrays([[1, 0], [-1, -1e-11], [0, -1]], [0, -1, 0]),
    "small entry, bounded": arrays([[1, -1e-13]], [-1], lo=0),
    "chain": arrays(1e3 * np.eye(6, k=-1) - np.eye(6), [-1, 0, 0, 0, 0, 0]),
    "row that squares to zero": arrays([[1e-170, 0], [0, 1]], [-1e-170, 0]),
}


@pytest.mark.parametrize("name", FAR_AWAY)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_far_solution_is_never_called_infeasible(name, form):
    w = FAR_AWAY[name]
    result = lf.solve(problem(w._replace(A=form(w.A))))
    assert result.status != "infeasible"
    if result.success:  # So far out, a float64 product is itself wrong by more than tol.
        exact = np.vectorize(Fraction)
        excess = (exact(w.A) @ exact(result.x) - exact(w.upper)).astype(float)
        assert (excess <= 1e-6 * np.hypot.reduce(w.A, axis=1)).all()


@pytest.mark.parametrize(
    "name", ["wedge 1e-07, turned 0.7", "small column", "row that squares to zero"]
)
def test_a_far_solution_within_reach_is_found(name):
    result = lf.solve(problem(FAR_AWAY[name]))
    assert_feasible(FAR_AWAY[name], result)
    assert abs(result.x).max() >= 0.999


def test_rounding_cannot_fake_a_solution():
    """In float64, 1e17 + 1 - 1e17 is 0; the row's true value is 1."""
    fixed = [(1e17, 1e17), (1, 1), (1e17, 1e17)]
    for form in (np.array, sparse.csr_array):
        assert not lf.solve(form([[1.0, 1, -1]]), 0, bounds=fixed).success


def test_large_exact_values_are_still_feasible():
    assert lf.solve([[1.0]], 1e12, lower=1e12).x.tolist() == [1e12]


def test_float32_is_judged_after_rounding():
    A = np.ones((1, 1), np.float32)
    result = lf.solve(A, 1000.00003, lower=1000.00003, tol=1e-6)
    assert (result.status, result.reason) == ("undecided", "rounding")
    x = lf.solve(np.eye(2, dtype=np.float32), 9, bounds=[(0.7, 1), (-1, -0.7)]).x
    assert x.dtype == np.float32
    assert float(x[0]) >= 0.7
    assert float(x[1]) <= -0.7


@pytest.mark.parametrize("method", ["auto", "cimmino"])
def test_a_zero_row_that_cannot_hold(method):
    w = arrays([[1, 1], [0, 0]], [1, 5], lower=[0, 1e-9])
    result = lf.solve(problem(w), method=method)
    assert_infeasible(w, result)
    assert [(m.position, m.side) for m in result.conflict] == [(1, "lower")]


def test_the_point_has_least_violation_and_the_conflict_is_named_heaviest_first():
    names = {"row_names": ["slack", "sum"], "column_names": ["x", "y"]}
    result = lf.solve(lf.Problem([[1, -1], [3, 4]], [9, -5], bounds=(0, None), **names))
    assert [m[:4] for m in result.conflict] == [
        ("row", 1, "sum", "upper"),
        ("bound", 1, "y", "lower"),
        ("bound", 0, "x", "lower"),
    ]
    assert_allclose([m.weight for m in result.conflict], np.array([5, 4, 3]) / 12)
    assert_allclose(lf.solve([[1], [-10], [-1]], [0, -30, -3]).x, [2])


def only(w, members):
    ends = {"row": (w.lower, w.upper), "bound": (w.lo, w.hi)}
    kept = {
        kind: (np.full(len(v), -np.inf), np.full(len(v), np.inf)) for kind, (v, _) in ends.items()
    }
    for m in members:
        kept[m.kind][m.side == "upper"][m.position] = ends[m.kind][m.side == "upper"][m.position]
    return type(w)(w.A, *kept["row"], *kept["bound"])


@pytest.mark.parametrize("way", ["dependencies", "newton", "deletion"])
@pytest.mark.parametrize("seed", range(6))
def test_an_irreducible_conflict_needs_every_member(seed, way, monkeypatch):
    if way == "newton":
        monkeypatch.setattr("linfeas_gpu._search.conflicts.irreducible._SMALL", 0)
    if way == "deletion":
        monkeypatch.setattr(irreducible._Conflict, "at_vertex", lambda *_: False)
    w = conflicting(seed) if seed % 2 else overdosed(seed)
    result = lf.solve(problem(w), irreducible=True)
    assert_infeasible(w, result)
    assert result.irreducible is True
    assert not highs_says_feasible(only(w, result.conflict))
    for member in result.conflict:
        assert highs_says_feasible(only(w, set(result.conflict) - {member}))


@pytest.mark.parametrize("name", ["klein3", "qual", "vol1"])
def test_badly_conditioned_conflicts_reach_a_sure_vertex(name, monkeypatch):
    monkeypatch.delattr("linfeas_gpu._search.conflicts.irreducible._Conflict.by_deletion")
    result = lf.solve(model := lf.read(shared(f"infeasible/{name}.mps.gz")), irreducible=True)
    assert result.irreducible
    assert lf.verify(model, result)


def test_shrinking_stops_at_the_time_limit_and_says_so(monkeypatch):
    from linfeas_gpu._search.conflicts import irreducible

    def late(system, *arguments):
        clock().deadline = 0
        return irreducible.shrink(system, *arguments)

    monkeypatch.setattr("linfeas_gpu._questions.solve.solving.shrink", late)
    w = conflicting(0)
    result = lf.solve(problem(w), irreducible=True)
    assert_infeasible(w, result)
    assert result.irreducible is False
    assert "not shown to be irreducible" in repr(result)
    assert "time limit cut the shrinking" in result.message


def test_verify_accepts_the_truth_and_nothing_else():
    good, bad = problem(mixed(0)), problem(conflicting(0))
    found, proof = lf.solve(good), lf.solve(bad)
    assert lf.verify(good, found)
    assert lf.verify(bad, proof)
    assert not lf.verify(bad, found)
    for x in (found.x + 1e-4, found.x * np.nan):
        assert not lf.verify(good, dataclasses.replace(found, x=x))
    for y in (-proof.certificate, 0 * proof.certificate, np.roll(proof.certificate, 1), None):
        assert not lf.verify(bad, dataclasses.replace(proof, certificate=y))
    assert not lf.verify(good, lf.solve(good, max_iter=0))


def test_a_false_certificate_from_a_method_is_not_believed(monkeypatch):
    monkeypatch.setattr(
        "linfeas_gpu._search.certificates.violations.trimmed", lambda system, y, *_, **__: y
    )
    assert lf.solve(problem(wedge(1e-7, 0.7))).status != "infeasible"


@pytest.mark.parametrize("size", [(30, 5), (3000, 1100)])
def test_matrix_free_verdicts(size):
    A, _, _ = half_spaces(0, *size)
    A = sparse.csr_array(A * (np.random.default_rng(0).random(size) < 5 / size[1]))
    w = arrays(A, A @ np.ones(size[1]) + 0.1)
    assert_feasible(w, lf.solve(aslinearoperator(A), w.upper))
    w = arrays(sparse.vstack([A, -A[[0]] - A[[1]]]).tocsr(), np.r_[w.upper, -w.upper[:2].sum() - 1])
    assert_infeasible(w, lf.solve(aslinearoperator(w.A), w.upper))


def test_a_mismatched_adjoint_warns_and_proves_nothing(monkeypatch):
    """With the wrong transpose, y = (1, 1) would pass for a certificate of a feasible system."""
    only_stages(monkeypatch, "lbfgs", "farkas", "interior_point", "pdhg")
    A, wrong = np.array([[1, 0.1], [-1, 0.1]]), np.array([[1.0, 0], [-1, 0]])
    with pytest.warns(UserWarning, match="not the adjoint"):
        result = lf.solve(LinearOperator(A.shape, A.dot, wrong.T.dot), [-1, -1])
    assert result.status == "undecided"
    assert "adjoint" in result.message
