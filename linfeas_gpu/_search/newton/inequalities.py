"""The inequalities of the interior-point method, with their slacks and duals.

The *values* are ``[x, A x]``, with unit rows. Each finite bound on a value is one inequality. With
the sign 1 for an upper bound and -1 for a lower, its conditions on the central path are::

    sign * value + rate * t + slack - shift - softness * dual = sign * bound
    slack * dual = mu
    shift * (price - dual) = mu

`Objective` says what t and the shifts are. The inequalities lie side by side in one vector, the
variables' first. An equation has no slack, and one dual of either sign, so it is kept apart.
Slacks are updated alongside the values, since subtracting would lose the small ones.

Functions of `xp` are formulas, which a backend may fuse.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import clip
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System

_CENTRALITY_BAND = 10  # Narrower keeps products more even, with larger corrections.


class Slots(NamedTuple):
    """The places of each value's two inequalities, counted from 1. An absent one has place 0."""

    lower: Array
    upper: Array


class Constants(NamedTuple):
    """What is fixed about each inequality. A term that is None is absent."""

    value: Array  # the place of the value that it bounds
    sign: Array
    bound: Array  # times the sign
    softness: Array
    rate: Array
    price: Array  # zero where no shift is allowed
    has_residual: Array  # 0 for a bound that x always meets, where only rounding could leave one
    share: Array  # of a sum that is this rank's to add, since every rank holds the variables


class Variables(NamedTuple):
    slack: Array
    dual: Array
    shift: Array = None  # None unless shifts have prices
    shift_dual: Array = None  # the price less the dual, or 1 where there is no price


class Linearisation(NamedTuple):
    residual: Array  # of each inequality's first condition
    weight: Array  # dual over slack, or what stands for it: how fast the dual rises when pressed


class RightHandSide(NamedTuple):
    """A Newton right-hand side, after the slacks and the shifts have been eliminated."""

    slack: Array  # how the slacks would move if the duals stayed
    shift: Array
    residual: Array  # the residual after that move
    weighted: Array  # the residual times the weight


