"""The default method's schedule. `Search.iterates` is the numbered list of docs/methods.md.

Choices rest on counted work and never on the clock, so a solve repeats exactly and all MPI ranks
choose alike. Where they fall, and why, is in `thresholds`.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_point
from linfeas_gpu._search import deciding_rows, thresholds
from linfeas_gpu._search.blocks import HeadStart, head_start
from linfeas_gpu._search.equilibrated import in_balanced_units
from linfeas_gpu._search.farkas import Prover, polished, trimmed
from linfeas_gpu._search.inside import aim_inside, at_rounding
from linfeas_gpu._search.interior_point import interior_point, proximity
from linfeas_gpu._search.newton_systems import least_cost
from linfeas_gpu._search.path import Start
from linfeas_gpu._search.presolve.stage import is_lp_like, presolved
from linfeas_gpu._search.proofs import Proofs
from linfeas_gpu._search.quasi_newton import Point, QuasiNewton
from linfeas_gpu._search.run import Look, Run
from linfeas_gpu._search.tiny import gauss_newton
from linfeas_gpu._search.whitening import whitening
from linfeas_gpu._search.working_set import WorkingSet


def deciding(
    system: System, x: Array, work: float = math.inf, nested: bool = False
) -> Generator[Iterate, None, Iterate | None]:
    """Search as a stage of something else. Return a solution or a certificate, within the work."""
    limit = system.tally.work + work
    for iterate in Search(system, system.project(x), nested).iterates():
        near = iterate.complete and (iterate.promising or iterate.distance <= system.reach)
        if iterate.certificate is not None or (
            near and check_point(system, iterate.x, iterate.distance).feasible
        ):
            return iterate
        yield Iterate(iterate.x, iterate.distance, complete=False)
        if system.tally.work > limit:
            break
    return None


def decide(system: System, x: Array, work: float = math.inf) -> Iterate | None:
    """The same for a subsystem, whose iterates nobody is to see."""
    search = deciding(system, x, work, nested=True)
    while True:
        try:
            next(search)
        except StopIteration as end:
            found: Iterate | None = end.value
            return found


class Search:
    def __init__(self, system: System, x: Array, nested: bool = False) -> None:
        self._system, self._x0 = system, x
        self._run, self._aimed = Run(system, x), False
        self._blocks_left = 1
        self._proofs = Proofs(self._run, None if nested else decide)

    def iterates(self) -> Iterator[Iterate]:
        system, run = self._system, self._run
        # 0. A tiny system takes Gauss-Newton steps. An LP model is presolved, and if it is small
        # goes straight to Newton steps.
        if system.presolves and not system.watched:
            yield from gauss_newton(system, self._x0)
        if system.presolves and is_lp_like(system):
            yield from self._as_lp_model()
        # 1. A head start, on one block of rows at a time.
        start = yield from head_start(system, self._x0)
        # 2 and 3. Quasi-Newton descent, on working sets.
        rows = WorkingSet(system, start)
        whitened, balanced = start.P is not None, False
        for look in run.watch(rows, thresholds.SHORTEST_WINDOW):
            if isinstance(look, Iterate):
                yield look
                continue
            yield from self._past_rounding(rows.descent.point.x)
            # 4. Where f has levelled off, a proof.
            few = self._block_cost(rows.descent.point) < math.inf
            near = self._block_cost(rows.descent.point) < thresholds.BLOCK_SOON * run.work
            if look.left > thresholds.LEVEL:
                yield from self._proofs.when_due(rows.descent.point, tilt=not few)
            # 5. Where few rows are violated and they are slow to go, Newton steps on those.
            if few and self._block_pays(rows.descent.point, look):
                yield from self._on_deciding_rows(rows.descent.point)
                rows.descent.restart_at(run.x)
            # Where it falls slowly, better units: or else an end to the descent.
            if look.left > thresholds.BRISK and not whitened and (P := whitening(system)):
                rows.descent.precondition(P)
                whitened = True
            elif not few and self._newton_pays(rows.descent.point, look):
                break
            elif not (whitened or balanced or near) and run.sweeps >= thresholds.SLOW:
                balanced = True
                yield from in_balanced_units(system, rows.descent, self._x0)
        else:
            yield from self._past_rounding(rows.descent.point.x)
            yield from self._proofs.seek(rows.descent.point)
        if run.f == 0 or not system.certifiable:
            return
        # 6. Newton steps on all the rows.
        for spread in thresholds.SPREADS:
            yield from self._second_order(spread)
            self._aimed = False
            yield from self._past_rounding(run.x)
            if not run.newton.direct:
                break
        yield from self._last_descent()

    def _as_lp_model(self) -> Iterator[Iterate]:
        system, run = self._system, self._run
        start = QuasiNewton(system, self._x0).point
        run.keep(start.x, start.f, start.distance, start.size)
        yield Iterate(start.x, start.distance)
        x, y = yield from presolved(system, start.x, lambda part, x: Search(part, x).newton_first())
        if y is None:
            return
        # The reduced system's point of least violation is not the whole's, which is promised.
        descent = QuasiNewton(system, x)
        for _ in range(thresholds.AFTER_PRESOLVE):
            if not descent.step():
                break
            yield Iterate(descent.point.x, descent.point.distance)
        run.keep(descent.point.x, descent.point.f, descent.point.distance, descent.point.size)
        y = y / system.rows.inverse_norms
        found = trimmed(system, y, run.x)
        yield from run.offer(polished(system, run.newton, y, run.x) if found is None else found)

    def newton_first(self) -> Iterator[Iterate]:
        """Search a system that presolve has left."""
        system, run = self._system, self._run
        system.presolves = False
        small = system.operator.entries < thresholds.AT_ONCE_ENTRIES
        if (
            small
            and run.newton_is_priced
            and run.newton.direct
            and run.newton.cost < thresholds.AT_ONCE
        ):
            yield from self._second_order(thresholds.LP_SPREAD, hard=True)
            self._x0 = run.x
        yield from self.iterates()

    def _past_rounding(self, x: Array) -> Iterator[Iterate]:
        system = self._system
        if not self._aimed and at_rounding(system, self._run.distance, self._run.size):
            self._aimed = True
            system.widen()
            yield from aim_inside(system, x)

    def _sweeps_needed(self, point: Point, look: Look) -> float:
        digits = math.log(max(2.0, point.distance / max(self._system.goal, 1e-14)) ** 2)
        return look.sweeps * digits / -math.log(look.left) if 0 < look.left < 1 else math.inf

    def _block_cost(self, point: Point) -> float:
        if self._blocks_left and self._run.large and self._system.certifiable:
            return deciding_rows.step_cost(self._system, deciding_rows.first_size(point.violated))
        return math.inf

    def _block_pays(self, point: Point, look: Look) -> bool:
        run, step = self._run, self._block_cost(point)
        if run.sweeps < thresholds.SWEEPS_BEFORE_BLOCK or run.work < thresholds.BLOCK_WAIT * step:
            return False
        needed = self._sweeps_needed(point, look) * look.work / look.sweeps
        return point.f > 0 and needed > thresholds.BLOCK_STEPS * step

    def _on_deciding_rows(self, point: Point) -> Iterator[Iterate]:
        system, run, prover = self._system, self._run, Prover()
        self._blocks_left -= 1
        search = deciding_rows.DecidingRows(system, proximity(system), settles=True)
        start = Start(point.x, 0.0, thresholds.BLOCK_DUALS)
        size = deciding_rows.first_size(point.violated)
        for step in search.steps(start, size, math.sqrt(2 * point.f / point.violated)):
            run.keep(step.x, step.f, step.distance, step.size)
            yield Iterate(step.x, step.distance, promising=step.distance <= system.reach)
            y = prover.attempt(search.block.system, search.systems, step, run.x)
            yield from run.offer(None if y is None else search.block.whole(y))

    def _newton_pays(self, point: Point, look: Look) -> bool:
        system, run = self._system, self._run
        needed = self._sweeps_needed(point, look)
        enough = thresholds.SWEEPS_BEFORE_PRICING[run.large]
        if run.sweeps < enough or needed < (20 if run.large else 4) * thresholds.NEWTON_STEPS:
            return False
        if not system.certifiable:
            return look.left > thresholds.STUCK
        if run.work < least_cost(system) or not run.newton_is_priced:
            return False
        step = run.newton.cost
        waited = run.work > (2 if run.newton.direct else 4) * step
        return waited and needed * system.sweep_cost > thresholds.NEWTON_STEPS * step

    def _second_order(self, spread: float, hard: bool = False) -> Iterator[Iterate]:
        system, run, prover = self._system, self._run, Prover(early=hard)
        # If a point is near every row and still misses some, it is the rows' own units that count.
        masses = (
            system.own_masses() if run.f <= system.tol**2 * system.operator.total_rows else None
        )
        start, systems = Start(run.x, spread, thresholds.FIRST_DUALS[hard]), run.newton
        for step in interior_point(system, systems, proximity(system, masses), start):
            run.keep(step.x, step.f, step.distance, step.size)
            yield Iterate(step.x, step.distance, promising=step.distance <= system.reach)
            yield from run.offer(prover.attempt(system, systems, step, run.x))

    def _last_descent(self) -> Iterator[Iterate]:
        """Newton steps have failed, so descend from the best point until that is stuck too."""
        rows = WorkingSet(self._system, HeadStart(self._run.x))
        for look in self._run.watch(rows, thresholds.LAST_WINDOW):
            if isinstance(look, Iterate):
                yield look
                continue
            if look.left > thresholds.LEVEL:
                yield from self._proofs.when_due(rows.descent.point)
            if look.left > thresholds.STUCK:
                return
        yield from self._proofs.seek(rows.descent.point)
