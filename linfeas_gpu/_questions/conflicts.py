"""`conflicts`: one irreducible conflict after another."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_row import chosen_rows
from linfeas_gpu._questions.from_model import as_problem
from linfeas_gpu._questions.shared.irreducible import Background
from linfeas_gpu._questions.solve import solve
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result


def conflicts(
    problem: Problem | Any,
    hard: Any = None,
    limit: int | None = None,
    *,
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
    results = peeled(problem, chosen_rows("hard", hard, problem), seconds_of(time_limit), options)
    most = None if limit is None else checks.count("limit", limit)
    return itertools.islice((result for result in results if not result.success), most)


def seconds_of(time_limit: float | None) -> float:
    return checks.non_negative("time_limit", math.inf if time_limit is None else time_limit, True)


def peeled(
    problem: Problem, hard: Array | None, seconds: float, options: dict[str, Any]
) -> Iterator[Result]:
    """Solve, and drop each conflict's rows. With no mask, bounds are members like any other."""
    shrunk: Any = True if hard is None else Background(hard.astype(float))
    while True:
        started = time.monotonic()
        found = solve(problem, irreducible=shrunk, time_limit=max(0.0, seconds), **options)
        seconds -= time.monotonic() - started  # The caller's time between conflicts is not ours.
        yield found
        if found.certificate is None:
            return
        if found._interrupted:
            raise KeyboardInterrupt
        dropped = (to_host(found.certificate) != 0) & (True if hard is None else ~hard)
        if not dropped.any():
            return
        upper = to_host(problem.upper)
        lower = to_host(problem.lower)
        problem = problem.replace(
            b=np.where(dropped, math.inf, upper), lower=np.where(dropped, -math.inf, lower)
        )
