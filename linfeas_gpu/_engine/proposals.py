"""What a method yields: progress records and candidates. The loop believes none of them.

A progress record is shown, and tells the loop when a check is worth its price. A candidate is
only vectors, which the verdict measures for itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System


class Iterate(NamedTuple):
    """The progress record of one iteration. The first one holds the starting point."""

    x: Array
    #: phi(x), as a float or as a 0-d array for the loop to fetch when it suits the device.
    distance: Array
    #: False if `distance` was measured on only some of the rows, or on another system.
    complete: bool = True
    #: The proximity function f and the squared length of x, where the method has them.
    f: float = math.inf
    squared_norm: float = 0.0


class Point(NamedTuple):
    """A candidate for a solution, or for the best value of an objective."""

    x: Array


class Multipliers(NamedTuple):
    """A candidate for a Farkas vector or a bound, in the caller's scaling, found near x."""

    y: Array
    x: Array


class Ray(NamedTuple):
    """A candidate for a direction in which the objective improves without end."""

    direction: Array


Candidate = Point | Multipliers | Ray
Proposal = Iterate | Candidate


class Method(Protocol):
    @property
    def _name(self) -> str: ...

    def _iterates(self, system: System, x: Array) -> Iterator[Proposal]:
        """Check the options against the system at once, then return the proposals."""
        ...
