"""Spends sweeps on the rows that are violated or nearly so."""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.head_start import HeadStart
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.working_set
_LARGEST_PART = 0.6  # Of the rows in use, for a narrower set to pay for itself.
_CHEAP_SHARE = 0.03  # Below this, fewer rows save next to nothing.
_MOST_SWEEPS = 40  # On one set. More risks solving the wrong rows.


class WorkingSet:
    """Quasi-Newton descent that, where the sweeper allows, leaves out rows with plenty of slack.

    A sweep picks the rows whose slack is within a few typical violations, and steps minimise
    over those alone. As violations shrink, so does the set. When a set is solved, or has cost a
    few sweeps of the one that it came from, that one is swept again; the outermost is all rows.
    """

    def __init__(self, system: System, start: HeadStart) -> None:
        self._system = system
        self._factor = _TUNED.reach
        self._floor = 0.0
        self._first_reach = math.inf
        if start.typical is not None and self._narrow(start.typical, math.inf):
            self._first_reach = self._factor * start.typical
        self.descent = QuasiNewton(system, start.x, start.P, only_points=True)

    def steps(self) -> Iterator[bool]:
        """Step while that is possible. First and after each, yield whether all rows were swept."""
        yield self._first_reach == math.inf
        if self._first_reach < math.inf:
            yield from self._visit(self._first_reach, math.inf, 1.0)
            yield True
        yield from self._descend(math.inf, math.inf, math.inf)

    def _descend(self, reach: float, last_work: float, last_sweep: float) -> Iterator[bool]:
        system = self._system
        descent = self.descent
        tally = self._system.tally
        complete = reach == math.inf
        refused_at = reach / self._factor
        while tally.work < last_work and tally.sweeps < last_sweep:
            point = descent.point
            share = system.share
            if point.f == 0:
                return
            typical = math.sqrt(2 * point.f / point.violated)
            few = point.violated < _LARGEST_PART / 2 * share * system.operator.total_rows
            if few and share > _CHEAP_SHARE and typical < refused_at / 1.5:
                if self._narrow(typical, reach):
                    yield from self._visit(self._factor * typical, reach, share)
                    refused_at = math.inf if descent.point.x is not point.x else 0.0
                else:
                    refused_at = typical
            if descent.point is point and not descent.step():
                return
            if not complete and (
                descent.point.distance <= system.goal / 2 or descent.point.f < self._floor
            ):
                return
            yield complete

    def _visit(self, reach: float, outer: float, outer_share: float) -> Iterator[bool]:
        """Descend on the set just chosen, then go back to the one with the reach `outer`."""
        system = self._system
        descent = self.descent
        before = self.descent.point.f
        allowance = _TUNED.budget * outer_share * system.sweep_cost
        floor = self._floor
        self._floor = max(self._floor, _TUNED.gain * before)
        yield from self._descend(
            reach, system.tally.work + allowance, system.tally.sweeps + _MOST_SWEEPS
        )
        inner = descent.point.f
        self._floor = floor
        if inner < floor:
            return  # The outer set's goal is met too, so its visit ends without another sweep.
        self._return_to(outer)
        descent.restart_at(descent.point.x)
        if descent.point.f - inner > 0.1 * abs(before - inner):
            self._factor *= 2  # The rows left out undid much of the gain.

    def _narrow(self, typical: float, outer: float) -> bool:
        system = self._system
        share = self._system.share
        if not system.sweeper.partial:
            return False
        if system.narrow(self._factor * typical) <= _LARGEST_PART * share:
            return True
        self._return_to(outer)
        return False

    def _return_to(self, reach: float) -> None:
        if reach == math.inf:
            self._system.widen()
        else:
            self._system.narrow(reach)
