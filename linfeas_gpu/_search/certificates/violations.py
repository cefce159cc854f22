"""Where f has levelled off above zero, the violations are nearly a Farkas vector."""

from __future__ import annotations

from linfeas_gpu._device.space import Array
from linfeas_gpu._search.certificates.farkas import lost_to_bounds, polished, trimmed
from linfeas_gpu._search.newton_systems import NewtonSystems, least_cost
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import Search, SearchStage, Trend

_STATIONARY = 1e-3  # Below this, a few weighted projections mend the violations.


class FarkasFromViolations(SearchStage):
    name = "farkas"
    _tried: Trend | None = None

    def bid(self) -> Bid | None:
        trend = self.search.trend
        if trend is None or trend is self._tried or not (trend.level and self.system.certifiable):
            return None
        return Bid(self.spent + self.system.sweep_cost)

    def run(self) -> Steps:
        """Try the cheapest way first."""
        search, system = self.search, self.system
        self._tried = trend = search.trend
        assert trend is not None
        point = trend.point
        (lost,) = system.operator.read(lost_to_bounds(system, point.projected, point.x)[0])
        y, hopeful = system.distances(point.x), lost < 2 * point.f
        found = trimmed(system, y, search.x, hopeful=False) if hopeful else None
        if found is None and not (system.small or search.nested):
            found = self._in_heavy_rows(y, point.x)
        if found is None and hopeful and trend.stationarity < _STATIONARY:
            found = self._near(y)
        yield from search.offer(found)

    def _near(self, y: Array) -> Array | None:
        """Polish y on its own rows, unless the factorisations would outweigh the run so far."""
        part, allowed = self.system.subsystem(y != 0), max(self.search.work, 0.05)
        if least_cost(part.system) + part.system.operator._analysis_cost() * 8 > allowed:
            return None
        newton = self.search.newton if part.rows is None else NewtonSystems(part.system)
        if newton.cost > allowed:
            return None
        found = polished(part.system, newton, part.weights(y), part.point(self.search.x))
        return None if found is None else part.whole_weights(found)

    def _in_heavy_rows(self, y: Array, x: Array) -> Array | None:
        """A few rows often hold the conflict, and the rest are violated only by its pull."""
        system, size, work = self.system, abs(y), self.search.work
        heaviest = system.operator.maximum(system.space.largest(size))
        limit, tried = system.tally.work + min(work / 2, work / 16 + 30 * system.sweep_cost), 0
        for power in range(1, 8):
            keep = size > heaviest / 3**power
            count = system.count_rows(keep)
            if count > system.operator.shape[1] / 2 or system.tally.work >= limit:
                break
            if count > 1.2 * tried:
                part, tried = system.subsystem(keep), count
                stages, left = self.search.stages, limit - system.tally.work
                end = Search(part.system, part.point(x), stages, left, True, False).decided()
                if end is not None and end.certificate is not None:
                    return part.whole_weights(end.certificate) / system.rows.inverse_norms
        return None
