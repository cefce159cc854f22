"""The work of a run: how much there has been, and in which stage."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

_LONGEST = 1.0  # seconds, after which a stage that is still running is reported
_UNNOTICED = 0.1  # seconds, in a stretch with no counted work that is not reported


class StageTotal(NamedTuple):
    """All that one stage did in a run."""

    name: str
    iterations: int
    sweeps: int
    seconds: float


class Stretch(NamedTuple):
    """What a stage did in one go, and how the run stood after it."""

    name: str
    iterations: int
    sweeps: int
    seconds: float
    max_distance: float
    #: For a question with an optimum, the two ends of its bracket.
    value: float | None = None
    bound: float | None = None


class Tally:
    """Shared by a system and its subsystems. The clock is only reported; nothing rests on it."""

    def __init__(self) -> None:
        self.sweeps, self.work = 0, 0.0  # the work as `Rates` price it
        self.stage = ""
        #: The bytes that `memory_limit` leaves to a stage, beyond what any search holds.
        self.spare_memory = math.inf
        self.alone = True  # false over MPI, where no rank may change course by itself
        self.listener: Callable[[Stretch], None] | None = None
        self._totals: dict[str, StageTotal] = {}
        self._iterations = 0
        self._since = (0, 0.0)
        self._work_told = 0.0
        self._standing: tuple[float, float | None, float | None] = math.inf, None, None

    def spend(self, price: float, sweeps: int = 0) -> None:
        self.work, self.sweeps = self.work + price, self.sweeps + sweeps

    def enter(self, stage: str) -> None:
        """Count what follows towards this stage."""
        if stage != self.stage:
            self._close()
            self.stage = stage

    def note(self, counts: bool, distance: float, value: float | None, bound: float | None) -> None:
        """Take in an iterate. The start is no iteration, and so does not count."""
        self._iterations = self._iterations + counts
        self._standing = (distance, value, bound)
        if self.listener is not None and time.monotonic() > self._since[1] + _LONGEST:
            self._close()

    def totals(self) -> tuple[StageTotal, ...]:
        self.enter("")
        return tuple(self._totals.values())

    def _close(self) -> None:
        now = time.monotonic()
        name = self.stage
        done = self._iterations, self.sweeps - self._since[0], now - self._since[1]
        if name:
            is_new = name not in self._totals
            self._iterations, self._since = 0, (self.sweeps, now)
            _, iterations, sweeps, seconds = self._totals.get(name, (name, 0, 0, 0.0))
            self._totals[name] = StageTotal(
                name, iterations + done[0], sweeps + done[1], seconds + done[2]
            )
            # A stage that searches on the side is entered at each pause, only to pass the turn on.
            has_worked = any(done[:2]) or self.work > self._work_told or done[2] > _UNNOTICED
            self._work_told = self.work
            if self.listener is not None and (has_worked or is_new):
                self.listener(Stretch(name, *done, *self._standing))
        else:
            self._since = self._since[0], now
