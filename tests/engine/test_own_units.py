"""A feasible point meets each row in the row's own units, and rounding is no reason to give up."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
from judges import satisfies
from support.systems import arrays, assert_feasible, assert_infeasible, problem

INF = np.inf


def gate(M):
    return arrays([[1, -M], [1, 0]], [0, INF], [-INF, 50], lo=0, hi=[INF, 0])


def timestamps(start, step):
    times, labels = start + step * np.arange(3.0), np.array([1, -1, 1])
    return arrays(-labels[:, None] * np.c_[times, np.ones(3)], -1)


def rounded_sum(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.random((2 + seed % 4, 3 + seed % 7)), rng.uniform(50, 1500, 3 + seed % 7)
    A = np.vstack([A[: len(x) - 1], A[: len(x) - 1].sum(axis=0)])
    eight_digits = np.vectorize(lambda value: float(f"{value:.8g}"))
    A = eight_digits(A)
    return arrays(A, A @ x, A @ x, lo=0)


def large_sides(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.random((1 + seed % 9, 12)), 1e12 * rng.random(12)
    return arrays(A, A @ x * (1 + seed % 2 * 1e-3), A @ x, lo=0)


def large_weights(seed):
    rng = np.random.default_rng(seed)
    A, x = 1e-9 * rng.random((120, 25)) ** 4, 1e10 * rng.random(25)
    return arrays(A, A @ x + 1, A @ x - 1, lo=0)


@pytest.mark.parametrize(
    "w", [*map(gate, (1e6, 1e9, 1e12)), timestamps(1.7e9, 60), timestamps(1.7e9, 86400)]
)
def test_near_is_not_enough(place, w):
    assert_infeasible(w, place.solve(w), place.get)


@pytest.mark.parametrize("kind", [rounded_sum, large_sides, large_weights])
@pytest.mark.parametrize("seed", range(12))
def test_solvable_systems_at_the_edge_of_float64(kind, seed):
    w = kind(seed)
    for A in (w.A, sparse.csr_array(w.A), aslinearoperator(w.A)):
        assert_feasible(w, lf.solve(problem(w._replace(A=A))))


def test_large_sides_in_every_place(place):
    for w in (large_sides(1), arrays([[1, 1, 1]], 1e12, 1e12)):
        assert_feasible(w, place.solve(w), place.get)


def test_verify_is_the_judge_and_format_1_keeps_its_own(tmp_path):
    w = gate(1e9)
    near = dataclasses.replace(lf.solve([[1, 1]], 0), x=np.array([50.0, 0]))
    assert not lf.verify(problem(w), near)
    dataclasses.replace(near, _by_distance=True).save(tmp_path / "old.npz")
    assert lf.verify(problem(w), lf.load(tmp_path / "old.npz"))
    rng, seen = np.random.default_rng(0), set()
    for _ in range(200):
        A, x = rng.normal(size=(2, 2)) * 10.0 ** rng.integers(-3, 9), rng.normal(size=2)
        w = arrays(A, A @ x - abs(A @ x) * 10.0 ** rng.uniform(-17, -3))
        seen.add(expected := satisfies(w, x))
        assert lf.verify(problem(w), dataclasses.replace(near, x=x)) == expected
    assert seen == {True, False}


def test_bounds_that_hold_no_float32_give_a_float64_point():
    w = arrays(np.ones((1, 2), np.float32), 9, lo=0.1, hi=[0.1, 1])
    assert_feasible(w, lf.solve(problem(w)))


def test_beside_an_impossible_zero_row_the_point_still_meets_the_others(place):
    w = arrays([[1.0, 1], [0, 0], [1, -1]], [7, 2, 1], [7, 2, 1])
    result = place.solve(w)
    assert_infeasible(w, result, place.get)
    assert place.get(result.x) == pytest.approx([4, 3], abs=1e-4)


def test_a_matrix_free_verdict_says_what_was_estimated():
    assert "estimates" in lf.solve(aslinearoperator(sparse.eye_array(3000)), -1).message


@pytest.mark.parametrize("flow", [0.0, 1e-7, 1e-3, 500.0])
def test_one_tight_row_among_thousands_is_judged_in_its_own_units(place, flow):
    slack = np.random.default_rng(0).normal(size=(6000, 2))
    w = arrays(np.vstack([slack, [1, -1e9]]), np.r_[np.full(6000, 1e5), 0], lo=0, hi=[INF, 0])
    result = place.solve(w, x0=np.array([flow, 0.0]), max_iter=0)
    assert result.success == (flow < 1e-6) == satisfies(w, np.array([flow, 0.0]), 1e-6)
