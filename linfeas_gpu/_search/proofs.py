"""Where f has levelled off above zero, the violations are nearly a Farkas vector."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search import thresholds
from linfeas_gpu._search.farkas import lost_to_bounds, polished, trimmed
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.quasi_newton import Point
from linfeas_gpu._search.run import Run
from linfeas_gpu._search.tilt import TiltedSearch

Decide = Callable[[System, Array, float], Iterate | None]


class Proofs:
    """Seeks a certificate, cheapest way first. `decide` solves a subsystem, if that is allowed."""

    def __init__(self, run: Run, decide: Decide | None) -> None:
        self._run, self._system, self._decide = run, run.system, decide
        self._next_proof = 0.0
        self._tilted = TiltedSearch(run.system)

    def when_due(self, point: Point, tilt: bool = True) -> Iterator[Iterate]:
        """Seek one unless the descent has yet to get its share of the work since the last try."""
        if self._run.work >= self._next_proof:
            yield from self.seek(point, tilt)

    def seek(self, point: Point, tilt: bool = True) -> Iterator[Iterate]:
        system = self._system
        stationary = math.sqrt(point.steepness / (2 * point.f)) if point.f > 0 else math.inf
        if stationary > thresholds.NEARLY_STATIONARY or not system.certifiable:
            return
        (lost,) = system.operator.read(lost_to_bounds(system, point.projected, point.x)[0])
        before = self._run.work
        y = system.distances(point.x)
        found = trimmed(system, y, self._run.x, hopeful=False) if lost < 2 * point.f else None
        large = self._run.large
        if found is None and large and self._decide:
            found = self._in_heavy_rows(y, point.x, self._decide)
        if found is None and lost < 2 * point.f and stationary < thresholds.STATIONARY:
            found = self._near(y)
        pause = 2 * (self._run.work - before)
        slow = tilt and (large or self._run.sweeps > thresholds.LONG_RUN)
        if found is None and slow and self._decide and self._tilted.applies:
            allowance = max(self._run.work, thresholds.TILTED_SWEEPS * system.sweep_cost)
            found, pause = self._tilted.attempt(point, allowance), max(pause, allowance)
        self._next_proof = self._run.work + pause
        yield from self._run.offer(found)

    def _near(self, y: Array) -> Array | None:
        """Polish y on its own rows, unless the factorisations would outweigh the run so far."""
        part = self._system.subsystem(y != 0)
        newton = (
            self._run.newton
            if part.rows is None and self._run.sweeps > thresholds.LONG_RUN
            else NewtonSystems(part.system)
        )
        if newton.cost > max(self._run.work, 0.05):
            return None
        found = polished(part.system, newton, part.weights(y), part.point(self._run.x))
        return None if found is None else part.whole_weights(found)

    def _in_heavy_rows(self, y: Array, x: Array, decide: Decide) -> Array | None:
        """A few rows often hold the conflict, and the rest are violated only by its pull."""
        system, size = self._system, abs(y)
        heaviest = system.operator.maximum(system.space.largest(size))
        limit, tried = system.tally.work + self._run.work / 2, 0
        for power in range(1, 8):
            keep = size > heaviest / 3**power
            count = system.count_rows(keep)
            if count > system.operator.shape[1] / 2 or system.tally.work >= limit:
                break
            if count > 1.2 * tried:
                part, tried = system.subsystem(keep), count
                end = decide(part.system, part.point(x), limit - system.tally.work)
                if end is not None and end.certificate is not None:
                    return part.whole_weights(end.certificate) / system.rows.inverse_norms
        return None
