"""The active-set method as a stage. On a small system it ends at the answer itself."""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point, Ray
from linfeas_gpu._search.active_set.dense import Lifted, in_float32, price
from linfeas_gpu._search.certificates.farkas import cleaned, polished, trimmed
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps


class ActiveSet(Stage):
    name = "active_set"

    @cached_property
    def _price(self) -> float:
        cold = price(self.system, self.search.objective)
        return cold if self.search.reusable.polytope is None else cold / 10  # A vertex is near.

    def bid(self) -> Bid | None:
        endless = self.optimising and self.bracket.criterion.endless
        if self.runs or endless or self._price == math.inf:
            return None
        return Bid(self._price, self._price if self.optimising else math.inf)

    def footprint(self) -> float:
        lines = self.system.lines
        return 80 * lines * (lines if self.optimising else self.system.operator.shape[1])

    def run(self) -> Steps:
        self.system.tally.spend(self._price)
        return self._for_an_optimum() if self.optimising else self._for_a_solution()

    def _for_a_solution(self) -> Steps:
        search = self.search
        system = self.system
        for start in (search.x0, search.best.x):
            lifted = Lifted(system, search.objective, start)
            found = lifted.polytope.entered()
            x, y = lifted.parts(found)
            x = system.project(in_float32(system, x) if system.single else x)
            yield search.evaluated(x)
            yield Point(x)
            if found.refuted:
                proof = trimmed(system, y, search.best.x)
                if proof is None:
                    proof = polished(system, search.newton, y, search.best.x)
                yield from search.certificate(proof)

    def _for_an_optimum(self) -> Steps:
        search = self.search
        system = self.system
        xp = self.system.xp
        criterion = self.bracket.criterion
        unit = system.rows.inverse_norms
        if (lifted := search.reusable.polytope) is None:
            search.reusable.polytope = lifted = Lifted(system, search.objective, search.start)
            lifted.polytope.entered()
        found = lifted.least(search.objective.cost)
        x, y = lifted.parts(found)
        if system.single and found.ray is None:
            x = in_float32(criterion.moved(x, criterion.value_at(x)), x)
        yield Multipliers(y * unit, x)
        yield Point(x)
        if found.ray is not None:
            ray = lifted.parts(found._replace(z=found.ray))[0]
            for cut in (1e-12, 0.0):
                yield Ray(xp.where(abs(ray) > cut * xp.max(abs(ray)), ray, 0.0))
        size = system.operator.team.maximum(system.space.largest(abs(y)))
        for cut in () if self.bracket.closed() else (1e-12, 1e-9):
            yield Multipliers(cleaned(system, y, cut) * size * unit, x)
        yield Iterate(x, 0.0, complete=False)
