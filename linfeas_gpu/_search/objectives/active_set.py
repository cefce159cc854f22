"""The active-set method on a question's objective. It ends at the optimum itself."""

from __future__ import annotations

import math

from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._search.active_set.dense import Lifted, in_float32, price
from linfeas_gpu._search.certificates.farkas import cleaned
from linfeas_gpu._search.objectives.optimisation import Optimisation, OptimumStage
from linfeas_gpu._search.scheduler import Bid, Steps

_AT_ONCE = 0.05  # If it costs less, the answer waits for it even where the gap has closed.


class ActiveSet(OptimumStage):
    name = "active_set"

    def __init__(self, shared: Optimisation) -> None:
        super().__init__(shared)
        self._price = price(self.system, shared.objective)
        self._waits = (
            shared.objective.cost is None
        )  # A bound that a point attains is exact as it is.
        if "polytope" in shared.prepared:  # The next vertex is a few steps away.
            self._price /= 10
        self.bracket.held = self._price < _AT_ONCE and self._waits and not shared.question.endless

    def bid(self) -> Bid | None:
        if (
            self.runs
            or self.shared.x is None
            or self._price == math.inf
            or self.shared.question.endless
        ):
            return None
        return Bid(self._price, self._price, urgent=self._price < _AT_ONCE)

    def run(self) -> Steps:
        shared, system, bracket, xp = self.shared, self.system, self.bracket, self.system.xp
        system.tally.spend(self._price)
        lifted, unit = shared.prepared.get("polytope"), system.rows.inverse_norms
        if lifted is None:
            shared.prepared["polytope"] = lifted = Lifted(system, shared.objective, shared.x)
            lifted.polytope.entered()
        x, y = lifted.parts(found := lifted.least(shared.objective.cost))
        if system.single and found.ray is None:
            x = in_float32(shared.question.moved(x, shared.question.value_at(x)), x)
        yield Iterate(x, 0.0, complete=False, promising=True, multipliers=y * unit, hold=True)
        if found.ray is not None:
            ray, shared.runs_away = lifted.parts(found._replace(z=found.ray))[0], True
            for cut in (1e-12, 0.0):
                yield Iterate(
                    x, 0.0, False, ray=xp.where(abs(ray) > cut * xp.max(abs(ray)), ray, 0.0)
                )
        size = system.operator.maximum(system.space.largest(abs(y)))
        for cut in (1e-12, 1e-9) if not bracket.closed() else ():
            bracket.offer_multipliers(cleaned(system, y, cut) * size * unit, x)
        bracket.held = False
        yield Iterate(x, 0.0, complete=False)
