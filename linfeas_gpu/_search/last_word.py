"""HiGHS's simplex method as the last stage. Like any other, it only proposes.

It runs when no other stage has anything left to try, or when the search has spent several times
what the simplex method should take.
"""

from __future__ import annotations

import math

from linfeas_gpu._device.place.clock import Reason, Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Multipliers, Point, Ray
from linfeas_gpu._engine.system import System
from linfeas_gpu._highs.client import Highs, Proposed
from linfeas_gpu._highs.linear import Simplex, stated
from linfeas_gpu._search.certificates.dual_bounds import point_and_bound, polished_multipliers
from linfeas_gpu._search.certificates.farkas import polished
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.scheduler import LAST_RESORT, Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.highs


class LastWord(Stage):
    name = "highs"

    def bid(self) -> Bid | None:
        search = self.search
        system = self.system
        A = system.operator
        is_linear = search.objective.anchor is None and search.objective.softness is None
        is_stored = A.stores_rows and not A.is_split and A.entries <= _TUNED.most_entries
        if self.runs or not (is_linear and is_stored and search.logged) or system.quotas:
            return None
        pivots = min(A.shape)
        expected = _TUNED.least_seconds + _TUNED.pivot * pivots * (A.entries + 10 * system.lines)
        return Bid(0.0 if search.work > _TUNED.overdue * expected else LAST_RESORT)

    def footprint(self) -> float:
        return _TUNED.bytes_per_entry * self.system.operator.entries

    def run(self) -> Steps:
        try:
            with Highs(self.system.tally.spare_memory + self.reserved / 2) as highs:
                yield from self._optimum(highs) if self.optimising else self._verdict(highs)
        except Stop as stop:
            if stop.reason is not Reason.MEMORY_LIMIT:
                raise

    def _simplex(self, highs: Highs, system: System) -> Simplex:
        A = system.operator
        to_host = system.space.to_host
        entries = A.host_csr() if A.has_csr else to_host(A.dense_entries())
        program = stated(entries, *map(to_host, (*system.rows[:2], system.lo, system.hi)))
        return Simplex(highs, program, _TUNED.overdue * max(self.search.work, _TUNED.overdue))

    def _verdict(self, highs: Highs) -> Steps:
        """The least sum of violations is attained at a solution, or proved by a certificate."""
        system = self.bracket.criterion.hard if self.optimising else self.system
        space = system.space
        unit = system.rows.inverse_norms
        hard = space.to_host(space.full(system.operator.shape[1], math.inf))
        found = self._simplex(highs, system).least_shifts(space.to_host(unit), hard)
        if found.x is None:
            return
        x = system.project(space.asarray(found.x))
        yield self.search.evaluated(x)
        yield Point(x)
        if found.y is not None and found.y.any():
            y = polished(system, NewtonSystems(system), space.asarray(found.y) / unit, x)
            if y is not None:
                yield Multipliers(y * unit, x)

    def _optimum(self, highs: Highs) -> Steps:
        search = self.search
        system = self.system
        space = system.space
        found = self._proposed(self._simplex(highs, system))
        if found.x is not None:
            x = space.asarray(found.x)
            yield Point(x)
            if found.ray is not None:
                yield Ray(space.asarray(found.ray))
            elif found.y is not None:
                yield from self._bounds(space.asarray(found.y), x)
            yield search.evaluated(x)._replace(complete=False)
        if self.bracket.point is None:
            yield from self._verdict(highs)

    def _proposed(self, simplex: Simplex) -> Proposed:
        objective = self.search.objective
        to_host = self.system.space.to_host
        unit = self.system.rows.inverse_norms
        if objective.rates is not None:
            lower, upper = ((to_host(v.bounds), to_host(v.rows / unit)) for v in objective.rates)
            return simplex.deepest(lower, upper)
        if (prices := objective.prices) is not None:
            return simplex.least_shifts(to_host(prices.rows * unit), to_host(prices.bounds))
        return simplex.least_cost(to_host(objective.cost))

    def _bounds(self, y: Array, x: Array) -> Steps:
        search = self.search
        yield Multipliers(y, x)
        if not self.bracket.closed():
            yield from point_and_bound(search, x, self.bracket.criterion.value_at(x), y)
        if not self.bracket.closed():
            rows = search.factorable
            part = rows.block.part(y / self.system.rows.inverse_norms)
            for better in polished_multipliers(self.bracket, part, x, rows):
                yield Multipliers(better, x)
                if self.bracket.closed():
                    return
