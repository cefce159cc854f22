"""What the stages of one search share: its best point, its work, and its Newton systems."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search import thresholds
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.working_set import WorkingSet


class Look(NamedTuple):
    """How a window of the descent went."""

    left: float  # the part of f that it left
    sweeps: int
    work: float


class Run:
    def __init__(self, system: System, x: Array) -> None:
        self.system = system
        self.x, self.f = x, math.inf  # the least weighted violation so far
        self.distance, self.size = math.inf, 0.0  # phi there, and the length of x
        self._newton: NewtonSystems | None = None
        self._priced_at = 0.0
        self.large = system.sweep_cost >= thresholds.SMALL_SWEEP
        self._work_before, self._sweeps_before = system.tally.work, system.tally.sweeps

    @property
    def work(self) -> float:
        return self.system.tally.work - self._work_before

    @property
    def sweeps(self) -> int:
        return self.system.tally.sweeps - self._sweeps_before

    @property
    def newton(self) -> NewtonSystems:
        """A factorisation that took too long early in the run is tried again later."""
        if self._newton is None or (
            self.work > 4 * max(self._priced_at, 0.5) and not self._newton.direct
        ):
            self._newton, self._priced_at = NewtonSystems(self.system), self.work
        return self._newton

    @property
    def newton_is_priced(self) -> bool:
        """False while it is better to descend than to wait for a child process."""
        return not self.newton.pending or self.work > self._priced_at + thresholds.WHILE_PRICING

    def keep(self, x: Array, f: float, distance: float, squares: float) -> None:
        if f < self.f:
            self.x, self.f, self.distance, self.size = x, f, distance, math.sqrt(squares)

    def watch(self, rows: WorkingSet, shortest: int) -> Iterator[Iterate | Look]:
        """Descend until no step is possible. Yield every iterate, and now and then a `Look`."""
        descent, complete = rows.descent, self.system.share == 1
        point = descent.point
        yield Iterate(point.x, point.distance, complete)
        if complete:
            self.keep(point.x, point.f, point.distance, point.size)
        looked_at, work, earlier = self.sweeps, self.work, descent.point.f
        for complete in rows.steps():
            point = descent.point
            yield Iterate(point.x, point.distance, complete)
            if complete:
                self.keep(point.x, point.f, point.distance, point.size)
                if (window := self.sweeps - looked_at) >= max(shortest, looked_at // 4):
                    yield Look(point.f / earlier if earlier > 0 else 1.0, window, self.work - work)
                    looked_at, work, earlier = self.sweeps, self.work, descent.point.f

    def offer(self, y: Array | None) -> Iterator[Iterate]:
        """Hand the loop a certificate, found for unit rows, with the least violating point."""
        system = self.system
        if y is not None:
            worst = system.operator.maximum(system.space.largest(abs(system.distances(self.x))))
            certificate = y * system.rows.inverse_norms
            yield Iterate(self.x, system.operator.read(worst)[0], certificate=certificate)
