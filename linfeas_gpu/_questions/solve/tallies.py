"""What a result says of a problem's groups and quotas."""

from __future__ import annotations

import contextlib

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.quota import QuotaReport
from linfeas_gpu._run.prepare import open_operator
from linfeas_gpu._show.histogram import Curve, curve


def quota_reports(
    problem: Problem, system: System, x: Array, margin: float
) -> tuple[QuotaReport, ...]:
    """Count the rows that meet each quota's side, as the verdict would judge them."""
    A = system.operator
    space = system.space
    xp = system.xp
    norms = 1 / system.rows.inverse_norms
    activity = A.matvec(x)
    rounding = 4 * system.resolution * A.absolute_product(x)
    reports = []
    for k, quota in enumerate(problem.quotas):
        low, high = quota._sides
        rows = quota._positions(problem.groups)
        past = xp.maximum(low - activity, activity - high) + margin * norms * float(low < high)
        side = xp.where(activity > high, abs(high), abs(low) + 0 * activity)
        side = xp.where(xp.isfinite(side), side, 0.0)
        near = xp.maximum(system.tol * norms, 1e-15 * side)
        met = system.tol * xp.maximum(side, space.zero + 1) + rounding
        let_off = rows[space.to_host(past - xp.minimum(near, met))[rows] > 0]
        missed, count = np.sum(A.team.gathered((len(let_off), len(rows))), axis=0).tolist()
        sides = quota.lower, quota.upper
        reports.append(
            QuotaReport(quota._name(k), *sides, quota.share, (count - missed) / count, let_off)
        )
    return tuple(reports)


def curves(problem: Problem, x: Array) -> tuple[Curve, ...]:
    home = problem._home
    sets = dict(problem.groups)
    marks: dict[str, list[tuple[str, float, float]]] = {}
    for k, quota in enumerate(problem.quotas):
        sets[name := quota._name(k)] = quota._positions(problem.groups)
        sides = ("lower", quota.lower), ("upper", quota.upper)
        marks.setdefault(name, []).extend((s, v, quota.share) for s, v in sides if v is not None)
    with contextlib.ExitStack() as stack:
        operator, _ = open_operator(stack, problem.A, home, None)
        activity = operator.matvec(checks.real_array("x", x, home.space))
        vectors = [home.space.to_host(v) for v in (activity, problem.lower, problem.upper)]
    found = ((name, [v[rows] for v in vectors]) for name, rows in sets.items() if len(rows))
    return tuple(curve(name, a, low, high, marks.get(name, [])) for name, (a, low, high) in found)
