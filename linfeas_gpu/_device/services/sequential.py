"""Loops that take one row or one case at a time, and so are worth having only if compiled."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array

#: From x, an order of rows and omega, to the x after one pass of Kaczmarz's method.
RowByRow = Callable[[Array, Array, float], Array]
#: Takes y, ``point - A^T y``, omega and a number of passes of Hildreth's method. It changes both.
DualPasses = Callable[[Array, Array, float, int], None]
#: From unit rows, their two sides and the points, to the nearest points and their multipliers.
Projector = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


class OffersSequentialLoops(ABC):
    @abstractmethod
    def kaczmarz_pass(self, rows: Rows, lo: Array, hi: Array) -> RowByRow: ...

    @abstractmethod
    def hildreth_passes(self, rows: Rows, lo: Array, hi: Array) -> DualPasses: ...

    @abstractmethod
    def projector(self, work: int) -> Projector | None:
        """Return None if this much work would not repay the compiling."""
