"""Badly scaled ranges and fits."""

import tempfile
from pathlib import Path

import numpy as np
from numpy import inf
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf

YEARS = np.arange(1990.0, 2026)


def assert_ranges(problem, least, greatest, slack):
    spans = lf.ranges(problem, time_limit=4)
    assert spans.status == "optimal", f"{spans.status} after {spans.seconds:.1f} s: {spans.message}"
    for found, right in ((spans.lower, least), (spans.upper, greatest)):
        assert np.allclose(found, right, rtol=2e-3, atol=slack), (
            f"the ends are {found}, not {right}"
        )


def assert_ranges_as_highs(A, lower, upper, low, high):
    rows, units = LinearConstraint(A, lower, upper), np.eye(len(low))
    least, greatest = (
        [s * milp(s * unit, constraints=rows, bounds=(low, high)).fun for unit in units]
        for s in (1, -1)
    )
    problem = lf.Problem(
        sparse.csr_array(A, dtype=float), upper, lower=lower, bounds=np.c_[low, high]
    )
    assert_ranges(problem, least, greatest, 1e-3)


def assert_enzyme_ranges(S, reversible, costs, weights, pool):
    """The last three fluxes are exchanges. Any other that is irreversible needs an enzyme."""
    (m, n), k = np.shape(S), len(costs)
    draws = np.delete(np.eye(n)[:-3], reversible, axis=0) * np.c_[costs]
    A = np.block(
        [[np.array(S), np.zeros((m, k))], [draws, -np.eye(k)], [np.zeros(n), np.array(weights)]]
    )
    low, zeros = np.zeros(n + k), np.zeros(m + k)
    low[reversible], low[n - 3] = -inf, -10
    assert_ranges_as_highs(A, np.r_[zeros, -inf], np.r_[zeros, pool], low, np.full(n + k, inf))


def assert_end(end, right):
    assert end is not None, "the end was never tried"
    assert end.status == "optimal", (
        f"the end is {end.status}, in [{end.value:.4g}, {end.bound:.4g}]; it is {right}"
    )
    assert abs(end.value - right) <= 2e-3 * abs(right), f"the end is {end.value}, not {right}"


def assert_fits(A, b, fit):
    """The reference is the same polynomial in centred years."""
    centred = np.vander((YEARS - YEARS.mean()) / 18, A.shape[1])
    least = np.linalg.norm(centred @ np.linalg.lstsq(centred, b, rcond=None)[0] - b)
    residual = np.linalg.norm(A @ fit.x - b)
    assert residual <= 1.05 * least, (
        f"the residual is {residual:.4g}, with success={fit.success}; the least is {least:.4g}"
    )
    assert fit.success, f"the residual is right, yet: {fit.message}"


def test_ranges_of_a_blocked_network_close_under_bounds_of_a_million():
    S = [
        [0, 0, 0, 0, 0, -2, 0, -1, 0, 0],
        [1, 0, 2, -2, -1, 0, 0, 0, -1, 0],
        [0, -1, 0, 0, -2, -2, 0, 0, 0, 0],
        [-1, 0, 0, 2, 1, 0, 2, 0, 0, 0],
        [-2, 2, -2, -2, 0, 2, -1, 0, 0, -1],
    ]
    assert_ranges_as_highs(S, 0, 0, [-1e6, -1e6, 0, 0, 0, 0, 0, -10, 0, 0], np.full(10, 1e6))


