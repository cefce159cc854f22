"""What every backend must do. `pytest -m gpu` runs this on CUDA."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from judges import row_norms
from linfeas_gpu._run.prepare import open_matrix
from linfeas_gpu.backend import Rows
from support import emulator
from support.systems import (
    arrays,
    assert_feasible,
    assert_infeasible,
    conflicting,
    half_spaces,
    mixed,
    only_first_order,
    only_stages,
    overdosed,
    problem,
    uneven_columns,
)

layouts = pytest.mark.parametrize("dense", [False, True], ids=["csr", "dense"])
precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def ragged(dtype, p, n, density):
    """Empty rows first, last and between, and one full row."""
    rng = np.random.default_rng(p)
    A = rng.normal(size=(p, n)) * (rng.random((p, n)) < density)
    A[p // 3] = rng.normal(size=n)
    A[[0, p // 2, -1]] = 0
    return A.astype(dtype)


@precisions
@pytest.mark.parametrize(
    ("layout", "shape", "density"),
    [
        *[("csr", (131, 40), density) for density in (0.02, 0.12, 0.25, 0.5, 0.95)],
        ("csr", (5, 3001), 0.001),
        ("csr", (1203, 7), 0.3),
        ("csr64", (131, 40), 0.3),
        *[("C", shape, 1) for shape in ((131, 3), (131, 9), (37, 301), (601, 33))],
        *[("F", shape, 1) for shape in ((131, 40), (2100, 7), (3, 131))],
        ("C", (5, 2100), 1),
    ],
)
def test_sweeps_and_products_match_the_formulas(place, dtype, layout, shape, density):
    A = ragged(dtype, *shape, density)
    given = np.asarray(A, order=layout) if layout in "CF" else A
    if layout.startswith("csr") and place.has_sparse:
        given = sparse.csr_array(A)
        if layout == "csr64":
            given.indices, given.indptr = (
                given.indices.astype(np.int64),
                given.indptr.astype(np.int64),
            )
    A, rng, (p, n) = A.astype(float), np.random.default_rng(1), shape
    lower, upper = np.where(rng.random((2, p)) < 0.3, [[-np.inf], [np.inf]], [[-0.5], [0.2]])
    scale, masses, x, y = *rng.uniform(0.5, 2, (2, p)), rng.normal(size=n), rng.normal(size=p)
    d = (A @ x - (A @ x).clip(lower, upper)) * scale

    with contextlib.ExitStack() as stack:
        operator = open_matrix(stack, place.put(given), None).operator
        put = operator.space.asarray

        def check(ours, expected):
            assert_allclose(operator.space.to_host(ours), expected, rtol=1e-11, atol=1e-11)

        for m in (None, masses):
            rows = Rows(put(lower), put(upper), put(scale), m if m is None else put(m))
            m = np.ones(p) if m is None else m
            sums = m @ d**2, m[d != 0].sum(), np.count_nonzero(d), abs(d).max()
            for each in filter(None, (operator, operator.plain())):
                sweep = each.sweeper(rows).sweep(put(x))
                check(sweep.gradient, A.T @ (m * d * scale))
                assert_allclose(operator.team.read(*sweep[1:]), sums, rtol=1e-11)
        check(operator.matvec(put(x)), A @ x)
        check(operator.rmatvec(put(y)), A.T @ y)
        check(operator.row_norms(), row_norms(A))
        check(operator.row_norms(put(x)), row_norms(A * x))
        check(operator.column_norms(put(y)), row_norms(A.T * y))
        if n < 100:
            check(operator.gram(put(y), 3), (A.T * y**2)[:, ::3] @ A[::3])


@layouts
@precisions
def test_verdicts_come_back_where_the_data_is(place, dense, dtype):
    w = mixed(0, dtype=dtype)
    w.lo[0] = w.hi[0] = dtype(w.lo[0])  # a fixed variable
    result = place.solve(w, dense)
    assert_feasible(w, result, place.get, tol=1e-4 if dtype == np.float32 else 1e-6)
    assert (result.backend, place.get(result.x).dtype) == (place.backend, dtype)
    w = conflicting(0)
    w = w._replace(A=w.A.astype(dtype))
    result = place.solve(w, dense)
    assert_infeasible(w, result, place.get)
    assert result.conflict[0].weight > 0


@layouts
@pytest.mark.parametrize("method", ["cimmino", "richardson", "extrapolated"])
def test_the_papers_methods_take_the_same_steps_everywhere(place, dense, method):
    w = mixed(2)
    result = place.solve(w, dense, method=method, max_iter=13)
    expected = lf.solve(problem(w), method=method, max_iter=13)
    assert result.iterations == 13
    assert_allclose(result.history, expected.history, rtol=1e-9)
    assert_allclose(place.get(result.x), expected.x, atol=1e-9)


@pytest.mark.parametrize("method", ["cimmino", "richardson", "extrapolated"])
def test_no_step_leads_on_from_a_solution(place, method):
    w = arrays(np.eye(2), [-1, 5])
    result = place.solve(w, method=method)
    assert_feasible(w, result, place.get)
    assert result.iterations == 1


@layouts
@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
@pytest.mark.parametrize("stage", ["interior_point", "pdhg", "active_set"])
def test_a_stage_decides_by_itself(place, dense, shape, stage, monkeypatch):
    only_stages(monkeypatch, stage)
    w = mixed(3, *shape)
    assert_feasible(w, place.solve(w, dense), place.get)
    w = conflicting(3, p=shape[0], n=shape[1])
    assert_infeasible(w, place.solve(w, dense), place.get)


def test_the_equilibrated_descent_and_a_first_order_proof(place, monkeypatch):
    only_first_order(monkeypatch)
    w = uneven_columns(6, p=200, n=20, density=0.4)
    assert_feasible(w, place.solve(w, max_iter=60), place.get)  # Plain descent stalls at 900.
    w = overdosed(0)
    assert_infeasible(w, place.solve(w), place.get)


def test_an_irreducible_conflict(place):
    w = arrays([[1, 0], [1, 0.0], [-1, 0], [0, 1]], [0, 0.1, -1, 3])
    result = place.solve(w, irreducible=True)
    assert_infeasible(w, result, place.get)
    assert (result.irreducible, len(result.conflict)) == (True, 2)


def test_a_full_M_least_squares_and_the_spectral_radius(place):
    A, b, _ = half_spaces(1, p=12, n=3)
    M, put = np.eye(12) + 0.05, place.put
    assert_allclose(
        place.get(lf.spectral_radius(put(A), put(M))), np.linalg.eigvalsh(A.T @ M @ A)[-1]
    )
    assert_allclose(place.get(lf.least_squares(put(A), put(b)).x), np.linalg.lstsq(A, b)[0])
    ours = lf.solve(put(A), put(b), method=lf.Richardson(M=put(M)), max_iter=5)
    assert_allclose(ours.history, lf.solve(A, b, method=lf.Richardson(M=M), max_iter=5).history)


def test_matrix_free_follows_its_vectors(place):
    A, b, _ = half_spaces(1)
    there = place.put(A)

    class Products:
        shape = A.shape
        matvec, rmatvec = staticmethod(lambda x: there @ x), staticmethod(lambda y: y @ there)

    model = lf.Problem(Products(), place.put(b))
    result = lf.solve(model)
    assert_feasible(arrays(A, b), result, place.get)
    assert lf.verify(model, result)


@layouts
def test_bad_entries_are_named(place, dense):
    w = mixed(0)
    w.A.data[w.A.indptr[5]] = np.nan
    with pytest.raises(ValueError, match=rf"A\[5, {w.A.indices[w.A.indptr[5]]}\] is NaN"):
        place.solve(w, dense)


@layouts
def test_a_named_backend_moves_the_data_and_the_answer_comes_home(place, dense):
    w = mixed(0)
    result = place.solve(w, dense, backend="numpy")
    assert result.backend == "numpy"
    assert_feasible(w, result, place.get)
    if place.backend == "cupy":
        result = lf.solve(problem(w._replace(A=w.A.toarray()) if dense else w), backend="cupy")
        assert result.backend == "cupy"
        assert_feasible(w, result)


@pytest.mark.parametrize("name", ["dense", "scattered", "tomography", "dose", "separation"])
def test_the_workloads_on_a_gpu(cuda, name):
    example = getattr(lf.gallery, name)(0.01 if emulator.machine.installed else 1.0)
    assert_feasible(example, cuda.solve(example), cuda.get)
