"""Finds a certificate by first-order steps when variables are bounded on one side only.

With x >= 0, a certificate needs ``z = A^T y >= 0``. At the minimiser of f, z is zero wherever x is
positive, so the least error spoils it. Minimising ``f(x) - c @ x`` for a small c > 0 gives z >= c
instead, which leaves room for error. The price is ``c @ x`` off a gap of 2 f.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._search.certificates.farkas import lost_to_bounds, trimmed
from linfeas_gpu._search.descent.compact_form import Preconditioner
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.certificates


def _linear(c: Array, x: Array, base: Array) -> tuple[Array, Array]:
    return c @ x, base + c


class TiltedDescent(Stage):
    name = "tilted_descent"
    _least_f = math.inf  # Below this, f had not levelled off where the last run began.

    @cached_property
    def _columns(self) -> Array:
        return self.system.operator.column_norms(self.system.rows.inverse_norms)

    @cached_property
    def applies(self) -> bool:
        """A free variable needs z = 0, which no tilt leaves room for."""
        system = self.system
        count = self.system.space.count
        no_lo = system.xp.isinf(system.lo)
        no_hi = system.xp.isinf(system.hi)
        free, one_sided = system.operator.team.read(
            count(no_lo & no_hi & (self._columns > 0)), count(no_lo != no_hi)
        )
        return one_sided > 0 and free == 0

    def bid(self) -> Bid | None:
        search = self.search
        sweep = self.system.sweep_cost
        estimate = search.estimate
        if self.optimising or search.quick or not self.system.certifiable:
            return None
        if estimate is None or not estimate.stagnant:
            return None
        if not (self.paused or estimate.f < self._least_f) or not self.applies:
            return None
        forecast = max(_TUNED.tilt_usual_sweeps * sweep, 8 * self.spent)
        return Bid(_TUNED.tilt_first_round * sweep, forecast)

    def run(self) -> Steps:
        search = self.search
        assert search.estimate is not None
        x = search.estimate.x
        self._least_f = search.estimate.f / 2
        for y in self._search(x):
            if y is not None:
                yield from search.certificate(trimmed(self.system, y, x, hopeful=False))
            if search.best.f < self._least_f:
                return
            yield None

    def _search(self, x: Array) -> Iterator[Array | None]:
        """Every few steps, yield the violations if they look like a proof, and None if not."""
        system = self.system
        steps = _TUNED.tilt_first_round
        while steps < _TUNED.tilt_most_steps:
            y = system.distances(x)
            c = self._tilt(x, y)
            descent = QuasiNewton(system, x, self._jacobi(y), partial(_linear, -c))
            for _ in range(steps // _TUNED.tilt_steps_per_check):
                moving = all(descent.step() for _ in range(_TUNED.tilt_steps_per_check))
                x = descent.point.x
                f = descent.point.f
                lost, stray = lost_to_bounds(system, descent.point.gradient + c, x)
                (lost,) = system.operator.team.read(system.xp.where(stray, math.inf, lost))
                yield system.distances(x) if lost < 2 * f else None
                if not moving or f < self._least_f:
                    return
            steps *= 2

    def _tilt(self, x: Array, y: Array) -> Array:
        """Return c, in proportion to the terms that are summed to give z."""
        system = self.system
        space = self.system.space
        xp = self.system.xp
        terms = system.operator.column_norms(y * system.rows.inverse_norms)
        c = terms + _TUNED.tilt_floor * self._columns * space.ratio(
            xp.sum(terms), xp.sum(self._columns)
        )
        c = xp.where(xp.isinf(system.hi), c, 0.0) - xp.where(xp.isinf(system.lo), c, 0.0)
        return c * space.ratio(
            _TUNED.tilt_price * system.operator.team.total(y @ y), lost_to_bounds(system, c, x)[0]
        )

    def _jacobi(self, y: Array) -> Preconditioner:
        """Return the inverse of the shifted diagonal of ``A^T M^k A``."""
        system = self.system
        space = self.system.space
        xp = self.system.xp
        violated = xp.where(y != 0, system.rows.inverse_norms, 0.0)
        diagonal = system.operator.column_norms(violated) ** 2
        inverse = space.ratio(space.zero + 1, diagonal + _TUNED.tilt_shift * xp.mean(diagonal))
        return lambda v: inverse * v
