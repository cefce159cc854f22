"""`conflicts`: one irreducible conflict after another."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np

from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.per_row import chosen_rows
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.from_model import as_problem, converted, tool_of
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._run.options import ExplainKeywords, Options, takes
from linfeas_gpu._run.run import checked_options, quotas_refused, run
from linfeas_gpu._search.conflicts.irreducible import Shrinking


@takes(ExplainKeywords)
def conflicts(
    problem: Problem | Any,
    hard: Any = None,
    limit: int | None = None,
    **options: Unpack[ExplainKeywords],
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
    options
        As for `solve`. `time_limit` is for all the conflicts together. Lazy rows are hard.
        `comm` is refused.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1, 0], [0, 1], [1, 1]], lower=[2, 3, 1], bounds=(0, 1))
    >>> sorted(int(found.certificate.nonzero()[0][0]) for found in lf.conflicts(problem))
    [0, 1]
    """
    problem, checked = at_the_door("conflicts", problem, options)
    shrinking = Shrinking(chosen_rows("hard", hard, problem))
    most = None if limit is None else checks.count("limit", limit)
    return itertools.islice(_one_after_another(problem, shrinking, checked), most)


def at_the_door(name: str, given: Any, keywords: Mapping[str, Any]) -> tuple[Problem, Options]:
    if keywords.get("comm") is not None:
        raise ValueError(f"{name} cannot be split over MPI ranks")
    with checked_options(keywords) as options:
        problem = converted(given, linear_part=True) if tool_of(given) else as_problem(given, name)
    if problem.quotas:
        raise ValueError(quotas_refused(name))
    return problem if options.integer else problem.relaxed(), options


def refusing_unless_refuted(problem: Problem, verdict: Result) -> Result:
    """A conflict among a model's linear rows is the model's own. Nothing else carries over."""
    if problem._left_out and verdict.status is not Status.INFEASIBLE:
        raise ValueError(problem._left_out)
    return verdict


def _one_after_another(
    problem: Problem, shrinking: Shrinking, options: Options
) -> Iterator[Result]:
    seconds = options.time_left()
    for count in itertools.count():
        # The caller's time between conflicts is not ours.
        found = run(
            Solving(shrinking=shrinking), problem, options.but(deadline=time.monotonic() + seconds)
        )
        seconds -= found.seconds
        if not count:
            refusing_unless_refuted(problem, found)
        if found.success:
            return
        yield found
        if found.status is not Status.INFEASIBLE:
            return
        if found._interrupted:
            raise KeyboardInterrupt
        rows = [member.position for member in found.conflict if member.kind == "row"]
        assert shrinking.hard is not None
        dropped = np.isin(np.arange(problem.shape[0]), rows) & ~shrinking.hard
        if not dropped.any():
            return
        problem = problem._without(dropped)
