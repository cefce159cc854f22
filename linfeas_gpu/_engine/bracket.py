"""The best point and the best bound so far, and the loop that closes the gap between them."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from linfeas_gpu._device.place.clock import Reason, clock
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Change, Criterion
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.proposals import Candidate, Iterate, Multipliers, Point, Proposal
from linfeas_gpu._engine.verdict import Checked, as_returned, check_by_products, check_point

_ROUNDING = 1e-7  # Of a bound's terms. More lets tol close a wider gap early.
_EXACT_GAP = 1e-10  # Below this relative gap, no stage is asked to refine.
_LEEWAY = 0.01  # Of the gap, that a later and truer point may give up.


class Conclusion(NamedTuple):
    """All that an answer claims of an optimum. Each part has been judged as it stands here."""

    reason: Reason
    value: float
    bound: float
    multipliers: Array | None = None
    ray: Array | None = None
    change: Change | None = None


class Bracket:
    """It keeps only what has passed the criterion's judges, and in arrays of its own."""

    def __init__(self, criterion: Criterion, gap: float) -> None:
        self.criterion = criterion
        self.gap = gap
        self.value = -criterion.sense * math.inf
        self.point: Checked | None = None
        self.proof = criterion.plain_proof
        self.multipliers: Array | None = None
        self.ray: Array | None = None
        self._record = self.value  # the best value so far, which a later point may have replaced
        self._reached: tuple[float, float, bool] = math.nan, math.nan, False

    @property
    def width(self) -> float:
        """Negative if the point's use of tol has taken it past the bound."""
        return self.criterion.sense * (self.proof.proved - self.value)

    @property
    def size(self) -> float:
        return max((abs(v) for v in (self.value, self.proof.proved) if math.isfinite(v)), default=0)

    @property
    def _allowed(self) -> float:
        """The width that the gap, or else tol, accounts for."""
        return max(self.gap * self.size, self.criterion.system.tol * self.proof.per_tol)

    def closed(self, finally_: bool = False) -> bool:
        """What tol accounts for is enough only `finally_`, or if it is small beside the data.

        Multipliers can be padded to make any width look small, so they only say when to look. What
        decides is whether the point, within tol, attains the bound too.
        """
        if self.point is None:
            return False
        allowed = self.criterion.system.tol * self.proof.per_tol
        width = self.width
        if not finally_:
            allowed = min(allowed, _ROUNDING * self.proof.magnitude)
            width = abs(width)
        if width <= self.gap * self.size < math.inf:
            return True
        if not (
            math.isfinite(width)
            and (finally_ or width <= max(allowed, 1e-3 * self.criterion.system.tol))
        ):
            return False
        if self._reached[:2] != (ends := (self.value, self.proof.proved)):
            self._reached = *ends, self.width <= 0 or self.criterion.reaches(self.point.x, *ends)
        return self._reached[2]

    @property
    def exact(self) -> bool:
        """Whether the two ends agree to rounding, so that no method could improve the answer."""
        return abs(self.width) <= _EXACT_GAP * self.size and self.closed()

    def offer(self, candidate: Candidate) -> None:
        if isinstance(candidate, Point):
            self.offer_point(candidate.x)
        elif isinstance(candidate, Multipliers):
            self.offer_multipliers(*candidate)
        elif self.point is not None and self.criterion.is_ray(candidate.direction):
            self.ray = self.criterion.system.space.copy(candidate.direction)

    def offer_point(self, x: Array) -> None:
        criterion = self.criterion
        x = as_returned(criterion.hard, criterion.hard.project(criterion.tidied(x)))
        value = criterion.value_at(x)
        if not math.isfinite(value):
            return
        better = criterion.sense * (value - self.value) > 0 or self._supersedes(value)
        # Among values that only rounding tells apart, a point that attains the bound too is best.
        settles = not better and self._attains_bound(x, value)
        if not (better or settles or self._leans_less(value)):
            return
        system = criterion.moved(x, value)
        point = check_by_products(system, x, plain=system.operator.always_recheck)
        nearer = self.point is None or point.distance < self.point.distance
        if point.feasible and (better or settles or nearer):
            self.value = value
            self.point = point._replace(x=system.space.copy(x))
            self._record = criterion.sense * max(criterion.sense * v for v in (value, self._record))
            self._reached = math.nan, math.nan, False

    def _supersedes(self, value: float) -> bool:
        """Once the gap has closed, methods go on only to refine, so their later points are truer.

        An earlier one may owe its slightly better value to the tolerance.
        """
        sense = self.criterion.sense
        allowed = self.gap * self.size
        within_gap = sense * (self.proof.proved - value) <= allowed
        return within_gap and sense * (self._record - value) < _LEEWAY * allowed

    def _attains_bound(self, x: Array, value: float) -> bool:
        criterion = self.criterion
        bound = self.proof.proved
        near = abs(bound - value) <= criterion.system.tol * max(self.proof.per_tol, 1)
        return near and not self.closed(finally_=True) and criterion.reaches(x, value, bound)

    def _leans_less(self, value: float) -> bool:
        """Tell whether the best point has passed the bound, so that a worse one may be truer."""
        shortfall = self.criterion.sense * (self.proof.proved - value)
        reopens = -self.width <= self._allowed < shortfall
        return self.width < 0 and not reopens

    def offer_multipliers(self, y: Array, x: Array) -> None:
        criterion = self.criterion
        bound = criterion.bound(y, x, plain=criterion.system.operator.always_recheck)
        if criterion.sense * (self.proof.proved - bound.proved) > 0:
            self.proof = bound
            self.multipliers = criterion.system.space.copy(y)

    def with_point(self, x: Array) -> Bracket:
        """Return a bracket with the same proof and, if it passes, another point."""
        other = copy.copy(self)
        other.value = other._record = -self.criterion.sense * math.inf
        other.point = None
        other.offer_point(x)
        return other

    def leaning(self) -> float:
        """Return how far the point misses the rows that the multipliers rest on, as a tolerance."""
        if self.point is None or self.multipliers is None:
            return 0.0
        return self.criterion.leaning(self.multipliers, self.point.x, self.value)

    def conclusion(self, reason: Reason, x: Array) -> Conclusion:
        """A proof's allowance for rounding depends on x, so it is judged at the final x."""
        criterion = self.criterion
        sense = criterion.sense
        y = self.multipliers
        self.multipliers = None
        self.proof = criterion.plain_proof
        if y is not None:
            self.offer_multipliers(y, x)
        bound = self.proof.proved
        if criterion.doubts(bound if bound < 0 else self.value):
            bound = math.inf
        if reason is Reason.CONVERGED and not (math.isfinite(bound) and self.closed(finally_=True)):
            reason = Reason.STALLED

        # A point that uses tol can pass the bound. The weaker claim then stands for both.
        if sense * (self.value - bound) > 0 and sense > 0 and criterion.objective.cost is None:
            self.value = bound
        change = None
        if criterion.changes_problem and self.point is not None:
            change = self._settled_change(x, stays_closed=reason is Reason.CONVERGED)
        if sense * (self.value - bound) > 0:
            bound = self.value

        y = self.multipliers if math.isfinite(bound) else None
        if y is None and math.isfinite(bound):
            y = criterion.system.space.full(criterion.system.operator.shape[0], 0.0)
        return Conclusion(reason, self.value, bound, y, self.ray, change)

    def _settled_change(self, x: Array, stays_closed: bool) -> Change:
        """Take the neatest statement of the changed problem that passes, with its value."""
        criterion = self.criterion
        values = dict.fromkeys([self._safe_value(), self.value])
        for change in (each for value in values for each in criterion.changes(x, value)):
            self.value = change.value
            if criterion.attains(x, change) and (not stays_closed or self.closed(finally_=True)):
                break
        return change  # The last is the one with which x was accepted.

    def _safe_value(self) -> float:
        """Return a value at which there is a solution outright, if the gap has room for that."""
        sense = self.criterion.sense
        bound = self.proof.proved
        if not self.value or self.multipliers is None:
            return self.value
        owed = 4 * self.proof.per_tol * self.leaning()
        safe = sense * (min(sense * self.value, sense * bound) - owed)
        has_room = sense * (bound - safe) <= 0.999 * max(self.gap * self.size, self.width)
        return safe if has_room else self.value


class BracketLoop(Loop):
    """The loop's system is the question's hard part."""

    bracket: Bracket
    ended_by: Reason | None = (
        None  # a limit or a stall, even if the bracket then proved to be closed
    )

    def ask(self, bracket: Bracket, proposals: Iterator[Proposal]) -> Outcome:
        """Run until the method ends. Another question may follow, within the same limits."""
        self.bracket = bracket
        self._system = bracket.criterion.hard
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
            return self._outcome(Reason.UNBOUNDED, bracket.point)
        return None

    def _wind_up(self, reason: Reason) -> Outcome:
        system = self._system
        bracket = self.bracket
        clock().stop_watching()
        self.ended_by = reason
        if not bracket.closed():
            bracket.offer_point(self._latest.x)
        point = bracket.point or check_point(system, self._latest.x)
        if reason is Reason.STALLED:
            clock().watch()
        closed = bracket.closed(finally_=reason is Reason.STALLED)
        return self._outcome(
            Reason.CONVERGED if closed and reason is not Reason.INTERRUPTED else reason, point
        )
