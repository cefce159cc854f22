"""Projected quasi-Newton descent on the proximity function f."""

from __future__ import annotations

import math
from typing import NamedTuple

from linfeas_gpu._space import EPSILON, Array
from linfeas_gpu._system import System
from linfeas_gpu.methods._curvature import Curvature, Preconditioner

_PAIRS = 6
_TRIALS = 12


class Point(NamedTuple):
    """A point, and what a sweep of the working set found there."""

    x: Array
    gradient: Array
    f: float
    distance: float
    violated: float


class QuasiNewton:
    """Takes L-BFGS steps, one sweep and one read from the device for each trial point."""

    def __init__(self, system: System, x: Array) -> None:
        self._system = system
        self.precondition(None)
        self.restart_at(x)

    def precondition(self, P: Preconditioner | None) -> None:
        system = self._system
        self._curvature = Curvature(system.space, system.operator.shape[1], _PAIRS, P)

    def restart_at(self, x: Array) -> None:
        """Sweep at x, as is needed when the working set has changed. The pairs are kept."""
        system = self._system
        system.tally.sweeps += 1
        gradient, squares, _, count, distance = system.sweeper.sweep(x)
        twice_f, violated, phi = system.operator.read(squares, count, distance)
        self.point = Point(x, gradient, twice_f / 2, phi, violated)

    def step(self) -> bool:
        """Move to a lower point. Return False if none can be found."""
        while self.point.f > 0:
            if self._search():
                return True
            if not self._curvature.count:
                break
            self._curvature.forget()
        return False

    def _search(self) -> bool:
        system, curvature, xp = self._system, self._curvature, self._system.xp
        x, gradient, f, _, _ = self.point
        free = xp.astype(system.movable(x, gradient), xp.float64) if system.bounded else None
        g = gradient if free is None else gradient * free
        if curvature.count:
            direction = curvature.descent(g)
        else:  # the extrapolated step
            Pg = curvature.P(g)
            direction = Pg * -system.space.ratio(system.space.zero + 2 * f, g @ Pg)
        if free is not None:
            direction = direction * free

        for _ in range(_TRIALS if curvature.count else 4 * _TRIALS):
            trial = system.project(x + direction)
            system.tally.sweeps += 1
            sweep = system.sweeper.sweep(trial)
            s, y = trial - x, sweep.gradient - gradient
            y = y if free is None else y * free
            Py = curvature.P(y)
            twice_f, violated, phi, slope, sy, yPy, size = system.operator.read(
                sweep.squares, sweep.count, sweep.distance, gradient @ s, s @ y, y @ Py, x @ x
            )
            change = twice_f / 2 - f
            # Once f's changes drown in its rounding error, the slopes still tell: by the
            # trapezoid rule, which is exact on a quadratic piece, f changes by slope + sy / 2.
            if abs(change) <= 100 * EPSILON * (f + math.sqrt(f * size)):
                change = slope + sy / 2
            if slope < 0 and change <= 1e-4 * slope:
                if sy > 1e-8 * -slope and 0 < yPy < math.inf:
                    curvature.remember(s, y, Py, sy, yPy)
                self.point = Point(trial, sweep.gradient, twice_f / 2, phi, violated)
                return True
            if slope == 0 or (slope > 0 and free is None):
                return False
            lowest = -slope / (2 * (change - slope)) if slope < 0 and change < math.inf else 0.0
            direction = direction * min(0.6, max(lowest, 0.1))
        return False
