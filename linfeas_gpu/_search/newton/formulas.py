"""The elementwise work of a Newton step on the variables, the rows and its few scalars."""

from __future__ import annotations

from typing import Any, NamedTuple

from linfeas_gpu._device.fusion import clip, ratio
from linfeas_gpu._device.space import Array
from linfeas_gpu._search.newton.slacks import Slots, gathered, net

_TO_THE_BOUNDARY = 0.999
_SMALLEST_SIGMA = 0.03


class Columns(NamedTuple):
    slots: Slots
    lo: Array  # the firm bounds
    hi: Array
    free: Array  # 0 for a fixed variable, and else 1
    holding: Array  # how stiffly a soft equation holds the variable to `side`; None if none does
    side: Array
    softness: Array
    anchor: Array
    cost: Array


class UnitRows(NamedTuple):
    slots: Slots
    unit: Array
    low: Array
    high: Array
    equations: Array  # 1 or 0
    side: Array
    softness: Array


def column_values(xp: Any, c: Columns, x: Array, dual: Array) -> tuple[Array, ...]:
    """Return x within its firm bounds, its squared length, and its part of the objective's size."""
    x = clip(xp, x, c.lo, c.hi)
    size = None if c.cost is None else xp.dot(c.cost, x)
    if c.anchor is not None:
        size = xp.dot(x - c.anchor, x - c.anchor)
    if c.holding is not None:
        duals, away = gathered(xp, c.slots, dual), x - c.side
        size = xp.dot(c.softness * duals * duals + c.holding * away * away, 0 * x + 1)
    return x, xp.dot(x, x), size


def row_values(xp: Any, r: UnitRows, product: Array, y: Array) -> tuple[Array, ...]:
    """Return the activities, the equations' residuals, y for the caller's rows, and four sums."""
    activity = r.unit * product
    missed = activity - clip(xp, activity, r.low, r.high)
    off = r.equations * (activity - r.side - r.softness * y)
    sums = xp.dot(missed, missed), xp.dot(r.softness * y, y), xp.dot(off, off)
    return activity, off, r.unit * y, xp.largest(abs(missed)), *sums


def mean_product(xp: Any, products: Array, pairs: Array, mu: Array) -> tuple[Array, Array]:
    mu = xp.where(pairs > 0, ratio(xp, products, pairs), mu / 100)
    return mu, xp.maximum(products, mu)


def column_scales(
    xp: Any, c: Columns, x: Array, force: Array, ends: tuple[Array, Array], pull: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Return the columns' scales and the gradient. `force` is A^T y."""
    (stiff, dual), (mu, resistance, room) = ends, pull
    # A slight pull towards the current point keeps a free variable's step in proportion.
    reach = 3 * (abs(x) + room)
    curvature = gathered(xp, c.slots, stiff) + mu * (resistance + 1 / (reach * reach))
    gradient = force + net(xp, c.slots, dual)
    if c.holding is not None:
        curvature, gradient = curvature + c.holding, gradient + c.holding * (x - c.side)
    if c.anchor is not None:
        curvature, gradient = curvature + 1, gradient + (x - c.anchor)
    return c.free / xp.sqrt(curvature), gradient if c.cost is None else gradient + c.cost


def row_scales(xp: Any, r: UnitRows, stiff: Array, norms: Array, cap: float) -> tuple[Array, ...]:
    """Return how readily a row's value follows its y, its scale, and that for the caller's row."""
    give, capped = ratio(xp, 1.0, gathered(xp, r.slots, stiff)), r.unit * norms / cap
    softness = give + r.equations * r.softness + capped * capped
    R = ratio(xp, xp.where(give > 0, 1.0, r.equations), xp.sqrt(softness))
    return give, R, r.unit * R


def column_side(xp: Any, slots: Slots, force: Array, C: Array, gradient: Array) -> tuple[Array]:
    total = net(xp, slots, force)
    return (-C * (total if gradient is None else total + gradient),)


def row_side(
    xp: Any, slots: Slots, force: Array, R: Array, give: Array, off: Array
) -> tuple[Array, Array]:
    total = net(xp, slots, force)
    return -R * (give * total if off is None else give * total + off), total


def row_change(xp: Any, R: Array, v: Array, give: Array, force: Array) -> tuple[Array, Array]:
    return R * v, give * (R * v - force)


def plus_multiple(xp: Any, a: Array, multiple: Array, b: Array) -> tuple[Array]:
    return (a + multiple * b,)


def step_lengths(xp: Any, *inverses: Array) -> tuple[Array, ...]:
    return tuple(1 / xp.maximum(each / _TO_THE_BOUNDARY, 1.0) for each in inverses)


def t_step(xp: Any, t: Array, mu: Array, room: Array, *pulls: Array) -> tuple[Array]:
    """The pulls on t are those of a unit step in t, of the step without it, and of the duals."""
    reach = abs(t) + room
    return ((1 - pulls[1] - pulls[2]) / (abs(pulls[0]) + 1e-2 * mu / (reach * reach)),)


def target(xp: Any, products: Array, mu: Array, pairs: Array) -> tuple[Array]:
    """Mehrotra's rule, from the products that the predictor would leave."""
    fall = clip(xp, ratio(xp, products, mu * pairs), _SMALLEST_SIGMA, 1.0)
    return (mu * fall * fall * fall,)


def spoiled(xp: Any, softness: Array, dy: Array) -> tuple[Array]:
    return (xp.dot(softness * dy, softness * dy),)


def tied_lengths(
    xp: Any, primal: Array, dual: Array, left: Array, harm: Array, *residuals: Array
) -> tuple[Array, Array, Array]:
    """Unequal steps leave a residual where x or a shift is tied to the duals: that is `harm`."""
    tied, both = harm > residuals[0] + residuals[1], xp.minimum(primal, dual)
    return xp.where(tied, both, primal), xp.where(tied, both, dual), left * (1 - both)


def multipliers(
    xp: Any, r: UnitRows, dual: Array, y: Array, step: Array, dy: Array
) -> tuple[Array]:
    """Taken from the duals, an inequality's y keeps its sign and its small digits."""
    return (net(xp, r.slots, dual) + r.equations * (y + step * dy),)
