"""The deadline of a run, and how a run is stopped."""

from __future__ import annotations

import math


class Stop(Exception):
    """Unwinds a method from any depth to the solve loop. Its argument is the reason."""


class Clock:
    """One run's deadline. A matrix and every part or twin of it hold the same clock."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.deadline = deadline
