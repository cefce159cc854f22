"""The primal-dual stage alone, as a method."""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Proposal
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.stage import Settling
from linfeas_gpu._search.primal_dual.stage import PrimalDual
from linfeas_gpu._search.search import Plan, Search


class Pdhg:
    _name = "pdhg"
    _ends_by_itself = True

    def _iterates(self, system: System, x: Array) -> Iterator[Proposal]:
        search = Search(system, x, Plan([PrimalDual], ending=[Settling]))
        search.best = search.evaluated(x)
        yield search.best
        yield from search.proposals()
