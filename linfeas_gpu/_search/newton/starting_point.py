"""Where the interior-point method starts: near a given x, and on the central path."""

from __future__ import annotations

import math
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.equilibration import balance
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.newton.inequalities import Inequalities, Variables, upper_less_lower
from linfeas_gpu._search.presolve.scaling import geometric_units
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.interior_point
_EQUATION_WEIGHT = 1e4  # In Mehrotra's start. More meets equations better, and factors worse.
_STARTING_BAND = 1e3  # Round mu, for its products. Narrower forgets more of the cost.
_WIDER_SLACKS = 3  # Times a typical one. More is surer, and takes more steps.
_WIDER_DUALS = 10  # Times a typical one. More is surer, and takes more steps.


class Start(NamedTuple):
    x: Array
    #: The initial slacks, beside the size of x. With zero, they are as large as its violations.
    #: With None, the slacks and the duals are Mehrotra's.
    slack: float | None
    #: The initial duals, beside those that the objective suggests.
    duals: float = 1.0
    t: float = 0.0
    #: The duality measure, if it is known better than the objective suggests.
    mu: float | None = None
    #: If x is nearly right, the initial slack of each variable's bounds, and that of the rows.
    known_slacks: tuple[Array, float] | None = None


class PrimalDualIterate(NamedTuple):
    x: Array
    t: Array
    y: Array  # for unit rows
    variables: Variables
    mu: Array
    infeasibility: Array  # the part of the first residuals that is left
    lengths: Array  # typical of each variable


def starting_point(
    system: System, objective: Objective, inequalities: Inequalities, start: Start
) -> PrimalDualIterate:
    A = system.operator
    space = system.space
    xp = system.xp
    unit = system.rows.inverse_norms
    n = A.shape[1]

    # Slacks are chosen in equilibrated units, in which one number suits them all.
    column_units = balance(system, _TUNED.scaling_rounds, damped=True).columns
    if start.known_slacks is None:
        row_units = _row_units(system, column_units)
        length = _initial_slack(system, inequalities, start, column_units, row_units)
        lengths = length * column_units
    else:
        row_units = xp.ones_like(unit)
        lengths, length = start.known_slacks
    wanted = xp.concat([lengths, length * row_units])

    lower, upper = inequalities.bounds_at(start.t)
    inset = xp.minimum(wanted, (upper - lower) / 2)
    lower = lower + inset
    upper = upper - inset
    x = space.clip(start.x, lower[:n], upper[:n])
    values = space.clip(xp.concat([x, unit * A.matvec(x)]), lower, upper)
    least = inequalities.from_values(xp.where(inset > 0, inset, wanted))
    slack = xp.maximum(inequalities.slacks(values, start.t), least)

    if start.mu is None:
        units = xp.concat([column_units, row_units])
        mu = start.duals * _initial_mu(system, objective, inequalities, slack, length, units)
    else:
        mu = space.zero + start.mu
    variables = inequalities.centred(slack, mu)
    y = upper_less_lower(system.fuse, inequalities.of_rows, variables.dual)
    return PrimalDualIterate(x, space.zero + start.t, y, variables, mu, space.zero + 1, lengths)


def least_squares_point(
    system: System, systems: NewtonSystems, cost: Array, inequalities: Inequalities, x: Array
) -> PrimalDualIterate:
    """Mehrotra's starting point for a linear cost: section 14.2 of Nocedal and Wright.

    One factorisation gives the x and the y that satisfy the equations with the least slacks and the
    least duals. Those are then shifted to be positive, and again to have like products.
    """
    A = system.operator
    space = system.space
    xp = system.xp
    unit = system.rows.inverse_norms
    n = A.shape[1]
    column_units = geometric_units(system, _TUNED.geometric_rounds)
    row_units = _row_units(system, column_units)
    units = inequalities.from_values(xp.concat([column_units, row_units]))

    lower, upper = inequalities.lower[n:], inequalities.upper[n:]
    has_side = xp.astype(xp.isfinite(lower) | xp.isfinite(upper), xp.float64)
    R = xp.where(lower == upper, _EQUATION_WEIGHT, has_side) / row_units
    C = xp.where(system.lo < system.hi, column_units, 0.0)
    factors = systems.factor(R * unit, C)
    x = system.project(x)
    x = x + C * factors.solve(0 * x, -R * system.distances(x), checked=False)[0]
    y = R * factors.solve(-C * cost, 0 * R, checked=False)[1]
    reduced_cost = cost + A.rmatvec(unit * y)

    slack = inequalities.slacks(xp.concat([x, unit * A.matvec(x)]), 0.0) / units
    dual = inequalities.from_values(xp.concat([-reduced_cost, y]))
    dual = inequalities.constants.sign * dual * units
    boxed = inequalities.from_values(xp.isfinite(inequalities.upper - inequalities.lower))
    dual = xp.where(boxed, space.positive_part(dual), dual)
    primal_shift, dual_shift = _shifts(system, inequalities, slack, dual)

    lengths = primal_shift * column_units
    slack = (space.positive_part(slack) + primal_shift) * units
    dual = (space.positive_part(dual) + dual_shift) / units
    mu = space.ratio(inequalities.dot(slack, dual), inequalities.complementary_pairs())
    dual = space.clip(dual, mu / slack / _STARTING_BAND, _STARTING_BAND * mu / slack)
    y = upper_less_lower(system.fuse, inequalities.of_rows, dual) + xp.where(lower == upper, y, 0.0)
    return PrimalDualIterate(x, space.zero, y, Variables(slack, dual), mu, space.zero + 1, lengths)


