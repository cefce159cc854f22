"""`explain`: why a model has no solution, and the smallest change that mends it."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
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
from linfeas_gpu._questions.highs.integer import require_whole_variables
from linfeas_gpu._questions.mender import Mender
from linfeas_gpu._questions.shared.irreducible import Shrinking
from linfeas_gpu._questions.shared.prepare import open_operator
from linfeas_gpu._questions.solve import solve
from linfeas_gpu._records.clash import Clash, family_finder
from linfeas_gpu._records.explanation import Explanation
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._settings import SETTINGS

_LARGE = 200  # members. If so many could not be shrunk, the rest is not worth peeling.
_FIRST_PART = 0.7  # of the time that is left, for what comes first of the mend and the conflicts


def explain(
    problem: Problem | Any,
    hard: Any = None,
    limit: int = 3,
    *,
    integer: bool = False,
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
    hard, limit, integer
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
    options: dict[str, Any] = {
        "tol": tol,
        "backend": backend,
        "progress": progress,
        "verbose": verbose,
    }
    options["memory_limit"] = memory_limit
    if integer:
        require_whole_variables(problem)
    integer = bool(integer and problem.integrality.any())
    deadline = started + seconds

    def part_of_time() -> float:
        return _FIRST_PART * max(0.0, deadline - time.monotonic())

    mender = Mender(problem, mask, options)
    shrinking = Shrinking(mask if mask.any() else None, SETTINGS.mends.least_shrinking)
    verdict = solve(problem, time_limit=seconds, **options)
    results: list[Result] = []
    mend = other = None
    repeats = _Repeats(problem, most)
    try:
        # The mend is the most useful part, and shrinking a conflict can take any time.
        if verdict.status == Status.INFEASIBLE and not integer:
            mend = mender.first(time.monotonic() + part_of_time())
            repeats.note(mend)
        has_more = verdict.status == Status.INFEASIBLE or (integer and verdict.success)
        if has_more and not (mend and mend._interrupted):
            for found in peeled(
                problem, shrinking, part_of_time(), options, integer, verdict, repeats.alike
            ):
                results.append(found)
                if len(results) == most or (len(found.conflict) > _LARGE and not found.irreducible):
                    break
        if results and results[0].status == Status.INFEASIBLE and not results[-1]._interrupted:
            if integer:
                mend = mender.with_whole_numbers(_rows_of(results, problem), deadline)
            elif mend is not None and mend.success:
                other = mender.second(mend, deadline)
    except KeyboardInterrupt:
        results = results or [verdict]
        results[-1] = replace(results[-1], _interrupted=True)
    if not results or (verdict.status == Status.INFEASIBLE != results[0].status):
        results = [verdict]
    mends = [each for each in (mend, other) if each is not None and math.isfinite(each.value)]
    moves = [move for each in reversed(mends) for move in each.moves]
    refuted = (result for result in results if result.status == Status.INFEASIBLE)
    clashes = [Clash(problem, result, _row_reader(problem), moves) for result in refuted]
    seconds = time.monotonic() - started
    return Explanation(
        results, clashes, (mend, other), family_finder(problem), repeats.skipped, seconds
    )


def _rows_of(results: list[Result], problem: Problem) -> Array:
    rows = [m.position for result in results for m in result.conflict if m.kind == "row"]
    return np.isin(np.arange(problem.shape[0]), rows)


class _Repeats:
    """A mend that moves a whole family shows one fault, repeated. One conflict stands for all."""

    def __init__(self, problem: Problem, most: int) -> None:
        self._family_of = family_finder(problem)
        self._most = most
        self._families: dict[str, list[int]] = {}
        self.skipped = False

    def note(self, mend: Optimum) -> None:
        for move in mend.moves if mend.success else ():
            if move.kind == "row":
                family = self._family_of("row", move.position)
                self._families.setdefault(family, []).append(move.position)

    def alike(self, rows: Array) -> Array:
        for moved in self._families.values():
            if len(moved) > 2 * self._most and rows[moved].sum() == 1:
                rows[moved] = self.skipped = True
        return rows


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
