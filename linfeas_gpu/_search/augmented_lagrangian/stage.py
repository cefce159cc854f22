"""The method of multipliers as a stage."""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate, Ray
from linfeas_gpu._search.augmented_lagrangian.method import MethodOfMultipliers
from linfeas_gpu._search.certificates.dual_bounds import point_and_bound
from linfeas_gpu._search.scheduler import Bid, extrapolated
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._search.side_solves.levels import t_at
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.augmented_lagrangian
_USUAL_SWEEPS = 100  # The forecast. Less lets the method in sooner.
_PATIENCE = 2000  # Steps in which the bracket must shrink by a tenth.


class AugmentedLagrangian(Stage):
    name = "augmented_lagrangian"
    _forecast = 0.0

    def bid(self) -> Bid | None:
        if self.runs or not self.optimising:
            return None
        system = self.system
        usual = _USUAL_SWEEPS * system.sweep_cost
        if system.small and not self.paused:  # It would not reach the tidy answer that is wanted.
            return Bid(usual)
        if system.is_sparse_model:  # It crawls where most rows decide.
            return Bid(_TUNED.inner_steps * system.sweep_cost)
        return Bid(_TUNED.inner_steps * system.sweep_cost, max(usual, self._forecast))

    def run(self) -> Steps:
        search = self.search
        system = self.system
        bracket = self.bracket
        objective = search.objective
        start = search.start if objective.anchor is None else system.project(objective.anchor)
        method = MethodOfMultipliers(system, objective, start, t_at(bracket.criterion, start))
        widths: list[float] = []
        narrowest = math.inf
        narrowed_at = updates = 0
        mean_x: Array = 0.0
        mean_y: Array = 0.0
        for count, step in enumerate(method.steps()):
            if isinstance(step, Iterate):
                yield step
                continue
            updates += 1
            estimate = step.estimate
            y = step.y * system.rows.inverse_norms
            yield estimate
            yield from point_and_bound(search, estimate.x, estimate.t, y)
            yield Iterate(estimate.x, estimate.violation, complete=False)

            # A repair's updates circle the optimum, and their mean is nearer.
            if objective.prices or objective.softness:
                weight = min(1.0, _TUNED.mean_over / updates)
                mean_x = mean_x + weight * (estimate.x - mean_x)
                mean_y = mean_y + weight * (y - mean_y)
                if weight < 1 and updates % 2:
                    yield from point_and_bound(search, mean_x, estimate.t, mean_y)
            diverging = estimate.t > SETTINGS.extractors.divergence * estimate.violation
            if diverging and math.isinf(bracket.proof.proved):
                yield Ray(estimate.x - start)

            widths.append(bracket.width)
            self._forecast = self._work_needed(widths)
            if bracket.width < 0.9 * narrowest:
                narrowest = bracket.width
                narrowed_at = count
            if count > narrowed_at + max(_PATIENCE, narrowed_at // 2):
                return
            yield None

    def _work_needed(self, widths: list[float]) -> float:
        """The bracket closes by fits and starts, so the usual length counts beside the trend."""
        usual = 3 * self.spent
        if len(widths) < _TUNED.updates_for_a_trend or math.isinf(widths[len(widths) // 2]):
            return usual
        goal = max(self.bracket.gap * self.bracket.size, 1e-300)
        trend = extrapolated(self.spent / 2, widths[len(widths) // 2], widths[-1], goal)
        return min(trend, math.sqrt(usual * trend))
