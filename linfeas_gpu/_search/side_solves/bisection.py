"""Two ways to choose the levels at which to solve: from an estimate, and by halving."""

from __future__ import annotations

import math

from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Estimate, Stage, Steps
from linfeas_gpu._search.side_solves.levels import gains, retreating, short_of, solved
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.side_solves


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
            retreat = _TUNED.retreat_from_estimate
            yield from short_of(search, bracket, estimate.x, estimate.t, retreat, work)
            if bracket.width < _TUNED.narrow_bracket * bracket.gap * bracket.size:
                yield from short_of(search, bracket, estimate.x, math.inf, 0.0, search.work / 10)
            # Where a handful of rows decide, the best point attains the optimum long before the
            # multipliers have gathered on those rows.
            if bracket.point is not None and bracket.value != self._value_tried_past:
                x = bracket.point.x
                level = bracket.value + 0.9 * bracket.gap * abs(bracket.value)
                yield from solved(search.on_the_side(criterion.moved(x, level), x, work))
                self._value_tried_past = bracket.value
        self._work_at_last_run = search.work


class Levels(Stage):
    """Bisection without an estimate, for models whose solves are much quicker than their optima.

    The system as it was given comes first. Then it tries just past the best value, which may be
    the optimum already, and half way to the bound, by turns.
    """

    name = "levels"

    def bid(self) -> Bid | None:
        system = self.system
        if self.search.objective.rates is None or system.small or self._level() is None:
            return None
        price = _TUNED.level_sweeps * system.sweep_cost
        return Bid(price, 2 * (self.spent + price) if system.is_sparse_model else math.inf)

    def _level(self) -> float | None:
        value = self.bracket.value
        bound = self.bracket.proof.proved
        gap = self.bracket.gap
        if self.bracket.point is None or self.runs >= _TUNED.most_levels:
            return None
        if value < 0 < bound and not self.runs:
            return 0.0
        just_past = 0.9 * gap * abs(value)
        half_way = min((bound - value) / 2, abs(value))
        level = value + (just_past if self.runs % 2 else half_way)
        return level if value < level < bound else None

    def run(self) -> Steps:
        search = self.search
        bracket = self.bracket
        level = self._level()
        assert level is not None and bracket.point is not None
        system = bracket.criterion.moved(bracket.point.x, level)
        side = search.on_the_side(system, search.x0, math.inf)
        steps = side.deciding()
        while bracket.value < level < bracket.proof.proved:
            try:
                yield next(steps)
            except StopIteration as end:
                yield from gains(side, end.value)
                return
