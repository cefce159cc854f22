"""The slacks and duals of the interior-point method, and the elementwise work on them.

The *members* are the variables and then the unit rows, with the values ``[x, A x]``. End k of a
member, with the sign 1 if it is an upper end and -1 if not, asks for::

    sign * value + rate * t + slack - shift = sign * end,    slack * dual = mu

The ends that exist lie side by side in one vector, the bounds' first. An equation has no slack,
and one dual of either sign, so it is kept apart. Slacks are updated alongside the values, since
subtracting would lose the small ones. Functions of `xp` are formulas, which a backend may fuse.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from linfeas_gpu._device.fusion import clip
from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System

Slots = tuple[Array, Array]  # the places of each member's two ends, from 1, or else 0


class Limits(NamedTuple):
    """What is fixed about each end. A term that is None is absent."""

    member: Array
    sign: Array
    limit: Array
    soft: Array
    rate: Array
    price: Array  # zero where the end may not shift
    measured: Array  # 0 for a firm bound that stays put, where only rounding could give a residual
    share: Array  # of a sum that is this rank's to add, since every rank holds the bounds' ends


class Variables(NamedTuple):
    slack: Array
    dual: Array
    shift: Array = None  # None unless shifts have prices
    spare: Array = None  # the shift's dual, the price less `dual`. With no price it is 1.


class Ends:
    def __init__(self, system: System, objective: Objective) -> None:
        self._A, self._xp = A, xp = system.operator, system.xp
        space, unit, n, size = system.space, system.rows.inverse_norms, A.shape[1], sum(A.shape)

        def joined(values: PerMember | None, absent: float) -> Array:
            return space.full(size, absent) if values is None else xp.concat([*values])

        self.low = xp.concat([system.lo, system.rows.lower * unit])
        self.high = xp.concat([system.hi, system.rows.upper * unit])
        self.softness, prices = joined(objective.softness, 0.0), joined(objective.prices, math.inf)
        self._rates = rates = [joined(each, 0.0) for each in objective.rates or (None, None)]
        self.equation = (self.low == self.high) & xp.isinf(prices) & (rates[0] + rates[1] == 0)
        #: Whether a member's ends stay where they are.
        self.firm = (self.softness == 0) & xp.isinf(prices)
        present = [xp.isfinite(end) & ~self.equation for end in (self.low, self.high)]
        present = xp.reshape(xp.stack(present, axis=1), (-1,))
        self._places = places = space._indices(present)
        self._member = member = places // 2
        slots = xp.cumulative_sum(xp.astype(present, places.dtype))
        slots = xp.where(present, slots, xp.zeros_like(slots))
        self.slots: Slots = slots[0::2] + 0, slots[1::2] + 0
        self.of_bounds: Slots = self.slots[0][:n], self.slots[1][:n]
        self.of_rows: Slots = self.slots[0][n:], self.slots[1][n:]
        rate = None if objective.rates is None else self.of_ends(*rates)
        moving = ~self.spread(self.firm) | (member >= n)
        self.limits = Limits(
            member,
            2 * xp.astype(places - 2 * member, xp.float64) - 1,
            self.of_ends(-self.low, self.high),
            self.spread(self.softness),
            rate,
            objective.prices and self.spread(xp.where(xp.isfinite(prices), prices, 0.0)),
            xp.astype(moving if rate is None else moving | (rate != 0), xp.float64),
            self.spread(shares) if (shares := system.shares()) is not None else None,
        )

    def moved(self, t: float) -> tuple[Array, Array]:
        """Return the members' lower and upper ends at t. Those that have crossed meet half way."""
        if not t:
            return self.low, self.high
        low, high = self.low + t * self._rates[0], self.high - t * self._rates[1]
        middle = (low + high) / 2
        return self._xp.where(low > high, middle, low), self._xp.where(low > high, middle, high)

    def of_ends(self, low: Array, high: Array) -> Array:
        xp = self._xp
        return xp.take(xp.reshape(xp.stack([low, high], axis=1), (-1,)), self._places)

    def spread(self, of_members: Array) -> Array:
        """Give each end its member's value."""
        return self._xp.take(of_members, self._member)

    def dot(self, a: Array, b: Array) -> Array:
        return self._A.total(summed(self._A._fused, self.limits, a, b))

    def slacks(self, values: Array, t: Array) -> Array:
        e = self.limits
        slack = e.limit - e.sign * self.spread(values)
        return slack if e.rate is None else slack - t * e.rate

    def centred(self, slack: Array, mu: Array) -> Variables:
        """Return a start on the central path, or as near to it as the prices allow."""
        xp, e = self._xp, self.limits
        dual = mu / (slack + xp.sqrt(mu * e.soft))
        if e.price is None:
            return Variables(slack + e.soft * dual, dual)
        dual = xp.where(e.price > 0, 1 / (slack / mu + 2 / e.price), dual)
        spare = xp.where(e.price > 0, e.price - dual, 1.0)
        return Variables(mu / dual, dual, xp.where(e.price > 0, mu / spare, 0.0), spare)

    def pairs(self) -> Array:
        """Count the products that the path holds at mu."""
        e, ones = self.limits, self._xp.ones_like(self.limits.sign)
        return self.dot(ones if e.price is None else ones + self._xp.sign(e.price), ones)


