"""What the stages cost on the CUDA path, as the emulator counts it, and CuPy's traps."""

import sys
import types
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import linfeas_gpu as lf
from linfeas_gpu._ranks.team import is_cuda_aware
from support.emulator import machine as _machine
from support.places import python, shared
from support.systems import (
    arrays,
    assert_feasible,
    conflicting,
    mixed,
    only_stages,
    problem,
    ran,
    tuned,
)


def between_calls(monkeypatch, owner, name, run):
    """Return the median of each count from one call of a method to the next, and their means."""
    marks, method = [], getattr(owner, name)
    monkeypatch.setattr(
        owner, name, lambda *a: marks.append(Counter(_machine.counts)) or method(*a)
    )
    run()
    assert len(marks) > 4
    steps = {
        k: np.diff([mark[k] for mark in marks])
        for k in ("launches", "allocations", "waits", "bytes_to_device")
    }
    return {k: np.median(v) for k, v in steps.items()}, {k: v.mean() for k, v in steps.items()}


@pytest.mark.parametrize(
    ("dense", "question", "launches"),
    [(False, "solve", 2), (False, "tighten", 3), (True, "solve", 4)],
)
def test_a_primal_dual_iteration(machine, cuda, dense, question, launches, monkeypatch):
    from linfeas_cupy import _dual_step

    only_stages(monkeypatch, "first_point", "pdhg", optimising=True)
    w = mixed(3)
    given = cuda.problem(w._replace(A=w.A.toarray()) if dense else w)
    calls = {
        "solve": lambda: lf.solve(given, method="pdhg", tol=1e-30, max_iter=5),
        "tighten": lambda: lf.tighten(
            given,
            np.arange(60) > 0,
            gap=1e-9,
            tol=1e-12,
            time_limit=None,
            callback=lambda s: machine.counts["launches"] > 2500,
        ),
    }
    if question == "solve":
        calls[question]()  # The first use of a formula has waits of its own.
    kind = _dual_step.DenseDualStep if dense else _dual_step.SparseDualStep
    usual, mean = between_calls(monkeypatch, kind, "step", calls[question])
    assert usual == {"launches": launches, "allocations": 0, "waits": 0, "bytes_to_device": 0}
    assert question != "solve" or mean["waits"] <= 1 / 40


def test_a_round_of_propagation(machine, cuda, monkeypatch):
    from linfeas_cupy._propagator import CudaPropagator

    only_stages(monkeypatch, "propagation")
    w = arrays(sparse.csr_array(np.eye(40, k=1) - np.eye(40))[:-1], np.inf, 2.0, 0, 99)
    usual, _ = between_calls(
        monkeypatch, CudaPropagator, "round", lambda: assert_feasible(w, cuda.solve(w), cuda.get)
    )
    assert (usual["launches"], usual["waits"], machine.counts["vectors_to_host"]) == (3, 1, 1)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("question", [lf.repair, lf.center])
def test_a_newton_step(machine, cuda, question, dense, monkeypatch):
    from linfeas_gpu._search.newton.mehrotra import PredictorCorrector

    only_stages(monkeypatch, "first_point", "interior_point", optimising=True)
    w, steps, advance = (
        (conflicting if question is lf.repair else mixed)(3),
        [],
        PredictorCorrector.advance,
    )

    def counted(path):
        before = machine.counts["launches"]
        path.measure()
        went = advance(path)
        return steps.append(machine.counts["launches"] - before) or went

    monkeypatch.setattr(PredictorCorrector, "advance", counted)
    assert question(cuda.problem(w._replace(A=w.A.toarray()) if dense else w)).success
    assert np.median(steps) <= 170


@pytest.mark.parametrize(
    "question", ["tighten", "repair", "project", "prefer", "fit", "bounded fit"]
)
def test_an_iteration_of_descent(machine, cuda, question, monkeypatch):

    only_stages(monkeypatch, "first_point", "augmented_lagrangian", optimising=True)
    tuned(monkeypatch, "fitting.orthogonal_entries", 0)
    given, marks = cuda.problem(mixed(3)), []
    options = {"callback": lambda _: marks.append(machine.counts["launches"]) or len(marks) > 70}
    b = cuda.put(np.arange(60.0))
    {
        "tighten": lambda: lf.tighten(given, np.arange(60) > 0, **options),
        "repair": lambda: lf.repair(cuda.problem(conflicting(3)), x0=np.ones(12), **options),
        "project": lambda: lf.project(given, np.full(12, 9.0), **options),
        "prefer": lambda: lf.solve(given, prefer=np.ones(12), **options),
        "fit": lambda: lf.least_squares(given.A, b, **options),
        "bounded fit": lambda: lf.least_squares(given.A, b, bounds=(-9, 9), **options),
    }[question]()
    assert np.median(np.diff(marks)[-25:]) - 1 <= 13  # The callback's copy of x is one more.


