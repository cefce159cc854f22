"""The main descent: a head start, then L-BFGS on working sets, whitened if that helps."""

from __future__ import annotations

import math

from linfeas_gpu._search.descent.head_start import HeadStart, head_start
from linfeas_gpu._search.descent.lbfgs import Evaluation, QuasiNewton
from linfeas_gpu._search.descent.whitening import whitening
from linfeas_gpu._search.descent.working_set import WorkingSet
from linfeas_gpu._search.scheduler import Bid, extrapolated
from linfeas_gpu._search.search import Estimate, Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.descent
_WHITENING_CONTRACTION = 0.01  # With more of f left by a window, whitening is tried.
_STUCK_CONTRACTION = 0.95  # With more left by a long window, the descent ends.
_LONG_WINDOW = 200  # More gives a crawling descent longer.
_SETTLING_SHARE = 0.04  # Of the work so far, that settling may add.
_SETTLED_CONTRACTION = 0.9999  # A settling step that leaves more of f is the last.


class Descent(Stage):
    name = "lbfgs"
    _forecast = 0.0
    _ended_at = math.inf
    _sweeps = 0

    def bid(self) -> Bid | None:
        """Once it has ended, only a much better point from elsewhere starts it again."""
        ended = self.runs and not self.paused
        if self.optimising or (ended and not 0 < self.search.best.f < self._ended_at / 4):
            return None
        return Bid(self.system.sweep_cost, self._forecast)

    def run(self) -> Steps:
        search = self.search
        system = self.system
        tally = self.system.tally
        x = search.best.x
        start = HeadStart(x) if self.runs else (yield from head_start(system, x))
        working_set = WorkingSet(system, start)
        descent = working_set.descent
        whitened = start.P is not None
        window = _TUNED.window
        sweeps_before = tally.sweeps
        work_before = tally.work
        f_before = descent.point.f
        stationarity = math.inf
        for complete in working_set.steps():
            point = descent.point
            yield point.iterate(complete)
            if not complete or tally.sweeps - sweeps_before < window:
                continue

            self._sweeps += tally.sweeps - sweeps_before
            contraction = point.f / f_before if f_before else 1.0
            estimate = self._estimate(point, contraction)
            yield estimate
            work = tally.work - work_before
            self._forecast = extrapolated(work, f_before, point.f, self._f_wanted(point))
            if estimate.stagnant:  # It is then on its way to a certificate, if to anything.
                goal = SETTINGS.certificates.stationary
                to_goal = extrapolated(work, stationarity, estimate.stationarity, goal)
                self._forecast = min(self._forecast, to_goal)
            stationarity = estimate.stationarity
            slow = contraction > _WHITENING_CONTRACTION
            if slow and not whitened and (P := whitening(system)):
                descent.precondition(P)
                whitened = True
                self._forecast = 0.0
            elif contraction > _STUCK_CONTRACTION and window >= _LONG_WINDOW:
                break

            sweeps_at_pause = tally.sweeps
            yield None
            if search.best.f < point.f:
                descent.restart_at(search.best.x)
            elif tally.sweeps != sweeps_at_pause:
                descent.restart_at(point.x)  # The next working set is chosen by the last sweep.
            sweeps_before = tally.sweeps
            work_before = tally.work
            f_before = descent.point.f
            window = max(_TUNED.window, self._sweeps // 4)
        yield self._estimate(descent.point, 1.0)
        self._ended_at = search.best.f
        self._forecast = math.inf

    def _f_wanted(self, point: Evaluation) -> float:
        """Return f at the goal, if all violations shrink alike."""
        goal = max(self.system.goal, 1e-14)
        return point.f * (goal / (point.distance or goal)) ** 2 + 1e-300

    def _estimate(self, point: Evaluation, contraction: float) -> Estimate:
        violation = math.sqrt(2 * point.f / max(point.violated, 1))
        stationarity = math.sqrt(point.squared_gradient / (2 * point.f)) if point.f else math.inf
        active = int(point.violated)
        return Estimate(
            point.x, 0.0, active, violation, violation, self._sweeps, stationarity, contraction
        )


class Settling(Stage):
    """Descends a little at the end, so that a certificate comes with a good point."""

    name = "settling"

    def bid(self) -> Bid | None:
        return None if self.optimising or self.runs else Bid(0.0)

    def run(self) -> Steps:
        search = self.search
        system = self.system
        limit = system.tally.work + _SETTLING_SHARE * search.work + _TUNED.least_settling
        descent = QuasiNewton(system, search.best.x)
        for _ in range(_TUNED.settling_steps):
            before = descent.point.f
            if system.tally.work > limit or not descent.step():
                return
            yield descent.point.iterate()
            if descent.point.f > _SETTLED_CONTRACTION * before:
                return
            yield None