def summed(xp: Any, e: Limits, a: Array, b: Array) -> Array:
    return xp.dot(a if e.share is None else a * e.share, b)


def gathered(xp: Any, slots: Slots, of_ends: Array) -> Array:
    """Give each member the sum over its ends."""
    return xp.pick(of_ends, slots[0]) + xp.pick(of_ends, slots[1])


def net(xp: Any, slots: Slots, of_ends: Array) -> Array:
    """Give each member its upper end's value less its lower end's."""
    return xp.pick(of_ends, slots[1]) - xp.pick(of_ends, slots[0])


def _products(xp: Any, e: Limits, v: Variables) -> Array:
    if v.shift is None:
        return summed(xp, e, v.slack, v.dual)
    return summed(xp, e, v.slack * v.dual + v.shift * v.spare, 0 * v.dual + 1)


def measured(xp: Any, e: Limits, v: Variables, values: Array, t: Array) -> tuple[Array, ...]:
    """Return each end's residual, and how fast its dual rises as it is pressed; and three sums."""
    r = (e.sign * xp.take(values, e.member) - e.limit) + (v.slack - e.soft * v.dual)
    give, paid = v.slack / v.dual + e.soft, None
    if v.shift is not None:
        r, give, paid = r - v.shift, give + v.shift / v.spare, summed(xp, e, v.shift, e.price)
    r = (r if e.rate is None else r + e.rate * t) * e.measured
    return r, 1 / give, _products(xp, e, v), summed(xp, e, r, r), paid


class Drift(NamedTuple):
    """How slacks and shifts would move if the duals stayed, and what that does to the ends."""

    slack: Array
    shift: Array
    pressure: Array
    force: Array


def _drift(slack: Array, shift: Array, residual: Array, stiff: Array) -> Drift:
    pressure = residual + slack if shift is None else residual + slack - shift
    return Drift(slack, shift, pressure, stiff * pressure)


def towards(
    xp: Any, e: Limits, v: Variables, state: tuple[Array, Array], target: Array, d: Variables | None
) -> Drift:
    """Aim the products at `target`, allowing for the predicted move d; or with none, at zero."""
    if d is None:
        return _drift(-v.slack, None if v.shift is None else -v.shift, *state)
    shift = None
    if v.shift is not None:
        shift = xp.where(e.price > 0, (target + d.shift * d.dual) / v.spare, 0.0) - v.shift
    return _drift((target - d.slack * d.dual) / v.dual - v.slack, shift, *state)


def evened(
    xp: Any, e: Limits, v: Variables, state: tuple[Array, Array], target: Array, *step: Any
) -> Drift:
    """Add to a drift what would bring the products after a step near to the target."""
    drift, after = step[0], advanced(xp, e, v, *step[1:])

    def missing(products: Array) -> Array:
        return xp.maximum(clip(xp, products, target / 10, 10 * target) - products, -10 * target)

    shift = None
    if v.shift is not None:
        shift = drift.shift + xp.where(
            e.price > 0, missing(after.shift * after.spare) / v.spare, 0.0
        )
    return _drift(drift.slack + missing(after.slack * after.dual) / v.dual, shift, *state)


def pressed(
    xp: Any, e: Limits, v: Variables, stiff: Array, change: Array, pressure: Array
) -> tuple[Array, Array, Array]:
    """Return the duals' response to a change in the values; its pull on t, and the duals' own."""
    dual = stiff * (e.sign * xp.take(change, e.member) + pressure)
    if e.rate is None:
        return dual, None, None
    return dual, summed(xp, e, e.rate, dual), summed(xp, e, e.rate, v.dual)


def completed(
    xp: Any, e: Limits, v: Variables, drift: Drift, dual: Array, along_t: Array, dt: Array
) -> tuple[Array, ...]:
    """Return the whole move, and the inverses of the longest primal and dual steps along it."""
    dual = dual if along_t is None else dual + dt * along_t
    slack, shift = drift.slack - v.slack / v.dual * dual, None
    primal, own = -slack / v.slack, -dual / v.dual
    if v.shift is not None:
        shift = drift.shift + v.shift / v.spare * dual
        primal = xp.maximum(primal, xp.where(e.price > 0, -shift / v.shift, 0.0))
        own = xp.maximum(own, xp.where(e.price > 0, dual / v.spare, 0.0))
    return slack, dual, shift, xp.largest(primal), xp.largest(own)


def advanced(
    xp: Any, e: Limits, v: Variables, d: Variables, primal: Array, dual: Array
) -> Variables:
    after = Variables(v.slack + primal * d.slack, v.dual + dual * d.dual)
    if v.shift is None:
        return after
    spare = v.spare - xp.where(e.price > 0, dual * d.dual, 0.0)
    return after._replace(shift=v.shift + primal * d.shift, spare=spare)


def products_after(xp: Any, e: Limits, v: Variables, *step: Any) -> tuple[Array]:
    return (_products(xp, e, advanced(xp, e, v, *step)),)
