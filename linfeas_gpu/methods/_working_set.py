"""Spends sweeps on the rows that are violated or nearly so."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator

from linfeas_gpu._system import System
from linfeas_gpu.methods._quasi_newton import QuasiNewton

_REACH = float(os.environ.get("REACH", 3.0))  # in root-mean-square violations
_LARGEST_SHARE = float(os.environ.get("SHARE", 0.5))
_GAIN = float(os.environ.get("GAIN", 1e-4))
_BUDGET = float(os.environ.get("BUDGET", 3))


def descend(system: System, descent: QuasiNewton) -> Iterator[bool]:
    """Step until no step is possible. After each, yield whether all rows were swept.

    A full sweep picks the rows whose slack is within a few typical violations. Steps then
    minimise over those alone, until f has fallen far enough to make the choice stale.
    """
    sweeper, operator = system.sweeper, system.operator
    reach = _REACH
    while True:
        start = descent.point
        share = 1.0
        if sweeper.partial and 0 < start.violated < _LARGEST_SHARE * operator.total_rows:
            rows = sweeper.narrow(reach * math.sqrt(2 * start.f / start.violated))
            share = rows / operator.total_rows
            if os.environ.get("DEBUG"): print("  share", share, reach)
        if share > _LARGEST_SHARE:
            sweeper.widen()
            if not descent.step():
                return
            yield True
            continue

        budget = system.tally.sweeps + min(_BUDGET / share, 25)
        goal = system.tol / 2
        moved = descent.step()
        while moved and system.tally.sweeps < budget:
            if descent.point.distance <= goal or descent.point.f <= _GAIN * start.f:
                break
            yield False
            if not descent.step():
                break
        narrow_f = descent.point.f
        sweeper.widen()
        if not moved:
            return
        descent.restart_at(descent.point.x)
        if os.environ.get("DEBUG"): print("  f", start.f, narrow_f, descent.point.f)
        # Rows left out should account for little of f; if they undid the gain, look wider.
        missed = descent.point.f - narrow_f
        if missed > 0.1 * (start.f - narrow_f):
            reach *= 2
        yield True