def test_ranges_close_with_enzyme_costs_down_to_1e_8():
    S = [
        [0, -1, 0, 0, 0, 0, 0, 0, 2, 0, -1, 0, 0],
        [-1, -2, 0, 0, 0, -2, 0, 0, 2, -2, 0, -1, 0],
        [0, 0, 0, 1, -2, 2, -2, -1, 0, 2, 0, 0, 0],
        [0, 0, 2, 0, 0, 0, 1, 2, 0, 0, 0, 0, 0],
        [0, 0, 0, 1, 0, 0, 0, -2, 0, 0, 0, 0, 0],
        [1, 0, -2, 0, 1, 0, 0, 0, -2, 0, 0, 0, 0],
        [-2, 2, 1, 0, -1, -1, 1, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, -2, 0, 0, 0, 0, 0, 0, 0, 0, -1],
    ]
    costs = [1e-8, 1e-8, 1e-8, 1e-4, 0.01, 1e-8, 0.01]
    assert_enzyme_ranges(S, [5, 8, 9], costs, [90, 50, 40, 40, 150, 50, 20], 0.2)


def test_ranges_of_a_tiny_triangle_close():
    problem = lf.Problem([[1, 1], [-1, 0], [0, -1]], [1e-7, 0, 0])
    assert_ranges(problem, [0, 0], [1e-7, 1e-7], 1e-10)


def test_a_hard_variable_leaves_time_for_an_easy_one():
    n = 3000  # A matrix-free beam of limited curvature, and one variable that stands apart.
    beam = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    problem = lf.Problem(aslinearoperator(sparse.block_diag([beam, [[2.0]]], "csr")), 3, lower=-3)
    assert_end(lf.ranges(problem, [n // 2, n], ends="upper", time_limit=4)[1].upper, 1.5)


def test_matrix_free_range_of_a_form_with_small_weights_is_found():
    n = 1000
    problem = lf.Problem(
        aslinearoperator(2 * sparse.eye_array(n, format="csr")), 4, bounds=(0, None)
    )
    spans = lf.ranges(problem, np.r_[np.full(n - 1, 1e-4), -1], time_limit=6)
    assert_end(spans[0].lower, -2)
    assert_end(spans[0].upper, 0.1998)


def test_quintic_through_years_is_fitted():
    A, b = np.vander(YEARS, 6), 10 + 3 * np.sin((YEARS - 1990) / 6)
    assert_fits(A, b, lf.least_squares(A, b, time_limit=4))


def test_cubic_through_years_is_a_success_within_a_slack_row():
    A, b = np.vander(YEARS, 4), 10 + 3 * np.sin((YEARS - 1990) / 6)
    last_year = lf.Problem(A[-1:], 15, lower=5)
    assert_fits(A, b, lf.least_squares(A, b, within=last_year, time_limit=4))


def test_float32_tighten_is_optimal_only_near_the_optimum():
    A = np.array([[-342, -348, -90, -592], [-48, -245, 229, 245]]) * [[32], [1 / 256]]
    sides = A @ [-1000, 2000, 1000, 7000]  # Equations cannot move in, and need not move out.
    bounds = [(-1002, -998), (1994, 2003), (998, 1002), (6998, 7007)]
    problem = lf.Problem(np.float32(A), sides, lower=sides, bounds=bounds)
    found = lf.tighten(problem, upper=1, lower=1)
    assert -0.01 <= found.value <= 2e-3 and abs(found.bound) <= 2e-3  # float32 costs x about 0.004.
    assert found.status == "undecided" or found.value >= -2e-3


def test_lp_file_from_scip_may_have_a_slash_in_a_name():
    text = """\\ SCIP STATISTICS
\\   Problem name     : mill
\\   Variables        : 3 (0 binary, 0 integer, 0 implicit integer, 3 continuous)
\\   Constraints      : 2
Maximize
 Obj: +4 pipe_3/4 +3 pipe_1/2 +1 scrap
Subject to
 orders: +1 pipe_3/4 +1 pipe_1/2 >= +12
 steel: +3 pipe_3/4 +2 pipe_1/2 +1 scrap <= +20
Bounds
 0 <= scrap <= 5
End
"""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "mill.lp")).write_text(text)
        problem = lf.read(path)
    assert sorted(problem.column_names) == ["pipe_1/2", "pipe_3/4", "scrap"], problem.column_names
    assert lf.solve(problem).status == "infeasible"  # Twelve pipes need 24 of steel.
