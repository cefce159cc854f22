"""The elementwise work of an interior-point step on the variables, the rows and a few scalars.

Eliminating the slacks and the duals leaves ``[D, A^T; A, -E]`` with diagonal D and E. It is scaled
by ``C = D^(-1/2)`` and ``R = E^(-1/2)`` to the form that `NewtonSystems` solves.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import clip, ratio
from linfeas_gpu._search.newton.inequalities import Slots, sum_of_sides, upper_less_lower

_HELD_RADIUS = 100  # Times the proximal radius, for a variable with a bound and a cost.
_T_REGULARISATION = 1e-2  # More keeps an unbounded t tame, and slows a bounded one.
_LEAST_CENTRING_ROOT = 0.03  # Lower aims further, and jams more often.


class Columns(NamedTuple):
    slots: Slots
    lo: Array  # the bounds that may not shift
    hi: Array
    strays: bool  # whether x may leave them on its way
    free: Array  # 0 for a fixed variable, and else 1
    spring: Array  # how stiffly a soft equation holds the variable to `side`; None if none does
    side: Array
    softness: Array
    anchor: Array
    cost: Array


class UnitRows(NamedTuple):
    slots: Slots
    unit: Array
    lower: Array
    upper: Array
    is_equation: Array  # 1 or 0
    side: Array
    softness: Array


class Regularisation(NamedTuple):
    """A slight pull towards the current point, which keeps a free variable's step in proportion."""

    mu: Array
    #: The curvature, over mu, of the barrier of rows that are not in the system.
    outside_curvature: Array
    #: A length that is typical of each variable.
    length: Array
    #: How many of those it may move for about mu.
    radius: float


def column_values(xp: Any, c: Columns, x: Array, dual: Array) -> tuple[Array, ...]:
    """Return x within its hard bounds, and three sums.

    They are its squared length, its part of the objective's size, and the square of how far it
    strays.
    """
    inside = clip(xp, x, c.lo, c.hi)
    outside = xp.dot(x - inside, x - inside) if c.strays else None
    x = x if c.strays else inside
    size = None if c.cost is None else xp.dot(c.cost, x)
    if c.anchor is not None:
        size = xp.dot(x - c.anchor, x - c.anchor)
    if c.spring is not None:
        duals = sum_of_sides(xp, c.slots, dual)
        stretch = x - c.side
        size = xp.dot(c.softness * duals * duals + c.spring * stretch * stretch, 0 * x + 1)
    return inside, xp.dot(inside, inside), size, outside


def row_values(xp: Any, r: UnitRows, product: Array, y: Array) -> tuple[Array, ...]:
    """Return the activities, the equations' residuals, y for the caller's rows, and four sums.

    The sums are phi, 2 f, the soft rows' part of the objective's size, and the squared residual.
    """
    activity = r.unit * product
    violation = activity - clip(xp, activity, r.lower, r.upper)
    residual = r.is_equation * (activity - r.side - r.softness * y)
    sums = xp.dot(violation, violation), xp.dot(r.softness * y, y), xp.dot(residual, residual)
    return activity, residual, r.unit * y, xp.largest(abs(violation)), *sums


def duality_measure(xp: Any, complementarity: Array, pairs: Array, mu: Array) -> tuple[Array, ...]:
    """Return mu and the duality gap. With no inequality at all, mu falls by a fixed factor."""
    mu = xp.where(pairs > 0, ratio(xp, complementarity, pairs), mu / 100)
    return mu, xp.maximum(complementarity, mu)


def column_scales(
    xp: Any, c: Columns, x: Array, combined: Array, weight: Array, dual: Array, r: Regularisation
) -> tuple[Array, Array]:
    """Return C and the gradient of the Lagrangian. `combined` is A^T y."""
    radius = r.radius * (abs(x) + r.length)
    curvature = sum_of_sides(xp, c.slots, weight)
    if c.cost is not None:  # A cost and a bound hold a variable between them.
        radius = xp.where(curvature > 0, _HELD_RADIUS * radius, radius)
    curvature = curvature + r.mu * (r.outside_curvature + 1 / (radius * radius))
    gradient = combined + upper_less_lower(xp, c.slots, dual)
    if c.spring is not None:
        curvature = curvature + c.spring
        gradient = gradient + c.spring * (x - c.side)
    if c.anchor is not None:
        curvature = curvature + 1
        gradient = gradient + (x - c.anchor)
    if c.cost is not None:
        gradient = gradient + c.cost
    return c.free / xp.sqrt(curvature), gradient


