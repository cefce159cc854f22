"""The sides of many cases, as the judge takes them.

A case that it does not pass at once is handed to a single call, which looks more closely.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.project import dual_value
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import as_returned, check_points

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

    def _stacked(self) -> System:
        system = self.system
        return replace(system, rows=system.rows._replace(lower=self.lower, upper=self.upper))

    def solved(self, x: Array, tol: Array) -> tuple[Array, Array]:
        """Return whether each returned point is a solution, and its largest distance.

        No propagation follows to find a point that leans on a big-M row, so none may.
        """
        system = self.system
        if system.goal * _BIG_M < system.tol:
            tol = tol * (system.goal / system.tol)
        return check_points(self._stacked(), x, tol)

    def least_distance(self, points: Array, y: Array) -> Array:
        """Return the bound that multipliers prove on each point's distance."""
        system = self.system
        xp = system.xp
        A = system.operator
        z = (A.plain() or A).rmatvec_each(y)
        terms = xp.sum(abs(y) / system.rows.inverse_norms, axis=1, keepdims=True)
        half, _ = dual_value(self._stacked(), points, y, z, terms)
        return xp.sqrt(2 * xp.where((half > 0) & (half < math.inf) & system.certifiable, half, 0.0))


def dots(system: System, a: Array, b: Array) -> Array:
    """Return the product of each row of a with that of b."""
    return system.xp.matmul(a[:, None, :], b[:, :, None])[:, 0, 0]
