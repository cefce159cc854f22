"""Newton steps on the few rows that decide a large system.

The interior-point method runs on a block of rows, from a point that sweeps have brought near. After
each step one product with all of A checks the choice. Rows that have become violated join, a
limited number at a time, and the path goes on from where it was. A multiplier for the block is
one for the whole, so leaving rows out never spoils a certificate or a bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.cholesky import LARGEST_ORDER, dense_cost
from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.block import Block, highest
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.newton.central_path import Path, Start, Step
from linfeas_gpu._search.newton.interior_point import Watch, proximity
from linfeas_gpu._search.newton.prover import Prover
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_PER_VIOLATED, _FEWEST = 2.5, 100  # the first block's rows for each violated one, and besides
_LARGEST_SHARE = 0.4  # of the rows. With more, all of them are as cheap.
_LARGEST_DENSE_COPY = 2**26
# Rows join once they hold this much of f. Thousands at once would shorten every step.
_NOTICED, _GROWTH, _LEAST_GROWTH = 0.2, 0.15, 60
_PUSH = 10.0  # how many of its slacks the start's distance from the bounds may use up in a row
# The block may leave a variable free to run away. So the other rows resist, through the diagonal of
# their barrier's curvature: weakly, since that also slows the steps.
_RESISTANCE = 0.3
# Until the descent has taken so many sweeps the violated rows are not yet the deciding ones, and a
# block chosen sooner is several times larger.
_SWEEPS_BEFORE, _SWEEPS_IF_RESUMED = 150, 40
_USUAL_STEPS = 18
_FIRST_DUALS = 0.1  # beside a typical violation. If there is no solution they must grow to it.


def first_size(violated: float) -> int:
    return int(_PER_VIOLATED * violated) + _FEWEST


def most_rows(system: System) -> int:
    A = system.operator
    p, n = A.total_rows, A.shape[1]
    most = min(int(_LARGEST_SHARE * p), p if n <= LARGEST_ORDER / 2 else LARGEST_ORDER)
    return most if A._copies_rows else min(most, _LARGEST_DENSE_COPY // n)


def step_cost(system: System, rows: int, few: bool = True) -> float:
    """Return a rough time for a step on so many rows, or infinity if they are too many."""
    if 1.3 * rows > most_rows(system) and (few or rows > LARGEST_ORDER):
        return math.inf
    A = system.operator
    sweeps = 2 if A._copies_rows or A.is_split else 2 + rows / 4  # to reveal the rows
    return dense_cost(A, rows) + sweeps * system.sweep_cost


def excess(system: System, objective: Objective, x: Array, t: float) -> Array:
    """Return by what distance x is past each row, or minus its slack."""
    lower, upper, unit, _ = system.rows
    system.count_sweep()
    activity = system.operator.matvec(x)
    under, over = (lower - activity) * unit, (activity - upper) * unit
    if objective.rates is not None:
        under, over = under + t * objective.rates[0].rows, over + t * objective.rates[1].rows
    return system.xp.maximum(under, over)


class DecidingRows:
    """`block` and `systems` are those of the latest step, and so is its y."""

    def __init__(self, system: System, objective: Objective, settles: bool = False) -> None:
        """If the search `settles`, it ends once the block alone is found to have no solution."""
        self._system, self._objective, self._settles = system, objective, settles
        #: Set once only the block's own multipliers are wanted.
        self.frozen = False

    def _path_on(self, keep: Array) -> Path:
        self.block = Block(self._system, keep)
        self.systems = NewtonSystems(self.block.system)
        return Path(self.block.system, self.systems, self._objective.with_rows(self.block.part))

    def steps(self, start: Start, size: int, near: float) -> Iterator[Step]:
        """Yield steps until they stop helping. `near` is a typical violation at the start."""
        system, objective, watch = self._system, self._objective, Watch()
        A, space, xp = system.operator, system.space, system.xp
        system.widen()
        past = excess(system, objective, start.x, start.t)
        start = start._replace(rooms=(self._room_in_bounds(start.x, abs(past) + near), near))
        path, count = self._path_on(highest(system, past, size)).begun(start), 0
        while watch.admits(step := path.measure()):
            x, keep = A.shared(step.x), self.block.keep
            past = excess(system, objective, x, step.t)
            violation = space.positive_part(past)
            outside = xp.where(keep, 0.0, violation)
            squares, distance, missed, violated, deep = A.read(
                A.total(violation @ violation),
                A.maximum(space.largest(violation)),
                A.total(outside @ outside),
                A.total(space.count(outside > 0)),
                A.maximum(space.largest(outside)) - path.typical_slack(),
            )
            yield step._replace(x=x, f=squares / 2, distance=distance)
            closed = self.frozen or (self._settles and step.products < step.scale)
            noticed = missed > _NOTICED * squares or (deep > 0 and not self._settles)
            if noticed and count and not closed:
                size, old = self.block.system.operator.shape[0], self.block
                wanted = int(min(3 * violated + 10, max(_LEAST_GROWTH, _GROWTH * size)))
                if size + wanted > most_rows(system):
                    return
                keep = keep | highest(system, xp.where(keep, -math.inf, past), wanted)
                path = self._path_on(keep).resumed(path, self.block.places_in(old))
                path.measure()
                watch.allow_more()
            elif watch.spent:
                return
            path.resistance, count = 0.0, count + 1
            if not closed:
                weights = system.rows.inverse_norms / (abs(past) + path.typical_slack())
                path.resistance = _RESISTANCE * A.column_norms(xp.where(keep, 0.0, weights)) ** 2
            if not path.advance():
                return

    def _room_in_bounds(self, x: Array, slack: Array) -> Array:
        """Return a distance from each bound that moves no row by too many of its slacks."""
        system = self._system
        A, space, xp, one = system.operator, system.space, system.xp, system.space.zero + 1
        weights = system.rows.inverse_norms / slack
        room = space.ratio(one, A.column_norms(weights))
        inset = xp.minimum(room, (system.hi - system.lo) / 2)
        shift = weights * A.matvec(space.clip(x, system.lo + inset, system.hi - inset) - x)
        room = room / xp.maximum(one, A.maximum(space.largest(abs(shift))) / _PUSH)
        return xp.where(room > 0, room, 1.0)


class NewtonOnDecidingRows(SearchStage):
    name = "deciding_rows"
    _step = math.inf

    def bid(self) -> Bid | None:
        system, trend = self.system, self.search.trend
        if self.paused:
            return Bid(self._step, urgent=True)
        before = _SWEEPS_IF_RESUMED if system.resumed else _SWEEPS_BEFORE
        if self.runs or trend is None or trend.sweeps < before or not trend.point.f:
            return None
        self._step = step_cost(system, first_size(trend.point.violated))
        usable = self._step < math.inf and system.certifiable and not system.small
        return (
            Bid(2 * self._step, _USUAL_STEPS * self._step / (1 + 2 * system.resumed))
            if usable
            else None
        )

    def run(self) -> Steps:
        search, system, prover = self.search, self.system, Prover()
        assert search.trend is not None
        point, rows = search.trend.point, DecidingRows(system, proximity(system), settles=True)
        start, near = Start(point.x, 0.0, _FIRST_DUALS), math.sqrt(2 * point.f / point.violated)
        for step in rows.steps(start, first_size(point.violated), near):
            search.keep(step.x, step.f, step.distance, step.size)
            yield Iterate(step.x, step.distance, promising=step.distance <= system.reach)
            y = prover.attempt(rows.block.system, rows.systems, step, search.x)
            yield from search.offer(None if y is None else rows.block.whole(y))
            yield None
