"""Input as people bring it, good and bad."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import linfeas_gpu as lf
from support.systems import arrays, assert_feasible

RNG = np.random.default_rng(0)
A = RNG.integers(-3, 4, (40, 6)).astype(float)
b = A @ np.arange(1, 7) + 1


@pytest.fixture(params=["plain", "fused"], autouse=True)
def both_paths(request):
    if request.param == "fused":
        request.getfixturevalue("fused")


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def shuffled_csr(parts):
    """Each row's entries backwards, each split into this many parts."""
    data = np.tile(A[:, ::-1] / parts, parts).ravel()
    indices = np.tile(np.arange(6)[::-1], 40 * parts)
    return sparse.csr_array((data, indices, np.arange(41) * 6 * parts), A.shape)


def pylops_operator():
    import pylops

    return pylops.MatrixMult(A)


FORMS = {
    "list": A.tolist,
    "int8": lambda: A.astype(np.int8),
    "object": lambda: A.astype(object),
    "big-endian": lambda: A.astype(">f8"),
    "fortran": lambda: np.asfortranarray(A),
    "strided": lambda: np.repeat(A, 2, axis=1)[:, ::2],
    "reversed": lambda: A[::-1].copy()[::-1],
    "read-only": lambda: read_only(A),
    "np.matrix": lambda: sparse.csr_matrix(A).todense(),
    "frame": lambda: pd.DataFrame(A),
    "nullable frame": lambda: pd.DataFrame(A).convert_dtypes(),
    "unsorted": lambda: shuffled_csr(1),
    "duplicates": lambda: shuffled_csr(2),
    "sparse int": lambda: sparse.csc_matrix(A.astype(int)),
    "LinearOperator": lambda: aslinearoperator(A),
    "pylops": pylops_operator,
    **{
        f: lambda f=f: sparse.csr_array(A).asformat(f)
        for f in ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_A_is_the_same_matrix_and_is_left_alone(form):
    given = FORMS[form]()
    before = copy.deepcopy(given) if hasattr(given, "indices") else None
    result = lf.solve(given, read_only(b))
    assert_feasible(arrays(A, b), result)
    assert type(result.x) is np.ndarray
    assert result.history[0] == pytest.approx((-b / np.linalg.norm(A, axis=1)).max())
    for part in ("data", "indices", "indptr") if before is not None else ():
        assert_array_equal(getattr(given, part), getattr(before, part))
        assert getattr(given, part).flags.writeable


def test_booleans_and_narrow_duplicates_are_widened_first():
    assert_allclose(lf.solve(np.eye(2, dtype=bool), -1).x, [-1, -1])
    twice = sparse.coo_array((np.int8([100, 100]), ([0, 0], [0, 0])))
    assert_allclose(lf.solve(twice, 200, lower=200).x, [1])


@pytest.mark.parametrize(
    "side", [b.tolist(), b[:, None], b[None], pd.Series(b), pd.DataFrame(b), b.astype(int)]
)
def test_forms_of_a_side(side):
    assert_array_equal(lf.Problem(A, side).upper, b)


def test_scalars_none_and_huge_sides():
    model = lf.Problem(np.eye(3), [1e20, None, 2], lower=-1e30, bounds=(-1e20, 5))
    assert model.upper.tolist() == [np.inf, np.inf, 2]
    assert model.lower.tolist() == model.lo.tolist() == [-np.inf] * 3


@pytest.mark.parametrize(
    ("bounds", "lo", "hi"),
    [
        ((0, None), [0, 0], [np.inf, np.inf]),
        ([(0, 1)], [0, 0], [1, 1]),
        ([(0, 1), (None, 3)], [0, -np.inf], [1, 3]),
        (np.array([[0, 1], [2, 3]]), [0, 2], [1, 3]),
        (np.array([[0, None], [2, 3]]), [0, 2], [np.inf, 3]),
        (optimize.Bounds([0, 1], [2, 3]), [0, 1], [2, 3]),
        (optimize.Bounds(0, 3), [0, 0], [3, 3]),
    ],
)
def test_bounds_mean_what_they_do_in_linprog(bounds, lo, hi):
    model = lf.Problem(np.eye(2), 1, bounds=bounds)
    assert (model.lo.tolist(), model.hi.tolist()) == (lo, hi)


def test_linear_constraints():
    first = optimize.LinearConstraint(A, ub=b)
    second = optimize.LinearConstraint(sparse.csr_array(np.ones((1, 6))), 21, 21)
    assert_feasible(arrays(A, b), lf.solve(first))
    result = lf.solve([first, second])
    assert_feasible(arrays(A, b), result)
    assert result.x.sum() == pytest.approx(21)


def test_frames_bring_names_and_align_sides():
    frame = pd.DataFrame(np.eye(2), index=["u", "v"], columns=["x", "y"])
    model = lf.Problem(frame, pd.Series({"v": 2, "u": 1}))
    assert (model.row_names, model.column_names) == (("u", "v"), ("x", "y"))
    assert model.upper.tolist() == [1, 2]
    with pytest.raises(ValueError, match="different row labels"):
        lf.Problem(frame, pd.Series({"v": 2, "w": 1}))


@pytest.mark.parametrize("layout", ["dense", "sparse"])
def test_a_tensor_in_gives_a_tensor_out(layout):
    torch = pytest.importorskip("torch")
    given = torch.tensor(A, dtype=torch.float32, requires_grad=True)
    result = lf.solve(given if layout == "dense" else given.to_sparse(), torch.tensor(b))
    assert result.x.dtype == torch.float32
    assert_feasible(arrays(A, b), result, tol=1e-4)
    assert isinstance(lf.solve(given, -1e3, bounds=(0, 1)).certificate, torch.Tensor)


@pytest.mark.parametrize(
    "empty", [np.zeros((0, 3)), sparse.csr_array((0, 3)), sparse.csr_array((2, 3))]
)
@pytest.mark.parametrize("method", ["auto", "cimmino", "richardson", "extrapolated"])
def test_no_rows_or_no_entries_is_feasible(empty, method):
    result = lf.solve(empty, np.zeros(empty.shape[0]), bounds=(1, 2), method=method)
    assert result.success
    assert result.x.tolist() == [1, 1, 1]


def with_entry(value, array=A, at=(7, 2)):
    array = array.astype(type(value))
    array[at] = value
    return array


def corrupt(part, at, value, layout="csr"):
    matrix = sparse.csr_array(A).asformat(layout)
    getattr(matrix, part)[at] = value
    return matrix


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"A": with_entry(np.nan)}, r"A\[7, 2\] is NaN"),
        ({"A": sparse.coo_array(with_entry(-np.inf))}, r"A\[7, 2\] is infinite"),
        ({"A": with_entry(1j)}, r"complex, first at A\[7, 2\]"),
        ({"A": sparse.csr_array(with_entry(1j))}, "A is complex"),
        ({"A": np.ma.masked_invalid(with_entry(np.nan))}, r"A\[7, 2\] is masked"),
        ({"A": aslinearoperator(with_entry(np.nan))}, "row 7 of A"),
        ({"A": LinearOperator(A.shape, A.dot)}, "rmatvec"),
        ({"A": A[0]}, "A must be 2-D"),
        ({"A": [[1, 2], [3]]}, "A is not rectangular"),
        ({"A": [["1", "x"]]}, "A must hold real numbers"),
        ({"A": [[1, None]]}, r"A\[0, 1\] is None"),
        ({"A": "model.mps"}, "read the file first"),
        ({"A": np.zeros((40, 0))}, "no columns"),
        ({"A": corrupt("indices", 5, 6)}, r"indices\[5\] is 6"),
        ({"A": corrupt("indices", 5, -1)}, r"indices\[5\] is -1"),
        ({"A": corrupt("indices", 5, 99, "csc")}, r"indices\[5\] is 99"),
        ({"A": corrupt("row", 5, 99, "coo")}, r"row\[5\] is 99"),
        ({"A": corrupt("indptr", 3, 0)}, r"indptr\[3\]"),
        ({"A": corrupt("indptr", -1, 10**6)}, r"indptr\[40\]"),
        ({"b": b[:-1]}, r"b must have one value a row of A, 40; got shape \(39,\)"),
        ({"b": with_entry(np.nan, b, 3)}, r"b\[3\] is NaN"),
        ({"b": None}, "need a side"),
        ({"b": with_entry(-np.inf, b, 3)}, "row 3 can never hold"),
        ({"lower": with_entry(1e9, b, 4)}, "row 4 can never hold"),
        ({"bounds": (1, 0)}, "variable 0 can never hold"),
        ({"bounds": (np.nan, 0)}, "bounds is NaN"),
        ({"bounds": (np.zeros(6), np.ones(6))}, r"Bounds\(lo, hi\)"),
        ({"x0": np.full(6, np.inf)}, r"x0\[0\] is infinite"),
        ({"x0": [1, 2]}, "x0 must have"),
        ({"tol": -1}, "tol"),
        ({"margin": np.nan}, "margin"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"time_limit": "1"}, "time_limit"),
        ({"method": "simplex"}, "method must be"),
        ({"backend": "tpu"}, "backend must be"),
        ({"callback": 1}, "callback"),
        ({"comm": 1}, "comm"),
        ({"A": lf.Problem(A, b)}, "its own sides"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lf.solve(**{"A": A, "b": b, **arguments})
