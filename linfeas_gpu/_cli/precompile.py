"""`linfeas compile`: fill the cache of machine code, by asking each question of small problems."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import linfeas_gpu as lf
from linfeas_gpu._cli.probes import decided_by
from linfeas_gpu._inputs import registry
from linfeas_gpu._search.newton.interior_point import InteriorPoint
from linfeas_gpu._search.stages import STAGES

_ITERATIONS = 60  # enough to reach the stages that come late


def _matrices() -> Iterator[tuple[str, lf.Problem]]:
    """Yield a problem for each kind of matrix that has kernels of its own."""
    from scipy import sparse

    def with_indices(A: Any, dtype: type) -> Any:
        A = sparse.csr_array(A)
        A.indices = A.indices.astype(dtype)
        A.indptr = A.indptr.astype(dtype)
        return A

    dense = lf.gallery.dense(0.05)
    dose = lf.gallery.dose(0.05)
    forms: list[tuple[str, lf.Problem, Callable[[Any], Any]]] = [
        ("dense, C order", dense, np.ascontiguousarray),
        ("dense, Fortran order", dense, np.asfortranarray),
        ("CSR, 32-bit indices", dose, partial(with_indices, dtype=np.int32)),
        ("CSR, 64-bit indices", dose, partial(with_indices, dtype=np.int64)),
    ]
    for layout, example, form in forms:
        for dtype in ("float64", "float32"):
            A = form(example.A.astype(dtype))
            bounds = np.column_stack([example.lo, example.hi])
            yield (
                f"{layout}, {dtype}",
                lf.Problem(A, example.upper, lower=example.lower, bounds=bounds),
            )


def _model(demand: float, hours: int = 10_000) -> lf.Problem:
    """A store with a leak, which two plants fill and a demand empties, under one budget."""
    from scipy import sparse

    rng = np.random.default_rng(0)
    each = sparse.eye_array(hours)
    change = each - 0.99 * sparse.eye_array(hours, k=-1)
    ramp = each - sparse.eye_array(hours, k=1)
    prices = sparse.csr_array(1 + rng.random((1, hours)))
    A = sparse.block_array([[each, each, -change], [ramp, None, None], [prices, 2 * prices, None]])
    needs = demand * rng.random(hours)
    lower = np.r_[needs, np.full(hours, -0.2), -np.inf]
    upper = np.r_[needs, np.full(hours, 0.2), 0.8 * hours]
    return lf.Problem(A.tocsr(), upper, lower=lower, bounds=(0, 1))


def _wide(entries_per_column: int, columns: int, rows: int = 300) -> lf.Problem:
    """Few equations in many variables, whose Newton steps form a dense Gram matrix."""
    from scipy import sparse

    rng = np.random.default_rng(0)
    of_entries = np.repeat(np.arange(columns, dtype=np.int32), entries_per_column)
    near = of_entries * rows // (2 * columns) + rng.integers(
        0, rows // 2, len(of_entries), np.int32
    )
    A = sparse.csr_array((rng.random(len(near)), (near, of_entries)), (rows, columns))
    sides = A @ rng.random(columns)
    return lf.Problem(A, sides, lower=sides, bounds=(0, 1))


def _unless_interrupted(answer: Any) -> None:
    """A question takes Ctrl-C for the end of its own run only."""
    if getattr(answer, "_interrupted", False) or getattr(answer, "reason", "") == "interrupted":
        raise KeyboardInterrupt


def _ask_all(problem: lf.Problem, backend: str) -> None:
    brief: dict[str, Any] = {"backend": backend, "max_iter": _ITERATIONS, "progress": False}
    n = problem.shape[1]
    p = problem.shape[0]
    questions: list[Callable[..., Any]] = [
        partial(lf.solve, problem),
        partial(lf.tighten, problem, upper=1),
        partial(lf.repair, problem),
        partial(lf.project, problem, np.zeros(n)),
        partial(lf.ranges, problem, np.ones(n), ends="lower"),
        partial(lf.least_squares, problem.A, np.ones(p), bounds=(0, None)),
    ]
    for question in questions:
        _unless_interrupted(question(**brief))


def _run_stages(problem: lf.Problem, backend: str) -> None:
    """The scheduler would leave most stages out of so short a solve."""
    for stage in STAGES:
        decided_by([stage], problem, backend, work=0.5)


def _run_newton(problem: lf.Problem, backend: str) -> None:
    decided_by([InteriorPoint], problem, backend, work=1.0)


def _run_batch(backend: str) -> None:
    polytope = lf.gallery.dense(0.001)
    points = np.random.default_rng(0).normal(size=(2000, polytope.shape[1]))
    _unless_interrupted(lf.batch.project(polytope, points, backend=backend, progress=False))


def _jobs(backend: str) -> Iterator[tuple[str, Callable[[], None]]]:
    for name, problem in _matrices():
        yield name, partial(_ask_all, problem, backend)
    for name, demand in (("a model with solutions", 0.8), ("a model with none", 1.4)):
        yield name, partial(_ask_all, _model(demand), backend)
        yield f"{name}, stage by stage", partial(_run_stages, _model(demand), backend)
    for name, shape in (("short", (4, 70_000)), ("long", (100, 3000))):
        yield f"a wide model with {name} columns", partial(_run_newton, _wide(*shape), backend)
    yield "a batch", partial(_run_batch, backend)


def precompile(say: Callable[[str], None]) -> None:
    for name, reason in registry.availability().items():
        if reason is not None:
            continue
        with registry.named(name)._compiling() as place:
            if place is None:
                continue
            for label, job in _jobs(name):
                start = time.perf_counter()
                job()
                say(f"{name}: {label}: {time.perf_counter() - start:.1f} s")
            say(f"{name}: the code is kept in {place}")
