"""The interior-point method on all the rows, as a stage."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.factorisation import analysis_cost
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._search.linear_systems.newton_systems import least_step_cost, newton_footprint
from linfeas_gpu._search.newton.budget import budget_row, steps_on_budget
from linfeas_gpu._search.newton.extractors import BoundExtractor, FarkasExtractor, NewtonSteps
from linfeas_gpu._search.newton.mehrotra import interior_point, proximity
from linfeas_gpu._search.newton.progress import Step
from linfeas_gpu._search.newton.starting_point import Start
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Factorable, Stage, Steps
from linfeas_gpu._search.side_solves.levels import just_short_of_bound, t_at
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.interior_point
_BRIEF = 0.05  # The work of Newton steps that are favoured in any case.
_SMALL_DUALS = 1e-6  # Smaller heads for the rows sooner, and settles later.
_TINY_DUALS = 1e-14  # Of an attempt that never settles.
_DUAL_GROWTH = 1e3  # Lower tries growing duals as a certificate sooner.


class Attempt(NamedTuple):
    """One run's initial slacks and duals, as `Start` takes them."""

    slack: float | None
    duals: float = 1.0
    #: Whether it starts at an earlier answer, which it leaves almost as it is.
    warm: bool = False
    #: Whether it aims straight at the rows to the end, and so finds no point of least violation.
    greedy: bool = False
    #: Whether it starts at the best point of an optimisation so far.
    from_best: bool = False
    #: A row that it minimises, over the others.
    budget: int | None = None


class InteriorPoint(Stage):
    name = "interior_point"
    _analysed = False
    _steps_taken = 0

    @cached_property
    def _attempts(self) -> list[Attempt]:
        if self.optimising:
            starts = enumerate(_TUNED.starts_for_an_optimum)
            attempts = [Attempt(*start, from_best=k > 0) for k, start in starts]
            if self.search.objective.cost is not None and self.system.is_sparse_model:
                attempts.insert(0, Attempt(None))
            return attempts
        attempts = [Attempt(slack, _SMALL_DUALS) for slack in _TUNED.slacks_for_a_solution]
        if self.system.is_sparse_model:
            attempts.insert(0, Attempt(1.0, _TINY_DUALS, greedy=True))
            if (row := budget_row(self.system)) is not None:
                attempts.insert(0, Attempt(None, greedy=True, budget=row))
            if self.system.resumed:
                attempts.insert(0, Attempt(0.0, _TINY_DUALS, warm=True, greedy=True))
        return attempts

    def bid(self) -> Bid | None:
        search = self.search
        system = self.system
        pointless = not self.optimising and (search.best.f == 0 or not system.certifiable)
        if pointless or self.runs >= len(self._attempts):
            return None
        if not self._analysed:
            analysis = analysis_cost(system.operator) + system.operator.newton_compile_cost
            step = least_step_cost(system)
            return self._bid(analysis + step, 2 * analysis + _TUNED.usual_steps * step)
        systems = search.factorable.systems
        step = systems.step_cost
        if not systems.direct:
            if not system.small if self.optimising else self.runs:
                return None
            step *= _TUNED.iterative_step_factor
        steps = max(_TUNED.usual_steps - self._steps_taken, _TUNED.usual_steps // 3)
        # Each attempt that has failed halves the chance that the next one succeeds.
        return self._bid(step, steps * step * 2**self.runs)

    def _bid(self, price: float, forecast: float) -> Bid:
        """Few models yield to first-order methods before cheap Newton steps have decided them."""
        system = self.system
        is_linear = not self.optimising or self.search.objective.cost is not None
        brief = max(_BRIEF, _TUNED.brief_sweeps * system.sweep_cost)
        is_favoured = system.is_sparse_model and is_linear and (forecast < brief or system.resumed)
        return Bid(price, forecast, _TUNED.favour if is_favoured and not self.runs else 1.0)

    def footprint(self) -> float:
        return newton_footprint(
            self.system, self.search.factorable.systems if self._analysed else None
        )

    def run(self) -> Steps:
        rows = self.search.factorable
        if not self._analysed:
            self._analysed = True
            yield None
        yield from self._for_an_optimum(rows) if self.optimising else self._for_a_solution(rows)
        self._steps_taken = 0

    def _steps(self, rows: Factorable, objective: Objective, start: Start) -> NewtonSteps:
        objective = objective.with_rows(rows.block.part)
        return self._counted(
            interior_point(rows.block.system, rows.systems, objective, start), rows
        )

    def _counted(self, steps: Iterator[Step], rows: Factorable) -> NewtonSteps:
        for step in steps:
            yield step, rows
            self._steps_taken += 1

    def _for_a_solution(self, rows: Factorable) -> Steps:
        search = self.search
        system = self.system
        attempt = self._attempts[self.runs]
        if not rows.systems.direct:  # Conjugate gradients cannot bear a greedy attempt's scales.
            attempt = next(each for each in self._attempts if not each.greedy)
        if attempt.budget is not None:
            steps = steps_on_budget(system, rows.systems, attempt.budget, search.x0)
            return FarkasExtractor(search, growth=0.0).follow(self._counted(steps, rows))
        start = Start(search.best.x, attempt.slack, attempt.duals)
        if attempt.warm:
            start = start._replace(x=search.x0, known_slacks=self._warm_slacks(search.x0))
        # If a point is near every row and still misses some, it is the rows' own units that count.
        near = search.best.f <= system.tol**2 * system.operator.total_rows
        objective = proximity(system, system.own_masses() if near else None)
        growth = _DUAL_GROWTH if attempt.greedy else math.inf
        return FarkasExtractor(search, growth).follow(self._steps(rows, objective, start))

    def _warm_slacks(self, x: Array) -> tuple[Array, float]:
        system = self.system
        A = self.system.operator
        (violation,) = A.team.read(A.team.maximum(system.space.largest(abs(system.distances(x)))))
        slack = _TUNED.warm_slack * violation or 1.0
        return system.space.full(A.shape[1], slack), slack

    def _for_an_optimum(self, rows: Factorable) -> Steps:
        search = self.search
        bracket = self.bracket
        attempt = self._attempts[self.runs]
        # The first solution of a model may lie very far out, where steps jam.
        is_repair = search.objective.prices or search.objective.softness
        x = search.x0 if self.system.is_sparse_model and not is_repair else search.start
        x = bracket.point.x if attempt.from_best and bracket.point is not None else x
        start = Start(x, attempt.slack, attempt.duals, t_at(bracket.criterion, x))
        extractor = BoundExtractor(search, bracket, cheap=self.system.small)
        yield from extractor.follow(self._steps(rows, search.objective, start))
        # The bound is often right before any step meets the rows.
        if attempt.slack and math.isfinite(bracket.proof.proved) and not bracket.closed():
            x = x if search.objective.rates is None else search.x0
            yield from just_short_of_bound(search, bracket, x, 2 * search.work)