def widened(
    system: System, inequalities: Inequalities, point: PrimalDualIterate
) -> PrimalDualIterate:
    """Return a fresh start at the same x, with slacks and duals well above the typical ones."""
    xp = system.xp
    units = inequalities.from_values(xp.concat([point.lengths, _row_units(system, point.lengths)]))

    def typical(values: Array) -> Array:
        squares = inequalities.dot(values, values)
        return xp.sqrt(system.space.ratio(squares, inequalities.complementary_pairs()))

    slack, dual, _, _ = point.variables
    more_slack = _WIDER_SLACKS * typical(slack / units) * units
    more_dual = _WIDER_DUALS * typical(dual * units) / units
    return point._replace(
        y=point.y + upper_less_lower(system.fuse, inequalities.of_rows, more_dual),
        variables=Variables(slack + more_slack, dual + more_dual),
        infeasibility=system.space.zero + 1,
    )


def _shifts(system: System, inequalities: Inequalities, slack: Array, dual: Array) -> list[Array]:
    """Return what to add to the slacks and to the duals.

    Mehrotra begins with the most negative of each. A typical one is less swayed by one odd row.
    Slacks that are too small jam the steps, so theirs is the geometric mean of the two.
    """
    space = system.space
    xp = system.xp
    ones = xp.ones_like(slack)

    def typical_shortfall(values: Array) -> Array:
        short = space.positive_part(-values)
        return xp.sqrt(
            inequalities.dot(short, short) / (1 + inequalities.dot(xp.sign(short), ones))
        )

    worst = 1.5 * space.largest(space.positive_part(-slack))
    shifts = xp.sqrt(worst * typical_shortfall(slack)), typical_shortfall(dual)
    slack, dual = space.positive_part(slack + shifts[0]), space.positive_part(dual + shifts[1])
    products = inequalities.dot(slack, dual)
    return [
        shift + space.ratio(products, 2 * inequalities.dot(other, ones)) + 1e-8
        for shift, other in zip(shifts, (dual, slack), strict=True)
    ]


def _row_units(system: System, column_units: Array) -> Array:
    units = system.rows.inverse_norms * system.operator.row_norms(column_units)
    return system.xp.where(units > 0, units, 1.0)


def _initial_slack(
    system: System, inequalities: Inequalities, start: Start, column_units: Array, row_units: Array
) -> float:
    A = system.operator
    xp = system.xp
    violation, size = A.team.read(
        A.team.maximum(system.space.largest(abs(system.distances(start.x)) / row_units)),
        xp.sqrt(xp.mean((start.x / column_units) ** 2)),
    )
    slack = start.slack or 0.0
    if length := max(violation * (slack or 1.0), slack * size):
        return length
    # The start is the origin and violates nothing, so only the bounds can suggest a length.
    units = inequalities.from_values(xp.concat([column_units, row_units]))
    sizes = abs(inequalities.constants.bound) / units
    used = xp.astype(sizes > 0, xp.float64)
    logs = xp.log(xp.where(sizes > 0, sizes, 1.0))
    total, count = A.team.read(inequalities.dot(logs, used), inequalities.dot(used, used))
    return math.exp(total / count) if count else 1.0


def _initial_mu(
    system: System,
    objective: Objective,
    inequalities: Inequalities,
    slack: Array,
    length: float,
    units: Array,
) -> Array:
    """Return a mu at which the duals are about as large as the objective needs them."""
    space = system.space
    xp = system.xp
    column_units = units[: system.operator.shape[1]]
    if objective.cost is not None:
        costs = objective.cost * column_units
        return length * xp.sqrt(xp.mean(costs * costs))
    if (rate := inequalities.constants.rate) is not None:
        pull_on_t = inequalities.dot(rate, 1 / slack)
        return space.ratio(space.zero + 1, pull_on_t) + xp.astype(pull_on_t <= 0, xp.float64)
    if objective.prices is not None:
        prices = xp.concat([*objective.prices]) * units
        return length * _geometric_mean(system, xp.where(xp.isfinite(prices), prices, 0.0))
    if objective.anchor is not None:
        return xp.mean((length * column_units) ** 2)
    stiffness = space.ratio(units * units, inequalities.softness)
    return length * length * _geometric_mean(system, stiffness)


def _geometric_mean(system: System, per_value: Array) -> Array:
    """Return the mean of the positive numbers, or 1."""
    A = system.operator
    xp = system.xp
    n = A.shape[1]
    logs = xp.log(xp.where(per_value > 0, per_value, 1.0))
    used = xp.astype(per_value > 0, xp.float64)
    total, count = (xp.sum(v[:n]) + A.team.total(xp.sum(v[n:])) for v in (logs, used))
    return xp.exp(system.space.ratio(total, count))
