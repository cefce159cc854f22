"""The least or the greatest value of a linear form over the solutions.

For any y, ``cost @ x`` is at least the minimum over the bounds of ``(cost + A^T y) @ x``, less the
limit that the rows put on ``(A^T y) @ x``.
"""

import math
from dataclasses import replace
from functools import cached_property

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import with_row
from linfeas_gpu._engine.criteria.criterion import Asked, Bound, Change, Criterion
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import CANCELLATION


def is_within_tol(system: System, value: Array, bound: Array, length: Array, terms: Array) -> Array:
    """A form is held to tol as a row would be: as a distance, and in its own units.

    The arguments are numbers, or arrays for many forms.
    """
    miss = abs(bound - value) - 4 * system.resolution * terms
    tol = system.tol
    return (miss <= tol * length) & ((miss <= tol) | (miss <= tol * abs(value)))


class Least(Criterion):
    name = "least"
    sense = -1
    optimal_words = "The least value is {value:.6g}."
    no_bound = -math.inf

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        self.system = self.hard = system
        self._form, self._cost = asked["form"], -self.sense * asked["form"]
        self.objective = Objective(cost=self._cost)

    def value_at(self, x: Array) -> float:
        return self.system.operator.team.read(self._form @ x)[0]

    def moved(self, x: Array, value: float) -> System:
        return self.system

    @cached_property
    def plain_bound(self) -> float:
        system = self.system
        xp = self.system.xp
        cost = self._cost
        floor = cost * xp.where(cost > 0, system.lo, xp.where(cost < 0, system.hi, 0.0))
        least, size, count = system.operator.team.read(
            xp.sum(floor), xp.sum(abs(floor)), system.space.count(floor != 0)
        )
        return -self.sense * (least - (1e-15 * size if count > 1 else 0.0)) + 0.0

    def bound(self, y: Array, x: Array, plain: bool = True) -> Bound:
        least, trial = self.shortfall(y, x, plain)
        (give,) = self.system.operator.team.read(self.row_tolerance(y))
        return Bound(-self.sense * least, -self.sense * trial.gap, give, trial.magnitude)

    def reaches(self, x: Array, value: float, bound: float) -> bool:
        system = self.system
        squares, terms = system.operator.team.read(
            self._form @ self._form, abs(self._form) @ abs(x)
        )
        return bool(is_within_tol(system, value, bound, math.sqrt(squares), terms))

    def _is_worth(self, x: Array, change: Change) -> bool:
        (terms,) = self.system.operator.team.read(abs(self._form) @ abs(x))
        return self.sense * (change.value - self.value_at(x)) <= 1e-14 * terms

    def _capped(self, system: System, most: float) -> System | None:
        """Add the unit row that keeps the cost to `most` times its length."""
        xp = system.xp
        one = system.space.full(1, 1.0)
        lower, upper, unit, _ = system.rows
        cost = self._cost / xp.sqrt(self._cost @ self._cost)
        if (operator := with_row(system.operator, cost)) is None:
            return None
        rows = (lower, -math.inf * one), (upper, most * one), (unit, one)
        return replace(system, operator=operator, rows=Rows(*map(xp.concat, rows)))

    def attaining(self, value: float) -> System | None:
        (length,) = self.system.operator.team.read(self.system.xp.sqrt(self._cost @ self._cost))
        return self._capped(self.system, -self.sense * value / length) if length else None

    def recession(self) -> System | None:
        system = self.system
        xp = self.system.xp
        lower, upper, lo, hi = (
            xp.where(xp.isfinite(end), 0.0, end) for end in (*system.rows[:2], system.lo, system.hi)
        )
        cone = replace(system, rows=Rows(lower, upper, system.rows.inverse_norms), lo=lo, hi=hi)
        return self._capped(replace(cone, tol=CANCELLATION, single=False), -1.0)

    def from_recession(self, y: Array) -> Array:
        return self.system.space.ratio(y[:-1] * self.system.xp.sqrt(self._cost @ self._cost), y[-1])

    def is_ray(self, ray: Array) -> bool:
        """The cost must fall, and no end draw nearer by more than rounding."""
        system = self.system
        xp = self.system.xp
        A = system.operator.plain() or system.operator
        faults = system.space.count(~(self._cost @ ray < -1e-9 * (abs(self._cost) @ abs(ray))))
        of_rows = *system.rows[:2], A.matvec(ray), CANCELLATION * A.absolute_product(ray)
        for low, high, change, error in (of_rows, (system.lo, system.hi, ray, 0.0)):
            sound = (xp.isinf(low) | (-change <= error)) & (xp.isinf(high) | (change <= error))
            faults = faults + system.space.count(~sound)
        return not system.operator.team.read(system.operator.team.total(faults))[0]


class Greatest(Least):
    name = "greatest"
    sense = 1
    optimal_words = "The greatest value is {value:.6g}."
    no_bound = math.inf
