"""`ranges`, and `least_squares` within a problem."""

import dataclasses
import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
import optima
from linfeas_gpu._cli import main
from support import models
from support.places import shared
from support.systems import conflicting, mixed, none_is_small, only_stages, problem, ran


def by_highs(w, forms):
    return np.array([[s * optima.least(w, s * c) for c in forms] for s in (1, -1)])


def test_ranges_on_every_backend(place):
    w = mixed(2, 8, 10)
    spans = lf.ranges(given := place.problem(w))
    assert (spans.success, lf.verify(given, spans)) == (True, True)
    assert_allclose([spans.lower, spans.upper], by_highs(w, np.eye(10)), 1e-3, 1e-6)


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("stage", ["active_set", "interior_point"])
@pytest.mark.parametrize("seed", range(4))
def test_each_stage_finds_ends_and_rays(seed, stage, form, monkeypatch):
    only_stages(monkeypatch, "first_point", "ray", stage, optimising=True)
    w, forms = mixed(seed, 6 + 9 * (seed % 2), 10), np.random.default_rng(seed).normal(size=(3, 10))
    spans = lf.ranges(given := problem(w._replace(A=form(w.A))), forms)
    assert (spans.success, lf.verify(given, spans)) == (True, True)
    assert_allclose([spans.lower, spans.upper], by_highs(w, forms), 1e-3, 1e-6)


@pytest.mark.parametrize("stage", ["pdhg", "augmented_lagrangian"])
def test_first_order_stages_take_a_cost(stage, monkeypatch):
    only_stages(monkeypatch, "first_point", "bisection", stage, optimising=True)
    w = mixed(1)
    w, form = w._replace(lo=np.maximum(w.lo, -9), hi=np.minimum(w.hi, 9)), np.linspace(1, 2, 12)
    assert_allclose(lf.ranges(problem(w), form, ends="lower").lower, optima.least(w, form), 1e-3)


def test_every_flux_of_e_coli():
    given = lf.from_model(models.e_coli(0.8))
    spans = lf.ranges(given)
    assert_allclose(
        [spans.lower, spans.upper], by_highs(optima.Arrays.of(given), np.eye(95)), 1e-3, 1e-6
    )
    assert lf.ranges(given, "EX_*").names == tuple(n for n in given.column_names if n[:3] == "EX_")


def test_a_run_cut_short_has_true_outer_and_inner_ranges(tmp_path):
    w, seen = mixed(1), []
    spans = lf.ranges(problem(w), callback=lambda state: seen.append(1) or len(seen) > 25)
    low, high = by_highs(w, np.eye(12))
    assert (spans.status, spans.reason) == ("undecided", "callback")
    order = [spans.lower, low, spans.inner_lower, spans.inner_upper, high, spans.upper]
    assert all((a <= b + 1e-6).all() for a, b in itertools.pairwise(order))
    spans.save(tmp_path / "spans.npz")
    again = lf.load(tmp_path / "spans.npz")
    assert (repr(again), lf.verify(problem(w), again)) == (repr(spans), True)
    assert again.to_frame().equals(spans.to_frame())
    assert len(spans.plot().get_yticks()) == 12
    assert lf.ranges(problem(w), time_limit=0).status == "undecided"


def test_verify_takes_no_better_end():
    given = problem(mixed(1))
    for end, sign in zip(lf.ranges(given, 3)[0], (-1, 1), strict=True):
        for change in (
            {"value": end.value + sign, "bound": end.value + sign},
            {"bound": end.value - sign, "value": end.value - sign},
        ):
            assert not lf.verify(given, dataclasses.replace(end, **change))


