"""Presolve for a linear objective. Moving one side of one row is such an objective too."""

import math

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.linear import Least
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._search.objectives.dual_bounds import mended
from linfeas_gpu._search.objectives.optimisation import Optimisation, OptimumStage
from linfeas_gpu._search.presolve.reduction import Reduction, has_easy_lines, price
from linfeas_gpu._search.scheduler import Bid, Steps


class Presolve(OptimumStage):
    """The smaller question has a scheduler of its own, so this stage never pauses."""

    name = "presolve"

    def bid(self) -> Bid | None:
        system, shared = self.system, self.shared
        linear = shared.has_t or shared.objective.cost is not None
        usable = system.presolves and system.operator._has_sparse_form and not system.small
        return Bid(0.0) if linear and usable and not self.runs and system.is_sparse_model else None

    def _moving_end(self) -> Array | None:
        """If one end alone moves, return its weight in ``-t = weight * row @ x + constant``."""
        rates, system = self.shared.objective.rates, self.system
        assert rates is not None
        counts = system.operator.read(*(system.space.count(v > 0) for each in rates for v in each))
        if sum(counts) != 1 or counts[0] + counts[2]:
            return None
        signed = (rates[1].rows - rates[0].rows) / system.rows.inverse_norms
        return system.xp.where(signed != 0, 1 / signed, 0.0)

    def run(self) -> Steps:
        shared, system, outer = self.shared, self.system, self.bracket
        cost = shared.objective.cost
        own: Array = 0.0
        if cost is None:
            if (own := self._moving_end()) is None:
                return
            cost = system.operator.rmatvec(own)
        if not has_easy_lines(shared.question.hard):
            return
        system.tally.spend(price(system.operator))
        reduction = Reduction(shared.question.hard, shared.x0, cost)
        if not reduction.worthwhile or math.isinf(reduction.constant):
            return
        if reduction.empty:
            y = reduction.weights(None) + own
            yield Iterate(reduction.point(None), 0.0, False, promising=True, multipliers=y)
            return
        reduced, part, form = reduction.system()
        inner, x = Bracket(Least(reduced, None, {"form": form}), outer.gap / 2), shared.x0
        with reduced.operator.activate():
            for found in Optimisation(inner, part, shared.stages, shared.for_a_solution).iterates():
                point, y = inner.point, inner.multipliers
                inner.offer(found)
                if (
                    inner.point is None
                    and found.certificate is not None
                    and reduced.count_rows(found.certificate != 0)
                ):
                    return  # The search on the whole finds that again, and proves it there.
                x = (
                    x
                    if inner.point is point or inner.point is None
                    else reduction.point(inner.point.x)
                )
                y = None if inner.multipliers is y else reduction.weights(inner.multipliers) + own
                if point is None and inner.point is not None and y is None:
                    y = reduction.weights(inner.multipliers) + own
                yield Iterate(
                    x, found.distance, False, promising=inner.point is not point, multipliers=y
                )
                if inner.size and outer.size:
                    inner.gap = min(outer.gap * outer.size / inner.size / 2, 0.1)
                if found.ray is not None or inner.closed():
                    break
        if inner.multipliers is not None and shared.newton[0] is None:
            # The way back adds rounding to A^T y, where no bound may absorb it.
            whole = Bracket(Least(shared.question.hard, None, {"form": cost}), inner.gap)
            y = reduction.weights(inner.multipliers) / system.rows.inverse_norms
            for better in mended(whole, y, x, None, shared.newton[1]):
                yield Iterate(x, 0.0, complete=False, multipliers=better + own)
