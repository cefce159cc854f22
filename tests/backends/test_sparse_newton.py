"""The sparse factorisations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._device.place.clock import Clock, Stop
from linfeas_numpy import sparse_newton
from linfeas_numpy._plain import PlainSparse
from support.places import shared
from support.systems import assert_feasible


@pytest.fixture
def fronts(monkeypatch):
    """Sends every factorisation to the multifrontal method."""
    monkeypatch.setattr(sparse_newton, "_BRIEF", -1)
    monkeypatch.setattr("linfeas_gpu._device.services.factorisation.LARGEST_ORDER", 0)


@pytest.mark.parametrize("supernodes", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_newton_systems_are_solved_and_dense_columns_cause_no_fill(transposed, supernodes, request):
    if supernodes:
        request.getfixturevalue("fronts")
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


@pytest.mark.parametrize("transposed", [False, True])
def test_long_rows_are_factored_exactly(transposed):
    rng = np.random.default_rng(0)
    A = sparse.random_array((300, 40_000), density=0.01, rng=rng)
    A = sparse.csr_array(A.T if transposed else A)
    (R, h), (C, f) = (rng.uniform(0, 2, (2, size)) for size in A.shape)
    (u, v), B = PlainSparse(A).newton_solver().factor(R, C)(f, h), A * R[:, None] * C
    assert_allclose(np.r_[u + B.T @ v, B @ u - v], np.r_[f, h], atol=1e-7)


@pytest.mark.parametrize("shape", [(1, 1), (40, 3), (300, 500), (700, 400)])
def test_fronts_of_every_size_are_exact(shape, fronts):
    rng = np.random.default_rng(1)
    A = sparse.csr_array(
        sparse.random_array(shape, density=0.02, rng=rng) + sparse.eye_array(*shape)
    )
    (R, h), (C, f) = (rng.uniform(0, 9, (2, size)) for size in shape)
    (u, v), B = PlainSparse(A).newton_solver().factor(R, C)(f, h), A * R[:, None] * C
    assert_allclose(np.r_[u + B.T @ v, B @ u - v], np.r_[f, h], atol=1e-7)


def test_the_fill_is_known_before_any_factor_and_too_much_is_declined(fronts, monkeypatch):
    monkeypatch.setattr(sparse_newton, "_MOST_FILL", 500)
    monkeypatch.setattr("linfeas_numpy._factor.multifrontal.Multifrontal", None)
    assert PlainSparse(sparse.eye_array(9, format="csr")).newton_solver().cost < 1e-3
    assert PlainSparse(sparse.csr_array(np.ones((40, 40)))).newton_solver() is None


def test_a_factorisation_obeys_the_time_limit(fronts):
    operator = PlainSparse(sparse.random_array((300, 300), density=0.05, rng=0, format="csr"))
    solver = operator.newton_solver()
    with Clock(deadline=0).running(), pytest.raises(Stop):
        solver.factor(np.ones(300), np.ones(300))


def test_a_hard_model_is_solved_by_fronts(fronts):
    assert_feasible(model := lf.read(shared("netlib") / "perold.mps.gz"), lf.solve(model))


def test_a_large_graph_is_ordered_in_a_process_that_can_be_stopped(monkeypatch):
    from linfeas_numpy._factor import ordering

    B = sparse.random_array((300, 400), density=0.03, rng=np.random.default_rng(0))
    K = sparse.block_array([[None, B.T], [B, None]], format="csr").astype(bool)
    here = ordering.nested_dissection(K)
    monkeypatch.setattr(ordering, "_APART_FROM", 0)
    assert (ordering.nested_dissection(K) == here).all()
    with Clock(deadline=0).running(), pytest.raises(Stop):
        ordering.nested_dissection(K)


def test_an_expander_is_told_from_a_band():
    from linfeas_numpy._factor.ordering import surely_fills

    n, rng = 50_000, np.random.default_rng(0)
    rows = np.repeat(np.arange(n), 6)
    near, far = (
        sparse.csr_array((np.ones(6 * n), (rows, (rows + rng.integers(0, w, 6 * n)) % n)))
        for w in (200, n)
    )
    assert (surely_fills(near), surely_fills(far)) == (False, True)


@pytest.mark.parametrize("compiled_from", [0, np.inf])
@pytest.mark.parametrize("shape", [(30, 400), (400, 30)])
def test_the_gram_matrix_of_short_lines(shape, compiled_from, monkeypatch):
    from linfeas_gpu._device.place.space import HOST
    from linfeas_numpy import backend, sparse_newton

    monkeypatch.setattr(sparse_newton, "_COMPILED_FROM", compiled_from)
    rng = np.random.default_rng(0)
    A, scales = sparse.random_array(shape, density=0.1, rng=rng).tocsr(), [*map(rng.random, shape)]
    B = scales[0][:, None] * A.toarray() * scales[1]
    gram = sparse_newton._FilledNewtonSolver(A, backend.operator(A, HOST))._gram(*scales)
    np.testing.assert_allclose(gram, B @ B.T if shape[0] == 30 else B.T @ B)


def test_minimum_degree_orders_where_there_is_no_metis(monkeypatch):
    from linfeas_numpy._factor import ordering

    monkeypatch.setattr(ordering, "find_spec", lambda _: None)
    monkeypatch.setattr(ordering, "_by_metis", None)
    path = sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(59, 60))
    A = sparse.vstack([sparse.kron(path, sparse.eye(60)), sparse.kron(sparse.eye(60), path)])
    A = sparse.csr_array(A)[:, np.random.default_rng(0).permutation(3600)]
    monkeypatch.setattr(sparse_newton, "_BRIEF", -1)
    solver = sparse_newton.SparseNewtonSolver(A, PlainSparse(A))
    u, v = solver.factor(np.ones(A.shape[0]), np.ones(3600))(np.ones(3600), np.ones(A.shape[0]))
    assert np.allclose(u + A.T @ v, 1) and np.allclose(A @ u - v, 1)
    assert solver._analyse()[0] < 3600 * 100  # In the order given, the factor has ten times that.


@pytest.mark.parametrize("frozen, program", [(True, "python3"), (False, "blender"), (False, "")])
def test_only_python_is_started_for_metis(monkeypatch, frozen, program):
    from linfeas_numpy._factor import ordering

    pytest.importorskip("pymetis")
    monkeypatch.setattr(ordering, "_APART_FROM", 0)
    monkeypatch.setattr("sys.frozen", frozen, raising=False)
    monkeypatch.setattr("sys.executable", program)
    monkeypatch.setattr("subprocess.Popen", None)
    ring = sparse.csr_array(np.roll(np.eye(9), 1, 0) + np.roll(np.eye(9), -1, 0))
    assert sorted(ordering._by_metis(ring)) == list(range(9))


@pytest.mark.parametrize("threads", [2, 3, 8])
@pytest.mark.parametrize("pieces", [1, 3])
def test_threads_that_share_the_subtrees_solve_as_one_does(fronts, monkeypatch, pieces, threads):
    monkeypatch.setattr("linfeas_numpy._factor.multifrontal._ENTRIES_PER_THREAD", 1)
    monkeypatch.setattr("linfeas_numpy._factor.multifrontal._FLOPS_PER_CALL", 1e5)
    monkeypatch.setattr("linfeas_numpy._threads.thread_count", lambda: threads)
    rng = np.random.default_rng(0)
    path = sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(39, 40))
    A = sparse.vstack([sparse.kron(path, sparse.eye(40)), sparse.kron(sparse.eye(40), path)])
    A = sparse.csr_array(sparse.block_diag([A] * pieces))
    solver = sparse_newton.SparseNewtonSolver(A, PlainSparse(A))
    for _ in range(2):
        (R, h), (C, f) = (rng.uniform(0, 9, (2, size)) for size in A.shape)
        (u, v), B = solver.factor(R, C)(f, h), A * R[:, None] * C
        assert_allclose(np.r_[u + B.T @ v, B @ u - v], np.r_[f, h], atol=1e-7)
    assert len(solver._factors._subtrees) > threads / 2
