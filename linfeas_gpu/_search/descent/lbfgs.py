"""Projected quasi-Newton descent on the proximity function f.

This is L-BFGS (Nocedal and Wright, Algorithm 7.5) with a backtracking line search along the
projected path. Variables that a bound blocks are left out of the gradient and the pairs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from linfeas_gpu._device.matrix.sweep import Sweep
from linfeas_gpu._device.place.space import EPSILON, Array
from linfeas_gpu._device.services.sliced_history import OffersSlicedHistory, SweepAt
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.compact_form import Curvature, Preconditioner
from linfeas_gpu._settings import SETTINGS

#: Takes x and a gradient. Gives its value, as a 0-d array, and that gradient plus its own.
Term = Callable[[Array, Array], tuple[Array, Array]]

_TUNED = SETTINGS.descent
_LINE_SEARCH_TRIALS = 12  # More rescues a poor direction; fewer forgets the pairs sooner.


class Evaluation(NamedTuple):
    """A point, and what a sweep of the working set found there."""

    x: Array
    gradient: Array
    projected: Array  # the gradient without what bounds block
    f: float
    distance: float
    violated: float  # how many rows are
    squared_gradient: float  # the squared length of the projected gradient
    squared_norm: float  # of x

    def iterate(self, complete: bool = True) -> Iterate:
        return Iterate(self.x, self.distance, complete, self.f, self.squared_norm)


class QuasiNewton:
    """Takes L-BFGS steps, one sweep and one read from the device for each trial point.

    With a `term` it minimises f plus that. A point's gradient then includes the term, and its f
    does not.
    """

    def __init__(
        self,
        system: System,
        x: Array,
        P: Preconditioner | None = None,
        term: Term | None = None,
        pairs: int = _TUNED.pairs,
        only_points: bool = False,
    ) -> None:
        """A caller that wants `only_points`, and no gradient, lets MPI ranks share the history."""
        self._system = system
        self._term = term
        self._pairs = pairs
        A = system.operator
        self._sweep_at: SweepAt = lambda x: system.sweeper.sweep(x)
        is_long = x.shape[0] >= SETTINGS.memory.sliced_from
        if only_points and is_long and isinstance(A, OffersSlicedHistory):
            self._memory, self._sweep_at = A.sliced_history(system.box, system.sweeper, pairs)
        else:
            self._memory = system.box.memory(pairs)
        self.precondition(P)
        self.restart_at(x)

    def precondition(self, P: Preconditioner | None) -> None:
        self._P = P
        self._curvature = Curvature(self._pairs)

    def restart_at(self, x: Array) -> None:
        """Sweep at x, as is needed when the working set has changed. The pairs are kept."""
        memory = self._memory
        curvature = self._curvature
        (gradient, squares, _, count, distance), self._extra = self._sweep(x)
        here = memory.secant(x, gradient, x, gradient)  # with no step, only for its g and sums
        sums = [squares, distance, count, here.gg, here.xx]
        *products, twice_f, phi, violated, gg, xx = self._system.operator.team.read(
            *memory.products(curvature.used, x, here.y, here, sums)
        )
        curvature.moved(products[3:])
        self.point = Evaluation(x, gradient, here.projected, twice_f / 2, phi, violated, gg, xx)

    def _sweep(self, x: Array) -> tuple[Sweep, Array]:
        self._system.count_sweep()
        sweep = self._sweep_at(x)
        if self._term is None:
            return sweep, self._system.space.zero
        value, gradient = self._term(x, sweep.gradient)
        return sweep._replace(gradient=gradient), value

    def step(self) -> bool:
        """Move to a lower point. Return False if none can be found."""
        while self.point.f > 0 or self._term is not None:
            if self._line_search():
                return True
            if not self._curvature.count:
                break
            self._curvature.forget()
        return False

    def _line_search(self) -> bool:
        system = self._system
        curvature = self._curvature
        memory = self._memory
        P = self._P
        x, gradient, g, f, *_ = self.point
        Pg = g if P is None else P(g)
        weights, t = curvature.ascent()
        # The first step is the extrapolated one. With a term, f says nothing of its length.
        if not weights and self._term is None:
            slope = (
                self.point.squared_gradient if P is None else system.operator.team.read(g @ Pg)[0]
            )
            t = 2 * f / slope if slope > 0 else 0.0

        for _ in range(_LINE_SEARCH_TRIALS if weights else 4 * _LINE_SEARCH_TRIALS):
            trial, s = memory.advance(x, gradient, Pg, weights, -t)
            sweep, extra = self._sweep(trial)
            after = memory.secant(s, g, trial, sweep.gradient)
            Py = after.y if P is None else P(after.y)
            sums = [sweep.squares, sweep.count, sweep.distance, after.slope_before]
            sums += [after.slope_after, after.sy, after.gg, after.xx]
            sums += [] if self._term is None else [extra, self._extra]
            yPy, *values = system.operator.team.read(
                *memory.products(len(weights), s, Py, after, sums)
            )
            own = values[:2]
            products = values[2 : -len(sums)]
            values = values[-len(sums) :]
            twice_f, violated, phi, slope, end_slope, sy, gg, xx, *term = values
            rise, level = (term[0] - term[1], abs(term[0])) if term else (0.0, 0.0)
            change = twice_f / 2 - f + rise
            # Once f's changes drown in its rounding error, the slopes still tell: the
            # trapezoid rule is exact on a quadratic piece.
            if abs(change) <= 100 * EPSILON * (f + level + math.sqrt(f * xx)):
                change = (slope + end_slope) / 2
            if slope < 0 and change <= 1e-4 * slope:
                if sy > 1e-8 * -slope and 0 < yPy < math.inf:
                    memory.store(curvature.remember(sy, yPy, own, products), s, Py)
                else:
                    curvature.moved(products)
                self._extra = extra
                self.point = Evaluation(
                    trial, sweep.gradient, after.projected, twice_f / 2, phi, violated, gg, xx
                )
                return True
            if slope == 0 or (slope > 0 and not system.bounded):
                return False
            del trial, s, sweep, after, Py  # The next trial is not held beside this one.
            lowest = -slope / (2 * (change - slope)) if slope < 0 and change < math.inf else 0.0
            t *= min(0.6, max(lowest, 0.1))
        return False
