"""The primal-dual stage alone, as a method."""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.primal_dual.stage import PrimalDual
from linfeas_gpu._search.search import Search


class Pdhg:
    _name = "pdhg"

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        search = Search(system, x, [PrimalDual])
        yield search.tried(x)
        yield from (iterate._replace(patient=True) for iterate in search.iterates())
