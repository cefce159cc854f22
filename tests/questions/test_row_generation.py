"""A tall operator is decided by a few of its rows."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import linfeas_gpu as lf
from support.operators import Counted, tangents
from support.places import shared
from support.systems import ran
from systems import grids

A = tangents()
BOUNDS = (-3, 3)
#: The greatest x[0] within the tangents.
REACH = -linprog([-1, 0, 0, 0], A, np.ones(len(A)), bounds=BOUNDS).fun


def beyond(least, operator, **names):
    return lf.Problem(operator, 1, bounds=[(least, 3), *[BOUNDS] * 3], **names)


@pytest.mark.parametrize(("room", "status"), [(0.99, "feasible"), (1.01, "infeasible")])
def test_few_products_decide_it_and_the_proof_is_for_all_rows(room, status):
    counted = Counted(A)
    result = lf.solve(beyond(room * REACH, counted))
    assert (result.status, ran(result)) == (status, {"row_generation"})
    assert counted.products < 100
    assert lf.verify(beyond(room * REACH, A), result)


def test_names_are_made_only_for_rows_that_were_fetched():
    asked = []

    def name(row):
        asked.append(row)
        return f"tangent {row}"

    result = lf.solve(beyond(1.1, Counted(A), row_names=name))
    rows = [member for member in result.conflict if member.kind == "row"]
    assert [member.name for member in rows] == [f"tangent {member.position}" for member in rows]
    assert 0 < len(rows) <= len(asked) < 100


@pytest.mark.parametrize(
    ("least", "ask"),
    [
        (0.5, lambda problem: lf.tighten(problem, 1)),
        (0.5, lambda problem: lf.project(problem, [2, 2, 2, 2])),
        (1.05, lf.repair),
        (1.05, lambda problem: lf.repair(problem, np.inf, bound_weights=1)),
    ],
)
def test_an_optimum_is_that_of_the_stored_rows(least, ask):
    ours, stored = ask(beyond(least, Counted(A))), ask(beyond(least, A))
    assert (ours.status, ours.value) == ("optimal", pytest.approx(stored.value, 3e-3))
    assert lf.verify(beyond(least, A), ours)


def test_the_centre_and_ranges():
    assert lf.center(beyond(0.5, Counted(A))).value == pytest.approx(0.25, 0.01)
    spans = lf.ranges(beyond(-3, Counted(A)), [0], ends="upper")
    assert spans.upper[0] == pytest.approx(REACH, 2e-3)
    assert lf.verify(beyond(-3, A), spans)


def test_it_gives_way_where_many_rows_decide():
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(12_000, 200))
    upper = wide @ rng.normal(size=200) + rng.random(12_000)
    result = lf.solve(Counted(wide), upper)
    assert lf.verify(lf.Problem(wide, upper), result)
    assert result.success
    assert {"row_generation"} < ran(result)


def test_rows_from_a_false_adjoint_prove_nothing():
    liar = LinearOperator(A.shape, A.dot, lambda y: [3, 1, 2, 5] * (A.T @ y), dtype=float)
    with pytest.warns(UserWarning, match="adjoint"):
        result = lf.solve(beyond(0.9, liar), x0=[3, 3, 3, 3], max_iter=200)
    assert result.status != "infeasible"


def test_on_a_device_only_the_fetched_rows_come_to_the_host(cupy):
    on_device = cupy.asarray(A)
    operator = SimpleNamespace(
        shape=A.shape,
        dtype=A.dtype,
        matvec=lambda x: on_device @ x,
        rmatvec=lambda y: on_device.T @ y,
    )
    for room, status in [(0.99, "feasible"), (1.01, "infeasible")]:
        bounds = cupy.asarray([(room * REACH, 3), *[BOUNDS] * 3])
        problem = lf.Problem(operator, cupy.ones(len(A)), bounds=bounds)
        result = lf.solve(problem)
        assert (result.status, result.backend, ran(result)) == (status, "cupy", {"row_generation"})
        assert lf.verify(problem, result)


@pytest.mark.parametrize(("room", "status"), [(1.01, "feasible"), (0.99, "infeasible")])
def test_secure_dispatch_on_a_real_grid(room, status):
    grid = grids.Grid(grids.read_case(shared("pglib/case118_ieee.m.gz")))
    factor = room * grids.LEAST_FACTOR["case118_ieee"]
    operator, lower, upper, bounds = grids.secure_dispatch(grid, factor)
    problem = lf.Problem(operator, upper, lower=lower, bounds=bounds, row_names=grid.row_name)
    result = lf.solve(problem)
    assert (result.status, lf.verify(problem, result)) == (status, True)

    rates = grids.factor_rates(grid)
    least = factor - lf.tighten(problem, rates, rates).value
    assert least == pytest.approx(grids.LEAST_FACTOR["case118_ieee"], 1e-3)

    balance = lf.Problem(np.ones((1, len(bounds))), grid.load, lower=grid.load, bounds=bounds)
    lazy = lf.solve(balance, lazy=grids.lazy_rows(grid, factor))
    assert (lazy.status, lf.verify(lazy.problem, lazy)) == (status, True)
    assert len(str(lazy).splitlines()) < 25


def one_deciding_row(first_row, side, others):
    """One row that decides, above 9,999 that do not."""
    A = np.tile(np.float32([0, 1]), (10_000, 1))
    A[0] = first_row
    return aslinearoperator(A), np.r_[side, np.full(9_999, others)]


def test_repair_of_a_tall_operator_has_a_true_bound():
    """x >= 100,000 with x at most 10 must give up 99,990."""
    A, lower = one_deciding_row([1, 0], 1e5, -5)
    found = lf.repair(lf.Problem(A, lower=lower, bounds=[(0, 10), (0, 1)]))
    assert found.bound <= 99_990.01, f"{found.status}, with the bound {found.bound}"


def test_a_mended_tall_operator_has_a_solution():
    A, lower = one_deciding_row([1, 0], 1e5, -5)
    found = lf.repair(lf.Problem(A, lower=lower, bounds=[(-10, -5), (0, 1)]))
    assert lf.solve(found.problem).status == "feasible", f"the mend of {found.value} is too small"


def test_a_projection_onto_a_tall_float32_operator_verifies():
    rng = np.random.default_rng(0)
    A = rng.integers(-9, 10, (10_000, 3)).astype(np.float32)
    problem = lf.Problem(aslinearoperator(A), rng.integers(20, 40, 10_000))
    found = lf.project(problem, [9, 8, 7])
    assert found.success and lf.verify(problem, found), f"{found.status}, and verify says no"


def test_a_tall_float32_operator_with_free_variables_has_ranges():
    angles = np.linspace(0, 2 * np.pi, 10_000)
    disc = lf.Problem(aslinearoperator(np.c_[np.cos(angles), np.sin(angles)].astype(np.float32)), 1)
    found = lf.ranges(disc)
    assert found.success, f"{found.status}: {found.lower} to {found.upper}"
