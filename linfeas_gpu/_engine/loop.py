"""The one loop. It owns stopping, callbacks, the history and the best point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Self

from linfeas_gpu._device.place.clock import STOPS, Reason, Stop, clock, reason_of
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Candidate, Iterate, Multipliers, Point, Proposal
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import Unscaled
from linfeas_gpu._engine.verdict import Checked, as_returned, check_certificate, check_point
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.loop
_MOST_ITERATIONS = 200_000  # More lets a slow method finish, and a hopeless one run on.
_LONGEST_PATH = 2000  # Points kept for a plot in the plane, against memory.

#: Gets the iteration, x, its distance, and a bracket's value and bound. True stops the run.
Observer = Callable[[int, Array, float, float | None, float | None], bool]


@dataclass(frozen=True)
class Outcome:
    reason: Reason
    point: Checked
    certificate: Array | None
    history: list[float]
    path: list[Array] = field(default_factory=list)


class Loop:
    """Runs a method's iterates to a verdict.

    `observe` is called after each iteration.
    `eager` makes that happen at once, even on a device that is otherwise read in batches.
    """

    #: Whether the method gives up by itself. If not, the loop watches it for a stall.
    ends_by_itself = False

    def __init__(
        self,
        system: System,
        x0: Array,
        max_iter: int | None = None,
        observe: Observer | None = None,
        eager: bool = False,
    ) -> None:
        self._system = system
        self.max_iter = max_iter
        self._observe = observe
        self._batch = 1 if eager else system.space.read_interval
        self._history: list[float] = []
        self._path: list[Array] = []
        self._best = Iterate(x0, math.inf, complete=False)
        self._latest = self._best
        self._improved_at = 0
        #: Whether a limit or the caller has ended the run.
        self.stopped = False
        # Once a check has failed, the next one waits until the distance is this small.
        self._next_check = math.inf

    def again(self, system: System | None = None, x: Array | None = None) -> Self:
        """Forget the best point, to look for another within the same limits."""
        self._system = system or self._system
        self._best = Iterate(self._best.x if x is None else x, math.inf, complete=False)
        self._latest = self._best
        self._next_check = math.inf
        clock().watch()
        return self

    def run(self, proposals: Iterator[Proposal]) -> Outcome:
        reason = Reason.STALLED
        try:
            for proposal in self._fetched(proposals):
                if isinstance(proposal, Iterate):
                    self._record(proposal)
                    outcome = self._watch(proposal)
                else:
                    outcome = self._judge(proposal)
                if outcome:
                    return outcome
        except STOPS as cause:
            reason = reason_of(cause)
        return self._wind_up(reason)

    def _fetched(self, proposals: Iterator[Proposal]) -> Iterator[Proposal]:
        """Bring distances to the host, several in one read where the method left them."""
        limit = _MOST_ITERATIONS if self.max_iter is None else self.max_iter
        iteration = len(self._history)
        waiting: list[Iterate] = []
        if iteration > limit:
            raise Stop(Reason.MAX_ITER)
        for proposal in proposals:
            if not isinstance(proposal, Iterate):
                yield proposal
                continue
            if type(proposal.distance) is float:
                yield proposal
            else:
                waiting.append(proposal)
                self._latest = proposal
                if len(waiting) == self._batch or iteration == limit:
                    distances = self._system.operator.team.read(
                        *(item.distance for item in waiting)
                    )
                    for item, distance in zip(waiting, distances, strict=True):
                        yield item._replace(distance=distance)
                    waiting = []
            if iteration >= limit:
                raise Stop(Reason.MAX_ITER)
            iteration += 1

    def _record(self, iterate: Iterate) -> None:
        system = self._system
        iteration = len(self._history)
        if not math.isfinite(iterate.distance):
            raise Stop(Reason.OVERFLOW)
        self._history.append(iterate.distance)
        system.tally.note(iteration > 0, iterate.distance, *self._standing())
        self._latest = iterate
        if system.operator.shape[1] == 2 and iteration < _LONGEST_PATH:
            self._path.append(iterate.x)
        if iterate.complete and iterate.distance < self._best.distance:
            if iterate.distance < _TUNED.improvement * self._best.distance:
                self._improved_at = iteration
            self._best = iterate
        if iteration and self._observe is not None:
            self._notify(self._observe, iteration, iterate)

    def _standing(self) -> tuple[float | None, float | None]:
        return None, None

    def _watch(self, iterate: Iterate) -> Outcome | None:
        """Check an iterate that says it is near enough, and stop a method that has stalled."""
        system = self._system
        near = iterate.distance <= system.goal or iterate.distance <= system.reach
        if iterate.complete and near and iterate.distance <= self._next_check:
            if outcome := self._judge(Point(iterate.x)):
                return outcome
            if iterate.distance == 0 and not self.ends_by_itself:
                raise Stop(Reason.ROUNDING)
            self._next_check = iterate.distance / 2
        watched = self.max_iter is None and not self.ends_by_itself
        allowed = max(_TUNED.patience + self._improved_at, 2 * self._improved_at)
        if watched and len(self._history) - 1 > allowed:
            raise Stop(Reason.STALLED)
        return None

    def _judge(self, candidate: Candidate) -> Outcome | None:
        if isinstance(candidate, Multipliers):
            return self._refutation(candidate)
        if isinstance(candidate, Point):
            point = check_point(self._system, candidate.x)
            if point.feasible:
                return self._outcome(Reason.CONVERGED, point._replace(x=self._own(point.x)))
        return None

    def _refutation(self, candidate: Multipliers) -> Outcome | None:
        system = self._system
        y, x = candidate
        if check_certificate(system, y, as_returned(system, x)).proved:
            return self._outcome(
                Reason.CERTIFICATE, check_point(system, self._own(x)), self._own(y)
            )
        return None

    def _own(self, vector: Array) -> Array:
        """A stage may reuse its arrays. A lean descent does not, and has no room for a copy."""
        system = self._system
        return vector if isinstance(system, Unscaled) else system.space.copy(vector)

    def _notify(self, observe: Observer, iteration: int, iterate: Iterate) -> None:
        try:
            stop = observe(iteration, iterate.x, iterate.distance, *self._standing())
        except BaseException as error:
            clock().halt(error)
        else:
            if stop:
                clock().halt(Stop(Reason.CALLBACK))

    def _wind_up(self, reason: Reason) -> Outcome:
        """Return the best point, which may be the latest if only some rows were swept there."""
        system = self._system
        clock().stop_watching()
        has_best = self._best.complete or not isinstance(system, Unscaled)
        point = check_point(system, self._best.x if has_best else self._latest.x)
        if has_best and not point.feasible and self._latest.x is not self._best.x:
            other = check_point(system, self._latest.x)
            point = other if other.feasible or other.distance < point.distance else point
        if reason is Reason.STALLED and min(self._best.distance, point.distance) <= system.reach:
            reason = Reason.ROUNDING
        self.stopped = reason.is_callers
        return self._outcome(Reason.CONVERGED if point.feasible else reason, point)

    def _outcome(self, reason: Reason, point: Checked, certificate: Array | None = None) -> Outcome:
        return Outcome(reason, point, certificate, self._history or [point.distance], self._path)
