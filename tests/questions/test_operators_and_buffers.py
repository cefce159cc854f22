"""Operators whose rows cancel, arrays that the caller goes on using, and sparse repairs."""

import warnings

import numpy as np
import pytest
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import linfeas_gpu as lf
from support.places import shared


def test_a_product_of_operators_has_its_adjoint():
    """Its last row cancels to rounding. The first two say u <= 1 and 3u >= 4."""
    A = aslinearoperator(np.array([[1, 0], [0, 1], [3, -1.0]])) @ aslinearoperator(
        np.array([[0.1, 0.7], [0.3, 2.1]])
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (
            lf.solve(A, [1, None, 1], lower=[None, 4, None], bounds=(-9, 9), time_limit=5).status
            == "infeasible"
        )


def test_problems_made_from_one_buffer_differ():
    b, cases = np.array([np.inf, 100.0]), []
    base = lf.Problem([[1, 1], [2, 3]], b, lower=[5, None], bounds=(0, None))
    for cap in (12, 8):
        b[1] = cap
        cases.append(base.replace(b=b))
    found = [lf.solve(problem).status for problem in (base, *cases)]
    assert found == ["feasible", "feasible", "infeasible"], found


def test_a_problem_keeps_its_bounds_when_the_callers_change():
    most = np.array([4.0, 4.0])
    problem = lf.Problem([[1, 1]], lower=5, bounds=Bounds(np.zeros(2), most))
    most[:] = 1
    assert lf.solve(problem).status == "feasible", "the problem changed with the caller's array"


def test_a_repair_in_the_1_norm_moves_few_rows():
    """Each has an optimum that moves one row."""
    found = {
        name: len(lf.repair(lf.read(shared("infeasible") / f"{name}.mps.gz")).moves)
        for name in ("ex73a", "forest6")
    }
    assert max(found.values()) <= 2, f"moves: {found}"


def test_the_sides_of_a_problem_cannot_be_written_to():
    problem = lf.Problem([[1, 1]], np.array([4.0]), bounds=(0, 1))
    for each in (problem, problem.replace(b=3), problem.with_rows([[1, 0]], 2)):
        for end in (each.lower, each.upper, each.lo, each.hi):
            with pytest.raises(ValueError, match="read-only"):
                end[0] = 9


def test_only_a_long_read_only_vector_is_shared():
    b = np.ones(600_000)
    A = aslinearoperator(np.ones((len(b), 1)))
    assert not np.shares_memory(lf.Problem(A, b).upper, b)
    b.flags.writeable = False
    assert np.shares_memory(lf.Problem(A, b).upper, b)


def test_a_back_projector_may_differ_by_a_constant():
    """Weighted inner products make the adjoint a multiple of the transpose."""
    rays = np.random.default_rng(0).random((60, 40))
    A = LinearOperator(rays.shape, lambda x: rays @ x, lambda y: 0.09 * (rays.T @ y), dtype=float)
    data = rays @ np.full(40, 0.8)
    result = lf.solve(A, data + 0.01, lower=data - 0.01, bounds=(0, 0.5))
    assert result.status == "infeasible", result.message
