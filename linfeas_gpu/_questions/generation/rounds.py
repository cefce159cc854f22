"""The rounds of row generation, for any source of rows and any question.

A certificate or a bound for some of the rows is one for them all. So only points need checking.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.verdict import Checked
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._show.messages import describe, describe_optimum

Answer = TypeVar("Answer", Result, Optimum)
#: Puts the question to a part of the rows. It takes the part, and `x0`, `tol` and the limits.
Ask = Callable[..., Answer]


class GivesWay(Exception):
    """Row generation does not suit this problem, so all the rows are searched instead."""


class RowSource(ABC):
    #: The rows taken so far, with the bounds.
    part: Problem
    #: The tolerance to which the part is solved.
    tol: float
    #: How far the latest point is from the rows that are not in the part, as far as is known.
    distance = 0.0

    @abstractmethod
    def renew(self) -> None:
        """Give the next question on these rows a count of its own."""

    @abstractmethod
    def take_missed(self, answer: Result | Optimum) -> bool:
        """Add some rows that cut the answer off, and tell whether there were any."""

    @abstractmethod
    def for_the_whole(self, answer: Answer) -> Answer:
        """Restate an answer on the part as the caller is to have it."""


def generated(session: Session, source: RowSource, ask: Ask[Answer], x0: Any) -> Answer:
    """Every rank gets the answers of rank 0, so that all take the same course."""
    A, options, tally = session.operator, session.options, session.tally
    history: list[Any] = []
    reason = None
    answer: Any = None
    tally.enter("row_generation")
    memory = None if options.memory_limit == np.inf else options.memory_limit
    try:
        while reason is None:
            with session.together():
                limits = {
                    "time_limit": max(0.0, A.deadline - time.monotonic()),
                    "memory_limit": memory,
                }
                found = None
                if session.rank == 0:
                    found = ask(source.part, x0=x0, tol=source.tol, progress=False, **limits)
            answer = A.rank_team.gathered(found)[0]
            if answer.status in (Status.INFEASIBLE, Status.UNDECIDED):
                history.append(_standing(answer, source))
                break
            x0 = answer.x
            missed = source.take_missed(answer)
            history.append(_standing(answer, source))
            tally.note(True, source.distance, None, None)
            if not missed:
                break
            x = A.space.asarray(to_host(answer.x))
            if A.anywhere(session.observe(len(history), x, source.distance)):
                reason = "callback"
            elif options.max_iter is not None and len(history) >= options.max_iter:
                reason = "max_iter"
            A.read()
    except (Stop, KeyboardInterrupt) as cause:
        if answer is None:
            raise
        reason = cause.args[0] if isinstance(cause, Stop) else "interrupted"
    A.stop_watching()
    if answer.status == Status.UNDECIDED:
        reason = answer.reason
    if reason is not None:
        answer = _undecided(answer, reason, source.distance)
    whole: Answer = source.for_the_whole(answer)
    return replace(
        whole,
        history=np.array(history or [_standing(answer, source)]),
        iterations=max(0, len(history) - 1),
        sweeps=tally.sweeps,
        seconds=session.seconds(),
        stages=tally.totals(),
        backend=session.backend,
        tol=options.tol,
    )


def _standing(answer: Result | Optimum, source: RowSource) -> Any:
    if isinstance(answer, Result):
        return max(answer.max_distance, source.distance)
    return answer.value, answer.bound


def _undecided(answer: Result | Optimum, reason: str, distance: float) -> Result | Optimum:
    """The point has not passed all the rows, so it attains nothing. A bound still holds."""
    fields: dict[str, Any] = {"status": Status.UNDECIDED, "reason": reason}
    if isinstance(answer, Result):
        distance = max(answer.max_distance, distance)
        outcome = Outcome(reason, Checked(answer.x, distance, False), None, [])
        message = describe(outcome, "auto", answer.margin, True, False)
        interrupted = reason == "interrupted"
        return replace(
            answer, **fields, max_distance=distance, message=message, _interrupted=interrupted
        )
    value = answer._no_value
    message = describe_optimum(answer.question, reason, value, answer.bound, "", False)
    nothing: dict[str, Any] = dict.fromkeys(("ray", "shifts", "bound_shifts", "problem"))
    return replace(answer, **fields, **nothing, value=value, message=message)


def far_along(answer: Optimum, factor: float) -> Array:
    x, ray = (to_host(v).astype(float) for v in (answer.x, answer.ray))
    return x + factor * (1 + abs(x).max()) / abs(ray).max() * ray