def test_no_solution_bad_forms_and_the_command(tmp_path, capsys):
    spans = lf.ranges(given := problem(conflicting(0)))
    assert (spans.status, lf.verify(given, spans.verdict)) == ("infeasible", True)
    for of, words in (
        ("y", "matches no"),
        ([99], "position 99"),
        ([1] * 12, "as floats"),
        ([1.0], "12 columns"),
    ):
        with pytest.raises(ValueError, match=words):
            lf.ranges(given, of)
    lf.Problem([[1, 2, 0]], 4, bounds=(0, None), column_names=["EX_a", "b", "EX_c"]).save(
        path := tmp_path / "m.npz"
    )
    assert main(["ranges", str(path), "--of", "EX_*", "--json", "-o", str(tmp_path / "m.csv")]) == 0
    rows = json.loads(capsys.readouterr().out)["ranges"]
    assert [(row["name"], row["upper"]) for row in rows] == [
        ("EX_a", pytest.approx(4)),
        ("EX_c", None),
    ]
    assert (tmp_path / "m.csv").read_text().startswith("name,lower")


def by_clarabel(w, A, b):
    cp = pytest.importorskip("cvxpy")
    x, rows = cp.Variable(A.shape[1]), []
    for values, low, high in ((w.A @ x, w.lower, w.upper), (x, w.lo, w.hi)):
        rows += [
            values[np.isfinite(low)] >= low[np.isfinite(low)],
            values[np.isfinite(high)] <= high[np.isfinite(high)],
        ]
    return cp.Problem(cp.Minimize(cp.norm(A @ x - b)), rows).solve(cp.CLARABEL)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("shape", [(30, 12), (7, 12), (700, 600)])
def test_the_best_fit_among_the_solutions(shape, form):
    rng, w = np.random.default_rng(0), mixed(1, 40, shape[1])
    A = rng.normal(size=shape) * (rng.random(shape) < 6 / shape[1])
    b, M = 9 * rng.normal(size=shape[0]), rng.uniform(0.5, 2, shape[0])
    fit = lf.least_squares(form(A), b, M, within=problem(w))
    assert (fit.success, lf.solve(problem(w), x0=fit.x).iterations) == (True, 0)
    assert fit.residual == pytest.approx(
        by_clarabel(w, A * M[:, None] ** 0.5, b * M**0.5), rel=1e-5
    )


def test_a_fit_within_nothing_has_the_verdict(place):
    given = place.problem(conflicting(0))
    fit = lf.least_squares(place.put(np.eye(12)), place.put(np.ones(12)), within=given)
    assert (fit.status, lf.verify(given, fit.verdict)) == ("infeasible", True)
    with pytest.raises(ValueError, match="no noise"):
        lf.least_squares(np.eye(12), np.ones(12), within=given, noise=1)


def test_the_least_cost_of_a_model_with_easy_lines(monkeypatch):
    """Each cost is stated through a copy of its variable, as modelling tools do."""
    none_is_small(monkeypatch)
    rng, n = np.random.default_rng(0), 300
    prices, eye = rng.uniform(1, 9, n), sparse.eye_array(n)
    pairs = sparse.kron(sparse.eye_array(n // 2), [[1, 1]])
    A = sparse.block_array([[eye, -eye], [pairs, None], [None, [prices]]], format="csr")
    sides = np.r_[np.zeros(n), np.ones(n // 2)]
    given = lf.Problem(A, np.r_[sides, 2000], lower=np.r_[sides, -np.inf], bounds=(0, 2))
    only_stages(monkeypatch, "first_point", "presolve", "interior_point", optimising=True)
    found = lf.tighten(given, np.arange(A.shape[0]) == A.shape[0] - 1)
    assert (found.status, lf.verify(given, found), "presolve" in ran(found)) == (
        "optimal",
        True,
        True,
    )
    assert found.value == pytest.approx(2000 - prices.reshape(-1, 2).min(axis=1).sum(), 1e-3)


@pytest.mark.parametrize(("name", "column"), [("scsd1", 625), ("modszk1", 641), ("gfrd-pnc", 659)])
def test_rays_through_many_equations_and_optimal_faces_without_end(name, column):
    model = lf.read(shared("netlib") / f"{name}.mps.gz")
    spans = lf.ranges(model, [column])
    assert (spans[0].lower.status, spans[0].upper.status) == ("optimal", "unbounded")
    assert (spans.inner_lower[0] < 1e-6, lf.verify(model, spans)) == (True, True)
