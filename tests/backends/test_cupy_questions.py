"""Every question on each kind of device input, beside NumPy's answer.

By default each question meets one kind and each kind one question. `--long` tries all the pairs.
"""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from support import emulator
from support.systems import arrays, assert_feasible, conflicting, mixed, problem


def sparse_class(name):
    def put(cupy, A):
        import cupyx.scipy.sparse

        return getattr(cupyx.scipy.sparse, name)(A.asformat(name[:3]))

    return put


def wide_indices(cupy, A):
    A = A.copy()
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return sparse_class("csr_array")(cupy, A)


def matrix_free(cupy, A):
    there = cupy.asarray(A.toarray())
    return SimpleNamespace(shape=A.shape, matvec=lambda x: there @ x, rmatvec=lambda y: y @ there)


def tensor(layout):
    return lambda cupy, A: getattr(cuda_tensor(A.toarray()), layout)()


def cuda_tensor(values):
    torch = pytest.importorskip("torch")
    return torch.tensor(values, device="cpu" if emulator.machine.installed else "cuda")


KINDS = {
    "C order": lambda cupy, A: cupy.asarray(A.toarray()),
    "F order": lambda cupy, A: cupy.asarray(A.toarray(order="F")),
    "a view": lambda cupy, A: cupy.asarray(np.repeat(A.toarray()[::-1], 2, axis=1))[::-1, ::2],
    "dense float32": lambda cupy, A: cupy.asarray(A.toarray(), np.float32),
    "sparse float32": lambda cupy, A: sparse_class("csr_array")(cupy, A.astype(np.float32)),
    **{
        name: sparse_class(name)
        for name in map(
            "_".join, itertools.product(("csr", "csc", "coo", "dia"), ("array", "matrix"))
        )
    },
    "int64 indices": wide_indices,
    "matrix-free": matrix_free,
    "dense tensor": tensor("to_dense"),
    "CSR tensor": tensor("to_sparse_csr"),
    "COO tensor": tensor("to_sparse_coo"),
}


def in_a_box(w):
    """The entries are those of float32, so that every kind holds the same matrix."""
    A = w.A.astype(np.float32).astype(float)
    return w._replace(
        A=A, lower=w.lower - 0.01, upper=w.upper + 0.01, lo=w.lo.clip(-9), hi=w.hi.clip(max=9)
    )


ROOMY, CONFLICTING = in_a_box(mixed(1, p=24, n=6)), in_a_box(conflicting(1, p=24, n=6))
COST, POINTS = np.cos(np.arange(6.0)), 5 * np.sin(np.arange(18.0)).reshape(3, 6)


def verdict(result):
    return result.status, []


def optimum(found):
    return found.status, [found.value]


def ends(found):
    return found.success, [host(found.lower), host(found.upper)]


def fit(found):
    return found.success, [host(found.x)]


def many(found):
    return found.status.tolist(), []


def host(array):
    return array.get() if hasattr(array, "get") else array.cpu() if hasattr(array, "cpu") else array


QUESTIONS = {
    "solve": (ROOMY, lambda p: verdict(lf.solve(p))),
    "refute": (CONFLICTING, lambda p: verdict(lf.solve(p, irreducible=True))),
    "prefer": (ROOMY, lambda p: verdict(lf.solve(p, prefer=COST))),
    "tighten": (ROOMY, lambda p: optimum(lf.tighten(p, 1.0))),
    "repair": (CONFLICTING, lambda p: optimum(lf.repair(p))),
    "repair by squares": (CONFLICTING, lambda p: optimum(lf.repair(p, norm=2))),
    "project": (ROOMY, lambda p: optimum(lf.project(p, POINTS[0]))),
    "center": (ROOMY, lambda p: optimum(lf.center(p))),
    "least cost": (ROOMY, lambda p: optimum(lf.ranges(p, of=COST, ends="lower")[0].lower)),
    "ranges": (ROOMY, lambda p: ends(lf.ranges(p))),
    "explain": (CONFLICTING, lambda p: optimum(lf.explain(p).repair)),
    "conflicts": (CONFLICTING, lambda p: (len([*lf.conflicts(p)]) > 0, [])),
    "fit": (ROOMY, lambda p: fit(lf.least_squares(p.A, p.lower.clip(-3), bounds=(-1, 1)))),
    "fit within": (ROOMY, lambda p: fit(lf.least_squares(np.eye(6), POINTS[1], within=p))),
    "batch of points": (ROOMY, lambda p: many(lf.batch.project(p, POINTS))),
    "batch of sides": (ROOMY, lambda p: many(lf.batch.solve(p, ROOMY.upper + np.c_[[0, 1.0]]))),
}


