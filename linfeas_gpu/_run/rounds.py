"""The rounds of constraint generation, for any source of rows and any question.

A certificate or a bound for some of the rows is one for them all. So only points need checking.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, Stop, reason_of
from linfeas_gpu._engine.bracket import Conclusion
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.verdict import Checked
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.question import Question
from linfeas_gpu._run.rows.source import Answer, RowSource
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._show.messages import describe, describe_optimum


class Rounds(Generic[Answer]):
    """Every rank gets the answers of rank 0, so that all take the same course."""

    def __init__(
        self, session: Session, source: RowSource, on_part: Callable[[], Question[Answer]], x0: Any
    ) -> None:
        self._session = session
        self._source = source
        self._on_part: Callable[[], Question[Answer]] = on_part
        self._x0 = x0
        #: The latest answer, or an earlier one that proves more, with the rows that it is about.
        self._kept: tuple[Answer, Problem] | None = None
        self._history: list[Any] = []

    def answer(self) -> Answer:
        session = self._session
        reason: Reason | None = None
        session.tally.enter("row_generation")
        try:
            while not self._advance():
                self._show()
        except STOPS as cause:
            if self._kept is None:
                raise
            reason = reason_of(cause)
        session.clock.stop_watching()
        whole: Answer = self._source.for_the_whole(*self._concluded(reason))
        if self._history and reason in (Reason.CALLBACK, Reason.MAX_ITER):
            self._history.pop()  # The last round has been shown already.
        history = [*self._history, _standing(whole)]
        return replace(
            whole,
            history=np.array(history),
            iterations=len(history) - 1,
            sweeps=session.tally.sweeps,
            seconds=session.seconds(),
            stages=session.tally.totals(),
            backend=session.backend,
            tol=session.tol,
        )

    def _advance(self) -> bool:
        """Take one round, and tell whether the kept answer is the answer."""
        answer = self._solved(self._session.clock.deadline)
        if answer.status is not Status.UNDECIDED:
            return answer.status is Status.INFEASIBLE or not self._source.take_missed(answer)
        # A few rows may be nearly unbounded, and so harder to solve than they are with more.
        has_point = isinstance(answer, Optimum) and math.isfinite(answer.value)
        if has_point and answer.reason is Reason.STALLED:
            part = self._source.part
            if has_passed := not self._source.take_missed(answer):
                self._kept = answer, part
            return has_passed
        raise Stop(answer.reason)

    def _solved(self, deadline: float) -> Answer:
        session = self._session
        part = self._source.part
        with session.group.together():
            found = None
            if not session.group.rank:
                found = run(self._on_part(), part, self._options(x0=self._x0, deadline=deadline))
        answer: Answer = session.operator.team.gathered(found)[0]
        if any(stage.name == "highs" for stage in answer.stages):
            session.tally.enter("highs")
            session.tally.enter("row_generation")
        if self._kept is None or not _proves_less(answer, self._kept[0]):
            self._kept = answer, part
        self._x0 = answer.x
        return answer

    def _options(self, **changes: Any) -> Options:
        session = self._session
        source = self._source
        alone = session.group.by_itself()
        return session.options.unseen(
            tol=source.tol, backend=source.backend, lazy=None, group=alone, **changes
        )

    def _so_far(self) -> tuple[Any, Any]:
        """Return the latest point, and what the history is to say."""
        assert self._kept is not None
        answer = _undecided(self._kept[0], Reason.STALLED, self._source)
        return answer.x, _standing(answer)

    def _show(self) -> None:
        session = self._session
        team = session.operator.team
        distance = self._source.distance
        x, standing = self._so_far()
        self._history.append(standing)
        count = len(self._history)
        ends = standing if isinstance(standing, tuple) else (None, None)
        session.tally.note(True, distance, *ends)
        x = checks.real_array("x", x, session.space)
        if team.anywhere(session.observer()(count, x, distance, *ends)):
            raise Stop(Reason.CALLBACK)
        if session.options.max_iter is not None and count >= session.options.max_iter:
            raise Stop(Reason.MAX_ITER)
        team.read()

    def _concluded(self, reason: Reason | None) -> tuple[Answer, Problem]:
        assert self._kept is not None
        answer, part = self._kept
        return answer if reason is None else _undecided(answer, reason, self._source), part


def _proves_less(answer: Answer, before: Answer) -> bool:
    """A round that was cut short may not have got as far as the one before."""
    if not (isinstance(answer, Optimum) and isinstance(before, Optimum)):
        return False
    has_lost = answer._kind.sense * (answer.bound - before.bound) > 0
    return answer.status is Status.UNDECIDED and has_lost and not before.flat


def _standing(answer: Result | Optimum) -> Any:
    return answer.max_distance if isinstance(answer, Result) else (answer.value, answer.bound)


def _undecided(answer: Answer, reason: Reason, source: RowSource) -> Answer:
    """The point has not passed all the rows, so it attains nothing. A bound still holds."""
    fields: dict[str, Any] = {"status": Status.UNDECIDED, "reason": reason}
    if isinstance(answer, Result):
        distance = max(answer.max_distance, source.distance)
        outcome = Outcome(reason, Checked(answer.x, distance, False), None, [])
        fields |= {"max_distance": distance, "_interrupted": reason is Reason.INTERRUPTED}
        return replace(answer, **fields, message=describe(outcome, answer.margin))
    value = -answer._kind.sense * math.inf if source.proved_margin is None else source.proved_margin
    message = describe_optimum(answer._kind, Conclusion(reason, value, answer.bound))
    fields |= dict.fromkeys(("ray", "shifts", "bound_shifts", "problem"))
    return replace(answer, **fields, value=value, message=message)
