"""`verify`: the door, where older files and branch and bound are allowed for."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._engine.verdict.tolerances import REORDERING
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._questions.verify.audit import Audit
from linfeas_gpu._records.from_model import as_problem, tool_of
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.ranges import Ranges
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._records.spans import SIGNS, Place, Spans
from linfeas_gpu._run.prepare import build_system, warn
from linfeas_gpu._run.run import checked_options, run
from linfeas_gpu._run.session import Session

_NO_CERTIFICATE = (
    "this answer rests on HiGHS's branch and bound, and has no certificate: a conflict is checked "
    "by running that again, and a mend only for whether it works"
)


class RestsOnBranching(Warning):
    """What `verify` says of a claim that no certificate backs."""


def verify(problem: Problem | Any, result: Result | Optimum | Ranges) -> bool:
    """Recheck a result's point or certificate by plain products, in float64.

    Returns true if the verdict holds for `problem`, at the result's own `tol` and `margin`, and if
    its conflict, groups and quotas are those of its evidence.
    An undecided result claims nothing, and gives false. A point saved in format 1 is held to
    the test that it promised, which was by distance alone.

    Of an `Optimum`, every claim is checked: the value, the bound, hidden equations, a ray, and that
    the gap is closed if the status says so. An undecided one gives true if what it has holds.
    Of `ranges`, every end is checked. A conflict of whole numbers has no certificate, so branch
    and bound is run on it again, and a warning says so.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1], [-1]], [0, -1])
    >>> lf.verify(problem, lf.solve(problem))
    True
    """
    if not (isinstance(problem, Problem) or tool_of(problem)):
        raise TypeError(f"problem must be a Problem; got {type(problem).__name__}")
    if not isinstance(result, Result | Optimum | Ranges):
        raise TypeError(
            f"result must be a Result, an Optimum or Ranges; got {type(result).__name__}. "
            "For a plain point, use check"
        )
    problem = _with_rows_taken(as_problem(problem, "verify"), result)
    if isinstance(result, Ranges):
        return _ranges_hold(problem, result)
    if isinstance(result, Result) and result.status is Status.UNDECIDED:
        return False
    if result._is_whole:
        if isinstance(result, Optimum) or not result.success:
            warn(_NO_CERTIFICATE, RestsOnBranching)
        if result.reason is Reason.BRANCH_AND_BOUND:
            return _is_refuted_again(problem, result)
        values = to_host(result.x)
        is_whole = (
            values.shape != (problem.shape[1],) or not (values[problem.integrality] % 1).any()
        )
        if isinstance(result, Optimum):
            result = replace(result, status=Status.UNDECIDED, bound=0.0)
        if not is_whole and not math.isinf(getattr(result, "value", 0)):
            return False
    with _opened(problem, result) as audit:
        return audit.holds(result)


@contextlib.contextmanager
def _opened(problem: Problem, result: Result | Optimum) -> Iterator[Audit]:
    margin = result.margin if isinstance(result, Result) else 0.0
    with checked_options({}) as options, Session(problem, options.unseen()) as session:
        session.open({}, isinstance(result, Optimum) and result._kind.exact_norms)
        A = session.operator
        yield Audit(problem, *build_system(problem, A.plain() or A, result.tol, margin))


def _with_rows_taken(problem: Problem, result: Result | Optimum | Ranges) -> Problem:
    """The proofs of an answer with lazy rows refer to those too."""
    p, n = problem.shape
    larger = result.problem
    if larger is None or larger.shape[0] <= p or larger.shape[1] != n:
        return problem
    if checks.is_matrix_free(larger.A):
        return larger
    ends = getattr(result, "_before", None) or larger._ends()
    lower, upper = (to_host(ends[name])[p:] for name in ("lower", "upper"))
    names = larger.row_names and [larger.row_names[i] for i in range(p, larger.shape[0])]
    return problem.with_rows(to_host(larger.A)[p:], upper, lower=lower, row_names=names)


def _ranges_hold(problem: Problem, ranges: Ranges) -> bool:
    """Check every end, and then that the table shows no more than the ends do."""
    shown = ranges._spans
    known = Spans.within(
        shown.forms, shown.names, shown.sides, *map(to_host, (problem.lo, problem.hi))
    )
    places = [Place(side, k) for k in range(len(ranges)) for side in shown.sides]
    if not places:
        return True
    with _opened(problem, ranges._end(0, shown.sides[0])) as audit:
        if ranges.verdict is not None:
            return ranges.status is Status.INFEASIBLE and audit.holds(ranges.verdict)
        for place in places:
            end = ranges._end(place.k, place.side)
            if not audit.holds(end):
                return False
            known.take(place, end)
    outer = SIGNS * np.array([ranges.lower, ranges.upper])
    inner = SIGNS * np.array([ranges.inner_lower, ranges.inner_upper])
    is_proved = (outer >= SIGNS * known.outer) | np.isclose(
        outer, SIGNS * known.outer, REORDERING, 0
    )
    is_attained = (inner <= SIGNS * known.inner) | np.isclose(
        inner, SIGNS * known.inner, REORDERING, 0
    )
    is_complete = not known.open_places()
    return bool(is_proved.all() and is_attained.all() and ranges.success <= is_complete)


def _is_refuted_again(problem: Problem, result: Result | Optimum) -> bool:
    """Run branch and bound afresh on the conflict's rows."""
    rows = [member.position for member in result.conflict]
    if max(rows, default=0) >= max(1, problem.shape[0]):
        return False
    free = (
        np.isfinite(to_host(result._asked["bound_weights"]))
        if isinstance(result, Optimum)
        else False
    )
    part = problem._without(~np.isin(np.arange(problem.shape[0]), rows), free)
    with checked_options({"tol": result.tol}) as options:
        return run(Solving(), part, options.unseen()).status is Status.INFEASIBLE
