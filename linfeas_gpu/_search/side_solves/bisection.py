"""The stage that chooses the levels of the objective at which to solve."""

from __future__ import annotations

import math

from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Estimate, Stage, Steps
from linfeas_gpu._search.side_solves.levels import retreating, short_of, solved
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.side_solves
_NARROW_BRACKET = 10  # In gaps. Within it, a solve just short of the bound is tried.
_RETREAT_FROM_ESTIMATE = 0.3  # Further back is easier, and gains less.


class Bisection(Stage):
    """Solves near an estimate, just past the best value, and just short of the bound."""

    name = "bisection"
    _used: Estimate | None = None
    _work_at_last_run = 0.0
    _value_tried_past = math.nan
    _has_retreated = False

    @property
    def _has_t(self) -> bool:
        return self.search.objective.rates is not None

    def _due_estimate(self) -> Estimate | None:
        """An estimate is worth a solve if it would close the bracket, or the work has grown."""
        search = self.search
        system = self.system
        bracket = self.bracket
        estimate = search.estimate
        if estimate is None or estimate is self._used:
            return None
        value = estimate.t if self._has_t else bracket.criterion.value_at(estimate.x)
        closing = abs(bracket.proof.proved - value) < bracket.gap * bracket.size / 2
        has_grown = search.work > _TUNED.work_between_estimates * self._work_at_last_run
        cheap = system.small or not system.is_sparse_model
        return estimate if closing or (has_grown and cheap) else None

    def bid(self) -> Bid | None:
        if not self.optimising:
            return None
        if self.paused or self._due_estimate() is not None:
            sweep = self.system.sweep_cost
            return Bid(sweep, _TUNED.level_sweeps * sweep)
        last_resort = self._has_t and self.bracket.point is not None and not self._has_retreated
        return Bid(self.search.work) if last_resort else None

    def run(self) -> Steps:
        estimate = self._due_estimate()
        return self._retreat() if estimate is None else self._near(estimate)

    def _retreat(self) -> Steps:
        search = self.search
        bracket = self.bracket
        self._has_retreated = True
        if bracket.value < 0 <= bracket.proof.proved:  # The system as it was given comes first.
            yield from solved(search.on_the_side(self.system, search.x0, search.work))
        yield from retreating(search, bracket, search.x0, search.work / 2)

    def _near(self, estimate: Estimate) -> Steps:
        search = self.search
        bracket = self.bracket
        criterion = self.bracket.criterion
        self._used = estimate
        work = (search.work - self._work_at_last_run) / 3
        if not self._has_t:
            yield from solved(search.on_the_side(criterion.hard, estimate.x, work, quick=True))
        else:
            retreat = _RETREAT_FROM_ESTIMATE
            yield from short_of(search, bracket, estimate.x, estimate.t, retreat, work)
            if bracket.width < _NARROW_BRACKET * bracket.gap * bracket.size:
                yield from short_of(search, bracket, estimate.x, math.inf, 0.0, search.work / 10)
            # Where a handful of rows decide, the best point attains the optimum long before the
            # multipliers have gathered on those rows.
            if bracket.point is not None and bracket.value != self._value_tried_past:
                x = bracket.point.x
                level = bracket.value + 0.9 * bracket.gap * abs(bracket.value)
                yield from solved(search.on_the_side(criterion.moved(x, level), x, work))
                self._value_tried_past = bracket.value
        self._work_at_last_run = search.work
