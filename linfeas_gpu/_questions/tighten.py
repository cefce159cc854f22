"""`tighten`: how far can these sides move in, or how far must they move out?"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.inset import Inset
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.question import Asked
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_by_products
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._questions.ask import Settings, ask
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import State


class Tighten(Inset):
    name = "tighten"
    changes_problem = True

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        still = system.space.full(system.operator.shape[1], 0.0)
        self._set_rates(system, PerMember(still, asked["lower"]), PerMember(still, asked["upper"]))
        if not self.moves_something:
            raise ValueError("upper and lower move nothing: give a positive rate to a finite side")

    @staticmethod
    def row_rates(A: Operator, lower: Array, upper: Array, asked: Asked) -> tuple[Array, Array]:
        return asked["lower"], asked["upper"]

    def reaches(self, x: Array, value: float, bound: float) -> bool:
        attains = check_by_products(self.moved(x, bound), x).feasible
        return attains and not self.is_blurred(value, bound)


def tighten(
    problem: Problem | Any,
    upper: Any = 0.0,
    lower: Any = 0.0,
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
    memory_limit: float | None = None,
) -> Optimum:
    """Find the largest t for which ``l + t * lower <= A x <= b - t * upper`` has a solution.

    t is negative if the sides must be loosened. The answer's `problem` has the moved sides.

    Parameters
    ----------
    upper, lower
        How fast each row's sides move in: one number, one for each row, a group's name (1 on its
        rows), or a dict from group to number.
    gap
        The value is optimal once it is this near to the bound, relatively.
    tol, x0, max_iter, time_limit, backend, callback, progress, comm, verbose, memory_limit
        As for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1, 1], [1, 2]], [None, 9], lower=[4, None], bounds=(0, None))
    >>> round(lf.tighten(problem, upper=1).value, 6)
    5.0
    """

    def asked(problem: Problem) -> Asked:
        of_upper = per_row("upper", upper, problem, 0.0)
        of_lower = of_upper if lower is upper else per_row("lower", lower, problem, 0.0)
        return {"upper": of_upper, "lower": of_lower}

    return ask(
        Tighten,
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
        ),
    )
