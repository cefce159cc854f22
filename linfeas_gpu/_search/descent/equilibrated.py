"""Descent in the units that balance A's rows and columns, for variables of very different scales.

The column scale is a diagonal preconditioner and the row scale a set of masses, so A is untouched.
Masses change the minimiser of f only where there is no solution, so this stage seeks no proof.
"""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.equilibration import balance
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.descent


class EquilibratedDescent(Stage):
    name = "equilibrated_lbfgs"

    def bid(self) -> Bid | None:
        search = self.search
        sweep = self.system.sweep_cost
        early = search.estimate is None or search.work < _TUNED.equilibrated_after * sweep
        if self.optimising or self.runs or early:
            return None
        # Where the units are what is wrong it ends soon. Past that, it is one more slow descent.
        overdue = self.spent > _TUNED.equilibrated_overdue * sweep
        forecast = 8 * self.spent if overdue else _TUNED.equilibrated_sweeps * sweep
        return Bid(_TUNED.equilibrated_window * sweep, forecast)

    def run(self) -> Steps:
        """The way from the start was taken in bad units, and may have led further off in these."""
        search = self.search
        system = self.system
        scales = balance(system, _TUNED.equilibration_rounds)
        if not scales.uneven:
            return
        masses = (scales.rows / system.rows.inverse_norms) ** 2
        squares = scales.columns**2
        weighted = replace(system, rows=system.rows._replace(masses=masses))
        descent = QuasiNewton(weighted, search.x0, lambda v: squares * v)
        first = descent.point
        descent.restart_at(search.best.x)
        if first.f < descent.point.f:
            descent.point = first  # There are no pairs yet, whose products would be stale.
        steps = 0
        next_check = _TUNED.equilibrated_window
        f_before = descent.point.f
        while math.isfinite(f_before) and descent.step():
            yield Iterate(descent.point.x, descent.point.distance)
            steps += 1
            if steps == next_check:
                if descent.point.f > f_before / 2:
                    break
                next_check += max(_TUNED.equilibrated_window, steps // 2)
                f_before = descent.point.f
                yield None
        yield search.evaluated(descent.point.x)
