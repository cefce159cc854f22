"""`repair`: the smallest weighted change of sides that makes a system feasible."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._engine.question import Asked
from linfeas_gpu._inputs.per_row import per_row, per_variable
from linfeas_gpu._questions.ask import Settings, ask
from linfeas_gpu._questions.from_model import as_problem
from linfeas_gpu._questions.mending.crossover import at_a_vertex
from linfeas_gpu._questions.mending.exact import with_exact_sides
from linfeas_gpu._questions.mending.size import Repair
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import State


def repair(
    problem: Problem | Any,
    weights: Any = 1.0,
    *,
    bound_weights: Any = math.inf,
    norm: int = 1,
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
    """Find the shifts of the sides with the least ``||weights * shifts||`` that allow a solution.

    The answer has `shifts`, `bound_shifts` and the repaired `problem`. A shift is in the row's own
    units: positive if its upper side moves, and negative if its lower side does.

    Parameters
    ----------
    weights
        One number, one for each row, or a dict from group to number, with 1 for the other rows.
        A row of infinite weight may not move, and one of weight 0 moves for free.
    bound_weights
        The same for each variable's bounds. By default none may move.
    norm
        1 moves few rows, and 2 spreads the change.
    gap
        The value is optimal once it is this near to the bound, relatively.
    tol, x0, max_iter, time_limit, backend, callback, progress, comm, verbose, memory_limit
        As for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.repair(lf.Problem([[1], [1]], [2, None], lower=[None, 5]), [1, 10]).shifts.round(6)
    array([3., 0.])
    """

    def asked(problem: Problem) -> Asked:
        if isinstance(norm, bool) or norm not in (1, 2):
            raise ValueError(f"norm must be 1 or 2; got {norm!r}")
        of_rows = per_row("weights", weights, problem, 1.0, infinite=True)
        if len(problem._definitions):
            of_rows = of_rows.copy()
            of_rows[list(problem._definitions)] = math.inf
        return {
            "weights": of_rows,
            "bound_weights": per_variable("bound_weights", bound_weights, problem, math.inf),
            "norm": problem._home.space.full(1, norm),
        }

    settings = Settings(
        gap, tol, x0, max_iter, time_limit, backend, callback, progress, comm, verbose, memory_limit
    )
    problem = problem if comm is not None else as_problem(problem, "repair", convex=True)
    found = ask(Repair, problem, asked, settings)
    if norm == 1 and callback is None and max_iter is None and comm is None:
        found = at_a_vertex(problem, found, settings)
    return with_exact_sides(found)
