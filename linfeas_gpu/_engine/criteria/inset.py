"""What `tighten` and `center` share: the largest t by which ends can move in, each at its rate.

By weak duality any y gives ``t <= -D(y) / s``, where s is the sum of each end's weight in y times
its rate. Two ends that move towards each other give a bound of their own, where they meet.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

from linfeas_gpu._device.place.space import EPSILON, Array
from linfeas_gpu._engine.criteria.criterion import Bound, Criterion
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import CANCELLATION


class Inset(Criterion):
    sense = 1
    no_bound = math.inf

    def _set_rates(self, system: System, lower: PerMember, upper: PerMember) -> None:
        """Rates are in the caller's units. Those of ends that are absent are dropped."""
        xp = system.xp
        rows = system.rows
        ends = PerMember(system.lo, rows.lower), PerMember(system.hi, rows.upper)
        self._ends = ends
        self.system = system
        lower, upper = self._rates = [
            PerMember(*(xp.where(xp.isfinite(e), r, 0.0) for e, r in zip(end, rate, strict=True)))
            for end, rate in zip(ends, (lower, upper), strict=True)
        ]
        unit = rows.inverse_norms
        self.objective = Objective(rates=(lower, upper)).with_rows(lambda rate: rate * unit)
        moving = system.count_rows(lower.rows + upper.rows > 0)
        self.moves_something = bool(moving) or bool(xp.any(lower.bounds + upper.bounds > 0))
        self.hard = self._with_ends(
            lambda sign, end, rate: xp.where(rate > 0, sign * math.inf, end)
        )

    def _with_ends(self, changed: Callable[[float, Array, Array], Array]) -> System:
        low, high = (
            PerMember(*map(partial(changed, sign), end, rate))
            for sign, end, rate in zip((-1.0, 1.0), self._ends, self._rates, strict=True)
        )
        rows = self.system.rows._replace(lower=low.rows, upper=high.rows)
        return replace(self.system, rows=rows, lo=low.bounds, hi=high.bounds)

    def _least(self, rooms: Sequence[PerMember], rates: Sequence[PerMember]) -> float:
        """Return the least of room over rate, among the ends that move."""
        A = self.system.operator
        xp = self.system.xp
        least = self.system.space.zero + math.inf
        for room, rate in zip(itertools.chain(*rooms), itertools.chain(*rates), strict=True):
            if room.shape[0]:
                least = xp.minimum(least, xp.min(xp.where(rate > 0, room / rate, math.inf)))
        return -A.team.read(A.team.maximum(-least))[0]

    def value_at(self, x: Array) -> float:
        activity = self.system.operator.matvec(x)
        low, high = self._ends
        rounding = 2 * EPSILON * abs(x)  # A bound must hold exactly.
        below = PerMember(x - low.bounds - rounding, activity - low.rows)
        above = PerMember(high.bounds - x - rounding, high.rows - activity)
        return self._least([below, above], self._rates)

    def moved(self, x: Array, value: float) -> System:
        return self._with_ends(lambda sign, end, rate: end - sign * value * rate)

    def refuted(self, level: float) -> System:
        return self.moved(None, level)

    def _meeting(self, give: Array) -> float:
        """Return the t at which two ends first meet, if rows are wider by so much."""
        low, high = self._ends
        return self._least(
            [PerMember(high.bounds - low.bounds, high.rows - low.rows + give)], [self._moving]
        )

    @cached_property
    def plain_bound(self) -> float:
        return self._meeting(0.0)

    @property
    def plain_proof(self) -> Bound:
        bound = self.plain_bound
        per_tol = self._meeting(2e-6 * self.allowance) - bound if math.isfinite(bound) else 0.0
        per_tol = per_tol / 1e-6 if math.isfinite(per_tol) else 0.0
        return Bound(bound, bound, per_tol, 1e-2 * per_tol)

    @property
    def _moving(self) -> PerMember:
        lower, upper = self._rates
        return PerMember(lower.bounds + upper.bounds, lower.rows + upper.rows)

    def bound(self, y: Array, x: Array, plain: bool = True) -> Bound:
        A = self.system.operator
        space = self.system.space
        lower, upper = self._rates
        shortfall, trial = self.shortfall(y, x, plain)
        part = space.positive_part
        z = trial.combined
        of_rows = A.team.total(part(y) @ upper.rows + part(-y) @ lower.rows)
        s, give = A.team.read(
            of_rows + part(-z) @ upper.bounds + part(z) @ lower.bounds, self.row_tolerance(y)
        )
        if not s > 0:
            return Bound(math.inf, math.inf)
        proved = -shortfall / s
        return Bound(proved + 1e-14 * abs(proved), -trial.gap / s, give / s, trial.magnitude / s)

    def recession(self) -> System | None:
        if math.isfinite(self.plain_bound):
            return None
        if self.endless:
            ones = self.system.xp.ones_like(self.system.lo)
            return replace(self.system, lo=ones, hi=ones)
        xp = self.system.xp
        unit = self.system.rows.inverse_norms
        cone = self._with_ends(
            lambda sign, end, rate: xp.where(xp.isfinite(end), -sign * rate, end)
        )
        rates = self._rates[0].rows + self._rates[1].rows
        (length,) = cone.operator.team.read(
            cone.operator.team.maximum(cone.space.largest(rates * unit))
        )
        still = cone.count_rows((cone.rows.lower == 0) | (cone.rows.upper == 0))
        return replace(cone, tol=(CANCELLATION if still else 1e-6) * (length or 1.0), single=False)

    def is_ray(self, ray: Array) -> bool:
        """Every moving end must recede, and no other draw nearer by more than rounding."""
        system = self.system
        low, high = self._ends
        A = system.operator.plain() or system.operator
        xp = system.xp
        change = PerMember(ray, A.matvec(ray))
        error = PerMember(0 * ray, CANCELLATION * A.absolute_product(ray))
        faults = system.space.zero
        for sign, ends, rates in zip((-1.0, 1.0), (low, high), self._rates, strict=True):
            for end, rate, moved, slack in zip(ends, rates, change, error, strict=True):
                sound = xp.where(rate > 0, -sign * moved > 100 * slack, sign * moved <= slack)
                faults = faults + system.space.count(xp.isfinite(end) & ~sound)
        return (self.moves_something or self.endless) and not system.operator.team.read(
            system.operator.team.total(faults)
        )[0]
