"""The CUDA backend's own Python code and kernels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import linfeas_gpu as lf
from support import emulator
from support.systems import (
    assert_feasible,
    assert_infeasible,
    conflicting,
    mixed,
    only_stages,
    problem,
)


@pytest.fixture
def edit_kernels(cuda, monkeypatch):
    """Gives a function that changes the source of the passes over a CSR matrix."""
    from linfeas_cupy import _kernels, _setup, _trial

    source = _kernels.Variant.source.fget

    def edit(change):
        edited = property(lambda v: change(source(v)) if v.file == "csr" else source(v))
        monkeypatch.setattr(_kernels.Variant, "source", edited)

    caches = _kernels.kernel, _kernels.module, _setup._fault, _trial.warn_once
    for cache in caches:
        cache.cache_clear()
    yield edit
    for cache in caches:
        cache.cache_clear()


def counted(work):
    emulator.machine.counts.clear()
    return work(), emulator.machine.counts.copy()


def test_every_instantiation_matches_the_plain_path(cuda):
    from linfeas_cupy._kernels import PASSES
    from linfeas_cupy._setup import _fault

    assert [_fault(variant, 0) for variant in PASSES] == [None] * 6


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("method", "waits", "launches"),
    [("cimmino", 0.1, 25), ("extrapolated", 0.1, 15), ("richardson", 0.1, 140)],
)
def test_the_loop_seldom_looks_at_the_device(machine, cuda, dense, method, waits, launches):
    """Two runs of different lengths, so that the set-up cancels."""
    w = mixed(4, p=90, n=40)
    w = w._replace(
        lower=w.A @ w.lo.clip(-1, 1),
        upper=w.A @ w.lo.clip(-1, 1),
        lo=w.lo.clip(-9, -1),
        hi=w.hi.clip(1, 9),
    )

    def run(steps):
        return counted(lambda: cuda.solve(w, dense, method=method, max_iter=steps, tol=0))

    run(0)
    (_, few), (long, many) = run(4), run(24)
    assert long.iterations == 24
    steps = 20
    assert many["vectors_to_host"] == 0
    assert many["bytes_to_device"] == few["bytes_to_device"]
    assert many["waits"] - few["waits"] <= waits * steps
    assert steps <= many["launches"] - few["launches"] <= launches * steps


def test_the_power_iteration_reads_once_in_ten_steps(machine, cuda):
    A = cuda.put(np.diag([1, 0.9999, 0.5] * 5))
    lf.spectral_radius(A, tol=1)
    with pytest.warns(UserWarning, match="not settled"):
        few, many = (
            counted(lambda n=n: lf.spectral_radius(A, tol=0, max_iter=n))[1] for n in (10, 60)
        )
    assert (many["waits"] - few["waits"], many["vectors_to_host"]) == (5, 0)


def test_a_certificate_is_found_without_a_vector_crossing(machine, cuda, monkeypatch):
    only_stages(monkeypatch, "lbfgs", "farkas", "interior_point")
    result, counts = counted(lambda: cuda.solve(conflicting(0)))
    assert (result.status, counts["vectors_to_host"]) == ("infeasible", 0)


def test_host_input_is_uploaded_once(machine, cuda):
    w = mixed(0, p=200, n=100)
    dense = problem(w._replace(A=w.A.toarray()))
    lf.solve(dense.A, 1, backend="cupy", max_iter=0)  # The kernels have had their test.
    result, counts = counted(lambda: lf.solve(dense, backend="cupy", max_iter=5))
    assert type(result.x) is np.ndarray
    assert dense.A.nbytes < counts["bytes_to_device"] < 1.1 * dense.A.nbytes


@pytest.mark.parametrize("dense", [False, True])
def test_work_stays_on_the_datas_device_and_the_callers_stream(machine, cuda, cupy, dense):
    w = conflicting(0)
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream().use()
        A, *sides = map(cuda.put, (w.A.toarray() if dense else w.A, w.upper, w.lower))
    machine.launched_on.clear()
    try:
        result = lf.solve(A, sides[0], lower=sides[1], bounds=np.column_stack([w.lo, w.hi]))
    finally:
        with cupy.cuda.Device(1):
            cupy.cuda.Stream.null.use()
    assert result.conflict
    assert machine.launched_on == {(1, stream.ptr)}
    assert (result.x.device.id, result.certificate.device.id, machine.current) == (1, 1, 0)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("return mass * distance * scale", "return mass * distance", "off by"),
        ("namespace", "", "compil"),
    ],
)
def test_a_bad_kernel_warns_and_the_plain_path_solves(cuda, edit_kernels, old, new, words):
    edit_kernels(lambda source: source.replace(old, new) if new else source + "garbage")
    w = mixed(0)
    with pytest.warns(RuntimeWarning, match=words):
        assert_feasible(w, cuda.solve(w), cuda.get)
    assert cuda.solve(w).success  # It warns only once.


def test_a_lying_kernel_cannot_give_a_verdict(cuda, edit_kernels, monkeypatch):
    monkeypatch.setattr("linfeas_cupy._trial.fault_of", lambda _: None)
    edit_kernels(lambda source: source.replace("over <= 0 && under <= 0", "true"))
    only_stages(monkeypatch, "lbfgs")
    assert cuda.solve(mixed(0)).status == "undecided"


@pytest.mark.parametrize("on_device", [False, True])
def test_a_large_matrix_goes_in_row_blocks(cuda, monkeypatch, on_device):
    from linfeas_cupy._blocks import row_blocks

    monkeypatch.setattr("linfeas_cupy._blocks.BLOCK_ENTRIES", 7)
    w = mixed(0, p=24)
    options = {"method": "richardson", "max_iter": 2}
    result = (
        cuda.solve(w, **options) if on_device else lf.solve(problem(w), backend="cupy", **options)
    )
    assert len(row_blocks(w.A, cuda.problem(w)._home.space)) > 15
    assert_allclose(result.history, lf.solve(problem(w), **options).history)
    w = conflicting(0, p=12, n=5)
    assert_infeasible(w, cuda.solve(w), cuda.get)


def test_duplicates_are_merged_in_a_copy_and_bad_indices_refused(cuda):
    from cupyx.scipy.sparse import csc_matrix

    twice = sparse.csr_array(([1.0, 2.0], [0, 0], [0, 2]), (1, 1))
    for A in (cuda.put(twice), csc_matrix(twice.T)):
        assert_allclose(lf.solve(A, 6, lower=6).x.get(), [2])
        assert A.data.get().tolist() == [1, 2]
    twice.indices[1] = 4
    with pytest.raises(ValueError, match=r"indices\[1\] is 4"):
        lf.solve(cuda.put(twice), 6)


def test_out_of_memory_gives_the_size_needed(machine, cupy):
    cupy.get_default_memory_pool().free_all_blocks()
    machine.capacity = machine.used
    with pytest.raises(MemoryError, match=r"GPU 0 is out of memory.*needs about 120,832,000 bytes"):
        lf.solve(np.ones((2000, 2000)), 1, backend="cupy")


def test_auto_moves_only_what_repays_its_upload():
    from linfeas_cupy import backend
    from linfeas_gpu._inputs.registry import is_worth_moving

    def dense(p, dtype=np.float64):
        return np.broadcast_to(dtype(1), (p, 1000))

    assert [is_worth_moving(dense(p), backend.rates) for p in (10**4, 10**5)] == [False, True]
    slow_link = backend.rates._replace(byte=3e-10)
    assert not is_worth_moving(dense(10**7), slow_link)
    assert is_worth_moving(dense(10**7, np.float32), slow_link)


def test_auto_says_why_it_passed_over_a_gpu(machine, cuda, monkeypatch):
    monkeypatch.setattr("linfeas_gpu._inputs.registry.is_worth_moving", lambda A, _: len(A) > 5)
    large = np.ones((20, 5))
    assert [lf.solve(A, 1, backend="auto").backend for A in (large, large[:5])] == ["cupy", "numpy"]
    monkeypatch.setattr("linfeas_cupy._setup.free_bytes", lambda _: 999)
    for devices, words in [(1, "999 bytes free"), (0, "driver")]:
        machine.devices = devices
        result = lf.solve(large, 1, backend="auto")
        assert (result.backend, result.success, words in result.message) == ("numpy", True, True)


def test_auto_leaves_a_device_that_cannot_compile(cuda, edit_kernels, monkeypatch):
    monkeypatch.setattr("linfeas_gpu._inputs.registry.is_worth_moving", lambda *_: True)
    edit_kernels(lambda source: source + "garbage")
    assert "fails a test" in lf.solve(sparse.eye_array(1), -1, backend="auto").message


def test_a_rank_takes_the_gpu_of_its_local_rank(machine):
    from linfeas_cupy import backend

    assert [backend.space(local_rank=rank).device.id for rank in range(3)] == [0, 1, 0]
