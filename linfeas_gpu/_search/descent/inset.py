"""Where rounding is as large as the tolerance, aim inside the rows by that much."""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._engine.proposals import Iterate, Point
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.descent
_INSET_WINDOW = 20  # Steps in which f must halve on the narrower rows.
_INSET_STEPS = 400  # The most on each inset.
_INSET_RUNS = 4  # More tries again from each much better point.


class InsetDescent(Stage):
    name = "inset_lbfgs"
    _tried_at = math.inf

    def bid(self) -> Bid | None:
        """It applies where rounding could account for the distance, at a point of this length."""
        best = self.search.best
        at_rounding = best.distance <= 4 * self.system.resolution * math.sqrt(best.squared_norm)
        due = at_rounding and self.runs < _INSET_RUNS and best.f < self._tried_at / 4
        if self.optimising or not (due or self.paused):
            return None
        return Bid(self.system.sweep_cost, _INSET_WINDOW * self.system.sweep_cost)

    def run(self) -> Steps:
        """Descend on narrower rows, and offer each point that is as near to the true ones."""
        system = self.system
        x = self.search.best.x
        self._tried_at = self.search.best.f
        operator = system.operator
        space = system.space
        xp = system.xp
        rows = system.rows
        rounding = system.resolution * operator.row_norms(x)
        for multiple in _TUNED.insets:
            inset = xp.minimum(multiple * rounding, (rows.upper - rows.lower) / 2)
            upper = rows.upper - inset
            inner = rows._replace(lower=xp.minimum(rows.lower + inset, upper), upper=upper)
            descent = QuasiNewton(replace(system, rows=inner), x)
            earlier = descent.point.f
            for step in range(1, _INSET_STEPS):
                if not descent.step():
                    break
                point = descent.point
                worst = operator.team.maximum(space.largest(abs(system.distances(point.x))))
                (distance,) = operator.team.read(worst)
                yield Iterate(point.x, distance)
                if distance <= system.reach:
                    yield Point(point.x)
                if step % _INSET_WINDOW == 0:
                    if point.f > earlier / 2:
                        break
                    earlier = point.f
                    yield None
