"""The active-set method as the last word on a small system."""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._search.active_set.dense import Lifted, in_float32, price
from linfeas_gpu._search.certificates.farkas import polished, trimmed
from linfeas_gpu._search.descent.stage import settling
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_LATE = 0.008  # Newton steps go first, since with a certificate they give the least violation.


class ActiveSet(SearchStage):
    name = "active_set"

    @cached_property
    def _price(self) -> float:
        return price(self.system, Objective())

    def bid(self) -> Bid | None:
        return None if self.runs or self._price == math.inf else Bid(self._price + _LATE)

    def run(self) -> Steps:
        search, system = self.search, self.system
        system.tally.spend(self._price)
        for start in (search.x0, search.x):
            lifted = Lifted(system, Objective(), start)
            x, y = lifted.parts(found := lifted.polytope.entered())
            x = system.project(in_float32(system, x) if system.single else x)
            yield search.tried(x)._replace(promising=True)
            if found.refuted:
                yield from settling(search)
                proof = trimmed(system, y, search.x)
                yield from search.offer(
                    polished(system, search.newton, y, search.x) if proof is None else proof
                )
