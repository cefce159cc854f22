"""An optimisation opens with a point in what cannot move, or a proof that there is none."""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point
from linfeas_gpu._engine.verdict import zero_row_conflict
from linfeas_gpu._search.certificates.lone_row import LoneRow
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.side_solves


class FirstPoint(Stage):
    name = "first_point"
    _put_off = False

    def bid(self) -> Bid | None:
        if not self.optimising or self.runs > 1 or (self.runs and not self._put_off):
            return None
        if not self.runs:
            return Bid(0.0)
        return None if self.bracket.point else Bid(_TUNED.least_sweeps * self.system.sweep_cost)

    def run(self) -> Steps:
        return self._any_point() if self.runs else self._opening()

    def _opening(self) -> Steps:
        search = self.search
        objective = self.search.objective
        hard = self.bracket.criterion.hard
        x = hard.project(search.x0)
        yield Point(x)
        if search.y0 is not None:
            yield Multipliers(search.y0, x)
        yield Iterate(x, 0.0, complete=False)
        if self.bracket.closed() or (objective.cost is not None and self.bracket.point is not None):
            return

        if (objective.prices or objective.softness) and not self.bracket.proof.proved > 0:
            # If nothing need move, this is the quickest way to find out.
            work = _TUNED.least_sweeps * hard.sweep_cost + _TUNED.least_work
            side = search.on_the_side(self.system, x, work, logged=True)
            # Its point is the start of the rest, and a lone row's proof would cut that short.
            stages = [stage for stage in side.plan.stages if stage is not LoneRow]
            side.plan = side.plan._replace(stages=stages)
            decision = yield from side.deciding()
            if decision is not None:
                yield Point(x := decision.x)
            # On a small system the proof would end the run at an untidy optimum.
            if isinstance(decision, Multipliers) and not self.system.small:
                yield decision

        # On a model, Newton steps reach the least cost about as soon as any point at all.
        self._put_off = objective.cost is not None and hard.is_sparse_model and not hard.small
        if self.bracket.point is None and not self._put_off:
            yield from self._any_point(x)

    def _any_point(self, x: Array | None = None) -> Steps:
        search = self.search
        hard = self.bracket.criterion.hard
        x = search.start if x is None else x
        if (y := zero_row_conflict(hard, hard.operator.row_norms())) is not None:
            yield Multipliers(y, x)
        side = search.on_the_side(hard, x, math.inf, logged=not self._put_off)
        if (decision := (yield from side.deciding())) is not None:
            yield decision
