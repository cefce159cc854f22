"""`ranges`: how far each variable or linear form can go, each way, over the solutions.

Every end is one question with a linear criterion. The ends share one preparation, and each starts
from the best point for it so far. Where there are many, HiGHS's simplex method proposes answers.
"""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._inputs.forms import checked_forms
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.ranges.ends import EndFinder
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.ranges import Ranges
from linfeas_gpu._records.spans import Spans
from linfeas_gpu._run.options import OptimumKeywords, takes
from linfeas_gpu._run.question import Question
from linfeas_gpu._run.rows.source import RowSource
from linfeas_gpu._run.run import ask
from linfeas_gpu._run.session import Session

_ENDS = {"both": (0, 1), "lower": (0,), "upper": (1,)}


@takes(OptimumKeywords)
def ranges(
    problem: Problem | Any,
    of: Any = None,
    *,
    ends: str = "both",
    **options: Unpack[OptimumKeywords],
) -> Ranges:
    """Find the least and the greatest value of variables or linear forms, over the solutions.

    Parameters
    ----------
    of
        Variables, by name, by a pattern such as ``"EX_*"``, by position or by a mask; or one
        vector of floats; or a matrix with a row for each form. By default, every variable.
    ends
        ``"both"``, ``"lower"`` or ``"upper"``.
    options
        An end is optimal once its value is within `gap` of its bound, relatively. `max_iter` is for
        each end, and `time_limit` for all. The rest are as for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.ranges(lf.Problem([[1, 2]], 4, bounds=(0, None))).upper.round(6)
    array([4., 2.])
    """

    def posed() -> tuple[Ranging, Problem]:
        if ends not in _ENDS:
            raise ValueError(f"ends must be 'both', 'lower' or 'upper'; got {ends!r}")
        checked = as_problem(problem, "ranges")
        forms, names = checked_forms(of, checked.shape[1], checked._columns)
        spans = Spans.within(forms, names, _ENDS[ends], to_host(checked.lo), to_host(checked.hi))
        spans.home = checked._home
        return Ranging(spans), checked

    return ask(posed, options)


class Ranging(Question[Ranges]):
    """The ends that are found stay in `spans`, also if the run is stopped or changes its way."""

    name = "ranges"

    def __init__(self, spans: Spans) -> None:
        self._spans = spans
        self._lazy: RowSource | None = None

    def agreed(self) -> dict[str, Any]:
        forms = self._spans.forms
        return {"ends": self._spans.sides, "of": forms @ np.cos(range(forms.shape[1]))}

    def fetches_rows(self, session: Session) -> bool:
        return True

    def by_rounds(self, session: Session, source: RowSource) -> Ranges:
        source.keeps_all = True
        self._lazy = None if session.options.lazy is None else source
        return self.unanswered(session, EndFinder(session, self._spans, source).found_all())

    def answer(self, session: Session) -> Ranges:
        return self.unanswered(session, EndFinder(session, self._spans).found_all())

    def unanswered(self, session: Session, reason: Reason) -> Ranges:
        taken = self._lazy.part if self._lazy else None
        facts = {"backend": session.backend, "tol": session.tol, "gap": session.options.gap}
        facts["rows"] = (taken or session.problem).shape[0]
        found = Ranges(self._spans, reason, session.seconds(), facts, session.tally.totals(), taken)
        found._read_from = session.problem._read_from
        return found
