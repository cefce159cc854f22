"""The scheduler: it gives the next stretch of work to the stage that promises most.

Everything is in seconds as `Rates` price counted work. No choice rests on the clock, so a solve
repeats exactly, and all MPI ranks choose alike.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

from linfeas_gpu._engine.log import Tally
from linfeas_gpu._engine.method import Iterate

#: A stage is never thought to need more than this many times what it has had. So one that has
#: no hope still gets that part of the work of one that has, and a wrong forecast costs little.
PATIENCE = 16.0
_OVERRUN = 0.5  # Nor is it thought to need less than this part, however often it has said so.
_GROWTH = 0.25  # of what a stage has had, in its next stretch

#: A stage yields its iterates, and None wherever it can be paused.
Steps = Iterator[Iterate | None]


class Bid(NamedTuple):
    price: float  # of the least stretch of work that the stage can do next
    forecast: float = math.inf  # of all that it still needs to reach a verdict
    urgent: bool = False  # whether it is due, and will end by itself in a few stretches


class Stage(ABC):
    name: ClassVar[str]
    spent = 0.0
    #: The run that is paused, if there is one; and how many have ended.
    paused: Steps | None = None
    runs = 0

    @abstractmethod
    def bid(self) -> Bid | None:
        """Say what going on would cost, or return None if there is nothing to do for now."""

    @abstractmethod
    def run(self) -> Steps:
        """Work. Once this has ended, a further bid starts it afresh."""


def schedule(
    stages: Sequence[Stage], tally: Tally, limit: float, logged: bool
) -> Iterator[Iterate]:
    """Run the stages until none bids for a stretch that keeps the tally's work within `limit`.

    A stage that runs out of memory retires. That is an error only if the others find no verdict.
    """
    shortage = None
    while True:
        bids = [(bid, stage) for stage in stages if (bid := stage.bid()) is not None]
        bids = [(bid, stage) for bid, stage in bids if tally.work + bid.price <= limit]
        if not bids:
            if shortage is not None:
                raise shortage
            return
        stage = min(bids, key=lambda each: _need(*each))[1]
        if logged:
            tally.enter(stage.name)
        start = tally.work
        try:
            yield from _stretch(stage, tally)
        except MemoryError as error:
            if not tally.alone:
                raise
            shortage, stage.paused = error.with_traceback(None), None
            stages = [each for each in stages if each is not stage]
        stage.spent += tally.work - start


def _stretch(stage: Stage, tally: Tally) -> Iterator[Iterate]:
    start, stage.paused = tally.work, stage.paused or stage.run()
    for iterate in stage.paused:
        if iterate is not None:
            yield iterate
        elif tally.work - start >= _GROWTH * stage.spent:
            return
    stage.paused, stage.runs = None, stage.runs + 1


def _need(bid: Bid, stage: Stage) -> float:
    had = 0.0 if bid.urgent else stage.spent + bid.price
    return min(max(bid.forecast, _OVERRUN * had), PATIENCE * had)


def extrapolated(work: float, before: float, now: float, goal: float) -> float:
    """Return the work that takes an error on to its goal, if `work` took it from `before`."""
    if not 0 < now < before < math.inf:
        return math.inf
    return work * math.log(max(2.0, now / goal)) / math.log(before / now)
