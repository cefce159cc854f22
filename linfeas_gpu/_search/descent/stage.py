"""The main descent: a head start, then L-BFGS on working sets, whitened if that helps."""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._search.descent.head_start import HeadStart, head_start
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.descent.whitening import whitening
from linfeas_gpu._search.descent.working_set import WorkingSet
from linfeas_gpu._search.scheduler import Bid, Steps, extrapolated
from linfeas_gpu._search.search import Search, SearchStage, Trend

_WINDOW = 6  # sweeps. Over fewer, one poor step would pass for a trend.
_BRISK = 0.01  # With more of f left after a window, progress is slow enough to be worth whitening.
_STUCK, _LONG_WINDOW = 0.95, 200  # With more left after so many sweeps, it has nothing to give.
_SETTLING = 40  # steps


class Descent(SearchStage):
    name = "lbfgs"
    _forecast, _ended_at, _sweeps = 0.0, math.inf, 0

    def bid(self) -> Bid | None:
        """Once it has ended, only a much better point from elsewhere starts it again."""
        if self.runs and not self.paused and not 0 < self.search.f < self._ended_at / 4:
            return None
        return Bid(self.system.sweep_cost, self._forecast)

    def run(self) -> Steps:
        search, system, tally = self.search, self.system, self.system.tally
        start = HeadStart(search.x) if self.runs else (yield from head_start(system, search.x))
        rows, whitened, goal = (
            WorkingSet(system, start),
            start.P is not None,
            max(system.goal, 1e-14),
        )
        descent, window = rows.descent, _WINDOW
        since, work, earlier = tally.sweeps, tally.work, descent.point.f
        for complete in rows.steps():
            point = descent.point
            yield Iterate(point.x, point.distance, complete)
            if complete:
                search.keep(point.x, point.f, point.distance, point.size)
            if not complete or tally.sweeps - since < window:
                continue
            left, self._sweeps = (
                point.f / earlier if earlier else 1.0,
                self._sweeps + tally.sweeps - since,
            )
            search.trend, digits = (
                Trend(point, left, self._sweeps),
                (goal / (point.distance or goal)) ** 2,
            )
            self._forecast = extrapolated(
                tally.work - work, earlier, point.f, point.f * digits + 1e-300
            )
            if left > _BRISK and not whitened and (P := whitening(system)):
                descent.precondition(P)
                whitened, self._forecast = True, 0.0
            elif left > _STUCK and window >= _LONG_WINDOW:
                break
            sweeps = tally.sweeps
            yield None
            if search.f < point.f:
                descent.restart_at(search.x)
            elif tally.sweeps != sweeps:
                descent.restart_at(point.x)  # The next working set is chosen by the last sweep.
            since, work, earlier = tally.sweeps, tally.work, descent.point.f
            window = max(_WINDOW, self._sweeps // 4)
        search.trend = Trend(descent.point, 1.0, self._sweeps)
        self._ended_at, self._forecast = search.f, math.inf


def settling(search: Search) -> Iterator[Iterate]:
    """Descend a little, so that a certificate from elsewhere comes with a good point."""
    system = search.system
    descent, limit = QuasiNewton(system, search.x), system.tally.work + search.work / 8 + 0.01
    for _ in range(_SETTLING):
        if system.tally.work > limit or not descent.step():
            break
        point = descent.point
        search.keep(point.x, point.f, point.distance, point.size)
        yield Iterate(point.x, point.distance)
