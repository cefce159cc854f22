"""Finds a certificate by first-order steps when variables are bounded on one side only.

With x >= 0, a certificate needs ``z = A^T y >= 0``. At the minimiser of f, z is zero wherever x is
positive, so the least error spoils it. Minimising ``f(x) - c @ x`` for a small c > 0 gives z >= c
instead, which leaves room for error. The price is ``c @ x`` off a gap of 2 f.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial

from linfeas_gpu._device.space import Array
from linfeas_gpu._search.certificates.farkas import lost_to_bounds, trimmed
from linfeas_gpu._search.descent.compact_form import Preconditioner
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_PRICE = 0.7  # the part of the gap to give up
_FLOOR = 0.2  # the tilt of a column outside the violated rows, beside that of a typical one
_SHIFT = 0.3  # of the mean curvature, since rows that hold now may be violated after a step
_FIRST_ROUND = 50  # steps before c is first chosen again
_STEPS_PER_LOOK, _USUAL_SWEEPS, _MOST_STEPS = 5, 1000, 5000


def _linear(c: Array, x: Array, base: Array) -> tuple[Array, Array]:
    return c @ x, base + c


class TiltedDescent(SearchStage):
    name = "tilted_descent"
    _least_f = math.inf  # Below this, f had not levelled off where the last run began.

    @cached_property
    def _columns(self) -> Array:
        return self.system.operator.column_norms(self.system.rows.inverse_norms)

    @cached_property
    def applies(self) -> bool:
        """A free variable needs z = 0, which no tilt leaves room for."""
        system, count = self.system, self.system.space.count
        no_lo, no_hi = system.xp.isinf(system.lo), system.xp.isinf(system.hi)
        free, one_sided = system.operator.read(
            count(no_lo & no_hi & (self._columns > 0)), count(no_lo != no_hi)
        )
        return one_sided > 0 and free == 0

    def bid(self) -> Bid | None:
        trend, sweep = self.search.trend, self.system.sweep_cost
        if trend is None or not trend.level or self.search.nested or not self.system.certifiable:
            return None
        if not (self.paused or trend.point.f < self._least_f) or not self.applies:
            return None
        return Bid(_FIRST_ROUND * sweep, max(_USUAL_SWEEPS * sweep, 8 * self.spent))

    def run(self) -> Steps:
        search = self.search
        assert search.trend is not None
        x, self._least_f = search.trend.point.x, search.trend.point.f / 2
        for y in self._search(x):
            yield from search.offer(
                None if y is None else trimmed(self.system, y, x, hopeful=False)
            )
            if search.f < self._least_f:
                return
            yield None

    def _search(self, x: Array) -> Iterator[Array | None]:
        """Every few steps, yield the violations if they look like a proof, and None if not."""
        system, steps = self.system, _FIRST_ROUND
        while steps < _MOST_STEPS:
            y = system.distances(x)
            c = self._tilt(x, y)
            descent = QuasiNewton(system, x, self._jacobi(y), partial(_linear, -c))
            for _ in range(steps // _STEPS_PER_LOOK):
                moving = all(descent.step() for _ in range(_STEPS_PER_LOOK))
                x, f = descent.point.x, descent.point.f
                lost, stray = lost_to_bounds(system, descent.point.gradient + c, x)
                (lost,) = system.operator.read(system.xp.where(stray, math.inf, lost))
                yield system.distances(x) if lost < 2 * f else None
                if not moving or f < self._least_f:
                    return
            steps *= 2

    def _tilt(self, x: Array, y: Array) -> Array:
        """Return c, in proportion to the terms that are summed to give z."""
        system, space, xp = self.system, self.system.space, self.system.xp
        terms = system.operator.column_norms(y * system.rows.inverse_norms)
        c = terms + _FLOOR * self._columns * space.ratio(xp.sum(terms), xp.sum(self._columns))
        c = xp.where(xp.isinf(system.hi), c, 0.0) - xp.where(xp.isinf(system.lo), c, 0.0)
        return c * space.ratio(
            _PRICE * system.operator.total(y @ y), lost_to_bounds(system, c, x)[0]
        )

    def _jacobi(self, y: Array) -> Preconditioner:
        """Return the inverse of the shifted diagonal of ``A^T M^k A``."""
        system, space, xp = self.system, self.system.space, self.system.xp
        violated = xp.where(y != 0, system.rows.inverse_norms, 0.0)
        diagonal = system.operator.column_norms(violated) ** 2
        inverse = space.ratio(space.zero + 1, diagonal + _SHIFT * xp.mean(diagonal))
        return lambda v: inverse * v
