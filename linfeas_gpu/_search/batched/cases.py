"""The sides of many cases, and the judges of their answers.

The judges are stricter than the verdict of a single call, and have none of its finer points. A case
that they do not pass is handed to such a call.
"""

import math
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import as_returned

_BIG_M = 1e3  # a row's norm, from which a point may not lean on the tolerance at all


class Cases(NamedTuple):
    """Each side has a row for every case, or one for all."""

    system: System
    lower: Array
    upper: Array

    def taken(self, places: Array) -> "Cases":
        take = self.system.xp.take
        return Cases(
            self.system, *(v if v.shape[0] == 1 else take(v, places, axis=0) for v in self[1:])
        )

    def products(self, x: Array) -> Array:
        A = self.system.operator
        return ((A.plain() if A.always_recheck else None) or A).matvec_each(x)

    def returned(self, x: Array) -> Array:
        system = self.system
        return as_returned(system, system.space.clip(x, system.lo, system.hi))

    def allowed(self, tol: Array) -> Array:
        """Return by what distance each row may be missed."""
        system = self.system
        xp = self.system.xp
        one = self.system.space.zero + 1
        unit = system.rows.inverse_norms
        doubt = system.operator.norm_doubt
        if system.goal * _BIG_M < system.tol:
            return tol * (system.goal / system.tol / doubt) * xp.ones_like(self.lower)
        side = xp.maximum(xp.minimum(abs(self.lower), abs(self.upper)), one)
        return tol * xp.minimum(one / doubt, side * unit)

    def solved(self, x: Array, tol: Array) -> tuple[Array, Array]:
        """Return whether each returned point is a solution, and its largest distance."""
        system = self.system
        xp = self.system.xp
        size = xp.sqrt(dots(system, x, x))
        activity = self.products(x)
        excess = (
            xp.maximum(activity - self.upper, self.lower - activity) * system.rows.inverse_norms
        )
        error = 16 * system.operator.precision * size[:, None]
        within = xp.all((system.lo <= x) & (x <= system.hi), axis=1) & (size < math.inf)
        distance = (
            xp.max(xp.concat([excess, 0 * error], axis=1), axis=1) * system.operator.norm_doubt
        )
        return within & xp.all(excess + error <= self.allowed(tol), axis=1), distance

    def limits(self, y: Array) -> Array:
        xp = self.system.xp
        return y * xp.where(y > 0, self.upper, xp.where(y < 0, self.lower, 0.0))

    def least_distance(self, points: Array, y: Array) -> Array:
        """Return the bound that multipliers prove on each point's distance, as `project` does."""
        system = self.system
        xp = self.system.xp
        A = self.system.operator
        z = (A.plain() or A).rmatvec_each(y)
        limits = self.limits(y)
        nearest = system.space.clip(points - z, system.lo, system.hi)
        away = nearest - points
        terms = xp.sum(abs(y) / system.rows.inverse_norms, axis=1)
        squares = dots(system, away, away)
        reach = xp.sum(abs(nearest) + abs(away), axis=1)
        half = squares / 2 + dots(system, z, nearest) - xp.sum(limits, axis=1)
        half = half - 64 * A.precision * (squares + terms * reach + xp.sum(abs(limits), axis=1))
        return xp.sqrt(2 * xp.where((half > 0) & (half < math.inf) & system.certifiable, half, 0.0))


def dots(system: System, a: Array, b: Array) -> Array:
    """Return the product of each row of a with that of b."""
    return system.xp.matmul(a[:, None, :], b[:, :, None])[:, 0, 0]
