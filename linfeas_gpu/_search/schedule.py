"""The default method's schedule. `Search.iterates` is the numbered list of docs/methods.md.

Choices rest on counted work and never on the clock, so a solve repeats exactly and all MPI ranks
choose alike. Where they fall, and why, is in `thresholds`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search import thresholds
from linfeas_gpu._search.blocks import HeadStart, head_start
from linfeas_gpu._search.equilibrated import in_balanced_units
from linfeas_gpu._search.farkas import polished, trimmed
from linfeas_gpu._search.inside import aim_inside, at_rounding
from linfeas_gpu._search.interior_point import FEASIBILITY, Start, interior_point, proximity
from linfeas_gpu._search.newton_systems import least_cost
from linfeas_gpu._search.proofs import Proofs
from linfeas_gpu._search.quasi_newton import Point
from linfeas_gpu._search.run import Look, Run
from linfeas_gpu._search.whitening import whitening
from linfeas_gpu._search.working_set import WorkingSet


def decide(system: System, x: Array, work: float = math.inf) -> Iterate | None:
    """Return a solution or a certificate of a subsystem, if one is found within so much work."""
    limit = system.tally.work + work
    for iterate in Search(system, system.project(x), nested=True).iterates():
        if iterate.certificate is not None or (
            iterate.complete and iterate.distance <= system.goal
        ):
            return iterate
        if system.tally.work > limit:
            break
    return None


class Search:
    def __init__(self, system: System, x: Array, nested: bool = False) -> None:
        self._system, self._x0 = system, x
        self._run, self._aimed = Run(system, x), False
        self._proofs = Proofs(self._run, None if nested else decide)

    def iterates(self) -> Iterator[Iterate]:
        system, run = self._system, self._run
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
            if look.left > thresholds.LEVEL:
                yield from self._proofs.when_due(rows.descent.point)
            # Where it falls slowly, better units: or else an end to the descent.
            if look.left > thresholds.BRISK and not whitened and (P := whitening(system)):
                rows.descent.precondition(P)
                whitened = True
            elif self._newton_pays(rows.descent.point, look):
                break
            elif not (whitened or balanced) and run.sweeps >= thresholds.SLOW:
                balanced = True
                yield from in_balanced_units(system, rows.descent, self._x0)
        else:
            yield from self._past_rounding(rows.descent.point.x)
            yield from self._proofs.seek(rows.descent.point)
        if run.f == 0 or not system.certifiable:
            return
        # 5. Interior-point steps.
        for spread in thresholds.SPREADS:
            yield from self._second_order(spread)
            self._aimed = False
            yield from self._past_rounding(run.x)
            if not run.newton.direct:
                break
        yield from self._last_descent()

    def _past_rounding(self, x: Array) -> Iterator[Iterate]:
        system = self._system
        if not self._aimed and at_rounding(system, self._run.distance, self._run.size):
            self._aimed = True
            system.widen()
            yield from aim_inside(system, x)

    def _newton_pays(self, point: Point, look: Look) -> bool:
        system, run = self._system, self._run
        digits = math.log(max(2.0, point.distance / max(system.goal, 1e-14)) ** 2)
        needed = look.sweeps * digits / -math.log(look.left) if 0 < look.left < 1 else math.inf
        enough = thresholds.SWEEPS_BEFORE_PRICING[run.large]
        if run.sweeps < enough or needed < 20 * thresholds.NEWTON_STEPS:
            return False
        if not system.certifiable:
            return look.left > thresholds.STUCK
        if run.work < least_cost(system):
            return False
        step = run.newton.cost
        waited = run.work > (2 if run.newton.direct else 4) * step
        return waited and needed * system.sweep_cost > thresholds.NEWTON_STEPS * step

    def _second_order(self, spread: float) -> Iterator[Iterate]:
        system, run, polishes = self._system, self._run, 0
        # If a point is near every row and still misses some, it is the rows' own units that count.
        masses = (
            system.own_masses() if run.f <= system.tol**2 * system.operator.total_rows else None
        )
        start = Start(run.x, spread, FEASIBILITY)
        for step in interior_point(system, run.newton, proximity(system, masses), start):
            run.keep(step.x, step.f, step.distance, step.size)
            yield Iterate(step.x, step.distance, promising=step.distance <= system.reach)
            if step.settled:
                y = trimmed(system, step.y, run.x)
                if y is None:
                    y = polished(system, run.newton, step.y, run.x, polishes)
                    polishes += 1
                yield from run.offer(y)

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
