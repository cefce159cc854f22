"""Where rounding is as large as the tolerance, aim inside the rows by that much."""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_INSETS = (2.0, 50.0)  # in roundings of a row's sum
_WINDOW = 20  # steps, in which f must halve
_MOST_STEPS = 400


class InsetDescent(SearchStage):
    name = "inset_lbfgs"
    _tried_at = math.inf

    def bid(self) -> Bid | None:
        """It applies where rounding could account for the distance, at a point of this length."""
        search = self.search
        at_rounding = search.distance <= 4 * self.system.resolution * search.size
        due = at_rounding and self.runs < 4 and search.f < self._tried_at / 4
        return Bid(self.system.sweep_cost, 0.0) if due else None

    def run(self) -> Steps:
        """Descend on narrower rows, and offer each point that is as near to the true ones."""
        system, x, self._tried_at = self.system, self.search.x, self.search.f
        operator, space, xp, rows = system.operator, system.space, system.xp, system.rows
        rounding = system.resolution * operator.row_norms(x)
        for multiple in _INSETS:
            inset = xp.minimum(multiple * rounding, (rows.upper - rows.lower) / 2)
            upper = rows.upper - inset
            inner = rows._replace(lower=xp.minimum(rows.lower + inset, upper), upper=upper)
            descent = QuasiNewton(replace(system, rows=inner), x)
            earlier = descent.point.f
            for step in range(1, _MOST_STEPS):
                if not descent.step():
                    break
                point = descent.point
                worst = operator.maximum(space.largest(abs(system.distances(point.x))))
                (distance,) = operator.read(worst)
                yield Iterate(point.x, distance, promising=distance <= system.reach)
                if step % _WINDOW == 0:
                    if point.f > earlier / 2:
                        break
                    earlier = point.f
