"""Bound propagation as a stage. `_device/services/propagation` has the method.

It ends in a contradiction, or in bounds that no row can tighten. Where rows only push variables one
way, as precedences and ranks do, the lower bounds are then a solution, or the upper; and where each
row has two variables, the midpoints are.
"""

from __future__ import annotations

import itertools
import math

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.propagation import Propagator
from linfeas_gpu._engine.verdict.contradiction import propagator_for, refutations
from linfeas_gpu._search.certificates.farkas import trimmed
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps

_BYTES_TO_PROPAGATE = 30  # For each entry, as measured.

_FIRST_PRODUCTS = 40  # What setting up and the first rounds cost.
_SHORT_ROW = 10  # Entries. Longer rows are less likely to imply a bound.
_LIVELY_SHARE = 0.01  # Of the variables. While more move, a forecast is made.
_MOST_ROUNDS = 2000  # The longest chain that it can follow.
#: The points that are tried.
_LOWER, _UPPER, _MIDDLE = range(3)


class Propagation(Stage):
    name = "propagation"
    _lively = False
    _best_kind = _LOWER
    _earlier_bounds: list[Array] | None = None

    def bid(self) -> Bid | None:
        system = self.system
        A = self.system.operator
        if self.optimising or self.runs or A.is_split or not system.certifiable:
            return None
        price = system.sweep_cost
        if not self.paused:
            row_length = A.entries / max(1, A.total_rows)
            entries = _FIRST_PRODUCTS * A.entries * max(1.0, row_length / _SHORT_ROW)
            price = 4 * price + A.team.rates.price(entries=entries)
        return Bid(price, 3 * self.spent if self._lively else math.inf)

    def footprint(self) -> float:
        A = self.system.operator
        return _BYTES_TO_PROPAGATE * A.entries + 80 * A.shape[1]

    def run(self) -> Steps:
        system = self.system
        A = self.system.operator
        if (propagator := propagator_for(system)) is None:
            return
        price = propagator.price(A.team.rates)
        next_trial = 1
        for count in itertools.count(1):
            poll()
            system.tally.spend(price, sweeps=1)
            moved = propagator.round()
            if propagator.refuted is not None:
                yield from self._refutation(propagator)
                return
            if count == 1 and not moved:
                return
            last = not moved or count == _MOST_ROUNDS
            self._lively = moved > _LIVELY_SHARE * A.shape[1]
            if last or count == next_trial:
                yield from self._trials(propagator, last, every_kind=last or count in (1, 8, 64))
                next_trial = min(4 * next_trial, next_trial + 4 + next_trial // 32 * 4)
            if last:
                return
            yield None

    def _trials(self, propagator: Propagator, last: bool, every_kind: bool) -> Steps:
        search = self.search
        system = self.system
        xp = self.system.xp
        bounds = [system.project(each) for each in propagator.bounds()]
        lower, upper = bounds
        if not last and self._earlier_bounds is not None:
            # Bounds that close in on a limit are taken past it, to the side that is feasible.
            lower = 2 * lower - self._earlier_bounds[0]
            upper = 2 * upper - self._earlier_bounds[1]
        self._earlier_bounds = bounds
        fallback = system.space.clip(search.best.x, *bounds)
        distances = {}
        for kind in (_LOWER, _UPPER, _MIDDLE) if every_kind else (self._best_kind,):
            x = (lower + upper) / 2 if kind == _MIDDLE else (lower, upper)[kind]
            trial = search.evaluated(system.project(xp.where(xp.isfinite(x), x, fallback)))
            yield trial
            distances[kind] = trial.distance
        self._best_kind = min(distances, key=distances.__getitem__)

    def _refutation(self, propagator: Propagator) -> Steps:
        search = self.search
        system = self.system
        for y in refutations(system.space, propagator):
            found = trimmed(system, y / system.rows.inverse_norms, search.best.x, hopeful=False)
            if found is not None:
                yield from search.certificate(found)
                return
