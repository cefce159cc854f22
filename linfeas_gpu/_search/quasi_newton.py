"""Projected quasi-Newton descent on the proximity function f."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from linfeas_gpu._device.space import EPSILON, Array
from linfeas_gpu._device.sweep import Sweep
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.curvature import Curvature, Preconditioner

#: Gives a value, as a 0-d array, and its gradient.
Term = Callable[[Array], tuple[Array, Array]]

_PAIRS = 6
_TRIALS = 12


class Point(NamedTuple):
    """A point, and what a sweep of the working set found there."""

    x: Array
    gradient: Array
    projected: Array  # the gradient without what bounds block
    f: float
    distance: float
    violated: float
    steepness: float  # the squared length of the projected gradient
    size: float  # the squared length of x


class QuasiNewton:
    """Takes L-BFGS steps, one sweep and one read from the device for each trial point.

    With a `term` it minimises f plus that. A point's gradient then includes the term, and its f
    does not.
    """

    def __init__(
        self, system: System, x: Array, P: Preconditioner | None = None, term: Term | None = None
    ) -> None:
        self._system, self._term = system, term
        self._n = x.shape[0]
        self.precondition(P)
        self.restart_at(x)

    def precondition(self, P: Preconditioner | None) -> None:
        system = self._system
        self._curvature = Curvature(system.space, self._n, _PAIRS, P)

    def restart_at(self, x: Array) -> None:
        """Sweep at x, as is needed when the working set has changed. The pairs are kept."""
        system = self._system
        (gradient, squares, _, count, distance), self._extra = self._sweep(x)
        g = system.box.free_part(gradient, x, gradient)
        twice_f, phi, violated, gg, xx = system.operator.read(
            squares, distance, count, g @ g, x @ x
        )
        self.point = Point(x, gradient, g, twice_f / 2, phi, violated, gg, xx)

    def _sweep(self, x: Array) -> tuple[Sweep, Array]:
        self._system.count_sweep()
        sweep = self._system.sweeper.sweep(x)
        if self._term is None:
            return sweep, self._system.space.zero
        value, gradient = self._term(x)
        return sweep._replace(gradient=sweep.gradient + gradient), value

    def step(self) -> bool:
        """Move to a lower point. Return False if none can be found."""
        while self.point.f > 0 or self._term is not None:
            if self._search():
                return True
            if not self._curvature.count:
                break
            self._curvature.forget()
        return False

    def _search(self) -> bool:
        system, curvature, P = self._system, self._curvature, self._curvature.P
        x, gradient, g, f, *_ = self.point
        if curvature.count:
            direction, t = curvature.ascent(g)
        elif self._term is not None:  # f says nothing of the length, so backtracking finds it.
            direction, t = g if P is None else P(g), 1.0
        else:  # the extrapolated step
            Pg = g if P is None else P(g)
            direction, t = Pg * system.space.ratio(system.space.zero + 2 * f, g @ Pg), 1.0

        for _ in range(_TRIALS if curvature.count else 4 * _TRIALS):
            trial, s = system.box.advance(x, gradient, direction, -t)
            sweep, extra = self._sweep(trial)
            after = system.box.secant(s, g, trial, sweep.gradient)
            Py = after.y if P is None else P(after.y)
            twice_f, violated, phi, slope, end_slope, sy, yPy, gg, xx, *term = system.operator.read(
                sweep.squares,
                sweep.count,
                sweep.distance,
                after.slope_before,
                after.slope_after,
                after.sy,
                after.yy if P is None else after.y @ Py,
                after.gg,
                after.xx,
                *([] if self._term is None else [extra - self._extra, abs(extra)]),
            )
            rise, level = term or (0.0, 0.0)
            change = twice_f / 2 - f + rise
            # Once f's changes drown in its rounding error, the slopes still tell: the
            # trapezoid rule is exact on a quadratic piece.
            if abs(change) <= 100 * EPSILON * (f + level + math.sqrt(f * xx)):
                change = (slope + end_slope) / 2
            if slope < 0 and change <= 1e-4 * slope:
                if sy > 1e-8 * -slope and 0 < yPy < math.inf:
                    curvature.remember(s, Py, sy, yPy, g, after.projected)
                self._extra = extra
                self.point = Point(
                    trial, sweep.gradient, after.projected, twice_f / 2, phi, violated, gg, xx
                )
                return True
            if slope == 0 or (slope > 0 and not system.bounded):
                return False
            lowest = -slope / (2 * (change - slope)) if slope < 0 and change < math.inf else 0.0
            t *= min(0.6, max(lowest, 0.1))
        return False