class Inequalities:
    def __init__(self, system: System, objective: Objective, strays: bool = False) -> None:
        """If x `strays`, its bounds are met only in the limit, as the rows are."""
        space = system.space
        xp = system.xp
        unit = system.rows.inverse_norms
        n = system.operator.shape[1]
        self._system = system

        def per_value(terms: PerMember | None, absent: float) -> Array:
            return space.full(n + unit.shape[0], absent) if terms is None else xp.concat([*terms])

        self.lower = xp.concat([system.lo, system.rows.lower * unit])
        self.upper = xp.concat([system.hi, system.rows.upper * unit])
        self.softness = per_value(objective.softness, 0.0)
        prices = per_value(objective.prices, math.inf)
        self._rates = [per_value(each, 0.0) for each in objective.rates or (None, None)]
        unmoved = xp.isinf(prices) & (self._rates[0] + self._rates[1] == 0)
        self.is_equation = (self.lower == self.upper) & unmoved
        #: Whether a value's bounds may not shift.
        self.is_hard = (self.softness == 0) & xp.isinf(prices)

        present = self._interleaved(xp.isfinite(self.lower), xp.isfinite(self.upper))
        present = present & ~self._interleaved(self.is_equation, self.is_equation)
        self._places = space.flatnonzero(present)
        self._value = self._places // 2
        slots = xp.cumulative_sum(xp.astype(present, self._places.dtype))
        slots = xp.where(present, slots, xp.zeros_like(slots))
        self.slots = Slots(slots[0::2] + 0, slots[1::2] + 0)
        self.of_variables = Slots(self.slots.lower[:n], self.slots.upper[:n])
        self.of_rows = Slots(self.slots.lower[n:], self.slots.upper[n:])

        rate = None if objective.rates is None else self.from_sides(*self._rates)
        has_residual = ~self.from_values(self.is_hard) | (self._value >= (0 if strays else n))
        shares = system.shares()
        self.constants = Constants(
            value=self._value,
            sign=2 * xp.astype(self._places - 2 * self._value, xp.float64) - 1,
            bound=self.from_sides(-self.lower, self.upper),
            softness=self.from_values(self.softness),
            rate=rate,
            price=objective.prices and self.from_values(xp.where(xp.isfinite(prices), prices, 0.0)),
            has_residual=xp.astype(
                has_residual if rate is None else has_residual | (rate != 0), xp.float64
            ),
            share=None if shares is None else self.from_values(shares),
        )

    def _interleaved(self, lower: Array, upper: Array) -> Array:
        xp = self._system.xp
        return xp.reshape(xp.stack([lower, upper], axis=1), (-1,))

    def from_sides(self, lower: Array, upper: Array) -> Array:
        """Give each inequality its own of two numbers for each value."""
        return self._system.xp.take(self._interleaved(lower, upper), self._places)

    def from_values(self, per_value: Array) -> Array:
        """Give each inequality the number of the value that it bounds."""
        return self._system.xp.take(per_value, self._value)

    def bounds_at(self, t: float) -> tuple[Array, Array]:
        """Return the values' lower and upper bounds at t. Those that have crossed meet half way."""
        if not t:
            return self.lower, self.upper
        xp = self._system.xp
        lower = self.lower + t * self._rates[0]
        upper = self.upper - t * self._rates[1]
        middle = (lower + upper) / 2
        return xp.where(lower > upper, middle, lower), xp.where(lower > upper, middle, upper)

    def dot(self, a: Array, b: Array) -> Array:
        return self._system.operator.team.total(_dot(self._system.fuse, self.constants, a, b))

    def slacks(self, values: Array, t: Array) -> Array:
        c = self.constants
        slack = c.bound - c.sign * self.from_values(values)
        return slack if c.rate is None else slack - t * c.rate

    def centred(self, slack: Array, mu: Array) -> Variables:
        """Return a start on the central path, or as near to it as the prices allow."""
        xp = self._system.xp
        c = self.constants
        dual = mu / (slack + xp.sqrt(mu * c.softness))
        if c.price is None:
            return Variables(slack + c.softness * dual, dual)
        dual = xp.where(c.price > 0, 1 / (slack / mu + 2 / c.price), dual)
        shift_dual = xp.where(c.price > 0, c.price - dual, 1.0)
        shift = xp.where(c.price > 0, mu / shift_dual, 0.0)
        return Variables(mu / dual, dual, shift, shift_dual)

    def complementary_pairs(self) -> Array:
        """Count the products that the central path holds at mu."""
        xp = self._system.xp
        c = self.constants
        ones = xp.ones_like(c.sign)
        return self.dot(ones if c.price is None else ones + xp.sign(c.price), ones)


def _dot(xp: Any, c: Constants, a: Array, b: Array) -> Array:
    return xp.dot(a if c.share is None else a * c.share, b)


def sum_of_sides(xp: Any, slots: Slots, per_inequality: Array) -> Array:
    """Give each value the sum over its inequalities."""
    return xp.pick(per_inequality, slots.lower) + xp.pick(per_inequality, slots.upper)


def upper_less_lower(xp: Any, slots: Slots, per_inequality: Array) -> Array:
    """Give each value its upper inequality's number less its lower inequality's."""
    return xp.pick(per_inequality, slots.upper) - xp.pick(per_inequality, slots.lower)


def _complementarity(xp: Any, c: Constants, v: Variables) -> Array:
    if v.shift is None:
        return _dot(xp, c, v.slack, v.dual)
    return _dot(xp, c, v.slack * v.dual + v.shift * v.shift_dual, 0 * v.dual + 1)


def linearised(xp: Any, c: Constants, v: Variables, values: Array, t: Array) -> tuple[Array, ...]:
    """Return a `Linearisation`, the complementarity, the squared residual and the shifts' cost."""
    residual = (c.sign * xp.take(values, c.value) - c.bound) + (v.slack - c.softness * v.dual)
    compliance = v.slack / v.dual + c.softness
    cost = None
    if v.shift is not None:
        residual = residual - v.shift
        compliance = compliance + v.shift / v.shift_dual
        cost = _dot(xp, c, v.shift, c.price)
    if c.rate is not None:
        residual = residual + c.rate * t
    residual = residual * c.has_residual
    squares = _dot(xp, c, residual, residual)
    return residual, 1 / compliance, _complementarity(xp, c, v), squares, cost