def row_scales(xp: Any, r: UnitRows, weight: Array, norms: Array, cap: float) -> tuple[Array, ...]:
    """Return how readily a row's value follows its y, then R, and then R for the caller's rows.

    No row of ``R A C`` is longer than the cap, which is a regularisation of the duals.
    """
    compliance = ratio(xp, 1.0, sum_of_sides(xp, r.slots, weight))
    least = r.unit * norms / cap
    diagonal = compliance + r.is_equation * r.softness + least * least
    R = ratio(xp, xp.where(compliance > 0, 1.0, r.is_equation), xp.sqrt(diagonal))
    return compliance, R, r.unit * R


def column_side(xp: Any, slots: Slots, weighted: Array, C: Array, gradient: Array) -> tuple[Array]:
    total = upper_less_lower(xp, slots, weighted)
    return (-C * (total if gradient is None else total + gradient),)


def row_side(
    xp: Any, slots: Slots, weighted: Array, R: Array, compliance: Array, residual: Array
) -> tuple[Array, Array]:
    total = upper_less_lower(xp, slots, weighted)
    side = compliance * total if residual is None else compliance * total + residual
    return -R * side, total


def row_direction(
    xp: Any, R: Array, v: Array, compliance: Array, weighted: Array
) -> tuple[Array, Array]:
    """Return the steps in y and in the rows' values."""
    return R * v, compliance * (R * v - weighted)


def plus_multiple(xp: Any, a: Array, multiple: Array, b: Array) -> tuple[Array]:
    return (a + multiple * b,)


def step_lengths(xp: Any, fraction: float, *inverses: Array) -> tuple[Array, ...]:
    """Go a fixed fraction of the way to the boundary, and no further than a full step."""
    return tuple(1 / xp.maximum(each / fraction, 1.0) for each in inverses)


def t_direction(
    xp: Any, t: Array, mu: Array, slack: Array, per_t: Array, of_step: Array, of_duals: Array
) -> tuple[Array]:
    """Return the step in t after which the duals' pull on it is 1, given three parts of that."""
    radius = abs(t) + slack
    curvature = abs(per_t) + _T_REGULARISATION * mu / (radius * radius)
    return ((1 - of_step - of_duals) / curvature,)


def centring_target(
    xp: Any, affine_gap: Array, mu: Array, pairs: Array, most_sigma: float
) -> tuple[Array]:
    """Return sigma times mu, by Mehrotra's rule ``sigma = (mu_affine / mu)^3``."""
    fall = clip(xp, ratio(xp, affine_gap, mu * pairs), _LEAST_CENTRING_ROOT, 1.0)
    return (mu * xp.minimum(fall * fall * fall, most_sigma),)


def coupling(xp: Any, softness: Array, dy: Array) -> tuple[Array]:
    """Return the squared residual that a dual step without its primal step would leave."""
    return (xp.dot(softness * dy, softness * dy),)


def final_lengths(
    xp: Any, primal: Array, dual: Array, infeasibility: Array, coupled: Array, *residuals: Array
) -> tuple[Array, Array, Array]:
    """Take equal lengths where unequal ones would add more residual than there is.

    Also return the part of the first residuals that the step leaves.
    """
    equal = coupled > residuals[0] + residuals[1]
    shorter = xp.minimum(primal, dual)
    lengths = xp.where(equal, shorter, primal), xp.where(equal, shorter, dual)
    return *lengths, infeasibility * (1 - shorter)


def multipliers(
    xp: Any, r: UnitRows, dual: Array, y: Array, length: Array, dy: Array
) -> tuple[Array]:
    """Taken from the duals, an inequality's y keeps its sign and its small digits."""
    return (upper_less_lower(xp, r.slots, dual) + r.is_equation * (y + length * dy),)