def pytest_generate_tests(metafunc):
    if "kind" in metafunc.fixturenames:
        pairs = zip(KINDS, itertools.cycle(QUESTIONS))
        everything = metafunc.config.getoption("long")
        metafunc.parametrize(
            ("kind", "question"), [*(itertools.product(KINDS, QUESTIONS) if everything else pairs)]
        )


@pytest.fixture
def tensors(cupy, monkeypatch):
    """On the emulator a tensor of the host passes for a device's, and is exchanged by copying."""
    if emulator.machine.installed:
        torch = pytest.importorskip("torch")
        monkeypatch.setattr(torch.Tensor, "is_cuda", True)
        monkeypatch.setattr(cupy, "from_dlpack", lambda t: cupy.asarray(t.numpy()))
        monkeypatch.setattr("array_api_compat.torch.from_dlpack", lambda v: torch.tensor(v.get()))


@pytest.mark.filterwarnings("ignore:Sparse")
def test_a_question_on_device_input(cupy, kind, question, request):
    if "tensor" in kind:
        request.getfixturevalue("tensors")
    w, ask = QUESTIONS[question]
    put = cuda_tensor if "tensor" in kind else cupy.asarray
    given = lf.Problem(
        KINDS[kind](cupy, w.A), put(w.upper), lower=put(w.lower), bounds=np.c_[w.lo, w.hi]
    )
    assert given._home.backend.name == "cupy"
    (status, numbers), (expected_status, expected) = ask(given), ask(problem(w))
    assert status == expected_status and status not in ("undecided", False)
    assert_allclose(np.array(numbers), np.array(expected), rtol=3e-3, atol=3e-3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_lazy_rows_that_are_found_on_the_device(cuda, cupy, form):
    w = in_a_box(mixed(2, p=200, n=6))
    A, lower, upper = (cupy.asarray(v) for v in (w.A.toarray(), w.lower, w.upper))

    def violated(x):
        rows = cupy.flatnonzero((A @ x > upper + 1e-9) | (A @ x < lower - 1e-9))
        return (cuda.put(form(A[rows].get())), lower[rows], upper[rows]) if len(rows) else None

    stated = cuda.problem(arrays(form(w.A[:2].toarray()), w.upper[:2], w.lower[:2], w.lo, w.hi))
    assert_feasible(w, lf.solve(stated, lazy=violated), cuda.get)
    nearest = lf.project(stated, POINTS[0], lazy=violated)
    assert nearest.value == pytest.approx(lf.project(problem(w), POINTS[0]).value, rel=2e-3)


def test_a_memory_limit_holds_on_the_device(cuda, machine):
    w = mixed(0, p=3000, n=30)
    given = cuda.problem(w)
    lf.solve(given, max_iter=0)
    held = machine.largest["held"] = machine.held()
    assert_feasible(w, lf.solve(given, memory_limit=2e6), cuda.get)
    assert machine.largest["held"] - held <= 2e6
    with pytest.raises(MemoryError, match="needs about"):
        lf.solve(given, memory_limit=1e5)


def test_a_stream_that_does_not_wait_for_the_default_one(cuda, cupy):
    with cupy.cuda.Stream(non_blocking=True):
        assert_feasible(ROOMY, cuda.solve(ROOMY), cuda.get)
        assert lf.repair(cuda.problem(CONFLICTING)).success


def test_a_least_cost_after_presolve(cuda):
    """A matrix that comes back from CuPy must be one of SciPy's arrays, not of its matrices."""
    supplies = sparse.kron(sparse.eye_array(12), np.ones((1, 25)))
    A = sparse.vstack([supplies, sparse.kron(np.ones((1, 12)), sparse.eye_array(25))], "csr")
    w = arrays(
        sparse.csr_array(A), np.r_[np.full(12, 3), np.ones(25)], np.r_[np.zeros(12), np.ones(25)], 0
    )
    cost = 1 + np.random.default_rng(0).random(300)
    ours, theirs = (
        lf.ranges(p, of=cost, ends="lower")[0].lower for p in (cuda.problem(w), problem(w))
    )
    assert (ours.status, ours.value) == ("optimal", pytest.approx(theirs.value, rel=2e-3))
