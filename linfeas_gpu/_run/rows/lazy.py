"""Rows that the caller's own function finds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from linfeas_gpu._device.place.clock import Reason, Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Asked, Criterion
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._run.rows.oracle import Oracle, Reply
from linfeas_gpu._run.rows.source import Answer, RowSource, far_along
from linfeas_gpu._run.rows.taken import Taken
from linfeas_gpu._run.session import Session
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.row_generation
_FEWEST_FORGOTTEN = 20_000  # With no more lazy rows than this, all are kept.
_FAR = (1e1, 1e4, 1e8)  # along a ray, beside the size of x
_SHOTS = 30  # at the boundary, along one axis


class Carried(NamedTuple):
    """What an answer keeps, so that the same question can go on from it."""

    function: Any
    stated: Problem
    asked: Asked
    #: The first point that the function objected to, and its rows there.
    witness: tuple[Array, Taken]
    taken: Taken | None
    inside: Array


class LazyRows(RowSource):
    """Its rows have no weight or rate. They are there as they are, whatever else moves."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._home = session.problem._home
        self.space = self._home.space
        self.oracle = Oracle(session)
        self.tol = session.tol
        self.backend = session.options.backend
        self._most_kept = _FEWEST_FORGOTTEN
        self._part: tuple[Taken | None, Problem] = None, session.problem
        self.taken: Taken | None = None
        #: A known solution of all the rows.
        self.inside: Array = None
        #: How far the latest point is from those rows of a reply that had been taken before.
        self.known_distance = 0.0
        self._witness: tuple[Array, Taken] | None = None

    @property
    def part(self) -> Problem:
        if (taken := self.taken) is not None and taken is not self._part[0]:
            stated = self._session.problem
            self._part = taken, stated._above(taken.A, taken.lower, taken.upper, names=taken.names)
        return self._part[1]

    def begin(self, criterion: type[Criterion] | None = None, asked: Asked | None = None) -> Any:
        self._asked = asked or {}
        of_rows = criterion.row_arguments if criterion else {}
        self._still = {name: still for name, still in of_rows.items() if name in self._asked}
        #: Whether an answer's value is the radius of a ball that must fit.
        self._keeps_margin = criterion is not None and criterion.exact_norms
        self._rounds = 0
        x0 = self._session.options.x0
        carried = getattr(x0, "_carried", None)
        if carried is not None and not self.keeps_all and self._is_same_question(carried):
            self.taken = carried.taken
            self.inside = carried.inside
            self._witness = carried.witness
        return x0

    def _is_same_question(self, carried: Carried) -> bool:
        """Rows that another function gave could refute a system that has a solution."""
        session = self._session
        if carried.function != session.options.lazy or carried.stated._home.space is not self.space:
            return False
        ends = (problem._ends().values() for problem in (carried.stated, session.problem))
        if not (
            self._are_equal(*ends) and self._are_equal(carried.asked.values(), self._asked.values())
        ):
            return False
        x, then = carried.witness
        now = self.oracle.ask(x)
        described = (
            [(rows.keys, rows.lower, rows.upper) for rows in (then, now.rows)] if now else []
        )
        return bool(described) and self._are_equal(*described)

    def _are_equal(self, *lists: Iterable[Array]) -> bool:
        ours, theirs = map(list, lists)
        return len(ours) == len(theirs) and all(
            a.shape == b.shape and bool(self.space.xp.all(a == b))
            for a, b in zip(ours, theirs, strict=True)
        )

    def asked_of_part(self) -> Asked:
        return self._asked_of(self.part)

    def _asked_of(self, part: Problem) -> Asked:
        added = part.shape[0] - self._session.problem.shape[0]
        return self._asked | {
            name: self.space.xp.concat([self._asked[name], self.space.full(added, still)])
            for name, still in self._still.items()
        }

    def with_arguments(self, answer: Optimum, of_whole: Asked) -> Optimum:
        asked = self._asked_of(answer.problem or self._session.problem)
        given = {name: self._home.give_back(v, self.space) for name, v in asked.items()}
        return replace(answer, _asked=answer._asked | given)

    def vector(self, given: Any) -> Array:
        return checks.real_array("x", given, self.space)

    def take_missed(self, answer: Result | Optimum) -> bool:
        x = self.vector(answer.x)
        self.distance = 0.0
        self._forget_slack_rows(answer, x)
        if isinstance(answer, Optimum) and answer.ray is not None:
            far_points = (self.vector(far_along(answer, factor)) for factor in _FAR)
            if not any(self.take(self.oracle.ask(far), far) for far in far_points):
                raise Stop(Reason.ENDLESS)
        else:
            margin = self._session.options.margin
            if self._keeps_margin and isinstance(answer, Optimum):
                margin = max(0.0, answer.value)
            before = self.taken
            misses = self.take(self.oracle.ask(x, margin), x, margin)
            if self.taken is before:
                # A hidden equation, once it has been taken, needs no margin.
                if misses and not getattr(answer, "flat", ()):
                    raise Stop(Reason.STALLED)
                if not margin or self.oracle.checks_balls or not self._probe(x, margin):
                    return False
        self._rounds += 1
        if self._rounds > _TUNED.most_lazy_rounds:
            raise Stop(Reason.ENDLESS)
        return True

    def take(self, reply: Reply | None, x: Array, margin: float = 0.0) -> bool:
        """Unless x passes the rows of a reply, keep the new ones that it misses, and say so."""
        if reply is None:
            return False
        space = self.space
        excess = reply.excess(x, margin)
        (distance,) = space.read(space.xp.max(excess))
        self.distance = max(self.distance, distance)
        if self.oracle.passes(reply, x, distance, margin):
            return False
        if self._witness is None and not margin:
            self._witness = x, reply.rows._replace(A=None, names=None)
        is_wanted = excess > 0
        if self.taken is not None:
            is_new = self.taken.lacks(reply.rows, space)
            is_wanted = is_wanted & is_new
            (self.known_distance,) = space.read(space.xp.max(space.xp.where(is_new, 0.0, excess)))
        if (new := reply.rows.where(is_wanted, space)).size:
            self.taken = new if self.taken is None else self.taken.joined(new, self._home)
        return True

    def _forget_slack_rows(self, answer: Result | Optimum, x: Array) -> None:
        """Keep the tighter half. More are allowed each time, so that the rounds cannot cycle."""
        taken = self.taken
        if taken is None or self.keeps_all or taken.size <= self._most_kept:
            return
        xp = self.space.xp
        excess = Reply(taken, self._home.backend.operator(taken.A, self.space)).excess(x)
        keep = excess >= min(float(xp.sort(excess)[taken.size // 2]), -self.tol)
        self.taken = taken.where(keep, self.space)
        self._most_kept = max(int(1.25 * self._most_kept), 2 * self.taken.size)

    def _probe(self, x: Array, margin: float) -> bool:
        """Show a function that sees only points some on each axis. Tell if a row was too near.

        Those that pass have a hull, and the ball within that is all the margin that they prove.
        """
        before = self.taken
        n = x.shape[0]
        reaches = [math.inf] * n
        for j, sign in itertools.product(range(n), (1.0, -1.0)):
            direction = sign * self.space.xp.astype(self.space.arange(n) == j, x.dtype)
            reach = _TUNED.probe_reach * margin * math.sqrt(n)
            for _ in range(_SHOTS):
                reply = self.oracle.ask(x + reach * direction)
                if self.take(reply, x, margin) and self.taken is not before:
                    return True
                if reply is None or (nearer := _blocked_at(reply, x, direction)) > reach - self.tol:
                    break
                reach = nearer
            else:
                reach = 0.0
            reaches[j] = min(reaches[j], reach)
        proved = math.fsum(reach**-2 for reach in reaches) ** -0.5 if min(reaches) > 0 else 0.0
        if proved < margin - self.tol:
            self.proved_margin = max(0.0, proved - self.tol)
            raise Stop(Reason.UNPROVED_MARGIN)
        return False

    def for_the_whole(self, answer: Answer, part: Problem) -> Answer:
        changes: dict[str, Any] = {}
        if isinstance(answer, Result):
            changes["max_distance"] = max(answer.max_distance, self.distance * answer.success)
        if self._witness is not None:
            question = self._session.options.lazy, self._session.problem, self._asked
            changes["_carried"] = Carried(*question, self._witness, self.taken, self.inside)
        return replace(answer, **changes, problem=answer.problem or part)


def _blocked_at(reply: Reply, x: Array, direction: Array) -> float:
    """Return how far x can go in a direction before it meets one of these rows."""
    xp = reply.operator.space.xp
    rate = reply.operator.matvec(direction)
    side = xp.where(rate > 0, reply.rows.upper, reply.rows.lower)
    steps = (side - reply.operator.matvec(x)) / xp.where(rate == 0, 1.0, rate)
    return max(0.0, float(xp.min(xp.where(rate == 0, math.inf, steps))))
