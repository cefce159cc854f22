"""Agreement among the processes that share a matrix's rows."""

from __future__ import annotations

import contextlib
from contextlib import AbstractContextManager
from typing import Any

from linfeas_gpu._device.place.space import Array, Space


class Team:
    """The team of one process, which has nothing to agree on. `_ranks` has that of several."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def total(self, scalar: Array) -> Array:
        return scalar

    def maximum(self, scalar: Array) -> Array:
        return scalar

    def anywhere(self, flag: bool) -> bool:
        return flag

    def shared(self, x: Array) -> Array:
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
        return contextlib.nullcontext()

    def read(self, *scalars: Array) -> list[float]:
        return self.space.read(*scalars)

    def halt(self, cause: BaseException) -> None:
        raise cause

    def carry_on(self) -> None:
        """Forget a halt that has been asked for and has not yet happened."""
