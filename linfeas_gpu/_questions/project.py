"""`project`: the nearest solution to a point.

For any y, half the squared distance is at least the minimum over the bounds of
``||x - point||^2 / 2 + (A^T y) @ x``, less the limit that the rows put on ``(A^T y) @ x``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.question import Asked, Bound, Question
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._questions.ask import Settings, ask
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import State


class Project(Question):
    name = "project"
    sense = -1

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        self.system = self.hard = system
        self._point = asked["point"]
        self.objective = Objective(anchor=self._point)

    def value_at(self, x: Array) -> float:
        return math.sqrt(self.system.operator.read((x - self._point) @ (x - self._point))[0])

    def moved(self, x: Array, value: float) -> System:
        return self.system

    @cached_property
    def plain_bound(self) -> float:
        return self.value_at(self.system.project(self._point))

    def bound(self, y: Array, x: Array, plain: bool = True) -> Bound:
        system = self.system
        rows = self.system.rows
        A = system.operator
        xp = system.xp
        limits = y * xp.where(y > 0, rows.upper, xp.where(y < 0, rows.lower, 0.0))
        z = ((A.plain() if plain else None) or A).rmatvec(y)
        nearest = system.project(self._point - z)
        away = nearest - self._point
        terms = xp.maximum(A.column_norms(y), abs(z))
        half, magnitude, give = A.read(
            away @ away / 2 + z @ nearest - A.total(xp.sum(limits)),
            away @ away + terms @ (abs(nearest) + abs(away)) + A.total(xp.sum(abs(limits))),
            self.row_tolerance(y),
        )
        half -= 32 * A.precision * magnitude
        if not (system.certifiable and 0 < half < math.inf):
            return Bound(0.0, 0.0)
        distance = math.sqrt(2 * half)
        return Bound(distance, distance, give / distance, magnitude / distance)


def project(
    problem: Problem | Any,
    point: Any,
    *,
    gap: float = 1e-3,
    tol: float | None = None,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    comm: Any = None,
    verbose: bool | Callable[[Stretch], object] = False,
    lazy: Callable[[Any], Any] | None = None,
    memory_limit: float | None = None,
) -> Optimum:
    """Find the solution nearest to `point`. The value is their Euclidean distance.

    Parameters
    ----------
    point
        A number for each variable.
    gap
        The value is optimal once it is this near to the bound, relatively.
    tol, x0, max_iter, time_limit, backend, callback, progress, comm, verbose, lazy, memory_limit
        As for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.project(lf.Problem([[1, 1]], 2), [3, 1]).x.round(6) + 0
    array([2., 0.])
    """

    def asked(problem: Problem) -> Asked:
        space = problem._home.space
        given = problem._columns.aligned("point", point)
        return {"point": checks.finite_vector("point", given, problem.shape[1], space, "column")}

    x0 = point if x0 is None else x0
    return ask(
        Project,
        problem,
        asked,
        Settings(
            gap,
            tol,
            x0,
            max_iter,
            time_limit,
            backend,
            callback,
            progress,
            comm,
            verbose,
            memory_limit,
            lazy,
        ),
    )
