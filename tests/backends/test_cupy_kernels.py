"""The kernels' special ways: long rows, the transpose, norms, probes and formulas."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import linfeas_gpu as lf
from judges import row_norms
from linfeas_gpu._device.place.space import HOST
from linfeas_gpu._device.services.fusion import Fuser, fuser_in
from linfeas_gpu._run.prepare import open_matrix
from support import emulator
from support.places import python
from support.systems import (
    arrays,
    assert_feasible,
    assert_infeasible,
    conflicting,
    mixed,
    only_stages,
)


@pytest.fixture
def opened(cuda):
    with contextlib.ExitStack() as stack:
        yield lambda A: open_matrix(stack, cuda.put(A), None).operator


@pytest.fixture
def short_pieces(cuda, monkeypatch):
    monkeypatch.setattr("linfeas_cupy._passes.LONGEST", (2, 4, 6, 8))


@pytest.fixture
def early_transpose(cuda, monkeypatch):
    """The copy is tried at once, and wins its timing."""
    from linfeas_cupy import _transpose

    monkeypatch.setattr(_transpose, "AFTER_PRODUCTS", 1)
    monkeypatch.setattr(_transpose, "FEWEST_ENTRIES", 1)
    clock = iter(range(10**6))
    seconds = _transpose.seconds
    monkeypatch.setattr(_transpose, "seconds", lambda work: 0 * seconds(work) + next(clock))


def assert_products(operator, A):
    x, y = (np.cos(np.arange(size)) for size in A.shape[::-1])
    put = operator.space.asarray
    assert_allclose(operator.matvec(put(x)).get(), A @ x, atol=1e-9)
    assert_allclose(operator.rmatvec(put(y)).get(), A.T @ y, atol=1e-9)
    assert_allclose(operator.row_norms().get(), row_norms(A))
    assert_allclose(operator.column_norms(put(y)).get(), row_norms(sparse.csr_array(A.T * y)))


def test_a_budget_row_is_split_over_blocks(opened):
    n = 40_000
    A = sparse.vstack([sparse.eye_array(50, n), np.ones((1, n)), np.arange(n)[None] % 2.0], "csr")
    operator = opened(A)
    assert operator.passes[0].pieces == 10 + 5
    assert_products(operator, A)


@pytest.mark.parametrize("stage", ["lbfgs", "pdhg"])
def test_stages_on_rows_in_pieces(cuda, short_pieces, stage, monkeypatch):
    only_stages(monkeypatch, stage)
    w = mixed(1, p=30, n=24)
    assert_feasible(w, cuda.solve(w), cuda.get)


@pytest.mark.parametrize("sign", [1, -1])
def test_propagation_through_a_row_in_pieces(cuda, short_pieces, sign, monkeypatch):
    """The budget leaves the last variable at most 1, and two short rows need it to be 2."""
    only_stages(monkeypatch, "propagation")
    A = np.zeros((3, 31))
    A[0, :30], A[1, 29:], A[2, 30] = 1, (-1, 1), -1
    upper, lo = np.array([30.0, 0, -2]), np.r_[np.ones(29), -np.inf, -np.inf]
    sides = (upper, -np.inf) if sign > 0 else (np.inf, -upper)
    w = arrays(sparse.csr_array(sign * A), *sides, lo=lo)
    assert_infeasible(w, cuda.solve(w), cuda.get)


@pytest.mark.parametrize("block_entries", [2**25, 100])
def test_the_stored_transpose(opened, early_transpose, short_pieces, block_entries, monkeypatch):
    monkeypatch.setattr("linfeas_cupy._blocks.BLOCK_ENTRIES", block_entries)
    A = mixed(0).A
    operator = opened(A)
    assert_products(operator, A)
    assert operator.uses_transpose()


@pytest.mark.parametrize("limit", [None, 10**9])
def test_pdhg_takes_the_transpose_unless_memory_is_limited(
    cuda, early_transpose, limit, monkeypatch
):
    from linfeas_cupy._fused import FusedOperator

    uses, add = [], FusedOperator.add_by_columns
    monkeypatch.setattr(FusedOperator, "add_by_columns", lambda *a: uses.append(1) or add(*a))
    w = conflicting(3, p=30, n=8)
    assert_infeasible(w, cuda.solve(w, method="pdhg", memory_limit=limit), cuda.get)
    assert len(uses) == 0 if limit else len(uses) > 40


def test_a_transpose_that_loses_its_timing_is_dropped(opened, early_transpose, monkeypatch):
    monkeypatch.setattr("linfeas_cupy._transpose.seconds", lambda _: 1.0)
    assert not opened(mixed(0).A).uses_transpose()


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_row_norms_take_one_pass_unless_squares_leave_the_range(opened, machine, form):
    A = np.array([[3.0, 4], [0, 0], [1, 0]])
    operator = opened(form(A))
    machine.counts.clear()
    assert operator.row_norms().get().tolist() == [5, 0, 1]
    assert machine.counts["launches"] <= 4  # Two of them fill vectors, and one takes the roots.
    for scale in (1e-170, 1e170):
        assert_allclose(opened(form(scale * A)).row_norms().get(), [5 * scale, 0, scale])


def test_probes_are_drawn_on_the_device(opened):
    space = opened(np.eye(2)).space
    first, again, other = (space.probe(20_000, seed).get() for seed in (0, 0, 1))
    assert (first == again).all()
    assert stats.kstest(first, "norm").pvalue > 1e-3
    assert max(abs(first @ other), abs(first[1:] @ first[:-1])) < 4 * 20_000**0.5
    signs = space.signs(20_000, 0).get()
    assert set(signs) == {-1, 1} and abs(signs.sum()) < 4 * 20_000**0.5


def test_a_formula_is_compiled_once_it_has_been_interpreted_for_long_enough(opened, monkeypatch):
    from linfeas_cupy import _fuser, _trial

    space = opened(np.eye(2)).space
    compiled, compile_ = [], _fuser._compiled
    monkeypatch.setattr(_fuser, "_compiled", lambda *a: compiled.append(1) or compile_(*a))
    monkeypatch.setattr(_fuser, "_lost", type(_fuser._lost)(float))
    monkeypatch.setattr(_fuser, "COMPILE_SECONDS", 1e-9)
    expected = Fuser(HOST)(_trial.every_operation, *_trial.formula_arguments())
    for count in (0, 1):
        found = fuser_in(space)(_trial.every_operation, *_trial.formula_arguments(space))
        assert len(compiled) == count
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours.get(), theirs, rtol=1e-13)


def test_the_stages_formulas_all_compile(cuda, monkeypatch):
    monkeypatch.setattr("linfeas_cupy._fuser.COMPILE_SECONDS", 0)
    only_stages(monkeypatch, "first_point", "interior_point", optimising=True)
    w = conflicting(0, p=10, n=4)
    assert lf.repair(cuda.problem(w)).success
    assert_infeasible(w, cuda.solve(w, method="pdhg"), cuda.get)


def test_a_grid_is_as_large_as_can_be_resident(machine, monkeypatch):
    from linfeas_cupy._kernels import DRAW, kernel, launch
    from support.emulator.cuda import RESIDENT_BLOCKS

    class Spy:
        name, grids = "_Z1fi", []

        def __call__(self, grid, block, arguments):
            self.grids.append(grid)

    spy = Spy()
    spy.kernel = kernel(DRAW, 0).kernel
    for blocks in (1, 1000):
        launch(spy, type("Device", (), {"id": 0}), blocks, (np.int32(0),))
    assert spy.grids == [(1,), (RESIDENT_BLOCKS,)]


FIRST_SOLVE = """
import sys
from support import emulator
emulator.install()
emulator.machine.reset(devices=1)
import cupy, linfeas_gpu as lf
from cupyx.scipy.sparse import csr_matrix
example = getattr(lf.gallery, sys.argv[1])(0.01)
A = (csr_matrix if hasattr(example.A, "nnz") else cupy.asarray)(example.A.astype(sys.argv[2]))
sides = cupy.asarray(example.upper), cupy.asarray(example.lower)
bounds = cupy.asarray([*zip(example.lo, example.hi)])
result = lf.solve(A, sides[0], lower=sides[1], bounds=bounds)
print(result.status, emulator.machine.counts["modules"])
"""


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", ["dense", "dose"])
def test_a_first_solve_compiles_few_modules(name, dtype):
    if emulator.missing():
        pytest.skip(emulator.missing())
    status, modules = python(FIRST_SOLVE, name, dtype, cwd=Path(__file__).parents[1]).split()
    # That point is within rounding of the tolerance, where the verdict needs more of CuPy's own.
    is_close = (name, dtype) == ("dense", "float32")
    assert status == "feasible" and int(modules) <= (35 if is_close else 15)
