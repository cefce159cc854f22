"""The schedule for a question with an optimum. It uses the stages of `schedule`."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from functools import cached_property

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import zero_row_conflict
from linfeas_gpu._search import deciding_rows, thresholds
from linfeas_gpu._search.bounds import mended, topped_up
from linfeas_gpu._search.interior_point import interior_point
from linfeas_gpu._search.multipliers import Multipliers, Round
from linfeas_gpu._search.newton_systems import NewtonSystems, least_cost
from linfeas_gpu._search.path import Start, Step
from linfeas_gpu._search.run import Run
from linfeas_gpu._search.schedule import decide, deciding


class _Mean:
    """A running mean of points and multipliers that leans towards the latest."""

    def __init__(self) -> None:
        self._count, self._mean = 0, (0.0, 0.0)

    def after(self, x: Array, y: Array) -> list[tuple[Array, Array]]:
        """Take a round in. Return the mean if it is worth judging, which is every other time."""
        self._count += 1
        part, (mean_x, mean_y) = min(1.0, thresholds.MEAN_OVER / self._count), self._mean
        self._mean = mean_x + part * (x - mean_x), mean_y + part * (y - mean_y)
        return [self._mean] if part < 1 and self._count % 2 else []


class Optimisation:
    def __init__(self, bracket: Bracket, x: Array) -> None:
        self._bracket, self._question, self._x0 = bracket, bracket.question, x
        self._run = Run(self._question.system, x)
        self._early: Array | None = None
        self._tried_beyond = math.nan
        self._moves_sides = bool(
            self._question.objective.prices or self._question.objective.softness
        )
        self._sought_ray, self._has_t = False, self._question.objective.rates is not None

    def iterates(self) -> Iterator[Iterate]:
        question, run = self._question, self._run
        # 1. A point in what cannot move, or a proof that there is none.
        x = yield from self._first_point()
        if x is None:
            return
        # 2. If Newton steps on all the rows are dear, the method of multipliers, and then Newton
        # steps on the deciding rows if those are few.
        if not self._newton_pays(thresholds.SWEEPS_BEFORE_OPTIMUM * question.system.sweep_cost):
            x = yield from self._first_order(x)
            if not self._newton_pays(math.inf):
                yield from self._ray(x)
                return
        # 3. Newton steps on all the rows.
        block, systems = self._all_rows
        part = question.system if block is None else block.system
        objective = (
            question.objective if block is None else question.objective.with_rows(block.part)
        )
        for spread, duals in thresholds.OPTIMUM_STARTS:
            start = Start(x, spread, duals, self._t_at(x))
            steps = interior_point(part, systems, objective, start)
            yield from self._newton(((step, block, systems) for step in steps), cheap=not run.large)
            yield Iterate(x, 0.0, complete=False, multipliers=self._early)
            yield from self._ray(x)
            if self._has_t and not self._bracket.closed(finally_=True):
                # The bound is often right before any step has met the rows.
                yield from self._aimed(self._x0, math.inf, 0.0, 2 * run.work)
            if self._bracket.closed(finally_=True):
                return
            x = x if self._bracket.point is None else self._bracket.point.x
        # 4. Failing those, solves at chosen values: first the system as it was given.
        if self._has_t and self._bracket.value < 0 <= self._bracket.proof.proved:
            yield from self._solved(question.moved(x, 0.0), self._x0, run.work, nested=False)
        yield from self._retreats(self._x0, run.work / 2)

    def _retreats(self, x: Array, work: float) -> Iterator[Iterate]:
        open_ = self._has_t and math.isfinite(self._bracket.width)
        for retreat in thresholds.RETREATS if open_ else ():
            if self._bracket.closed(finally_=True):
                return
            yield from self._aimed(x, math.inf, retreat, work)

    def _top_up(self, y: Array, x: Array, t: float) -> Array:
        system, objective = self._question.system, self._question.objective
        return topped_up(system, objective, y, x, t) if objective.anchor is None else y

    def _t_at(self, x: Array) -> float:
        return self._question.value_at(x) if self._has_t else 0.0

    def _first_point(self) -> Generator[Iterate, None, Array | None]:
        question, hard = self._question, self._question.hard
        x = hard.project(self._x0)
        yield Iterate(x, 0.0, complete=False, promising=True)
        if self._moves_sides:
            # If nothing need move, this is the quickest way to find out.
            work = (
                thresholds.SWEEPS_BEFORE_OPTIMUM * hard.sweep_cost if self._run.large else math.inf
            )
            if (end := (yield from deciding(question.system, x, work))) is not None:
                x, self._early = end.x, end.certificate
                # On a small system the proof waits, lest it end the run at an untidy optimum.
                y = self._early if self._run.large else None
                yield Iterate(x, end.distance, False, promising=True, multipliers=y)
        empty = hard.operator.row_norms() == 0
        yield Iterate(x, 0.0, complete=False, certificate=zero_row_conflict(hard, empty))
        end = yield from deciding(hard, x)
        if end is None:
            return None
        yield end._replace(complete=False, promising=end.certificate is None)
        return end.x

    @cached_property
    def _all_rows(self) -> tuple[Block | None, NewtonSystems]:
        """A small system with no factorisation of its own is copied to a dense one that has."""
        system = self._question.system
        p, n = system.operator.total_rows, system.operator.shape[1]
        if self._run.newton.direct or p * n > thresholds.SMALL_DENSE or not p:
            return None, self._run.newton
        block = Block(system, system.rows.inverse_norms > 0)
        return block, NewtonSystems(block.system)

    def _newton_pays(self, work: float) -> bool:
        """Tell whether Newton steps on all rows would cost no more than this."""
        if self._run.large and thresholds.NEWTON_STEPS * least_cost(self._question.system) > work:
            return False
        systems = self._all_rows[1]
        affordable = not self._run.large or thresholds.NEWTON_STEPS * systems.cost <= work
        return affordable and (systems.direct or not self._run.large)

    def _newton(
        self, steps: Iterator[tuple[Step, Block | None, NewtonSystems]], cheap: bool
    ) -> Iterator[Iterate]:
        """If steps are cheap, go on to the optimum itself, which is the tidier answer."""
        bracket, unit = self._bracket, self._question.system.rows.inverse_norms
        best, next_mend = None, math.inf
        for found in steps:
            step, block, _ = found
            y = unit * (step.y if block is None else block.whole(step.y))
            y = y if cheap else self._top_up(y, step.x, step.t)
            yield Iterate(step.x, step.distance, False, promising=True, multipliers=y, hold=cheap)
            size = max(step.scale, 1e-6 * bracket.proof.magnitude)
            if (
                best is None
                or step.products * step.infeasibility <= best[0].products * best[0].infeasibility
            ):
                best = found
            if self._runs_away(step):
                yield from self._ray(step.x)
            aim = min(thresholds.TIDY, bracket.gap) if cheap else 0.3 * bracket.gap
            aim *= thresholds.TIES if cheap and self._question.objective.prices else 1.0
            if step.products < min(aim * size, next_mend) and step.infeasibility < 1e-3:
                next_mend = step.products / 5
                yield from self._mended(*found, hold=cheap and step.infeasibility > thresholds.TIDY)
        if best is not None:
            yield from self._mended(*best, hold=False)

    def _mended(
        self, step: Step, block: Block | None, systems: NewtonSystems, hold: bool
    ) -> Iterator[Iterate]:
        bracket = self._bracket
        tidy = 1e3 * max(thresholds.TIDY * bracket.size, step.products)
        for y in mended(bracket, step.y, step.x, block, systems):
            if bracket.closed() and (bracket.width <= tidy or self._run.large):
                break
            bracket.offer_multipliers(y, step.x)
        yield Iterate(step.x, step.distance, complete=False, hold=hold)

    def _runs_away(self, step: Step) -> bool:
        if not hasattr(self, "_first_t"):
            self._first_t = abs(step.t) + step.products
        return step.t > thresholds.RUNAWAY * self._first_t

    def _ray(self, x: Array) -> Iterator[Iterate]:
        """With no bound in sight, look once for a direction in which the value grows for ever."""
        question = self._question
        if self._sought_ray or math.isfinite(self._bracket.proof.proved):
            return
        self._sought_ray = True
        if (recession := question.recession()) is None:
            return
        work = max(self._run.work, thresholds.SWEEPS_BEFORE_OPTIMUM * recession.sweep_cost)
        work = work if self._run.large else math.inf
        end = decide(recession, question.system.xp.zeros_like(x), work)
        if end is not None and end.certificate is not None:
            yield Iterate(x, 0.0, complete=False, multipliers=end.certificate)
        for cut in (0.0, 1e-12, 1e-9) if end is not None and end.certificate is None else ():
            assert end is not None
            ray = question.system.xp.where(
                abs(end.x) > cut * question.system.xp.max(abs(end.x)), end.x, 0.0
            )
            yield Iterate(x, 0.0, complete=False, ray=ray)

    def _first_order(self, x: Array) -> Generator[Iterate, None, Array]:
        question, bracket, run = self._question, self._bracket, self._run
        system, tried_block, mean = question.system, False, _Mean()
        width, gained_at, restored_at = math.inf, run.sweeps, run.work
        if question.objective.anchor is not None:
            x = system.project(question.objective.anchor)
        for found in Multipliers(system, question.objective, x, self._t_at(x)).rounds():
            if isinstance(found, Iterate):
                yield found
                continue
            x, y = found.x, found.y * system.rows.inverse_norms
            # A repair's rounds circle round the optimum, and their mean is far nearer to it.
            for at, weights in [(x, y), *(mean.after(x, y) if self._moves_sides else ())]:
                weights = self._top_up(weights, at, found.t)
                yield Iterate(at, found.violation, False, promising=True, multipliers=weights)
            estimate = found.t if self._has_t else question.value_at(x)
            hoped = question.sense * (bracket.proof.proved - estimate)
            if abs(hoped) < bracket.gap * bracket.size / 2 or run.work > 2 * restored_at:
                yield from self._aimed(x, estimate, 0.3, (run.work - restored_at) / 3)
                yield from self._just_beyond((run.work - restored_at) / 4)
                restored_at = run.work
            size = deciding_rows.first_size(0.6 * found.pressed)
            cost = deciding_rows.step_cost(system, size)
            if not tried_block and found.pressed and run.work > thresholds.OPTIMUM_WAIT * cost:
                tried_block = True
                yield from self._on_deciding_rows(found, size)
            if found.t > thresholds.RUNAWAY * found.violation:
                yield from self._ray(x)
            if bracket.width < 0.9 * width:
                width, gained_at = bracket.width, run.sweeps
            if run.sweeps > gained_at + max(thresholds.OPTIMUM_PATIENCE, gained_at // 2):
                break
            if math.isinf(cost) and self._newton_pays(run.work):
                break
        return x

    def _just_beyond(self, work: float) -> Iterator[Iterate]:
        """Try to refute a value just above a new best one.

        Where a handful of rows decide, the best point attains the optimum long before the
        multipliers have gathered on those rows.
        """
        bracket = self._bracket
        if self._has_t and bracket.point is not None and bracket.value != self._tried_beyond:
            level = bracket.value + 0.9 * bracket.gap * abs(bracket.value)
            yield from self._solved(
                self._question.moved(bracket.point.x, level), bracket.point.x, work, False
            )
            self._tried_beyond = bracket.value

    def _aimed(self, x: Array, estimate: float, retreat: float, work: float) -> Iterator[Iterate]:
        """Solve, from x and within the work, for a point that attains nearly the estimate.

        The searches' own points miss some rows by a little. With a t, `retreat` is the part of the
        way back to the best value at which to aim, and a certificate there is a better bound.
        """
        question, bracket, system = self._question, self._bracket, self._question.hard
        nested = math.isfinite(estimate)  # A mere estimate is not worth the dearer proofs.
        if self._has_t:
            estimate = min(estimate, bracket.proof.proved)
            level = estimate - max(
                0.9 * bracket.gap * abs(estimate), retreat * (estimate - bracket.value)
            )
            if not bracket.value < level < math.inf:
                return
            system = question.moved(x, level)
        yield from self._solved(system, x, work, nested)

    def _solved(self, system: System, x: Array, work: float, nested: bool) -> Iterator[Iterate]:
        search, end = deciding(system, x, work, nested), None
        try:
            while True:
                x = (iterate := next(search)).x
                yield iterate
        except StopIteration as stop:
            end = stop.value
        x, y = (x, None) if end is None else (end.x, end.certificate)
        yield Iterate(x, 0.0, complete=False, promising=True, multipliers=y)

    def _on_deciding_rows(self, found: Round, size: int) -> Iterator[Iterate]:
        question, bracket = self._question, self._bracket
        search = deciding_rows.DecidingRows(question.system, question.objective)
        near, x = thresholds.OPTIMUM_ROOM * found.violation, found.x
        start = Start(found.x, 0.0, t=found.t, mu=near * found.dual)

        def steps() -> Iterator[tuple[Step, Block, NewtonSystems]]:
            nonlocal x
            for count, step in enumerate(search.steps(start, size, near) if near > 0 else ()):
                yield step, search.block, search.systems
                if not search.frozen:
                    x = step.x
                elif bracket.proof.proved - step.t < bracket.gap * abs(step.t) / 10:
                    return
                # With a t, it is quicker to prove the bound on these rows, and then solve below it.
                settled = step.products < bracket.gap * step.scale
                search.frozen |= self._has_t and (settled or count > thresholds.OPTIMUM_GROWTH)

        yield from self._newton(steps(), cheap=False)
        yield from self._retreats(x, self._run.work)
