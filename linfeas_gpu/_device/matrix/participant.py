"""How an operator reaches its run's clock and team."""

from __future__ import annotations

import math
import time
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Self

from linfeas_gpu._device.place.clock import Clock, Stop
from linfeas_gpu._device.place.rates import Rates
from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._device.place.team import Team


class Participant:
    """The members of `Operator` that are not about its matrix. Each only passes a call on.

    They are released, so the core calls them, and a subclass's overrides are obeyed.
    """

    space: Space
    shape: tuple[int, int]
    is_split = False

    @cached_property
    def _clock(self) -> Clock:
        return Clock()

    @cached_property
    def rank_team(self) -> Team:
        return Team(self.space)

    @property
    def work_rates(self) -> Rates:
        """The prices of work, which are the same on every rank."""
        return self.space.rates

    def on_clock_of(self, other: Participant) -> Self:
        self._clock = other._clock
        return self

    @property
    def deadline(self) -> float:
        """When the run must stop, by `time.monotonic`."""
        return self._clock.deadline

    @deadline.setter
    def deadline(self, when: float) -> None:
        self._clock.deadline = when

    def poll(self) -> None:
        """Stop the run if its time is up."""
        if time.monotonic() >= self.deadline:
            self.halt(Stop("time_limit"))

    def halt(self, cause: BaseException) -> None:
        """Raise `cause`: now, or as soon as all processes can do so at once."""
        self.rank_team.halt(cause)

    def stop_watching(self) -> None:
        """Drop the deadline and any pending halt, so that a stopped run can be wound up."""
        self.deadline = math.inf
        self.rank_team.carry_on()

    def read(self, *scalars: Array) -> list[float]:
        """Fetch 0-d arrays. Every decision of a method rests on values read here."""
        self.poll()
        return self.rank_team.read(*scalars)

    @property
    def total_rows(self) -> int:
        return self.shape[0]

    def total(self, scalar: Array) -> Array:
        """Complete a sum over this process's rows to the sum over all rows."""
        return self.rank_team.total(scalar)

    def maximum(self, scalar: Array) -> Array:
        """Complete a maximum over this process's rows to the maximum over all rows."""
        return self.rank_team.maximum(scalar)

    def anywhere(self, flag: bool) -> bool:
        """Tell whether the flag is set on any process."""
        return self.rank_team.anywhere(flag)

    def shared(self, x: Array) -> Array:
        """Return an n-vector with the same bits on every process."""
        return self.rank_team.shared(x)

    def together(self) -> AbstractContextManager[object]:
        """Return a context that, if it raises on one process, raises on all."""
        return self.rank_team.together()
