"""Newton steps on the few rows that decide a large system.

The interior-point method runs on a block of rows, from a point that sweeps have brought near. After
each step one product with all of A checks the choice. Rows that have become violated join, a
limited number at a time, and the path goes on from where it was. A multiplier for the block is
one for the whole, so leaving rows out never spoils a certificate or a bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.factorisation import LARGEST_ORDER, dense_cost
from linfeas_gpu._engine.block import Block, excess, highest
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.newton.extractors import BoundExtractor, FarkasExtractor
from linfeas_gpu._search.newton.mehrotra import PredictorCorrector, proximity
from linfeas_gpu._search.newton.progress import StallDetector, Step
from linfeas_gpu._search.newton.starting_point import Start
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Estimate, Factorable, Stage, Steps
from linfeas_gpu._search.side_solves.levels import retreating
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.deciding_rows
_LARGEST_SHARE = 0.4  # Of the rows. With more, all of them cost little extra.
_LARGEST_DENSE_COPY = 2**26  # Positions revealed of a matrix that is not stored.
_USUAL_GROWTH = 1.3  # Of a block, allowed for before it is begun.
_NOTICED_SHARE = 0.2  # Of f, in rows outside, at which they join.
_MOST_PUSH = 10  # In slacks, by which leaving the bounds may move a row.
_STEPS_FOR_AN_OPTIMUM = 40  # The forecast, and the steps for which a block may grow.
_FIRST_STEPS = 3  # The least stretch that is worth its set-up.
_ROWS_PER_VIOLATION = 2.5  # More makes dearer steps, and fewer that must grow.
_ROWS_PER_MULTIPLIER = 1.5  # In the first block of an optimisation.


def most_rows(system: System) -> int:
    A = system.operator
    p = A.total_rows
    n = A.shape[1]
    most = min(int(_LARGEST_SHARE * p), p if n <= LARGEST_ORDER / 2 else LARGEST_ORDER)
    return most if A.stores_rows else min(most, _LARGEST_DENSE_COPY // n)


def step_cost(system: System, rows: int, few: bool = True) -> float:
    """Return the price of a step on so many rows, or infinity if they are too many."""
    if _USUAL_GROWTH * rows > most_rows(system) and (few or rows > LARGEST_ORDER):
        return math.inf
    A = system.operator
    revealing = 0 if A.stores_rows or A.is_split else rows / 4
    return dense_cost(A, rows) + (2 + revealing) * system.sweep_cost


class GrowingBlock:
    """Interior-point steps on a block of rows, which rows join as they become violated."""

    def __init__(self, system: System, objective: Objective, deciding: bool) -> None:
        """If `deciding`, the block stops growing once it is found to have no solution itself."""
        self._system = system
        self._objective = objective
        self._deciding = deciding
        #: Set once only the block's own multipliers are wanted.
        self.frozen = False

    def _method_on(self, keep: Array) -> PredictorCorrector:
        self._block = block = Block(self._system, keep)
        self._rows = Factorable(block, NewtonSystems(block.system))
        objective = self._objective.with_rows(block.part)
        return PredictorCorrector(block.system, self._rows.systems, objective)

    def steps(self, start: Start, size: int, slack: float) -> Iterator[tuple[Step, Factorable]]:
        """Yield steps until they stop helping. `slack` is that of the rows at the start."""
        system = self._system
        A = self._system.operator
        space = self._system.space
        xp = self._system.xp
        past = excess(system, self._objective, start.x, start.t)
        start = start._replace(known_slacks=(self._bound_slacks(start.x, abs(past) + slack), slack))
        method = self._method_on(highest(system, past, size)).started(start)
        stall = StallDetector()
        has_moved = False
        while stall.admits(step := method.measure()):
            x = A.team.shared(step.x)
            past = excess(system, self._objective, x, step.t)
            violation = space.positive_part(past)
            outside = xp.where(self._block.keep, 0.0, violation)
            twice_f, distance, twice_f_outside, count_outside, depth_outside = A.team.read(
                A.team.total(violation @ violation),
                A.team.maximum(space.largest(violation)),
                A.team.total(outside @ outside),
                A.team.total(space.count(outside > 0)),
                A.team.maximum(space.largest(outside)) - method.typical_slack(),
            )
            yield step._replace(x=x, f=twice_f / 2, distance=distance), self._rows

            closed = self.frozen or (self._deciding and step.gap < step.scale)
            noticed = twice_f_outside > _NOTICED_SHARE * twice_f
            noticed = noticed or (depth_outside > 0 and not self._deciding)
            keep = self._block.keep
            if noticed and has_moved and not closed:
                if (keep := self._grown(past, count_outside)) is None:
                    return
                old = self._block
                method = self._method_on(keep).continuing(method, self._block.places_in(old))
                method.measure()
                stall.restart()
            elif stall.stalled:
                return
            method.outside_curvature = 0.0
            if not closed:
                weights = system.rows.inverse_norms / (abs(past) + method.typical_slack())
                curvature = A.column_norms(xp.where(keep, 0.0, weights)) ** 2
                method.outside_curvature = _TUNED.outside_curvature * curvature
            if not method.advance():
                return
            has_moved = True

    def _grown(self, past: Array, violated: float) -> Array | None:
        """Return the mask of a larger block, or None if that would be too large."""
        system = self._system
        keep = self._block.keep
        size = self._block.system.operator.shape[0]
        joining = int(min(3 * violated + 10, max(_TUNED.least_growth, _TUNED.growth * size)))
        if size + joining > most_rows(system):
            return None
        return keep | highest(system, system.xp.where(keep, -math.inf, past), joining)

    def _bound_slacks(self, x: Array, row_slacks: Array) -> Array:
        """Return a distance from each bound that moves no row by too many of its slacks."""
        system = self._system
        A = self._system.operator
        space = self._system.space
        xp = self._system.xp
        one = space.zero + 1
        weights = system.rows.inverse_norms / row_slacks
        slacks = space.ratio(one, A.column_norms(weights))
        inset = xp.minimum(slacks, (system.hi - system.lo) / 2)
        moved = weights * A.matvec(space.clip(x, system.lo + inset, system.hi - inset) - x)
        slacks = slacks / xp.maximum(one, A.team.maximum(space.largest(abs(moved))) / _MOST_PUSH)
        return xp.where(slacks > 0, slacks, 1.0)


class DecidingRows(Stage):
    name = "deciding_rows"
    _step_cost = math.inf
    _steps_taken = 0

    def bid(self) -> Bid | None:
        usual = _STEPS_FOR_AN_OPTIMUM if self.optimising else _TUNED.steps_for_a_solution
        if self.paused:
            return Bid(self._step_cost, max(1, usual - self._steps_taken) * self._step_cost)
        estimate = self.search.estimate
        if self.runs or estimate is None or not self._shows_active_rows(estimate):
            return None
        self._step_cost = step_cost(self.system, self._first_size(estimate))
        if self._step_cost == math.inf:
            return None
        return Bid(_FIRST_STEPS * self._step_cost, usual * self._step_cost)

    def _shows_active_rows(self, estimate: Estimate) -> bool:
        system = self.system
        if not (estimate.active and estimate.violation):
            return False
        if self.optimising:  # In a large sparse model, most rows decide.
            return system.small or not system.is_sparse_model
        ripe = _TUNED.sweeps_from_an_answer if system.resumed else _TUNED.sweeps_from_afar
        return estimate.sweeps >= ripe and system.certifiable and not system.small

    def _first_size(self, estimate: Estimate) -> int:
        each = _ROWS_PER_MULTIPLIER if self.optimising else _ROWS_PER_VIOLATION
        return int(each * estimate.active) + _TUNED.fewest_rows

    def footprint(self) -> float:
        assert self.search.estimate is not None
        rows = 2 * self._first_size(self.search.estimate)
        n = self.system.operator.shape[1]
        return 8 * (
            2 * rows * n + 3 * min(rows, n) ** 2 + SETTINGS.memory.newton_vectors * (rows + n)
        )

    def run(self) -> Steps:
        estimate = self.search.estimate
        assert estimate is not None
        return self._for_an_optimum(estimate) if self.optimising else self._for_a_solution(estimate)

    def _for_a_solution(self, estimate: Estimate) -> Steps:
        block = GrowingBlock(self.system, proximity(self.system), deciding=True)
        start = Start(estimate.x, 0.0, _TUNED.first_duals)

        def steps() -> Iterator[tuple[Step, Factorable]]:
            for found in block.steps(start, self._first_size(estimate), estimate.violation):
                self._steps_taken += 1
                yield found

        return FarkasExtractor(self.search).follow(steps())

    def _for_an_optimum(self, estimate: Estimate) -> Steps:
        search = self.search
        bracket = self.bracket
        block = GrowingBlock(self.system, search.objective, deciding=False)
        slack = _TUNED.first_slack * estimate.violation
        start = Start(estimate.x, 0.0, t=estimate.t, mu=slack * estimate.dual)
        x = estimate.x

        def steps() -> Iterator[tuple[Step, Factorable]]:
            nonlocal x
            for step, rows in block.steps(start, self._first_size(estimate), slack):
                self._steps_taken += 1
                yield step, rows
                if not block.frozen:
                    x = step.x
                elif bracket.proof.proved - step.t < bracket.gap * abs(step.t) / 10:
                    return
                # With a t, it is quicker to prove the bound on these rows, and then solve below it.
                settled = step.gap < bracket.gap * step.scale
                overdue = self._steps_taken > _STEPS_FOR_AN_OPTIMUM + 1
                block.frozen |= search.objective.rates is not None and (settled or overdue)

        yield from BoundExtractor(search, bracket, cheap=False).follow(steps())
        yield from retreating(search, bracket, x, search.work)
