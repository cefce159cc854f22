"""The augmented Lagrangian, divided by the penalty parameter, as a function to sweep.

For inequalities ``c(x) <= 0`` with multipliers u and the penalty parameter mu it is (Nocedal and
Wright, section 17.4)::

    objective / mu + 1/2 sum of max(0, c(x) + u / mu)^2

The sum is the proximity function of constraints that are each shifted by u / mu, so the descent
that solves a system minimises it too. Where a constraint may move at a price, the square becomes
Huber's function. Its points are x with t appended.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.sweep import Sweep, Sweeper
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.system import System


class Constraints(NamedTuple):
    """``sign * value + rate * t <= limit``: one side of every row, or of the bounds that move."""

    sign: float
    of_rows: bool
    limit: Array
    rate: Array
    price: Array
    softness: Array
    multipliers: Array


def shifted_violation(c: Constraints, values: Array, t: Array, penalty: float) -> Array:
    violation = c.sign * values - c.limit + c.multipliers / penalty
    return violation if c.rate is None else violation + t * c.rate


def slope(xp: Any, c: Constraints, violation: Array, penalty: float) -> Array:
    """Return the derivative of the penalty term. Times the penalty it is the next multiplier."""
    if c.softness is not None:
        return violation / (1 + penalty * c.softness)
    return violation if c.price is None else xp.minimum(violation, c.price / penalty)


def _penalty_terms(
    xp: Any,
    groups: tuple[Constraints, ...],
    values: Array,
    unit: Array,
    gradient: Array,
    t: Array,
    penalty: float,
) -> tuple[Array, Array, Array]:
    """Return the derivative by the values, twice the terms' sum, and the derivative by t.

    Rows give the inverse norms as `unit`. Variables give the rows' `gradient`, to be added to.
    """
    values = values if unit is None else unit * values
    by_value = twice = by_t = 0.0 * values
    for c in groups:
        violation = xp.maximum(shifted_violation(c, values, t, penalty), 0.0)
        derivative = slope(xp, c, violation, penalty)
        by_value = by_value + c.sign * derivative
        twice = twice + derivative * (violation if c.price is None else 2 * violation - derivative)
        if c.rate is not None:
            by_t = by_t + derivative * c.rate
    ones = 0.0 * values + 1
    by_value = gradient + by_value if unit is None else unit * by_value
    return by_value, xp.dot(twice, ones), xp.dot(by_t, ones)


def objective_term(
    xp: Any, point: Array, base: Array, cost: Array, anchor: Array, is_x: Array, weight: float
) -> tuple[Array, Array]:
    """Return the weighted objective, and its gradient added to `base`."""
    if anchor is None:
        return xp.dot(weight * cost, point), base + weight * cost
    away = is_x * (point - anchor)
    return xp.dot(weight / 2 * away, away), base + weight * away


class PenaltySweeper(Sweeper):
    """Sweeps the sum of the penalty terms."""

    def __init__(self, system: System, groups: list[Constraints], penalty: float) -> None:
        super().__init__(system.operator, system.rows)
        self.system = system
        self.groups = groups
        self.penalty = penalty

    def violations(self, point: Array) -> list[Array]:
        """Return each group's shifted violations, which are negative where there is slack."""
        x = point[:-1]
        t = point[-1]
        activity = self.system.rows.inverse_norms * self.system.operator.matvec(x)
        return [
            shifted_violation(c, activity if c.of_rows else x, t, self.penalty) for c in self.groups
        ]

    def sweep(self, point: Array) -> Sweep:
        system = self.system
        A = self.system.operator
        xp = self.system.xp
        x = point[:-1]
        t = point[-1]
        of_rows = tuple(c for c in self.groups if c.of_rows)
        of_bounds = tuple(c for c in self.groups if not c.of_rows)
        unit = system.rows.inverse_norms
        y, twice, by_t = system.fuse(
            _penalty_terms, of_rows, A.matvec(x), unit, None, t, self.penalty
        )
        gradient = A.rmatvec(y)
        twice = A.team.total(twice)
        by_t = A.team.total(by_t)
        if of_bounds:
            gradient, more, more_by_t = system.fuse(
                _penalty_terms, of_bounds, x, None, gradient, t, self.penalty
            )
            twice = twice + more
            by_t = by_t + more_by_t
        zero = system.space.zero
        return Sweep(xp.concat([gradient, xp.reshape(by_t, (1,))]), twice, zero, zero, zero)

    def on(self, block: Block) -> PenaltySweeper:
        def part(c: Constraints) -> Constraints:
            vectors = (None if v is None else block.part(v) for v in c[2:])
            return Constraints(c.sign, True, *vectors) if c.of_rows else c

        return PenaltySweeper(block.system, list(map(part, self.groups)), self.penalty)
