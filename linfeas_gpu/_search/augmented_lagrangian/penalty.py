"""The choice of the penalty parameter, at the start and after each update of the multipliers."""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import excess
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.farkas import lost_to_bounds
from linfeas_gpu._search.descent.lbfgs import Evaluation
from linfeas_gpu._search.search import Estimate
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.augmented_lagrangian
_KEEPING_UP = 0.3  # A subproblem that leaves less of its gradient bears more penalty.
_LAGGING = 1.0  # A subproblem that leaves more of its gradient needs less penalty.
_DECREASE = 0.7  # Of the penalty: lower backs off faster.


def first_penalty(system: System, objective: Objective, x: Array, t: float) -> float:
    """Return a low one, at which violations as large as the slacks balance the objective."""
    A = system.operator
    curvature = max(1.0, A.total_rows / A.shape[1])  # the mean diagonal of A^T A
    if objective.anchor is not None:
        return _TUNED.first_penalty / curvature
    if objective.softness is not None:
        return _TUNED.first_shift_penalty / _typical(system, objective.softness.rows)
    slack = _typical(system, abs(excess(system, objective, x, t)))
    if objective.cost is not None:
        return _TUNED.first_penalty * _typical(system, abs(objective.cost)) / (curvature * slack)
    if objective.prices is not None:
        return _TUNED.first_shift_penalty * _typical(system, objective.prices.rows) / slack
    assert objective.rates is not None
    rates = objective.rates[0].rows + objective.rates[1].rows
    moving = system.count_rows(rates > 0) + 1
    return _TUNED.first_penalty / (moving * _typical(system, rates) * slack)


def _typical(system: System, values: Array) -> float:
    """Return the geometric mean of the values that are positive and finite, or 1."""
    A = system.operator
    xp = system.xp
    used = (values > 0) & xp.isfinite(values)
    logs = xp.log(xp.where(used, values, 1.0))
    total, count = A.team.read(A.team.total(xp.sum(logs)), A.team.total(system.space.count(used)))
    return math.exp(total / count) if count else 1.0


def penalty_factor(
    system: System,
    objective: Objective,
    penalty: float,
    end: Evaluation,
    estimate: Estimate,
    gradient_left: float,
    violation_before: float,
) -> float:
    """Return by how much to change the penalty, after a subproblem that stopped at `end`.

    Where it is known what the remaining gradient takes off the bound, that is weighed against what
    the violations add to the value. Otherwise the two must fall at the same rate.
    """
    primal_error = estimate.active * estimate.dual * estimate.violation
    if objective.anchor is not None:
        dual_error = penalty**2 * end.squared_gradient / 2
        too_low = dual_error < primal_error / 30
        too_high = dual_error > primal_error
    elif objective.rates is None and objective.cost is None:
        dual_error = penalty * _fall_across_box(system, end) / _TUNED.lopsided
        too_low = dual_error < primal_error / 5
        too_high = dual_error > primal_error
    else:
        violations_lag = estimate.violation > gradient_left * violation_before
        too_low = gradient_left < _KEEPING_UP and violations_lag
        too_high = gradient_left > _LAGGING
    return _TUNED.increase if too_low else _DECREASE if too_high else 1.0


def _fall_across_box(system: System, end: Evaluation) -> float:
    """Return how far the gradient leads down within the bounds, or four times x where open."""
    x = end.x[:-1]
    fall = lost_to_bounds(system, end.projected[:-1], x, 4 * system.xp.mean(abs(x)))
    return system.operator.team.read(fall)[0]
