"""The one loop. It owns stopping, callbacks, the history and the best point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Self

from linfeas_gpu._device.clock import Stop
from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Checked, as_returned, check_certificate, check_point

_DEFAULT_MAX_ITER = 200_000
_PATIENCE = 2000  # iterations without a better point before a run counts as stalled
_LONGEST_PATH = 2000
_LIMITS = ("time_limit", "max_iter", "callback", "interrupted")

Observer = Callable[[int, Array, float], bool]


@dataclass
class Outcome:
    reason: str
    point: Checked
    certificate: Array | None
    history: list[float]
    path: list[Array] = field(default_factory=list)


class Loop:
    """Runs a method's iterates to a verdict.

    `observe(iteration, x, distance)` is called after each iteration; true stops the run.
    `eager` makes that happen at once, even on a device that is otherwise read in batches.
    """

    def __init__(
        self,
        system: System,
        x0: Array,
        max_iter: int | None = None,
        observe: Observer | None = None,
        eager: bool = False,
    ) -> None:
        self._system = system
        self._max_iter = max_iter
        self._observe = observe
        self._batch = 1 if eager else system.space.read_interval
        self._history: list[float] = []
        self._path: list[Array] = []
        self._best = Iterate(x0, math.inf, complete=False)
        self._latest = self._best
        self._improved_at = 0
        self.stopped, self._deadline = False, system.operator.deadline  # by a limit or the caller
        self._goal = math.inf  # Once a check has failed, the next waits for this distance.

    def again(self) -> Self:
        """Forget the best point, to look for another within the same limits."""
        self._best = self._latest = self._best._replace(distance=math.inf, complete=False)
        self._goal, self._system.operator.deadline = math.inf, self._deadline
        return self

    def run(self, iterates: Iterator[Iterate]) -> Outcome:
        try:
            reason = "stalled"
            for iterate in self._fetched(iterates):
                if outcome := self._take(iterate):
                    return outcome
        except Stop as stop:
            reason = stop.args[0]
        except KeyboardInterrupt:
            reason = "interrupted"
        return self._wind_up(reason)

    def _fetched(self, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
        """Bring distances to the host, several in one read where the method left them."""
        limit = _DEFAULT_MAX_ITER if self._max_iter is None else self._max_iter
        waiting: list[Iterate] = []
        if len(self._history) > limit:
            raise Stop("max_iter")
        for index, iterate in enumerate(iterates, len(self._history)):
            if type(iterate.distance) is float:
                yield iterate
            else:
                waiting.append(iterate)
                self._latest = iterate
                if len(waiting) == self._batch or index == limit:
                    distances = self._system.operator.read(*(item.distance for item in waiting))
                    for item, distance in zip(waiting, distances, strict=True):
                        yield item._replace(distance=distance)
                    waiting = []
            if index >= limit:
                raise Stop("max_iter")

    def _take(self, iterate: Iterate) -> Outcome | None:
        system, iteration, distance = self._system, len(self._history), iterate.distance
        if not math.isfinite(distance):
            raise Stop("overflow")
        self._history.append(distance)
        system.tally.note(iteration > 0, distance, *self._standing())
        self._latest = iterate
        if system.operator.shape[1] == 2 and iteration < _LONGEST_PATH:
            self._path.append(iterate.x)
        if iterate.complete and distance < self._best.distance:
            if distance < 0.999 * self._best.distance:
                self._improved_at = iteration
            self._best = iterate
        if iteration and self._observe is not None:
            self._notify(self._observe, iteration, iterate)

        return self._judge(iterate, iteration)

    def _standing(self) -> tuple[float | None, float | None]:
        return None, None

    def _judge(self, iterate: Iterate, iteration: int) -> Outcome | None:
        system, distance = self._system, iterate.distance
        if outcome := self._refutation(iterate):
            return outcome
        due = distance <= self._goal and (distance <= system.goal or distance <= system.reach)
        if iterate.complete and (due or iterate.promising):
            point = check_point(system, iterate.x, distance)
            if point.feasible:
                return self._outcome("converged", point)
            if distance == 0 and not iterate.patient:
                raise Stop("rounding")
            self._goal = distance / 2
        patient = self._max_iter is not None or iterate.patient
        if not patient and iteration > max(_PATIENCE + self._improved_at, 2 * self._improved_at):
            raise Stop("stalled")
        return None

    def _refutation(self, iterate: Iterate) -> Outcome | None:
        system, y = self._system, iterate.certificate
        if y is not None and check_certificate(system, y, as_returned(system, iterate.x)).proved:
            return self._outcome("certificate", check_point(system, iterate.x), y)
        return None

    def _notify(self, observe: Observer, iteration: int, iterate: Iterate) -> None:
        try:
            stop = observe(iteration, iterate.x, iterate.distance)
        except BaseException as error:
            self._system.operator.halt(error)
        else:
            if stop:
                self._system.operator.halt(Stop("callback"))

    def _wind_up(self, reason: str) -> Outcome:
        """Return the best point, which may be the latest if only some rows were swept there."""
        system, best = self._system, self._best
        system.operator.stop_watching()
        point = check_point(system, best.x, best.distance if best.complete else None)
        if not point.feasible and self._latest.x is not best.x:
            other = check_point(system, self._latest.x)
            point = other if other.feasible or other.distance < point.distance else point
        if reason == "stalled" and min(best.distance, point.distance) <= system.reach:
            reason = "rounding"
        self.stopped = reason in _LIMITS
        return self._outcome("converged" if point.feasible else reason, point)

    def _outcome(self, reason: str, point: Checked, certificate: Array | None = None) -> Outcome:
        return Outcome(reason, point, certificate, self._history or [point.distance], self._path)
