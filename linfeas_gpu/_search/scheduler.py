"""The scheduler: it gives the next stretch of work to the stage that promises most.

There is one rule. A stage's *need* is its own forecast, kept between a fraction and a multiple of
the work that it has had, and the least need goes next. So every stage that bids keeps a share, and
a wrong forecast costs a bounded factor.

Everything is in seconds as `Rates` price counted work. No choice rests on the clock, so a solve
repeats exactly, and all MPI ranks choose alike.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

from linfeas_gpu._engine.log import Tally
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.scheduler
#: A price that goes only if no other stage bids, and never in a search whose work is limited.
LAST_RESORT = 1e30


class Bid(NamedTuple):
    price: float  # of the least stretch of work that the stage can do next
    forecast: float = math.inf  # of all that it still needs to reach a verdict
    favour: float = 1.0  # divides its need, where such problems mostly yield to it


class Task(ABC):
    """What the scheduler knows of a stage."""

    name: ClassVar[str]
    spent = 0.0
    #: The run that is paused, if there is one.
    paused: Iterator[Any] | None = None
    #: How many runs have ended.
    runs = 0
    #: Whether it has run out of memory.
    retired = False
    #: The bytes of the memory limit that its present run has set aside.
    reserved = 0.0

    @abstractmethod
    def bid(self) -> Bid | None:
        """Say what going on would cost, or return None if there is nothing to do for now."""

    def footprint(self) -> float:
        """Return about how many bytes a run holds, beyond what any search does."""
        return 0.0

    @abstractmethod
    def run(self) -> Iterator[Any]:
        """Work, and yield None wherever a pause is possible. A further bid starts a new run."""


class Scheduler:
    """Its generators pass on what the stages yield, and yield None after each stretch."""

    def __init__(
        self,
        tally: Tally,
        work_left: Callable[[], float],
        is_done: Callable[[], bool],
        logged: bool,
    ) -> None:
        self._tally = tally
        self._work_left = work_left
        self._is_done = is_done
        self._logged = logged
        self._shortage: MemoryError | None = None

    def share(self, stages: Sequence[Task]) -> Iterator[Any]:
        """Run the stages until the search is done, or none bids for a stretch that is affordable.

        A stage that runs out of memory retires. That is an error only if the others give up too.
        """
        try:
            yield from self._shared(stages)
        finally:  # A search on the side may be dropped with its stages paused.
            self._tally.spare_memory += sum(stage.reserved for stage in stages if stage.paused)

    def _shared(self, stages: Sequence[Task]) -> Iterator[Any]:
        while not self._is_done():
            needs = [self._need(stage) for stage in stages]
            if min(needs, default=math.inf) == math.inf:
                break
            yield from self._stretch(stages[needs.index(min(needs))])
        if self._shortage is not None and not self._is_done():
            raise self._shortage

    def alone(self, stage: Task, most_need: float = math.inf) -> Iterator[Any]:
        """Give a stage one run with no rival, for as long as its need stays below a limit."""
        runs = stage.runs
        while stage.runs == runs and self._need(stage) < most_need:
            yield from self._stretch(stage)

    def _need(self, stage: Task) -> float:
        bid = None if stage.retired else stage.bid()
        if bid is None or not bid.price <= self._work_left():
            return math.inf
        spare = self._tally.spare_memory
        if spare < math.inf and not stage.paused and stage.footprint() > spare:
            return math.inf
        had = stage.spent + bid.price
        return min(max(bid.forecast, _TUNED.least_need * had), _TUNED.most_need * had) / bid.favour

    def _stretch(self, stage: Task) -> Iterator[Any]:
        tally = self._tally
        start = tally.work
        if self._logged:
            tally.enter(stage.name)
        try:
            if not stage.paused and tally.spare_memory < math.inf:
                stage.reserved = stage.footprint()
                tally.spare_memory -= stage.reserved
            stage.paused = stage.paused or stage.run()
            for item in stage.paused:
                if item is not None:
                    yield item
                elif tally.work - start >= _TUNED.stretch * stage.spent or self._is_done():
                    break
            else:
                stage.paused = None
                stage.runs += 1
        except MemoryError as error:
            if not tally.alone:
                raise
            self._shortage = error.with_traceback(None)
            stage.paused = None
            stage.retired = True
        if not stage.paused:
            tally.spare_memory += stage.reserved
        stage.spent += tally.work - start
        yield None


def extrapolated(work: float, before: float, now: float, goal: float) -> float:
    """Return the work that takes an error on to its goal, if `work` took it from `before`."""
    if not 0 < now < before < math.inf:
        return math.inf
    return work * math.log(max(2.0, now / goal)) / math.log(before / now)
