"""Where f has levelled off above zero, the violations are nearly a Farkas vector."""

from __future__ import annotations

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.factorisation import analysis_cost
from linfeas_gpu._engine.proposals import Multipliers
from linfeas_gpu._search.certificates.farkas import lost_to_bounds, polished, trimmed
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems, least_factor_cost
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Estimate, Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.certificates
_LEAST_POLISHING_WORK = 0.05  # What such a polish may cost in any case.


class FarkasFromViolations(Stage):
    name = "farkas"
    _tried: Estimate | None = None

    def bid(self) -> Bid | None:
        estimate = self.search.estimate
        fresh = estimate is not None and estimate is not self._tried and estimate.stagnant
        if self.optimising or not (self.system.certifiable and (fresh or self.paused)):
            return None
        return Bid(self.spent + self.system.sweep_cost)

    def run(self) -> Steps:
        """Try the cheapest way first."""
        search = self.search
        system = self.system
        A = self.system.operator
        self._tried = estimate = search.estimate
        assert estimate is not None
        x = estimate.x
        system.count_sweep()
        y = system.distances(x)
        gradient = A.rmatvec(y * system.rows.inverse_norms)
        projected = system.box.free_part(gradient, x, gradient)
        (lost,) = A.team.read(lost_to_bounds(system, projected, x))
        hopeful = lost < 2 * estimate.f

        found = trimmed(system, y, search.best.x, hopeful=False) if hopeful else None
        if found is None and not (system.small or search.quick):
            found = self._in_heavy_rows(y, x)
        if found is None and hopeful and estimate.stationarity < _TUNED.stationary:
            found = self._polished_on_its_rows(y)
        yield from search.certificate(found)

    def _polished_on_its_rows(self, y: Array) -> Array | None:
        """Return None if the factorisations would outweigh the run so far."""
        part = self.system.subsystem(y != 0)
        allowed = max(self.search.work, _LEAST_POLISHING_WORK)
        if least_factor_cost(part.system) + 8 * analysis_cost(part.system.operator) > allowed:
            return None
        newton = self.search.newton if part.rows is None else NewtonSystems(part.system)
        if newton.step_cost > allowed:
            return None
        found = polished(part.system, newton, part.weights(y), part.point(self.search.best.x))
        return None if found is None else part.whole_weights(found)

    def _in_heavy_rows(self, y: Array, x: Array) -> Array | None:
        """A few rows often hold the conflict, and the rest are violated only by its pull."""
        search = self.search
        system = self.system
        weights = abs(y)
        heaviest = system.operator.team.maximum(system.space.largest(weights))
        limit = system.tally.work + min(search.work / 2, search.work / 16 + 30 * system.sweep_cost)
        tried = 0
        for power in range(1, 8):
            keep = weights > heaviest / 3**power
            count = system.count_rows(keep)
            if count > system.operator.shape[1] / 2 or system.tally.work >= limit:
                break
            if count > 1.2 * tried:
                tried = count
                part = system.subsystem(keep)
                work = limit - system.tally.work
                end = search.on_the_side(part.system, part.point(x), work, quick=True).decided()
                if isinstance(end, Multipliers):
                    return part.whole_weights(end.y) / system.rows.inverse_norms
        return None
