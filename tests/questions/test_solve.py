"""Options, limits and the result."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse.linalg import LinearOperator

import linfeas_gpu as lf
from judges import max_distance, row_norms
from support.places import shared
from support.systems import assert_feasible, half_spaces, mixed, only_stages, problem

METHODS = ["auto", "cimmino", "richardson", "extrapolated"]


@pytest.mark.parametrize("method", METHODS)
def test_limits_give_the_best_point_and_the_reason(method):
    w = mixed(1)
    result = lf.solve(problem(w), method=method, max_iter=3)
    assert (result.status, result.reason, result.iterations) == ("undecided", "max_iter", 3)
    assert len(result.history) == 4
    assert result.max_distance == pytest.approx(result.history.min())
    assert result.max_distance == pytest.approx(max_distance(w, result.x))
    assert lf.solve(problem(w), method=method, time_limit=0).reason == "time_limit"


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_is_a_solution_is_returned(method):
    A, b, x = half_spaces(0)
    result = lf.solve(A, b, x0=x, method=method, tol=0, max_iter=0)
    assert (result.status, result.iterations) == ("feasible", 0)
    assert_array_equal(result.x, x)
    assert result.x is not x


def test_tol_zero_ends():
    assert lf.solve(*half_spaces(0)[:2], tol=0).max_distance < 1e-14
    A, _, x = half_spaces(0)
    assert lf.solve(A, A @ x, lower=A @ x, tol=0).status != "infeasible"


def test_the_callback_sees_each_iteration_and_can_stop():
    seen = []

    def callback(state):
        seen.append(state.iteration)
        state.x[:] = np.nan
        return state.iteration == 4

    result = lf.solve(problem(mixed(1)), callback=callback)
    assert (seen, result.reason, result.iterations) == ([1, 2, 3, 4], "callback", 4)
    assert np.isfinite(result.x).all()
    with pytest.raises(ZeroDivisionError):
        lf.solve(problem(mixed(1)), callback=lambda state: 1 / 0)


def test_an_interrupt_keeps_the_best_point_and_it_resumes():
    A, b, _ = half_spaces(0, p=200, n=20, slack=0.01)
    calls = itertools.count()

    def matvec(x):
        if next(calls) == 36:
            raise KeyboardInterrupt
        return A @ x

    result = lf.solve(LinearOperator(A.shape, matvec, A.T.dot), b)
    assert (result.status, result.reason) == ("undecided", "interrupted")
    assert result.max_distance < result.history[0] / 10
    resumed = lf.solve(A, b, x0=result.x)
    assert resumed.success
    assert resumed.history[0] == pytest.approx(result.max_distance)


def test_the_time_limit_holds_in_the_second_order_stage(monkeypatch):
    """The clock jumps past the limit during the first factorisation."""
    from linfeas_numpy.sparse_newton import SparseNewtonSolver

    factor, calls = SparseNewtonSolver.factor, []

    def slow(self, *scales):
        calls.append(monkeypatch.setattr("time.monotonic", lambda: 1e99))
        return factor(self, *scales)

    monkeypatch.setattr(SparseNewtonSolver, "factor", slow)
    only_stages(monkeypatch, "interior_point")
    assert lf.solve(lf.read(shared("netlib") / "agg.mps.gz"), time_limit=60).reason == "time_limit"
    assert len(calls) == 1


def test_margin_keeps_inside_inequalities_and_bounds_but_not_equations():
    A, lower, upper = np.array([[3.0, 4, 0], [0, 1, 1]]), [-np.inf, 2], [5, 2]
    model = lf.Problem(A, upper, lower=lower, bounds=(0, None))
    result = lf.solve(model, margin=0.25)
    assert lf.verify(model, result)
    assert (5 - A[0] @ result.x) / row_norms(A)[0] >= 0.25 - 1e-6
    assert result.x.min() >= 0.25
    assert A[1] @ result.x == pytest.approx(2, abs=2e-6)
    too_far = lf.solve(model, margin=0.5)
    assert too_far.status == "infeasible"
    assert "margin of 0.5" in too_far.message
    assert lf.verify(model, too_far)
    assert lf.solve([[1]], 0, margin=1e-8).x[0] < 0
    with pytest.raises(ValueError, match="no room in row 0"):
        lf.solve([[1]], 1, lower=0, margin=0.6)


def test_a_problem_is_reusable_and_solves_repeat_exactly():
    example = lf.gallery.dose(0.05)
    first, second = lf.solve(example), lf.solve(example)
    assert_feasible(example, first)
    assert_array_equal(first.x, second.x)
