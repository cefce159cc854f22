"""The parts of `linfeas backends --check` that go beyond `solve`: stages, batches and rates."""

import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import linfeas_gpu as lf
from linfeas_gpu._device.place.rates import Rates
from linfeas_gpu._device.services.fusion import fuser_of
from linfeas_gpu._engine.proposals import Multipliers, Point
from linfeas_gpu._engine.verdict import check_certificate, check_point
from linfeas_gpu._run.prepare import build_system, open_operator
from linfeas_gpu._search.newton.formulas import plus_multiple
from linfeas_gpu._search.search import Plan, Search, Stage
from linfeas_gpu._search.stages import STAGES


def _chain(deadline: float, n: int = 12) -> lf.Problem:
    """Tasks of length 1, one after another. The last can start at n - 1."""
    from scipy import sparse

    A = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    return lf.Problem(A, lower=1, bounds=(0, deadline))


def decided_by(stages: list[type[Stage]], problem: lf.Problem, backend: str, work: float) -> str:
    """Search with these stages alone, and return the verdict on what they end with."""
    with contextlib.ExitStack() as stack:
        operator, _ = open_operator(stack, problem.A, problem._home, backend)
        system, _ = build_system(problem, operator, 1e-6, 0.0)
        start = system.project(system.space.full(problem.shape[1], 0.0))
        end = Search(system, start, Plan(stages), work=work).decided()
        if isinstance(end, Point) and check_point(system, end.x).feasible:
            return "feasible"
        if isinstance(end, Multipliers) and check_certificate(system, *end).proved:
            return "infeasible"
    return "undecided"


def _stage_decides(name: str, backend: str) -> bool:
    stages = [stage for stage in STAGES if stage.name == name]
    verdicts = [decided_by(stages, _chain(deadline), backend, 60.0) for deadline in (13, 9)]
    return verdicts == ["feasible", "infeasible"]


def _batch_is_right(backend: str) -> bool:
    problem = _chain(13)
    points = np.random.default_rng(0).normal(6, 4, (5, 12))
    many = lf.batch.project(problem, points, backend=backend)
    return all(each.stages[0].name == "batch" and lf.verify(problem, each) for each in many)


def _range_is_right(backend: str) -> bool:
    return bool(abs(lf.ranges(_chain(13), 0, backend=backend).upper[0] - 2) < 1e-2)


OTHERS: dict[str, Callable[[str], bool]] = {
    **{
        f"the stage {name}": partial(_stage_decides, name)
        for name in ("pdhg", "propagation", "interior_point")
    },
    "a batch": _batch_is_right,
    "a range": _range_is_right,
}


def measured_rates(backend: str, size: float) -> tuple[Rates, Rates]:
    """Return the rates that the scheduler assumes, and those of some timed work."""
    problem = lf.gallery.scattered(size)
    order = max(8, int(2000 * size ** (1 / 3)))
    with contextlib.ExitStack() as stack:
        A = open_operator(stack, problem.A, problem._home, backend)[0]
        space = A.space
        p = A.shape[0]

        def seconds(work: Callable[[], Any], times: int) -> float:
            for _ in range(2):  # The first round compiles.
                start = time.perf_counter()
                for _ in range(times):
                    work()
                space.synchronize()
            return (time.perf_counter() - start) / times

        x = space.random(A.shape[1], 0)
        y = space.random(p, 1)
        one = space.full(1, 1.0)
        square = space.full((order, order), 1.0)
        return space.rates, Rates(
            entry=seconds(lambda: A.matvec(x), 3) / A.entries,
            element=seconds(lambda: fuser_of(A)(plus_multiple, y, 2.0, y), 5) / (3 * p),
            flop=seconds(lambda: square @ square, 1) / (2 * order**3),
            launch=seconds(lambda: fuser_of(A)(plus_multiple, one, 2.0, one), 50),
            wait=seconds(lambda: space.read(space.zero), 50),
            byte=seconds(lambda: space.asarray(space.to_host(y)), 3) / (16 * p),
        )
