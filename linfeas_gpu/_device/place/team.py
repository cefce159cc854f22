"""Agreement among the processes that share a matrix's rows."""

from __future__ import annotations

import contextlib
from contextlib import AbstractContextManager
from typing import Any

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array, Space


class Team:
    """The team of one process, which has nothing to agree on. `_ranks` has that of several."""

    def __init__(self, space: Space) -> None:
        self.space = space
        #: The prices of work, which are the same on every process.
        self.rates = space.rates

    def total(self, scalar: Array) -> Array:
        """Complete a sum over this process's rows to the sum over all rows."""
        return scalar

    def maximum(self, scalar: Array) -> Array:
        """Complete a maximum likewise."""
        return scalar

    def anywhere(self, flag: bool) -> bool:
        """Tell whether the flag is set on any process."""
        return flag

    def shared(self, x: Array) -> Array:
        """Return an n-vector with the same bits on every process."""
        return x

    def gathered(self, value: Any) -> list[Any]:
        """List every process's host value."""
        return [value]

    def joined(self, part: Array) -> tuple[Array, int]:
        """Stack every process's part along the first axis. Also return where this one's starts."""
        return part, 0

    def replicated(self) -> Team:
        """Return the team for work that every process does whole."""
        return self

    def together(self) -> AbstractContextManager[object]:
        """Return a context that, if it raises on one process, raises on all."""
        return contextlib.nullcontext()

    def read(self, *scalars: Array) -> list[float]:
        """Fetch 0-d arrays. Every decision of a method rests on values read here."""
        poll()
        return self.space.read(*scalars)
