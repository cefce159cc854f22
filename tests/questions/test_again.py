"""Changed problems, what they keep, and starts from earlier answers."""

import gc
import weakref

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import linfeas_gpu as lf
from linfeas_gpu._device.place.kept import checksum
from support.systems import conflicting, mixed, only_stages, problem, ran


def test_replace_shares_A_and_changes_only_what_is_given():
    first = lf.Problem([[1.0, 1]], 4, lower=1, bounds=(0, 3), row_names=["cap"], groups={"g": [0]})
    second = first.replace(b=2, bounds=None)
    assert (second.A is first.A, second.row_names, list(second.groups)) == (True, ("cap",), ["g"])
    assert (second.upper[0], second.lower[0], second.hi[0], first.upper[0]) == (2, 1, np.inf, 4)
    with pytest.raises(ValueError, match=r"'cap'.*never hold"):
        first.replace(b=0)


@pytest.mark.parametrize("new", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("old", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_cut_on_any_kind_of_matrix(old, new):
    first = lf.Problem(old(np.ones((1, 2))), 4, bounds=(0, None))
    second = first.with_rows(new(np.array([[1.0, 0]])), lower=5, row_names=["cut"])
    result = lf.solve(second, x0=lf.solve(first))
    assert {member.name for member in result.conflict} == {"row 0", "cut", "x[1]"}


def test_an_old_certificate_is_tried_first_and_never_trusted(place):
    w = conflicting(0)
    first = lf.solve(given := place.problem(w))
    again = lf.solve(given.with_rows(place.put(np.ones((1, 12))), 99), x0=first)
    assert (again.status, ran(again) - {"thinning"}) == ("infeasible", {"resume"})
    assert lf.solve(given.replace(b=np.r_[w.upper[:-1], np.inf]), x0=first).status == "feasible"


def test_the_multipliers_of_an_optimum_refute_what_is_past_it():
    given = lf.Problem([[1, 1], [1, 2]], [None, 9], lower=[4, None], bounds=(0, None))
    limit = lf.tighten(given, 1)
    assert ran(lf.solve(given.replace(b=[None, 3.9]), x0=limit)) == {"resume"}
    assert lf.tighten(given.replace(b=[None, 8]), 1, x0=limit).value == pytest.approx(4)


def test_the_analysis_is_shared_and_freed(monkeypatch):
    from linfeas_numpy._factor import ordering

    only_stages(monkeypatch, "interior_point")
    monkeypatch.setattr("linfeas_numpy.sparse_newton._BRIEF", 0)
    monkeypatch.setattr("linfeas_numpy.sparse_newton._ORDER_PAYS", 0)
    calls, order = [], ordering.nested_dissection
    monkeypatch.setattr(ordering, "nested_dissection", lambda *a: calls.append(1) or order(*a))
    given = problem(w := mixed(0))
    assert all(lf.solve(given.replace(b=w.upper + k)).success for k in range(3))
    kept = weakref.ref(given._kept)
    del given
    gc.collect()
    assert (len(calls), kept()) == (1, None)


def test_the_copy_on_the_device_is_kept_until_A_changes(cupy, monkeypatch):
    from linfeas_cupy import _setup

    calls, upload = [], _setup.operator_for
    monkeypatch.setattr(
        _setup, "operator_for", lambda M, at: calls.extend([1] * (M is A)) or upload(M, at)
    )
    A = np.array([[1.0, 1], [-1, -1]])
    given = lf.Problem(A, [1, -2])
    assert [lf.solve(given.replace(b=[b, -2]), backend="cupy").success for b in (1, 3)] == [
        False,
        True,
    ]
    A[1, 0] = 1
    assert (len(calls), lf.solve(given, backend="cupy").success, len(calls)) == (1, True, 2)


def test_the_checksum_notices_swaps_signs_and_last_bits():
    values = np.random.default_rng(0).random(20_000)
    swapped, signs, last = values.copy(), values.copy(), values.copy()
    swapped[[3, 4102]], signs[[7, 8]], last[-1] = (
        values[[4102, 3]],
        -values[[7, 8]],
        np.nextafter(values[-1], 9),
    )
    assert len({checksum([v]) for v in (values, values.copy(), swapped, signs, last, -values)}) == 5
