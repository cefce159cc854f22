"""Bound propagation as a stage. `_device/propagator` has the method.

It ends in a contradiction, or in bounds that no row can tighten. Where rows only push variables one
way, as precedences and ranks do, the lower bounds are then a solution, or the upper; and where each
row has two variables, the midpoints are.
"""

from __future__ import annotations

import itertools
import math

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.contradiction import propagator_of, refutations
from linfeas_gpu._search.certificates.farkas import trimmed
from linfeas_gpu._search.descent.stage import settling
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_FIRST = 40  # products, which the first few rounds are worth
_SHORT = 10  # entries in a row. The longer rows are, the less likely to imply a bound.
_LIVELY = 0.01  # of the variables. While more move in a round, propagation is going somewhere.
_MOST_ROUNDS = 2000


class Propagation(SearchStage):
    name = "propagation"
    _lively = False

    def bid(self) -> Bid | None:
        if self.runs or self.system.operator.is_split or not self.system.certifiable:
            return None
        A = self.system.operator
        price, length = self.system.sweep_cost, A.entries / max(1, A.total_rows)
        first = _FIRST * A.entries * max(1.0, length / _SHORT)
        price = price if self.paused else 4 * price + A._rates.price(entries=first)
        return Bid(price, 3 * self.spent if self._lively else math.inf)

    def run(self) -> Steps:
        search, system, xp = self.search, self.system, self.system.xp
        if (propagator := propagator_of(system)) is None:
            return
        price, due, best = propagator.price(system.operator._rates), 1, 0
        before: list[Array] = []
        for count in itertools.count(1):
            system.operator.poll()
            system.tally.spend(price, sweeps=1)
            moved = propagator.round()
            if propagator.refuted is not None or not (moved or count > 1):
                break
            last = not moved or count == _MOST_ROUNDS
            self._lively = moved > _LIVELY * system.operator.shape[1]
            if count == due or last:
                now = [system.project(end) for end in propagator.bounds()]
                # Bounds that close in on a limit are taken past it, to the side that is feasible.
                ends = (
                    now
                    if last or not before
                    else [2 * a - b for a, b in zip(now, before, strict=True)]
                )
                near, distances, before = system.space.clip(search.x, *now), {}, now
                for k in (0, 1, 2) if last or count in (1, 8, 64) else (best,):
                    x = (ends[0] + ends[1]) / 2 if k == 2 else ends[k]
                    yield (found := search.tried(system.project(xp.where(xp.isfinite(x), x, near))))
                    distances[k] = found.distance
                best, due = (
                    min(distances, key=distances.__getitem__),
                    min(4 * due, due + 4 + due // 32 * 4),
                )
            if last:
                return
            yield None
        for y in refutations(system.space, propagator) if propagator.refuted is not None else ():
            found_y = trimmed(system, y / system.rows.inverse_norms, search.x, hopeful=False)
            if found_y is not None:
                yield from settling(search)
                yield from search.offer(found_y)
                return
