"""Presolve as a stage. It hands the search over to the smaller system, and turns its answers back.

It serves a search for a solution, and one for a linear objective. Moving one side of one row is
such an objective too, and so is a repair of a few.
"""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.criteria.linear import Least
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point, Ray
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate
from linfeas_gpu._search.certificates.dual_bounds import polished_multipliers
from linfeas_gpu._search.presolve.elastic import elastic, has_few_soft_ends
from linfeas_gpu._search.presolve.reduction import Reduction, has_easy_lines, price
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Search, Stage, Steps
from linfeas_gpu._search.substitute import WayBack, refutation, solving_instead
from linfeas_gpu._settings import SETTINGS


def is_presolvable(system: System) -> bool:
    return system.presolves and system.operator.has_csr and system.is_sparse_model


class Presolve(Stage):
    name = "presolve"

    def bid(self) -> Bid | None:
        system = self.system
        objective = self.search.objective
        linear = objective.anchor is None and objective.softness is None
        if self.runs or (self.optimising and (system.small or not linear)):
            return None
        if not is_presolvable(system):
            return None
        if objective.prices is not None and not has_few_soft_ends(system, objective.prices):
            return None
        return Bid(0.0 if self.paused else price(system.operator))

    def footprint(self) -> float:
        return SETTINGS.memory.bytes_to_presolve * self.system.operator.entries

    def run(self) -> Steps:
        if (prices := self.search.objective.prices) is not None:
            return self._for_a_repair(prices)
        return self._for_an_optimum() if self.optimising else self._for_a_solution()

    def _for_a_repair(self, prices: PerMember) -> Steps:
        search = self.search
        outer = self.bracket
        p, n = self.system.operator.shape
        wider, cost = elastic(self.system, prices)
        x = wider.xp.concat([search.x0, wider.space.full(cost.shape[0] - n, 0.0)])
        inner = Bracket(Least(wider, None, {"form": cost}), outer.gap / 2)
        yield Point(search.x0)
        with wider.operator.activate():
            for item in search.successor(wider, x, inner).steps():
                if item is None or isinstance(item, Iterate):
                    yield item and Iterate(search.x0, item.distance, complete=False)
                    continue
                inner.offer(item)
                if isinstance(item, Multipliers):
                    yield Multipliers(item.y[:p], item.x[:n])
                elif isinstance(item, Point):
                    yield Point(item.x[:n])
                if outer.closed():
                    return

    def _reduction(self, system: System, x: Array, cost: Array | None = None) -> Reduction | None:
        if not (system.small or has_easy_lines(system)):
            return None
        system.tally.spend(price(system.operator))
        return Reduction(system, x, cost)

    def _for_a_solution(self) -> Steps:
        search = self.search
        system = self.system
        x = search.x0 if system.resumed else search.best.x
        if (reduction := self._reduction(system, x)) is None:
            return
        if reduction.certificate is not None:
            yield search.evaluated(x)
            yield from refutation(search, reduction.certificate)
        elif reduction.worthwhile and reduction.empty:
            yield search.evaluated(x := reduction.point(None))
            yield Point(x)
        elif reduction.worthwhile:
            reduced, start, _ = reduction.system()
            back = WayBack(reduction.point, reduction.weights)
            with reduced.operator.activate():
                yield from solving_instead(search, search.successor(reduced, start), back, x)

    def _moving_side(self) -> Array | None:
        """If one side alone moves, return its weight in ``-t = weight * row @ x + constant``."""
        rates = self.search.objective.rates
        system = self.system
        assert rates is not None
        lower_bounds, lower_sides, upper_bounds, upper_sides = system.operator.team.read(
            *(system.space.count(v > 0) for each in rates for v in each)
        )
        if lower_sides + upper_sides != 1 or lower_bounds + upper_bounds:
            return None
        signed = (rates[1].rows - rates[0].rows) / system.rows.inverse_norms
        return system.xp.where(signed != 0, 1 / signed, 0.0)

    def _for_an_optimum(self) -> Steps:
        search = self.search
        system = self.system
        hard = self.bracket.criterion.hard
        cost = search.objective.cost
        own: Array = 0.0  # the multiplier of the side that moves
        if cost is None:
            if (own := self._moving_side()) is None:
                return
            cost = system.operator.rmatvec(own)
        reduction = self._reduction(hard, search.x0, cost)
        if reduction is not None and reduction.certificate is not None:
            yield Multipliers(reduction.certificate, search.x0)
        if reduction is None or not reduction.worthwhile or math.isinf(reduction.constant):
            return
        if reduction.empty:
            x = reduction.point(None)
            yield Point(x)
            yield Multipliers(reduction.weights(None) + own, x)
            yield Iterate(x, 0.0, complete=False)
            return

        reduced, start, form = reduction.system()
        inner = Bracket(Least(reduced, None, {"form": form}), self.bracket.gap / 2)
        with reduced.operator.activate():
            yield from self._minimising(reduction, search.successor(reduced, start, inner), own)
        if inner.multipliers is None or self.bracket.closed():
            return
        # The way back adds rounding to A^T y, where no bound may absorb it.
        whole = Bracket(Least(hard, None, {"form": cost}), inner.gap)
        x = reduction.point(inner.point and inner.point.x)
        rows = search.factorable
        y = rows.block.part(reduction.weights(inner.multipliers) / system.rows.inverse_norms)
        for better in polished_multipliers(whole, y, x, rows):
            yield Multipliers(better + own, x)
            if self.bracket.closed():
                return

    def _minimising(self, reduction: Reduction, successor: Search, own: Array) -> Steps:
        outer = self.bracket
        inner = successor.bracket
        assert inner is not None
        x = self.search.x0
        for item in successor.steps():
            if item is None or isinstance(item, Iterate):
                yield item and Iterate(x, item.distance, complete=False)
                continue
            unsolved = inner.point is None
            if (
                unsolved
                and isinstance(item, Multipliers)
                and check_certificate(successor.system, *item).proved
            ):
                return  # The search on the whole finds that again, and proves it there.
            point = inner.point
            y = inner.multipliers
            inner.offer(item)
            if inner.point is not None and inner.point is not point:
                yield Point(x := reduction.point(inner.point.x))
            if inner.multipliers is not y or (unsolved and inner.point is not None):
                yield Multipliers(reduction.weights(inner.multipliers) + own, x)
            if inner.size and outer.size:
                inner.gap = min(outer.gap * outer.size / inner.size / 2, 0.1)
            if outer.closed() or (isinstance(item, Ray) and inner.ray is not None):
                return
