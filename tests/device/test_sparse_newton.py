"""The sparse factorisation, here and in a child process."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._device import sparse_newton
from linfeas_numpy._plain import PlainSparse
from support.places import shared


@pytest.fixture
def children(monkeypatch):
    """Sends every factorisation to a child, and lists those."""
    started, start = [], subprocess.Popen
    monkeypatch.setattr(sparse_newton, "_SURELY_BRIEF", -1)
    monkeypatch.setattr(sparse_newton, "_LEAST_PATIENCE", 60)
    monkeypatch.setattr("linfeas_gpu._device.cholesky.LARGEST_ORDER", 0)
    monkeypatch.setattr(
        "subprocess.Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    return started


@pytest.mark.parametrize("in_child", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_newton_systems_are_solved_and_dense_columns_cause_no_fill(transposed, in_child, request):
    started = request.getfixturevalue("children") if in_child else []
    rng = np.random.default_rng(0)
    A = sparse.random_array((800, 2000), density=5e-4, rng=rng).toarray()
    A[:, :2] += rng.random((800, 2))
    A = sparse.csr_array(A.T if transposed else A)
    solver = PlainSparse(A).newton_solver()
    assert solver.cost < 1e-3  # A dense factor of order 800 would cost 0.1.
    for _ in range(2):
        (R, h), (C, f) = (rng.uniform(0, 9, (2, size)) for size in A.shape)
        (u, v), B = solver.factor(R, C)(f, h), A * R[:, None] * C
        assert_allclose(np.r_[u + B.T @ v, B @ u - v], np.r_[f, h], atol=1e-7)
    assert len(started) == in_child


@pytest.mark.parametrize("transposed", [False, True])
def test_long_rows_are_factored_densely_without_a_slow_ordering(transposed, monkeypatch):
    monkeypatch.setattr(sparse_newton, "SparseNewtonSolver", None)
    rng = np.random.default_rng(0)
    A = sparse.random_array((300, 40_000), density=0.01, rng=rng)
    A = sparse.csr_array(A.T if transposed else A)
    (R, h), (C, f) = (rng.uniform(0, 2, (2, size)) for size in A.shape)
    (u, v), B = PlainSparse(A).newton_solver().factor(R, C)(f, h), A * R[:, None] * C
    assert_allclose(np.r_[u + B.T @ v, B @ u - v], np.r_[f, h], atol=1e-7)


def test_a_factorisation_that_takes_too_long_is_given_up(children, monkeypatch):
    monkeypatch.setattr(sparse_newton, "_LEAST_PATIENCE", 0)
    assert PlainSparse(sparse.eye_array(9, format="csr")).newton_solver().cost == np.inf
    assert children[0].poll() is not None


def test_no_factorisation_outlives_a_stopped_solve(children):
    model = lf.read(shared("netlib") / "agg.mps.gz")
    assert lf.solve(model, callback=lambda state: bool(children)).reason == "callback"
    assert [child.poll() is None for child in children] == [False]
