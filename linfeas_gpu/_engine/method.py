"""What a method is to the loop: a generator of iterates, the starting point first."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System


class Iterate(NamedTuple):
    x: Array
    #: phi(x): a float, or a 0-d array for the loop to fetch when it suits the device.
    distance: Array
    #: False if only some rows were swept, so that `distance` may be too small.
    complete: bool = True
    #: A Farkas vector for the loop to check.
    certificate: Array | None = None
    #: True if the method ends by itself, so the loop need not watch for a stall.
    patient: bool = False
    #: True if x deserves a check though phi has not fallen, as after a costly step.
    promising: bool = False
    #: For a question with an optimum: multipliers that may prove a bound, and a ray that may show
    #: that there is none.
    multipliers: Array | None = None
    ray: Array | None = None
    #: True if the next steps are so cheap that the run should go on past the gap asked for.
    hold: bool = False


class Method(Protocol):
    @property
    def _name(self) -> str: ...

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        """Check the options against the system at once, then return the iterates."""
        ...
