"""Chooses the rows that are held to each quota's side."""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System


def chosen(system: System, x: Array, part: float = 1.0) -> System:
    """Return the plain system in which each quota lets off its worst rows at x.

    x meets the quotas if it satisfies this. With `part`, only that part of the allowance is used.
    """
    A = system.operator
    space = system.space
    xp = system.xp
    lower, upper, unit, _ = system.rows
    activity = A.matvec(x)
    ties = 1 + 1e-13 * space.random(A.shape[0], 7)
    for quota in system.quotas:
        past = xp.maximum(quota.lower - activity, activity - quota.upper)
        # Rows that miss the side by the verdict come first, and among them the furthest.
        side = xp.maximum(xp.minimum(abs(quota.lower), abs(quota.upper)), space.zero + 1)
        missed = past > system.tol * xp.minimum(side, 1 / unit)
        scores = xp.where(missed, past * unit + system.tol, past * unit) * ties
        low = xp.maximum(lower, quota.lower)
        high = xp.minimum(upper, quota.upper)
        scores = xp.where(quota.rows, xp.where(low > high, 1e300 * ties, scores), -math.inf)
        count = int(part * quota.allowed)
        worst = xp.sort(A.team.joined(xp.sort(-scores)[: min(count + 1, A.shape[0])])[0])
        held = quota.rows & (scores <= -worst[count])
        lower = xp.where(held, low, lower)
        upper = xp.where(held, high, upper)
    return replace(system, rows=Rows(lower, upper, unit), quotas=())
