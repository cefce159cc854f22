"""The rounds of constraint generation, for any source of rows and any question.

A certificate or a bound for some of the rows is one for them all. So only points need checking.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, reason_of
from linfeas_gpu._engine.bracket import Conclusion
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.verdict import Checked
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._run.question import Question
from linfeas_gpu._run.rows.source import Answer, RowSource
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._show.messages import describe, describe_optimum


def generated(
    session: Session, source: RowSource, on_part: Callable[[], Question[Answer]], x0: Any
) -> Answer:
    """Every rank gets the answers of rank 0, so that all take the same course."""
    team = session.operator.team
    options = session.options
    tally = session.tally
    observe = session.observer()
    history: list[Any] = []
    reason = None
    answer: Any = None
    tally.enter("row_generation")
    try:
        while reason is None:
            with session.group.together():
                found = _on_the_part(session, source, on_part(), x0)
            answer = _with_best_bound(team.gathered(found)[0], answer)
            if answer.status in (Status.INFEASIBLE, Status.UNDECIDED):
                reason = answer.reason
                break
            x0 = answer.x
            if not source.take_missed(answer):
                break
            history.append(_standing(_undecided(answer, Reason.STALLED, source.distance)))
            ends = history[-1] if isinstance(answer, Optimum) else (None, None)
            tally.note(True, source.distance, *ends)
            x = session.space.asarray(to_host(answer.x))
            if team.anywhere(observe(len(history), x, source.distance, *ends)):
                reason = Reason.CALLBACK
            elif options.max_iter is not None and len(history) >= options.max_iter:
                reason = Reason.MAX_ITER
            team.read()
    except STOPS as cause:
        if answer is None:
            raise
        reason = reason_of(cause)
    session.clock.stop_watching()
    if reason is not None and answer.status is not Status.INFEASIBLE:
        answer = _undecided(answer, reason, source.distance)
    whole: Answer = source.for_the_whole(answer)
    is_recorded = reason in (Reason.CALLBACK, Reason.MAX_ITER) and history
    history += [] if is_recorded else [_standing(whole)]
    return replace(
        whole,
        history=np.array(history),
        iterations=len(history) - 1,
        sweeps=tally.sweeps,
        seconds=session.seconds(),
        stages=tally.totals(),
        backend=session.backend,
        tol=session.tol,
    )


def _on_the_part(session: Session, source: RowSource, question: Question[Answer], x0: Any) -> Any:
    if session.group.rank:
        return None
    options = session.options.unseen(
        x0=x0,
        tol=source.tol,
        backend=source.backend,
        lazy=None,
        group=session.group.by_itself(),
        deadline=session.clock.deadline,
    )
    return run(question, source.part, options)


def _with_best_bound(answer: Answer, before: Answer | None) -> Answer:
    """A round that was cut short may have proved less than the one before."""
    if not (isinstance(answer, Optimum) and isinstance(before, Optimum)):
        return answer
    has_lost = answer._kind.sense * (answer.bound - before.bound) > 0
    if answer.status is Status.UNDECIDED and has_lost and not before.flat:
        return replace(answer, bound=before.bound, multipliers=before.multipliers)
    return answer


def _standing(answer: Result | Optimum) -> Any:
    return answer.max_distance if isinstance(answer, Result) else (answer.value, answer.bound)


def _undecided(answer: Answer, reason: Reason, distance: float) -> Answer:
    """The point has not passed all the rows, so it attains nothing. A bound still holds."""
    fields: dict[str, Any] = {"status": Status.UNDECIDED, "reason": reason}
    if isinstance(answer, Result):
        distance = max(answer.max_distance, distance)
        outcome = Outcome(reason, Checked(answer.x, distance, False), None, [])
        fields |= {"max_distance": distance, "_interrupted": reason is Reason.INTERRUPTED}
        return replace(answer, **fields, message=describe(outcome, answer.margin))
    value = -answer._kind.sense * math.inf
    message = describe_optimum(answer._kind, Conclusion(reason, value, answer.bound))
    fields |= dict.fromkeys(("ray", "shifts", "bound_shifts", "problem"))
    return replace(answer, **fields, value=value, message=message)
