"""The default method: quasi-Newton descent, watched for what it cannot do alone.

If f levels off above zero, the violations are nearly a Farkas vector, and a proof is sought.
If f falls too slowly, the interior-point stage takes over. Choices rest on counted work and
never on the clock, so a solve repeats exactly and all MPI ranks choose alike.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from linfeas_gpu._space import Array
from linfeas_gpu._system import System
from linfeas_gpu.methods._blocks import HeadStart, head_start
from linfeas_gpu.methods._equilibrated import equilibrated
from linfeas_gpu.methods._farkas import polished, trimmed
from linfeas_gpu.methods._interior_point import interior_point
from linfeas_gpu.methods._method import Iterate
from linfeas_gpu.methods._newton_systems import NewtonSystems, least_cost
from linfeas_gpu.methods._quasi_newton import Point, QuasiNewton
from linfeas_gpu.methods._tilt import TiltedSearch
from linfeas_gpu.methods._whitening import whitening
from linfeas_gpu.methods._working_set import WorkingSet

_SHORTEST_WINDOW = 6  # sweeps between looks at the progress
_SLOW = 60  # sweeps, after which a run that cannot be whitened tries other units
_LEVEL = 0.8  # f has levelled off if this much of it is left after a window
# The projected gradient beside the violations, when a proof is worth seeking and worth polishing.
_NEARLY_STATIONARY, _STATIONARY = 0.03, 1e-3
_TILTED_SWEEPS = 1000  # what a tilted search may need
_NEWTON_STEPS = 25  # what the interior-point stage usually needs
_SMALL_SWEEP = 1e-3  # Systems with cheaper sweeps go straight to Newton steps, not to subsystems.
# How far inside the bounds each interior-point attempt starts, beside the size of x. Zero starts
# afresh from the best point, which clears the error that regularisation has left.
_SPREADS = (1.0, 0.0, 100.0, 0.0)


class Auto:
    _name = "auto"

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        return (iterate._replace(patient=True) for iterate in _Search(system, x).iterates())


def decide(system: System, x: Array, work: float = math.inf) -> Iterate | None:
    """Return a solution or a certificate of a subsystem, if one is found within so much work."""
    limit = system.tally.work + work
    for iterate in _Search(system, system.project(x), nested=True).iterates():
        if iterate.certificate is not None or (iterate.complete and iterate.distance <= system.tol):
            return iterate
        if system.tally.work > limit:
            break
    return None


class _Search:
    def __init__(self, system: System, x: Array, nested: bool = False) -> None:
        self._system, self._nested = system, nested
        self._x, self._f = x, math.inf  # the least weighted violation so far
        self._work_before, self._sweeps_before = system.tally.work, system.tally.sweeps
        self._x0, self._next_proof = x, 0.0
        self._tilted = TiltedSearch(system)

    @property
    def _work(self) -> float:
        return self._system.tally.work - self._work_before

    @property
    def _sweeps(self) -> int:
        return self._system.tally.sweeps - self._sweeps_before

    @cached_property
    def _newton(self) -> NewtonSystems:
        return NewtonSystems(self._system)

    def iterates(self) -> Iterator[Iterate]:
        start = yield from head_start(self._system, self._x)
        yield from self._first_order(start, last=False)
        if self._f == 0 or not self._system.certifiable:
            return
        for spread in _SPREADS:
            yield from self._second_order(spread)
            if not self._newton.direct:
                break
        yield from self._first_order(HeadStart(self._x), last=True)

    def _keep(self, x: Array, f: float) -> None:
        if f < self._f:
            self._x, self._f = x, f

    def _first_order(self, start: HeadStart, last: bool) -> Iterator[Iterate]:
        """Descend until stuck or, unless this is the last resort, Newton steps look faster."""
        system, rows = self._system, WorkingSet(self._system, start)
        descent, whitened, balanced = rows.descent, start.P is not None, last
        yield Iterate(descent.point.x, descent.point.distance, system.share == 1)
        if system.share == 1:
            self._keep(descent.point.x, descent.point.f)
        looked_at, earlier = self._sweeps, descent.point.f
        for complete in rows.steps():
            point = descent.point
            yield Iterate(point.x, point.distance, complete)
            if not complete:
                continue
            self._keep(point.x, point.f)
            window = self._sweeps - looked_at
            if window < max(200 if last else _SHORTEST_WINDOW, looked_at // 4):
                continue
            left = point.f / earlier if earlier > 0 else 1.0
            if left > _LEVEL and self._work >= self._next_proof:
                yield from self._proof(point)
            if left > 0.01 and not whitened and (P := whitening(system)) is not None:
                descent.precondition(P)
                whitened = True
            elif left > 0.95 if last else self._newton_pays(point, left, window):
                return
            elif not (whitened or balanced) and self._sweeps >= _SLOW:
                balanced = True
                yield from self._in_balanced_units(descent)
            looked_at, earlier = self._sweeps, descent.point.f
        if descent.point.f > 0:
            yield from self._proof(descent.point)

    def _in_balanced_units(self, descent: QuasiNewton) -> Iterator[Iterate]:
        """Try the equilibrated descent, and go on from its last point if f is lower there."""
        before = descent.point
        x = yield from equilibrated(self._system, before.x, self._x0)
        if x is not None:
            descent.restart_at(x)
            if not descent.point.f < before.f:
                descent.restart_at(before.x)

    def _newton_pays(self, point: Point, left: float, window: int) -> bool:
        system = self._system
        digits = math.log(max(2.0, point.distance / max(system.tol, 1e-14)) ** 2)
        sweeps_needed = window * digits / -math.log(left) if 0 < left < 1 else math.inf
        # Even the estimate of a factorisation's cost takes about a hundred sweeps.
        enough = 40 if system.sweep_cost < _SMALL_SWEEP else 200
        if self._sweeps < enough or sweeps_needed < 20 * _NEWTON_STEPS:
            return False
        if not system.certifiable:
            return left > 0.95
        if self._work < least_cost(system):
            return False
        step = self._newton.cost
        waited = self._work > (2 if self._newton.direct else 4) * step
        return waited and sweeps_needed * system.sweep_cost > _NEWTON_STEPS * step

    def _second_order(self, spread: float) -> Iterator[Iterate]:
        system, polishes = self._system, 0
        for step in interior_point(system, self._newton, self._x, spread):
            self._keep(step.x, step.f)
            yield Iterate(step.x, step.distance)
            if step.settled:
                y = trimmed(system, step.y, self._x)
                if y is None:
                    y = polished(system, self._newton, step.y, self._x, polishes)
                    polishes += 1
                yield from self._offer(y)

    def _offer(self, y: Array | None) -> Iterator[Iterate]:
        """Hand the loop a certificate, found for unit rows, with the least violating point."""
        system = self._system
        if y is not None:
            worst = system.operator.maximum(system.space.largest(abs(system.distances(self._x))))
            certificate = y * system.rows.inverse_norms
            yield Iterate(self._x, system.operator.read(worst)[0], certificate=certificate)

    def _proof(self, point: Point) -> Iterator[Iterate]:
        system, xp = self._system, self._system.xp
        stationary = math.sqrt(point.steepness / (2 * point.f)) if point.f > 0 else math.inf
        if stationary > _NEARLY_STATIONARY or not system.certifiable:
            return
        # With y the violations, the gap of `check_certificate` is 2 f less `lost`.
        end = xp.where(point.projected > 0, system.lo, system.hi)
        (lost,) = system.operator.read(
            point.projected @ xp.where(xp.isfinite(end), point.x - end, 0.0)
        )
        before = self._work
        y = system.distances(point.x)
        found = trimmed(system, y, self._x, hopeful=False) if lost < 2 * point.f else None
        large = system.sweep_cost >= _SMALL_SWEEP
        if found is None and large and not self._nested:
            found = self._in_heavy_rows(y, point.x)
        if found is None and lost < 2 * point.f and stationary < _STATIONARY:
            found = self._near(y)
        pause = 2 * (self._work - before)
        slow = large or self._sweeps > 200
        if found is None and slow and not self._nested and self._tilted.applies:
            allowance = max(self._work, _TILTED_SWEEPS * system.sweep_cost)
            found, pause = self._tilted.attempt(point, allowance), max(pause, allowance)
        self._next_proof = self._work + pause
        yield from self._offer(found)

    def _near(self, y: Array) -> Array | None:
        """Polish y on its own rows, unless the factorisations would outweigh the run so far."""
        part = self._system.subsystem(y != 0)
        newton = (
            self._newton if part.rows is None and self._sweeps > 200 else NewtonSystems(part.system)
        )
        if newton.cost > max(self._work, 0.05):
            return None
        found = polished(part.system, newton, part.weights(y), part.point(self._x))
        return None if found is None else part.whole_weights(found)

    def _in_heavy_rows(self, y: Array, x: Array) -> Array | None:
        """A few rows often hold the conflict, and the rest are violated only by its pull."""
        system, size = self._system, abs(y)
        heaviest = system.operator.maximum(system.space.largest(size))
        limit, tried = system.tally.work + self._work / 2, 0
        for power in range(1, 8):
            keep = size > heaviest / 3**power
            count = system.count_rows(keep)
            if count > system.operator.shape[1] / 2 or system.tally.work >= limit:
                break
            if count > 1.2 * tried:
                part, tried = system.subsystem(keep), count
                end = decide(part.system, part.point(x), limit - system.tally.work)
                if end is not None and end.certificate is not None:
                    return part.whole_weights(end.certificate) / system.rows.inverse_norms
        return None