def _right_hand_side(slack: Array, shift: Array, at: Linearisation) -> RightHandSide:
    residual = at.residual + slack if shift is None else at.residual + slack - shift
    return RightHandSide(slack, shift, residual, at.weight * residual)


def affine_side(xp: Any, v: Variables, at: Linearisation) -> RightHandSide:
    """Aim every complementary product at zero."""
    return _right_hand_side(-v.slack, None if v.shift is None else -v.shift, at)


def corrector_side(
    xp: Any, c: Constants, v: Variables, at: Linearisation, target: Array, affine: Variables
) -> RightHandSide:
    """Aim the products at the target, allowing for the affine direction's second-order term."""
    slack = (target - affine.slack * affine.dual) / v.dual - v.slack
    shift = None
    if v.shift is not None:
        wanted = (target + affine.shift * affine.dual) / v.shift_dual
        shift = xp.where(c.price > 0, wanted, 0.0) - v.shift
    return _right_hand_side(slack, shift, at)


def centrality_side(
    xp: Any,
    c: Constants,
    v: Variables,
    at: Linearisation,
    target: Array,
    side: RightHandSide,
    trial: tuple[Variables, float, float],
) -> RightHandSide:
    """Add what would bring the products after a trial step into a band round the target."""
    after = stepped(xp, c, v, *trial)
    band = _CENTRALITY_BAND

    def correction(products: Array) -> Array:
        inside = clip(xp, products, target / band, band * target)
        return xp.maximum(inside - products, -band * target)

    shift = None
    if v.shift is not None:
        wanted = correction(after.shift * after.shift_dual) / v.shift_dual
        shift = side.shift + xp.where(c.price > 0, wanted, 0.0)
    return _right_hand_side(side.slack + correction(after.slack * after.dual) / v.dual, shift, at)


def dual_direction(
    xp: Any, c: Constants, v: Variables, weight: Array, change: Array, residual: Array
) -> tuple[Array, Array, Array]:
    """Return the duals' step for a change in the values; its pull on t, and the duals' own."""
    step = weight * (c.sign * xp.take(change, c.value) + residual)
    if c.rate is None:
        return step, None, None
    return step, _dot(xp, c, c.rate, step), _dot(xp, c, c.rate, v.dual)


def back_substituted(
    xp: Any, c: Constants, v: Variables, side: RightHandSide, dual: Array, per_t: Array, dt: Array
) -> tuple[Array, ...]:
    """Return the steps in the slacks, duals and shifts, and the inverses of the longest lengths."""
    if per_t is not None:
        dual = dual + dt * per_t
    slack = side.slack - v.slack / v.dual * dual
    shift = None
    primal_ratio = -slack / v.slack
    dual_ratio = -dual / v.dual
    if v.shift is not None:
        shift = side.shift + v.shift / v.shift_dual * dual
        primal_ratio = xp.maximum(primal_ratio, xp.where(c.price > 0, -shift / v.shift, 0.0))
        dual_ratio = xp.maximum(dual_ratio, xp.where(c.price > 0, dual / v.shift_dual, 0.0))
    return slack, dual, shift, xp.largest(primal_ratio), xp.largest(dual_ratio)


def stepped(
    xp: Any, c: Constants, v: Variables, d: Variables, primal: Array, dual: Array
) -> Variables:
    """Return the variables after a step of these two lengths along d."""
    after = Variables(v.slack + primal * d.slack, v.dual + dual * d.dual)
    if v.shift is None:
        return after
    shift_dual = v.shift_dual - xp.where(c.price > 0, dual * d.dual, 0.0)
    return after._replace(shift=v.shift + primal * d.shift, shift_dual=shift_dual)


def complementarity_after(
    xp: Any, c: Constants, v: Variables, d: Variables, primal: Array, dual: Array
) -> tuple[Array]:
    return (_complementarity(xp, c, stepped(xp, c, v, d, primal, dual)),)
