"""An optimisation opens with a point in what cannot move, or a proof that there is none."""

from __future__ import annotations

import math

from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point
from linfeas_gpu._engine.verdict import zero_row_conflict
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.side_solves


class FirstPoint(Stage):
    name = "first_point"

    def bid(self) -> Bid | None:
        return Bid(0.0) if self.optimising and not self.runs else None

    def run(self) -> Steps:
        search = self.search
        objective = self.search.objective
        hard = self.bracket.question.hard
        x = hard.project(search.x0)
        yield Point(x)
        if search.y0 is not None:
            yield Multipliers(search.y0, x)
        yield Iterate(x, 0.0, complete=False)
        if self.bracket.closed() or (objective.cost is not None and self.bracket.point is not None):
            return

        if objective.prices or objective.softness:
            # If nothing need move, this is the quickest way to find out.
            work = _TUNED.least_sweeps * hard.sweep_cost + _TUNED.least_work
            decision = yield from search.on_the_side(self.system, x, work, logged=True).deciding()
            if decision is not None:
                yield Point(x := decision.x)
            # On a small system the proof would end the run at an untidy optimum.
            if isinstance(decision, Multipliers) and not self.system.small:
                yield decision

        if self.bracket.point is None:
            yield Multipliers(zero_row_conflict(hard, hard.operator.row_norms() == 0), x)
            decision = yield from search.on_the_side(hard, x, math.inf, logged=True).deciding()
            if decision is not None:
                yield decision
