"""The best point and the best bound so far, and the loop that closes the gap between them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.proposals import Candidate, Iterate, Multipliers, Point, Proposal
from linfeas_gpu._engine.question import Question
from linfeas_gpu._engine.verdict import Checked, as_returned, check_by_products, check_point
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.bracket


class Bracket:
    """Only what has passed the question's judges is kept."""

    def __init__(self, question: Question, gap: float) -> None:
        self.question = question
        self.gap = gap
        self.value = -question.sense * math.inf
        self.point: Checked | None = None
        self.proof = question.plain_proof
        self.multipliers: Array | None = None
        self.ray: Array | None = None
        self._record = self.value  # the best value so far, which a later point may have replaced
        self._reached: tuple[float, float, bool] = math.nan, math.nan, False

    @property
    def width(self) -> float:
        """Negative if the point's use of tol has taken it past the bound."""
        return self.question.sense * (self.proof.proved - self.value)

    @property
    def size(self) -> float:
        return max((abs(v) for v in (self.value, self.proof.proved) if math.isfinite(v)), default=0)

    @property
    def _allowed(self) -> float:
        """The width that the gap, or else tol, accounts for."""
        return max(self.gap * self.size, self.question.system.tol * self.proof.per_tol)

    def closed(self, finally_: bool = False) -> bool:
        """What tol accounts for is enough only `finally_`, or if it is small beside the data.

        Multipliers can be padded to make any width look small, so they only say when to look. What
        decides is whether the point, within tol, attains the bound too.
        """
        if self.point is None:
            return False
        allowed = self.question.system.tol * self.proof.per_tol
        width = self.width
        if not finally_:
            allowed = min(allowed, _TUNED.rounding * self.proof.magnitude)
            width = abs(width)
        if width <= self.gap * self.size < math.inf:
            return True
        if not (
            math.isfinite(width)
            and (finally_ or width <= max(allowed, 1e-3 * self.question.system.tol))
        ):
            return False
        if self._reached[:2] != (ends := (self.value, self.proof.proved)):
            self._reached = *ends, self.width <= 0 or self.question.reaches(self.point.x, *ends)
        return self._reached[2]

    @property
    def exact(self) -> bool:
        """Whether the two ends agree to rounding, so that no method could improve the answer."""
        return abs(self.width) <= _TUNED.exact_gap * self.size and self.closed()

    def offer(self, candidate: Candidate) -> None:
        if isinstance(candidate, Point):
            self.offer_point(candidate.x)
        elif isinstance(candidate, Multipliers):
            self.offer_multipliers(*candidate)
        elif self.point is not None and self.question.is_ray(candidate.direction):
            self.ray = candidate.direction

    def offer_point(self, x: Array) -> None:
        question = self.question
        x = as_returned(question.hard, question.hard.project(question.tidied(x)))
        value = question.value_at(x)
        if not math.isfinite(value):
            return
        better = question.sense * (value - self.value) > 0 or self._supersedes(value)
        # Among values that only rounding tells apart, a point that attains the bound too is best.
        settles = not better and self._attains_bound(x, value)
        if not (better or settles or self._leans_less(value)):
            return
        system = question.moved(x, value)
        point = check_by_products(system, x, plain=system.operator.always_recheck)
        nearer = self.point is None or point.distance < self.point.distance
        if point.feasible and (better or settles or nearer):
            self.value = value
            self.point = point
            self._record = question.sense * max(question.sense * v for v in (value, self._record))
            self._reached = math.nan, math.nan, False

    def _supersedes(self, value: float) -> bool:
        """Once the gap has closed, methods go on only to refine, so their later points are truer.

        An earlier one may owe its slightly better value to the tolerance.
        """
        sense = self.question.sense
        allowed = self.gap * self.size
        within_gap = sense * (self.proof.proved - value) <= allowed
        return within_gap and sense * (self._record - value) < _TUNED.leeway * allowed

    def _attains_bound(self, x: Array, value: float) -> bool:
        question = self.question
        bound = self.proof.proved
        near = abs(bound - value) <= question.system.tol * max(self.proof.per_tol, 1)
        return near and not self.closed(finally_=True) and question.reaches(x, value, bound)

    def _leans_less(self, value: float) -> bool:
        """Tell whether the best point has passed the bound, so that a worse one may be truer."""
        shortfall = self.question.sense * (self.proof.proved - value)
        reopens = -self.width <= self._allowed < shortfall
        return self.width < 0 and not reopens

    def offer_multipliers(self, y: Array, x: Array) -> None:
        question = self.question
        bound = question.bound(y, x, plain=question.system.operator.always_recheck)
        if question.sense * (self.proof.proved - bound.proved) > 0:
            self.proof = bound
            self.multipliers = y

    def restate(self, x: Array) -> None:
        """A proof's allowance for rounding depends on x, so judge it at the x that is returned."""
        y, self.multipliers, self.proof = self.multipliers, None, self.question.plain_proof
        if y is not None:
            self.offer_multipliers(y, x)


class BracketLoop(Loop):
    """The loop's system is the question's hard part. Its observer may read `bracket`."""

    bracket: Bracket
    ended_by = ""  # a limit or a stall, even if the bracket then proved to be closed

    def ask(self, bracket: Bracket, proposals: Iterator[Proposal]) -> Outcome:
        """Run until the method ends. Another question may follow, within the same limits."""
        self.bracket = bracket
        self._system = bracket.question.hard
        return self.run(proposals)

    @cached_property
    def ends(self) -> list[tuple[float, float]]:
        """The value and the bound at the start and after each iteration."""
        return []

    def _record(self, iterate: Iterate) -> None:
        self.ends.append((self.bracket.value, self.bracket.proof.proved))
        super()._record(iterate)

    def _standing(self) -> tuple[float, float]:
        return self.ends[-1]

    def _watch(self, iterate: Iterate) -> None:
        """An iterate is only shown here, since its distance says nothing of the objective."""

    def _judge(self, candidate: Candidate) -> Outcome | None:
        bracket = self.bracket
        may_refute = bracket.point is None and isinstance(candidate, Multipliers)
        if may_refute and (outcome := self._refutation(candidate)):  # type: ignore[arg-type]
            return outcome
        bracket.offer(candidate)
        if bracket.ray is not None and bracket.point is not None:
            return self._outcome("unbounded", bracket.point)
        return None

    def _wind_up(self, reason: str) -> Outcome:
        system = self._system
        bracket = self.bracket
        system.operator.stop_watching()
        self.ended_by = reason
        if not bracket.closed():
            bracket.offer_point(self._latest.x)
        point = bracket.point or check_point(system, self._latest.x)
        if reason == "stalled":
            system.operator.deadline = self._deadline
        closed = bracket.closed(finally_=reason == "stalled")
        return self._outcome("converged" if closed and reason != "interrupted" else reason, point)
