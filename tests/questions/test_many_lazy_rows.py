"""Projections onto lazy rows of which many are active, and the other questions with `lazy=`."""

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from support.shapes import finder, triangles
from support.systems import ran, tuned

A = triangles(14)
N = A.shape[1]
POINT = np.random.default_rng(0).random(N) ** 3
FREE = lf.Problem(variables=N)


@pytest.fixture
def nearest(monkeypatch):
    """The distance with every row stored. The dual ascent then starts at this small size."""
    tuned(monkeypatch, "dual_ascent.fewest_rows", 20)
    return lf.project(lf.Problem(A, 0), POINT, gap=1e-8).value


@pytest.mark.parametrize("has_start", [True, False])
def test_the_nearest_metric_is_found_within_a_true_bracket(place, nearest, has_start):
    stored = A if place.has_sparse else A.toarray()
    lazy = finder(stored, 0, 150, place.put, place.get)
    x0 = place.put(np.ones(N)) if has_start else None
    found = lf.project(FREE, place.put(POINT), lazy=lazy, x0=x0)
    assert (found.status, found.value) == ("optimal", pytest.approx(nearest, 1.1e-3))
    assert "dual_ascent" in ran(found)
    assert (A @ place.get(found.x)).max() <= 2e-6
    assert (found.history[:, 0] >= nearest - 1e-4).all()
    assert (found.history[:, 1] <= nearest + 1e-7).all()
    assert lf.verify(found.problem, found)


def test_a_run_that_is_cut_short_has_a_true_point_and_resumes(nearest):
    lazy = finder(A, 0, 150)
    bounds = []
    first = lf.project(
        FREE, POINT, lazy=lazy, x0=np.ones(N), max_iter=3, callback=lambda s: bounds.append(s.bound)
    )
    assert (first.status, first.bound > 0) == ("undecided", True)
    assert max(bounds) <= first.bound <= nearest <= first.value < np.inf
    assert (A @ first.x).max() <= 2e-6
    second = lf.project(FREE, POINT, lazy=lazy, x0=first, max_iter=1)
    assert second.bound >= first.bound * (1 - 1e-9)


def test_rows_of_another_function_are_not_carried_over(nearest):
    first = lf.project(FREE, POINT, lazy=finder(A, 0, 150))
    second = lf.project(FREE, POINT, lazy=finder(A, 0.1, 150), x0=first)
    right = lf.project(lf.Problem(A, 0.1), POINT).value
    assert second.bound <= right * (1 + 1e-6) < nearest


def test_a_start_that_is_no_solution_is_not_believed(nearest):
    found = lf.project(FREE, POINT, lazy=finder(A, 0, 150), x0=POINT + 0.01)
    assert (found.status, found.value) == ("optimal", pytest.approx(nearest, 1.1e-3))


def test_infeasibility_is_still_proved(nearest):
    """The first distance must be 3, and no other may pass 1."""
    bounds = [(3, None)] + [(0, 1)] * (N - 1)
    stated = lf.Problem(variables=N, bounds=bounds)
    found = lf.project(stated, POINT, lazy=finder(A, 0, 150))
    assert (found.status, lf.verify(found.problem, found)) == ("infeasible", True)


def test_a_lipschitz_fit_has_sides_that_are_not_zero(nearest):
    rng = np.random.default_rng(1)
    places = rng.random((40, 3))
    i, j = np.nonzero(1 - np.eye(40))
    rows = sparse.csr_array(np.eye(40)[i] - np.eye(40)[j])
    sides = np.linalg.norm(places[i] - places[j], axis=1)
    data = rng.normal(size=40)
    found = lf.project(lf.Problem(variables=40), data, lazy=finder(rows, sides, 60))
    right = lf.project(lf.Problem(rows, sides), data).value
    assert (found.status, found.value) == ("optimal", pytest.approx(right, 2e-3))


def test_a_fit_within_lazy_rows_needs_no_ridge():
    """Half of the distances are not measured."""
    seen = sparse.eye_array(N, format="csr")[::2]
    found = lf.least_squares(seen, POINT[::2], within=FREE, lazy=finder(A, 0, 150))
    right = lf.least_squares(seen, POINT[::2], within=lf.Problem(A, 0))
    assert (found.success, found.residual) == (True, pytest.approx(right.residual, abs=1e-4))
    assert (A @ found.x).max() <= 2e-6


def test_the_stated_rows_give_way_and_the_lazy_ones_do_not():
    names = ["long", "short[1]", "short[2]"]
    stated = lf.Problem(np.eye(3), [None, 1, 1], lower=[5, None, None], row_names=names)
    lazy = finder(triangles(3), 0)
    mended = lf.repair(stated, lazy=lazy)
    assert (mended.status, mended.value) == ("optimal", pytest.approx(3, 1e-3))
    assert lf.tighten(stated, upper=1, lazy=lazy).value == pytest.approx(-1.5, 1e-3)
    (conflict,) = lf.conflicts(stated, lazy=lazy)
    assert (len(conflict.conflict), lf.verify(conflict.problem, conflict)) == (4, True)
    why = lf.explain(stated, lazy=lazy)
    assert [(move.name, move.new) for move in why.repair.moves] == [("long", pytest.approx(2))]


def test_lazy_rows_keep_their_precision_and_their_labels():
    import pandas as pd

    single = lf.Problem(np.float32([[1, 1]]), 1e9, bounds=[(1e6, 2e6), (0, 1)])
    found = lf.solve(single, x0=[2e6, 0], lazy=lambda x: ([[0.1, 0]], None, [100_000.0001]))
    assert found.status == "feasible"
    named = lf.Problem(pd.DataFrame({"coal": [1.0], "wind": [0.0]}), lower=3, bounds=(0, 5))
    cap = pd.DataFrame({"wind": [0.0], "coal": [1.0]})
    assert lf.solve(named, lazy=lambda x: (cap, None, [2])).status == "infeasible"


def test_a_margin_is_claimed_only_as_far_as_it_is_proved():
    a = np.ones(20) / 20**0.5
    box = lf.Problem(np.eye(20), 1, lower=-1)
    found = lf.center(box, lazy=finder(a[None], 0.7))
    assert 0 < found.value <= 0.7 - a @ found.x + 1e-6
    line = finder(np.array([[1.0, 1], [-1, -1]]), [1, -1])
    flat = lf.center(lf.Problem([[1, 0]], 5, bounds=(0, 1)), lazy=line, max_iter=20)
    assert (flat.reason != "max_iter", flat.bound) == (True, pytest.approx(0.5, 1e-2))


def test_a_row_that_the_bounds_rule_out_is_the_whole_conflict(monkeypatch):
    tuned(monkeypatch, "sizes.small", 0)
    rng = np.random.default_rng(0)
    rays = sparse.random_array((900, 400), density=0.1, rng=rng, format="csr")
    data = rays @ rng.random(400)
    data[77] = -0.2
    found = lf.solve(rays, data + 0.1, lower=data - 0.1, bounds=(0, None))
    assert np.flatnonzero(found.certificate).tolist() == [77]
    assert found.stages[-1].name in ("lone_row", "settling")
