"""Descent in the units that balance A's rows and columns, for variables of very different scales.

The column scale is a diagonal preconditioner and the row scale a set of masses, so A is untouched.
Masses change the minimiser of f only where there is no solution, so this stage seeks no proof.
"""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.equilibration import balance
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_MOST_ROUNDS = 30
_WINDOW = 15  # steps at first, in which f must halve
_LONG = 300  # sweeps, after which it has had its chance, and shares with the other stages
_SLOW = 60  # sweeps of all the rows, by which well scaled problems are mostly solved


class EquilibratedDescent(SearchStage):
    name = "equilibrated_lbfgs"

    def bid(self) -> Bid | None:
        trend, sweep = self.search.trend, self.system.sweep_cost
        if self.runs or trend is None or self.search.work < _SLOW * sweep:
            return None
        if self.spent > _LONG * sweep:
            return Bid(_WINDOW * sweep, 4 * self.spent)
        return Bid(_WINDOW * sweep, 6 * _WINDOW * sweep, urgent=self.paused is not None)

    def run(self) -> Steps:
        """The way from the start was taken in bad units, and may have led further off in these."""
        search, system = self.search, self.system
        scales = balance(system, _MOST_ROUNDS)
        if not scales.uneven:
            return
        masses, squares = (scales.rows / system.rows.inverse_norms) ** 2, scales.columns**2
        weighted = replace(system, rows=system.rows._replace(masses=masses))
        descent = QuasiNewton(weighted, search.x0, lambda v: squares * v)
        first = descent.point
        descent.restart_at(search.x)
        if first.f < descent.point.f:
            descent.point = first  # There are no pairs yet, whose products would be stale.
        steps, look_at, earlier = 0, _WINDOW, descent.point.f
        while math.isfinite(earlier) and descent.step():
            yield Iterate(descent.point.x, descent.point.distance)
            if (steps := steps + 1) == look_at:
                if descent.point.f > earlier / 2:
                    break
                look_at, earlier = steps + max(_WINDOW, steps // 2), descent.point.f
                yield None
        search.tried(descent.point.x)
