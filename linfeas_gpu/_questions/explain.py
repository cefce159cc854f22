"""`explain`: why a model has no solution, and the smallest change that mends it."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_row import chosen_rows
from linfeas_gpu._questions.conflicts import peeled, seconds_of
from linfeas_gpu._questions.from_model import as_problem
from linfeas_gpu._questions.repair import repair
from linfeas_gpu._questions.shared.prepare import open_operator
from linfeas_gpu._records.clash import Clash
from linfeas_gpu._records.explanation import Explanation
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status

_FOR_CONFLICTS = 0.7  # of the time limit


def explain(
    problem: Problem | Any,
    hard: Any = None,
    limit: int = 3,
    *,
    tol: float | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    progress: bool | None = None,
    comm: Any = None,
    verbose: bool | Callable[[Stretch], object] = False,
    memory_limit: float | None = None,
) -> Explanation:
    """Say why a problem or a model has no solution, in its own names and numbers.

    Parameters
    ----------
    hard, limit
        As for `conflicts`. The repair moves no hard row.
    tol, time_limit, backend, progress, verbose, memory_limit
        As for `solve`. A run that is cut short shows what it has. `comm` is refused.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1, 1]], lower=9, bounds=[(0, 4), (0, 3)], row_names=["demand"])
    >>> lf.explain(problem).summaries
    ('demand needs at least 9, but the rest allow at most 7',)
    """
    if comm is not None:
        raise ValueError("explain cannot be split over MPI ranks")
    started = time.monotonic()
    seconds = seconds_of(time_limit)
    problem = as_problem(problem, "explain", convex=True)
    most = max(1, checks.count("limit", limit))
    mask = chosen_rows("hard", hard, problem)
    options = {"tol": tol, "backend": backend, "progress": progress, "verbose": verbose}
    options["memory_limit"] = memory_limit
    results = list[Result]()
    mend = None
    try:
        for found in peeled(
            problem, mask if mask.any() else None, _FOR_CONFLICTS * seconds, options
        ):
            results.append(found)
            if len(results) == most:
                break
        if results[0].status == Status.INFEASIBLE and results[-1].reason != "interrupted":
            mend = _mended(problem, mask, started + seconds, options)
    except KeyboardInterrupt:
        if not results:
            raise
    clashes = [
        Clash(problem, r, _row_reader(problem)) for r in results if r.certificate is not None
    ]
    return Explanation(results, clashes, mend, time.monotonic() - started)


def _mended(problem: Problem, hard: Array, deadline: float, options: dict[str, Any]) -> Optimum:
    """A side of 0 mostly states a balance or a sign, not data. So the others are tried first."""
    lower, upper, lo, hi = (
        np.nan_to_num(to_host(v), posinf=0, neginf=0) for v in problem._ends().values()
    )

    def moving(rows: Array, bounds: Array, x0: Optimum | None = None) -> Optimum:
        return repair(
            problem,
            np.where(rows & ~hard, 1.0, math.inf),
            bound_weights=np.where(bounds, 1.0, math.inf),
            time_limit=max(0.0, deadline - time.monotonic()),
            x0=x0,
            **options,
        )

    found = moving((lower != 0) | (upper != 0), (lo != 0) | (hi != 0))
    found = moving(True, True) if found.status == Status.INFEASIBLE else found
    if not found.success:
        return found
    # Within its gap, a large repair may also move many sides by a trifle. Do without those.
    shifts = [abs(to_host(v)) for v in (found.shifts, found.bound_shifts)]
    trifle = found.gap * found.value / max(1, sum(map(np.count_nonzero, shifts))) / 10
    if not any(((v > 0) & (v < trifle)).any() for v in shifts):
        return found
    tidy = moving(shifts[0] >= trifle, shifts[1] >= trifle, found)
    return tidy if tidy.success and tidy.value <= (1 + found.gap) * found.value else found


def _row_reader(problem: Problem) -> Callable[[Array], Any]:
    """Return a function from rising positions to those rows, as a CSR matrix on the host."""

    def rows(positions: Array) -> Any:
        from scipy import sparse

        if not checks.is_matrix_free(problem.A):
            return sparse.csr_array(to_host(problem.A)[positions], dtype=np.float64)
        with contextlib.ExitStack() as stack:
            A = open_operator(stack, problem.A, problem._home, None)[0]
            chosen = A.space.xp.asarray(positions, device=A.space.device)
            return sparse.csr_array(A.space.to_host(dense_rows(A, chosen)))

    return rows
