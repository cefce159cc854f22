"""The best point and the best bound so far, and the loop that closes the gap between them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.question import Question
from linfeas_gpu._engine.verdict import Checked, as_returned, check_by_products, check_point

_ROUNDING = 1e-7  # of a bound's terms. A gap this small is closed, if tol also accounts for it.


class Bracket:
    """Only what has passed the question's judges is kept."""

    def __init__(self, question: Question, gap: float) -> None:
        self.question, self.gap = question, gap
        self.value = -question.sense * math.inf
        self.point: Checked | None = None
        self.proof = question.plain_proof
        self.multipliers: Array | None = None
        self.ray: Array | None = None
        #: Whether a direct method is about to give the optimum itself, so that the run should wait.
        self.held = False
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
        allowed, width = self.question.system.tol * self.proof.per_tol, self.width
        if not finally_:
            allowed, width = min(allowed, _ROUNDING * self.proof.magnitude), abs(width)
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

    def offer(self, iterate: Iterate) -> None:
        if iterate.multipliers is not None:
            self.offer_multipliers(iterate.multipliers, iterate.x)
        if iterate.promising:
            self.offer_point(iterate.x, iterate.hold)

    def offer_point(self, x: Array, later_is_better: bool = False) -> None:
        question = self.question
        x = as_returned(question.hard, question.hard.project(question.tidied(x)))
        value = question.value_at(x)
        leeway = later_is_better * self.gap / 100 * self.size
        doubted = self.width < 0  # A point that leans less on tol is then the truer one.
        if -self.width <= self._allowed < question.sense * (self.proof.proved - value):
            doubted = False  # It would reopen a bracket that is closed.
        worse = question.sense * (value - self.value) <= -leeway
        # Among values that only rounding tells apart, a point that attains the bound too is best.
        settles = (
            worse
            and abs(self.proof.proved - value) <= question.system.tol * max(self.proof.per_tol, 1)
            and not self.closed(finally_=True)
            and question.reaches(x, value, self.proof.proved)
        )
        if math.isfinite(value) and (doubted or settles or not worse):
            system = question.moved(x, value)
            point = check_by_products(system, x, plain=system.operator.always_recheck)
            nearer = self.point is None or point.distance < self.point.distance
            if point.feasible and (settles or nearer or not worse):
                self.value, self.point, self._reached = value, point, (math.nan, math.nan, False)

    def offer_multipliers(self, y: Array, x: Array) -> None:
        question = self.question
        bound = question.bound(y, x, plain=question.system.operator.always_recheck)
        if question.sense * (self.proof.proved - bound.proved) > 0:
            self.proof, self.multipliers = bound, y

    def restate(self, x: Array) -> None:
        """A proof's allowance for rounding depends on x, so judge it at the x that is returned."""
        y, self.multipliers, self.proof = self.multipliers, None, self.question.plain_proof
        if y is not None:
            self.offer_multipliers(y, x)


class BracketLoop(Loop):
    """The loop's system is the question's hard part. Its observer may read `bracket`."""

    bracket: Bracket
    ended_by = ""  # a limit or a stall, even if the bracket then proved to be closed

    def ask(self, bracket: Bracket, iterates: Iterator[Iterate]) -> Outcome:
        """Run to a verdict. Another question may follow, within the same limits."""
        self.bracket, self._system = bracket, bracket.question.hard
        return self.run(iterates)

    @cached_property
    def ends(self) -> list[tuple[float, float]]:
        """The value and the bound at the start and after each iteration."""
        return []

    def _take(self, iterate: Iterate) -> Outcome | None:
        bracket = self.bracket
        bracket.offer(iterate)
        self.ends.append((bracket.value, bracket.proof.proved))
        return super()._take(iterate)

    def _standing(self) -> tuple[float, float]:
        return self.ends[-1]

    def _judge(self, iterate: Iterate, iteration: int) -> Outcome | None:
        bracket = self.bracket
        if bracket.point is None:
            return self._refutation(iterate)
        if iterate.ray is not None and bracket.question.is_ray(iterate.ray):
            bracket.ray = iterate.ray
            return self._outcome("unbounded", bracket.point)
        closed = not (iterate.hold or bracket.held) and bracket.closed()
        return self._outcome("converged", bracket.point) if closed else None

    def _wind_up(self, reason: str) -> Outcome:
        system, bracket = self._system, self.bracket
        system.operator.stop_watching()
        self.ended_by = reason
        bracket.offer_point(self._latest.x)
        point = bracket.point or check_point(system, self._latest.x)
        if reason == "stalled":
            system.operator.deadline = self._deadline
        closed = bracket.closed(finally_=reason == "stalled")
        return self._outcome("converged" if closed and reason != "interrupted" else reason, point)
