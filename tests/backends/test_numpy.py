"""The CPU backend's threads, memory, compiler and factorisation."""

import contextlib
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import linfeas_gpu as lf
from linfeas_gpu._device.matrix.box import Box
from linfeas_gpu._device.place.space import HOST
from linfeas_gpu._run.prepare import open_matrix
from linfeas_gpu.backend import Rows
from linfeas_numpy import _threads
from support.places import python
from support.systems import mixed


def test_a_small_problem_imports_no_compiler():
    code = """
import sys, linfeas_gpu as lf
assert lf.solve([[1, 1], [-1, 2]], [-4, -1]).success
assert not {"scipy.sparse", "scipy.linalg", "cupy", "highspy", "tqdm"} & set(sys.modules)
assert lf.solve([[1, 1], [-1, -1]], [-4, -1]).status == "infeasible"
print("numba" in sys.modules)
"""
    assert python(code) == "False\n"


def test_solves_from_several_threads_agree_and_leave_blas_as_it_was():
    example = lf.gallery.dose(0.05)
    expected, before = lf.solve(example).x, [each["num_threads"] for each in threadpool_info()]
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lf.solve, [example] * 8):
            assert_array_equal(result.x, expected)
    assert [each["num_threads"] for each in threadpool_info()] == before


@pytest.mark.parametrize(
    "variable", ["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"]
)
def test_thread_settings_are_respected(variable):
    code = "import numpy; from linfeas_numpy import _threads; print(_threads.thread_count())"
    assert python(code, env={**os.environ, variable: "1"}) == "1\n"
    with threadpool_limits(1):
        assert _threads.thread_count() == 1


@pytest.mark.parametrize("name", ["dense", "dose"])
def test_a_mapped_matrix_is_not_copied(name, tmp_path):
    example = getattr(lf.gallery, name)(0.3)
    lf.solve(example)

    def mapped(part, array):
        np.save(tmp_path / part, array)
        return np.load(tmp_path / f"{part}.npy", mmap_mode="r")

    if name == "dense":
        A = mapped("A", example.A)
    else:
        parts = tuple(
            mapped(part, getattr(example.A, part)) for part in ("data", "indices", "indptr")
        )
        A = sparse.csr_array(parts, example.shape)
    tracemalloc.start()
    result = lf.solve(A, example.upper, lower=example.lower, bounds=np.c_[example.lo, example.hi])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 4 * A.size  # less than any array with an item for each entry


def test_blocks_and_working_sets_are_parts_of_the_full_sweep(fused, monkeypatch):
    monkeypatch.setattr("linfeas_numpy._shares._ENTRIES_PER_CALL", 400)
    w, x = mixed(0, p=501), np.ones(12)
    with contextlib.ExitStack() as stack:
        operator = open_matrix(stack, w.A, None).operator
        rows = Rows(w.lower, w.upper, np.ones(501))
        sweeper, full = operator.sweeper(rows), operator.plain().sweeper(rows).sweep(x)
        blocks = [sweeper.block(x, k, 7) for k in range(7)]
        assert_allclose(sum(block.gradient for block in blocks), full.gradient)
        assert sum(block.count for block in blocks) == full.count
        slack = np.minimum(w.upper - w.A @ x, w.A @ x - w.lower)
        assert sweeper.narrow(0.5) == np.count_nonzero(slack < 0.5) < 501
        assert_allclose(sweeper.sweep(x).gradient, full.gradient)
        sweeper.widen()
        assert sweeper.sweep(x * np.nan).distance == np.inf


def test_screening_skips_rows_and_never_changes_a_sweep(fused, monkeypatch):
    """In the plane, steps often run along a normal, where the bound on the slack is tight."""
    rng, swept = np.random.default_rng(0), []
    A, x = rng.normal(size=(2000, 2)), np.zeros(2)
    with contextlib.ExitStack() as stack:
        operator = open_matrix(stack, A, None).operator
        rows = Rows(np.full(2000, -np.inf), rng.uniform(0, 9, 2000), 1 / operator.row_norms())
        sweeper, plain = operator.sweeper(rows), operator.plain().sweeper(rows)
        inner = sweeper._sweep
        monkeypatch.setattr(sweeper, "_sweep", lambda *a: (swept.append(a[2]), inner(*a))[1])
        for step in range(200):
            x = 0.9 * x + rng.normal(size=2) * rng.choice([0.01, 0.3])
            if step % 3 == 2:
                sweeper.narrow(2.0)
                sweeper.sweep(x + rng.normal(size=2) * 0.2)
                sweeper.widen()
                swept.pop()
            assert_allclose(np.hstack(sweeper.sweep(x)), np.hstack(plain.sweep(x)), atol=1e-12)
    assert 100 < swept.count(1) < 200


@pytest.mark.parametrize("n", [101, 140_001])
@pytest.mark.parametrize("bounded", [False, True])
def test_the_fused_box_is_the_generic_one(bounded, n):
    from linfeas_numpy._box import FusedBox

    x, g, direction, later = np.random.default_rng(0).normal(size=(4, n))
    hi = np.full(n, 0.5 if bounded else np.inf)
    results = []
    for box in (Box(HOST, -hi, hi, bounded), *(FusedBox(-hi, hi, bounded, k) for k in (1, 3))):
        memory = box.memory(3)
        memory.store(0, x, later)
        memory.store(1, later, direction)
        moved, s = memory.advance(box.project(x), g, direction, [0.1, 0.2, -0.3, 0.4], -0.3)
        after = memory.secant(s, g, moved, later)
        results.append(np.hstack([moved, s, *after, *memory.products(4, s, g, after, [7.0])]))
    assert np.array_equal(results.pop(), results[1])
    assert_allclose(*results, atol=1e-13, rtol=1e-9)