def test_a_batchs_launches_do_not_grow_with_its_cases(machine, cuda):
    given, points, counts = (
        cuda.problem(mixed(1)),
        np.random.default_rng(0).normal(size=(3, 12)),
        [],
    )
    for copies in (1, 2, 50):
        before = machine.counts["launches"]
        assert lf.batch.project(given, cuda.put(np.tile(points, (copies, 1)))).success.all()
        counts.append(machine.counts["launches"] - before)
    assert counts[1] == counts[2]


@pytest.mark.parametrize("room", [1.1, 0.9])
@pytest.mark.parametrize(
    ("name", "size"), [("pagerank", 3e-4), ("flow", 1e-3), ("schedule", 1e-3), ("transport", 2e-4)]
)
def test_the_families_get_the_verdict_with_one_upload(cupy, name, size, room, monkeypatch):
    from judges import Arrays, judged
    from linfeas_cupy import _blocks

    monkeypatch.syspath_prepend(shared("families.py").parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    w = Arrays.of(getattr(__import__("families"), name)(room, size))
    uploads, upload = [], _blocks.upload
    monkeypatch.setattr(
        _blocks,
        "upload",
        lambda v, kind: uploads.append(len(v) * (v.dtype.kind == "f")) or upload(v, kind),
    )
    assert judged(w, lf.solve(problem(w), backend="cupy")) == (
        "feasible" if room > 1 else "infeasible"
    )
    assert uploads.count(w.A.nnz) == 1


@pytest.mark.parametrize("stage", ["lbfgs", "pdhg", "propagation"])
@pytest.mark.parametrize("shape", [(3000, 300), (300, 3000)])
def test_each_first_order_stage_keeps_to_the_budget(machine, cupy, stage, shape, monkeypatch):
    from linfeas_cupy._setup import bytes_needed

    only_stages(monkeypatch, stage)
    tuned(monkeypatch, "primal_dual.steps_per_check", 2)
    A = sparse.random_array(shape, density=0.02, rng=np.random.default_rng(0), format="csr")
    lf.solve(A[:9], 1, backend="cupy")  # The kernels have had their test.
    before, machine.largest["held"] = machine.held(), 0
    lf.solve(A, 1.1, lower=1, bounds=(0, 9), backend="cupy", max_iter=4)
    assert A.data.nbytes < machine.largest["held"] - before <= bytes_needed(A)


def test_a_stage_that_runs_out_of_memory_retires(monkeypatch):
    def no_room(*_):
        raise MemoryError("no room")

    monkeypatch.setattr("linfeas_gpu._search.newton.mehrotra.PredictorCorrector.started", no_room)
    only_stages(monkeypatch, "interior_point", "pdhg")
    result = lf.solve(problem(conflicting(0)))
    assert (result.status, ran(result) >= {"interior_point", "pdhg"}) == ("infeasible", True)
    only_stages(monkeypatch, "interior_point")
    with pytest.raises(MemoryError, match="no room"):
        lf.solve(problem(conflicting(0)))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_row_of_subnormals_is_not_empty(cuda, form):
    A = cuda.put(form(np.array([[1e-40, 0], [0, 1]], np.float32)))
    result = lf.solve(A, [-1e-40, 0])
    assert (result.success, cuda.get(result.x)[0] < -0.99) == (True, True)


def test_random_vectors_are_uploaded_once(machine, cuda):
    given = lf.Problem(
        cuda.put(np.array([[1.0], [2], [-1]])), quotas=[lf.Quota([0, 1, 2], lower=1, share=0.6)]
    )
    space = given._home.space
    assert lf.solve(given).success
    before = machine.counts["bytes_to_device"]
    assert (space.random(3, 7) is space.random(3, 7), machine.counts["bytes_to_device"]) == (
        True,
        before,
    )


def test_without_cupy_a_sparse_cuda_tensor_is_solved_on_the_host():
    torch = pytest.importorskip("torch")
    from linfeas_gpu._inputs.home import home_of

    assert home_of(torch.eye(2).to_sparse().to("meta")).backend.name == "numpy"


def test_the_sparse_matrices_of_jax():
    code = """
import linfeas_gpu as lf, numpy as np
from jax.experimental import sparse
for kind in (sparse.BCOO, sparse.BCSR):
    print(lf.solve(kind.fromdense(np.array([[1.0, 0], [-1, 0]]), nse=3), [0, -1]).status)
"""
    pytest.importorskip("jax")
    assert python(code).split()[:2] == ["infeasible"] * 2


def test_open_mpi_4_gets_no_device_pointer(monkeypatch):
    monkeypatch.setattr(
        "ctypes.CDLL", lambda _: types.SimpleNamespace(MPIX_Query_cuda_support=lambda: 1)
    )
    libraries = (
        types.SimpleNamespace(__file__="", get_vendor=lambda v=v: ("Open MPI", (v, 1, 0)))
        for v in (4, 5)
    )
    assert list(map(is_cuda_aware, libraries)) == [False, True]
