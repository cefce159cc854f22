"""`conflicts`: one irreducible conflict after another."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_row import chosen_rows
from linfeas_gpu._questions.from_model import as_problem
from linfeas_gpu._questions.highs.integer import require_whole_variables, with_whole_numbers
from linfeas_gpu._questions.shared.irreducible import Shrinking
from linfeas_gpu._questions.solve import solve
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status


def conflicts(
    problem: Problem | Any,
    hard: Any = None,
    limit: int | None = None,
    *,
    integer: bool = False,
    tol: float | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    progress: bool | None = None,
    comm: Any = None,
    verbose: bool | Callable[[Stretch], object] = False,
    memory_limit: float | None = None,
) -> Iterator[Result]:
    """Yield infeasible results, each with an irreducible conflict, until the rest has a solution.

    No two conflicts share a row that is not hard. Hard rows and the bounds are always there, and
    none of a conflict's other rows can be spared. If they conflict by themselves, that is the one
    conflict. If the search is cut short, the last result is undecided.

    Parameters
    ----------
    hard
        Rows that are not in doubt: groups, names, patterns such as ``"balance*"``, or a mask.
    limit
        The most conflicts to find.
    integer
        True decides the model as written, and not its relaxation. HiGHS's branch and bound does
        that, once the relaxation has a solution.
    time_limit
        For all the conflicts together.
    tol, backend, progress, verbose, memory_limit
        As for `solve`. Conflicts cannot be split over MPI ranks, so `comm` is refused.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1, 0], [0, 1], [1, 1]], lower=[2, 3, 1], bounds=(0, 1))
    >>> sorted(int(found.certificate.nonzero()[0][0]) for found in lf.conflicts(problem))
    [0, 1]
    """
    if comm is not None:
        raise ValueError("conflicts cannot be split over MPI ranks")
    problem = as_problem(problem, "conflicts", convex=True)
    options = {"tol": tol, "backend": backend, "progress": progress, "verbose": verbose}
    options["memory_limit"] = memory_limit
    if integer:
        require_whole_variables(problem)
    mask = chosen_rows("hard", hard, problem)
    results = peeled(problem, Shrinking(mask), seconds_of(time_limit), options, integer)
    most = None if limit is None else checks.count("limit", limit)
    return itertools.islice((result for result in results if not result.success), most)


def seconds_of(time_limit: float | None) -> float:
    return checks.non_negative("time_limit", math.inf if time_limit is None else time_limit, True)


def peeled(
    problem: Problem,
    shrinking: Shrinking,
    seconds: float,
    options: dict[str, Any],
    integer: bool,
    x0: Result | None = None,
    alike: Callable[[Array], Array] = lambda rows: rows,
) -> Iterator[Result]:
    """Solve, and drop each conflict's rows, with any that are `alike`."""
    hard = shrinking.hard
    while True:
        started = time.monotonic()
        found = solve(
            problem,
            x0=x0,
            irreducible=cast(bool, shrinking),
            time_limit=max(0.0, seconds),
            **options,
        )
        if integer and found.success and problem.integrality.any():
            found = with_whole_numbers(problem, found, hard, started + seconds, options["verbose"])
        seconds -= time.monotonic() - started  # The caller's time between conflicts is not ours.
        yield found
        if found.status != Status.INFEASIBLE:
            return
        if found._interrupted:
            raise KeyboardInterrupt
        dropped = np.zeros(problem.shape[0], bool)
        dropped[[member.position for member in found.conflict if member.kind == "row"]] = True
        dropped &= True if hard is None else ~hard
        if not dropped.any():
            return
        dropped = alike(dropped)
        upper = np.where(dropped, math.inf, to_host(problem.upper))
        lower = np.where(dropped, -math.inf, to_host(problem.lower))
        problem = problem.replace(b=upper, lower=lower)
        x0 = None
