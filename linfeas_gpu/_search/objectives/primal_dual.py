"""PDHG on a question's objective."""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._search.objectives.optimisation import OptimumStage
from linfeas_gpu._search.primal_dual.halpern import Halpern, applies, step_price
from linfeas_gpu._search.primal_dual.stage import Progress
from linfeas_gpu._search.scheduler import Bid, Steps


class PrimalDual(OptimumStage):
    name = "pdhg"

    @cached_property
    def _progress(self) -> Progress | None:
        usable = self.system.certifiable and applies(self.shared.objective, self.system)
        return Progress(step_price(self.system)) if usable else None

    def bid(self) -> Bid | None:
        return (
            None
            if self.runs or self.shared.x is None or not self._progress
            else self._progress.bid()
        )

    def run(self) -> Steps:
        shared, progress, due = self.shared, self._progress, 0
        assert progress is not None
        t = shared.t_at(shared.x)
        looks = Halpern(self.system, shared.objective).looks(
            shared.x, t if math.isfinite(t) else 0.0
        )
        for count, look in enumerate(looks):
            if count >= due:
                due = count + 1 + count // 16
                yield shared.offered(look.x, look.t, look.y, look.distance)
            progress.note(look.error)
            if progress.stalled:
                return
            yield None
