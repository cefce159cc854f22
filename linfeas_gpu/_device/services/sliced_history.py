"""A quasi-Newton history that several processes share, each holding a slice of every vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from linfeas_gpu._device.matrix.box import Box, Memory
from linfeas_gpu._device.matrix.sweep import Sweep, Sweeper
from linfeas_gpu._device.place.space import Array

SweepAt = Callable[[Array], Sweep]


class OffersSlicedHistory(ABC):
    @abstractmethod
    def sliced_history(self, box: Box, sweeper: Sweeper, pairs: int) -> tuple[Memory, SweepAt]:
        """Return a memory, and the sweep whose gradients it takes. Only x stays whole."""
