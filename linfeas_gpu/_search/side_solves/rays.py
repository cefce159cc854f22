"""With no bound in sight, looks for a direction in which the value improves for ever."""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate, Multipliers, Ray
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.side_solves
_RAY_POLISHES = 6  # A factorisation each.


class RaySearch(Stage):
    name = "ray"

    def bid(self) -> Bid | None:
        if not self.optimising or self.runs > 1 or math.isfinite(self.bracket.proof.proved):
            return None
        if self.bracket.point is None:
            return None
        sweep = self.system.sweep_cost
        hinted = self.search.ray is not None or self.bracket.criterion.endless
        if hinted and not self.runs:
            return Bid(sweep, _TUNED.level_sweeps * sweep)
        return Bid(self.search.work + _TUNED.least_sweeps * sweep)

    def run(self) -> Steps:
        search = self.search
        criterion = self.bracket.criterion
        xp = self.system.xp
        x = search.start
        if (recession := criterion.recession()) is None:
            return
        work = max(search.work, _TUNED.least_sweeps * recession.sweep_cost, _TUNED.least_work)
        side = search.on_the_side(recession, xp.zeros_like(x), 4**self.runs * work, quick=True)
        decision = yield from side.pausing()
        yield Iterate(x, 0.0, complete=False)
        if isinstance(decision, Multipliers):
            yield Multipliers(criterion.from_recession(decision.y), x)
        elif decision is not None:
            ray = decision.x
            for cut in (0.0, 1e-12, 1e-9):
                yield Ray(xp.where(abs(ray) > cut * xp.max(abs(ray)), ray, 0.0))
            if search.factorable.systems.direct:
                yield from map(Ray, self._polished(ray))

    def _polished(self, ray: Array) -> Iterator[Array]:
        """Make the least relative change after which the rows that nearly stay put do so."""
        block, systems = self.search.factorable
        system = block.system
        A = system.operator
        xp = system.xp
        has_lower = xp.isfinite(system.rows.lower)
        has_upper = xp.isfinite(system.rows.upper)
        for _ in range(_RAY_POLISHES):
            change = A.matvec(ray)
            terms = A.absolute_product(ray)
            slight = 1e-6 * terms
            held = (has_upper & (change > -slight)) | (has_lower & (change < slight))
            scale = system.space.ratio(xp.where(held, 1e6 + 0 * terms, 0.0), terms)
            try:
                u, _ = systems.factor(scale, abs(ray), exact=True).solve(0 * ray, -scale * change)
            except ArithmeticError:
                return
            kept = 1 + xp.sign(ray) * u
            ray = xp.where(kept > 0.1, ray * kept, 0.0)
            yield ray
