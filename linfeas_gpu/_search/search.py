"""What the stages of one search share. They do not know each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate, check_point
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.scheduler import Stage, schedule

# A certificate whose gap this part of tol would close says only that the data were rounded. The
# search then goes on, for so many times its work, in case a point passes.
_SLIGHT, _SECOND_THOUGHTS = 1e-2, 4.0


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


class Trend(NamedTuple):
    """Where the descent stands, and how its last window of steps went."""

    point: Point
    left: float  # the part of f that the window left
    sweeps: int  # of the whole descent

    @property
    def stationarity(self) -> float:
        """The projected gradient beside the violations. At zero they are a Farkas vector."""
        return (
            math.sqrt(self.point.steepness / (2 * self.point.f)) if self.point.f > 0 else math.inf
        )

    @property
    def level(self) -> bool:
        """Whether f has levelled off above zero, as it does if there is no solution."""
        return self.left > 0.8 and self.stationarity < 0.03


class Search:
    """A `nested` search serves a stage of another, and leaves out the dearer ways to a proof."""

    def __init__(
        self,
        system: System,
        x: Array,
        stages: Sequence[Callable[[Search], Stage]],
        work: float = math.inf,
        nested: bool = False,
        logged: bool = True,
    ) -> None:
        self.system, self.x0, self.stages = system, x, stages
        self.nested, self.logged = nested, logged
        self.x, self.f = x, math.inf  # the least weighted violation so far
        self.distance, self.size = math.inf, 0.0  # phi there, and the length of x
        self.trend: Trend | None = None
        self._began, self.limit = system.tally.work, system.tally.work + work
        self._slight: Array | None = None

    @property
    def work(self) -> float:
        return self.system.tally.work - self._began

    @cached_property
    def newton(self) -> NewtonSystems:
        return NewtonSystems(self.system)

    def iterates(self) -> Iterator[Iterate]:
        tally, until = self.system.tally, math.inf
        for iterate in schedule(
            [make(self) for make in self.stages], tally, self.limit, self.logged
        ):
            yield iterate
            if self._slight is not None:
                until = min(until, tally.work + _SECOND_THOUGHTS * self.work + 0.2)
            if tally.work > min(until, self.limit):
                break
        if self._slight is not None:
            yield self._refutation(self._slight)

    def deciding(self) -> Generator[Iterate, None, Iterate | None]:
        """Search for another's sake. Return a solution or a certificate, if one is found."""
        system = self.system
        for iterate in self.iterates():
            near = iterate.complete and (iterate.promising or iterate.distance <= system.reach)
            if iterate.certificate is not None or (
                near and check_point(system, iterate.x, iterate.distance).feasible
            ):
                return iterate
            yield Iterate(iterate.x, iterate.distance, complete=False)
        return None

    def decided(self) -> Iterate | None:
        """The same, where nobody is to see the iterates."""
        steps = self.deciding()
        while True:
            try:
                next(steps)
            except StopIteration as end:
                found: Iterate | None = end.value
                return found

    def keep(self, x: Array, f: float, distance: float, squares: float) -> None:
        if f < self.f:
            self.x, self.f, self.distance, self.size = x, f, distance, math.sqrt(squares)

    def tried(self, x: Array) -> Iterate:
        """Sweep a point, and keep it if it is the best."""
        system = self.system
        system.count_sweep()
        sweep = system.sweeper.sweep(x)
        squares, distance, size = system.operator.read(sweep.squares, sweep.distance, x @ x)
        self.keep(x, squares / 2, distance, size)
        return Iterate(x, distance)

    def offer(self, y: Array | None) -> Iterator[Iterate]:
        """Hand the loop a certificate, found for unit rows, with the least violating point."""
        if y is not None:
            system, y = self.system, y * self.system.rows.inverse_norms
            gap = check_certificate(system, y, self.x, plain=False).gap
            (give,) = system.operator.read(system.operator.total(abs(y) @ system.allowance()))
            if gap > _SLIGHT * system.tol * give or self.nested:
                yield self._refutation(y)
            else:
                self._slight = y

    def _refutation(self, y: Array) -> Iterate:
        system = self.system
        worst = system.operator.maximum(system.space.largest(abs(system.distances(self.x))))
        return Iterate(self.x, system.operator.read(worst)[0], certificate=y)


class SearchStage(Stage):
    def __init__(self, search: Search) -> None:
        self.search, self.system = search, search.system
