"""`repair` with `norm=0`, and with `most_shift`."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf


def clashing(seed, p=9):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(p, 2)), rng.normal(size=p) - 1.5


def fewest(A, b):
    for count in range(len(b)):
        for kept in map(list, itertools.combinations(range(len(b)), len(b) - count)):
            if linprog([0, 0], A[kept], b[kept], bounds=(None, None)).success:
                return count


@pytest.mark.parametrize("seed", range(6))
def test_the_bracket_holds_the_fewest_rows(seed):
    A, b = clashing(seed)
    found = lf.repair(problem := lf.Problem(A, b), norm=0)
    right = fewest(A, b)
    assert min(1, right) <= found.bound <= right <= found.value <= right + 1
    assert (found.value, found.success) == (len(found.moves), found.bound == found.value)
    assert lf.verify(problem, found) and lf.solve(found.problem).success


def test_one_far_row_goes_where_the_1_norm_moves_three(place, tmp_path):
    """x >= 10 counts as much as all three of x <= 1, but it is one row."""
    A, b = np.array([[-4.0], [1], [1], [1]]), np.array([-40.0, 1, 1, 1])
    problem = lf.Problem(place.put(A), place.put(b))
    assert len(lf.repair(problem).moves) == 3
    found = lf.repair(problem, norm=0)
    assert (found.status, [move.position for move in found.moves]) == ("optimal", [0])
    found.save(tmp_path / "fewest.npz")
    assert lf.verify(lf.Problem(A, b), lf.load(tmp_path / "fewest.npz"))
    assert lf.repair(problem, [5, 1, 1, 1], norm=0).value == 3
    assert lf.repair(problem, np.inf, norm=0).status == "infeasible"


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("seed", range(4))
def test_caps_on_the_shifts_agree_with_highs(seed, form):
    A, b = clashing(seed)
    problem = lf.Problem(form(A), b)
    for cap in (0.1, 0.8 * abs(lf.repair(problem).shifts).max()):
        bounds = [(None, None)] * 2 + [(0, cap)] * 9
        right = linprog([0, 0] + [1] * 9, np.c_[A, -np.eye(9)], b, bounds=bounds)
        found = lf.repair(problem, most_shift=cap)
        assert found.status == ("optimal" if right.success else "infeasible")
        assert lf.verify(problem, found)
        if right.success:
            assert found.value == pytest.approx(right.fun, 1e-3)
            assert abs(found.shifts).max() <= cap + 1e-5


def test_caps_take_patterns_and_keep_whole_numbers():
    rows = {"row_names": ["load", "fleet"], "integrality": [True], "bounds": (0, None)}
    trucks = lf.Problem([[7], [100]], [None, 350], lower=[30, None], **rows)
    assert lf.repair(trucks).shifts.tolist() == pytest.approx([-9, 0])
    assert lf.repair(trucks, most_shift={"lo*": 5}).shifts.tolist() == pytest.approx([-2, 50])
    assert lf.repair(trucks, most_shift=5).status == "infeasible"
    assert lf.repair(trucks, norm=0).value == 1


def test_lazy_rows_are_never_given_up():
    problem = lf.Problem([[1], [1], [1]], lower=[5, 6, 1])
    cap = lambda x: ([[1]], None, [2])  # noqa: E731
    assert lf.repair(problem, norm=0, lazy=cap).value == 2
    assert lf.repair(problem, most_shift=3.5, lazy=cap).status == "infeasible"
