"""The method of multipliers: a question's optimum by quasi-Newton steps alone.

Each end is moved by its multiplier over the penalty, and the descent minimises the proximity
function of the moved ends plus the objective over the penalty. The violations that remain, times the
penalty, are the next multipliers.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Sweep, Sweeper
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search import deciding_rows
from linfeas_gpu._search.quasi_newton import QuasiNewton

_STEPS = 25  # of descent between updates of the multipliers
_STIFFNESS = 1.0  # the penalty beside how far the multipliers move for a unit move of x
_SHIFT = 0.3  # of the mean curvature, since ends that hold now may be pressed after a step


@dataclass
class _Side:
    """The lower or upper ends of the rows, or of the bounds that may move."""

    sign: float
    of_rows: bool
    limit: Array
    rate: Array
    price: Array
    softness: Array
    dual: Array
    next_dual: Array = None


class Round(NamedTuple):
    x: Array
    t: float
    y: Array  # for unit rows
    pressed: int  # how many rows have a multiplier
    violation: float  # a typical one, of the rows as they have shifted
    dual: float  # a typical multiplier


class _Moved(Sweeper):
    """The sweep of the moved ends. Its points are x with t appended."""

    def __init__(self, system: System, sides: list[_Side]) -> None:
        super().__init__(system.operator, system.rows)
        self._system, self._sides, self.penalty = system, sides, 1.0

    def sweep(self, point: Array) -> Sweep:
        system, penalty = self._system, self.penalty
        A, space, xp, unit = system.operator, system.space, system.xp, system.rows.inverse_norms
        x, t = point[:-1], point[-1]
        values = x, unit * A.matvec(x)
        forces, sums = [xp.zeros_like(v) for v in values], [space.full(2, 0.0)] * 2
        for side in self._sides:
            past = side.sign * values[side.of_rows] - side.limit + side.dual / penalty
            past = space.positive_part(past if side.rate is None else past + t * side.rate)
            force, squares = past, None
            if side.softness is not None:
                force = past / (1 + penalty * side.softness)
            if side.price is not None:  # Huber's function: square, and then straight.
                force = xp.minimum(past, side.price / penalty)
                squares = force @ (2 * past - force)
            side.next_dual = force
            forces[side.of_rows] = forces[side.of_rows] + side.sign * force
            slope = space.zero if side.rate is None else force @ side.rate
            squares = force @ past if squares is None else squares
            sums[side.of_rows] = sums[side.of_rows] + xp.stack([squares, slope])
        squares, slope = (sums[0][k] + A.total(sums[1][k]) for k in (0, 1))
        gradient = xp.concat([forces[0] + A.rmatvec(unit * forces[1]), xp.reshape(slope, (1,))])
        return Sweep(gradient, squares, space.zero, space.zero, space.zero)


class Multipliers:
    def __init__(self, system: System, objective: Objective, x: Array, t: float) -> None:
        space, xp, (lower, upper, unit, _) = system.space, system.xp, system.rows
        self._system, self._objective = system, objective
        self._sides: list[_Side] = []
        box = []
        for k, sign in enumerate((-1.0, 1.0)):
            rates = objective.rates and objective.rates[k]
            for of_rows, end in enumerate(((system.lo, system.hi)[k], (lower, upper)[k] * unit)):
                rate, price, soft = (
                    each and each[of_rows] for each in (rates, objective.prices, objective.softness)
                )
                present = xp.isfinite(end)
                if not of_rows:  # A bound that stays where it is belongs to the box.
                    give = rate if price is None else 1 / price
                    give = soft if give is None else give
                    present = xp.zeros_like(present) if give is None else present & (give > 0)
                    boxed = xp.where(present, sign * math.inf, end)
                    box.append(xp.concat([boxed, space.full(1, sign * math.inf)]))
                if system.count_rows(present):
                    limit, dual = xp.where(present, sign * end, math.inf), xp.zeros_like(end)
                    self._sides.append(_Side(sign, bool(of_rows), limit, rate, price, soft, dual))
        self._lifted = replace(system, lo=box[0], hi=box[1])
        self._lifted.sweeper = self._sweeper = _Moved(system, self._sides)
        self._point = self._lifted.project(xp.concat([x, space.full(1, t)]))
        self._sweeper.penalty = self._first_penalty(x)

    def _first_penalty(self, x: Array) -> float:
        """Return one at which violations well below the rows' slacks balance the objective."""
        system, objective = self._system, self._objective
        A, xp = system.operator, system.xp
        if objective.anchor is not None or objective.softness is not None:
            soft = objective.softness
            typical = 1.0 if soft is None else self._mean(soft.rows, soft.rows > 0)
            return 3.0 / typical
        slack = abs(deciding_rows.excess(system, objective, x, float(self._point[-1])))
        length = self._mean(slack, xp.isfinite(slack) & (slack > 0))
        if objective.prices is not None:
            prices = objective.prices.rows
            return 3 * self._mean(prices, xp.isfinite(prices) & (prices > 0)) / length
        assert objective.rates is not None
        rates = objective.rates[0].rows + objective.rates[1].rows
        pressed = min(system.count_rows(rates > 0), A.shape[1]) / 2 + 1
        return 3 / (pressed * self._mean(rates, rates > 0) * length)

    def _mean(self, values: Array, used: Array) -> float:
        system = self._system
        A, logs = system.operator, system.xp.log(system.xp.where(used, values, 1.0))
        total, count = A.read(A.total(system.xp.sum(logs)), A.total(system.space.count(used)))
        return math.exp(total / count) if count else 1.0

    def _term(self, point: Array) -> tuple[Array, Array]:
        space, xp, anchor = self._system.space, self._system.xp, self._objective.anchor
        weight = 1 / self._sweeper.penalty
        if anchor is not None:
            away = point[:-1] - anchor
            return weight / 2 * (away @ away), xp.concat([weight * away, space.full(1, 0.0)])
        weight *= self._objective.rates is not None
        slope = xp.concat([xp.zeros_like(point[:-1]), space.full(1, -weight)])
        return -weight * point[-1], slope

    def _jacobi(self) -> Callable[[Array], Array]:
        """Return the inverse of the shifted diagonal of the pressed ends' curvature."""
        system = self._system
        A, space, xp = system.operator, system.space, system.xp
        pressed = [space.full(size, 0.0) for size in A.shape[::-1]]
        of_t = space.zero
        for side in self._sides:
            used = xp.astype(side.dual > 0, xp.float64)
            pressed[side.of_rows] = pressed[side.of_rows] + used
            if side.rate is not None:
                part = (used + 0.01) @ side.rate**2
                of_t = of_t + (A.total(part) if side.of_rows else part)
        diagonal = (
            pressed[0] + A.column_norms(system.rows.inverse_norms * xp.sqrt(pressed[1] + 1e-3)) ** 2
        )
        diagonal = (
            diagonal
            + _SHIFT * xp.mean(diagonal)
            + (self._objective.anchor is not None) / self._sweeper.penalty
        )
        inverse = space.ratio(space.zero + 1, xp.concat([diagonal, xp.reshape(of_t, (1,))]))
        return lambda v: inverse * v

    def rounds(self) -> Iterator[Round | Iterate]:
        """Yield every step of descent, and a `Round` after each update of the multipliers."""
        sweeper = self._sweeper
        descent = QuasiNewton(self._lifted, self._point, self._jacobi(), self._term)
        marked, due = (self._point, [side.dual for side in self._sides]), 1
        for count in itertools.count(1):
            moving = False
            for _ in range(_STEPS):
                if not descent.step():
                    sweeper.sweep(descent.point.x)  # The last sweep was at a point not taken.
                    break
                moving = True
                yield Iterate(descent.point.x[:-1], self._violation, complete=False)
            yield (found := self._update(point := descent.point.x))
            if not moving and not found.violation:
                return
            if count == due:
                self._rebalance(point, *marked)
                marked, due = (point, [side.dual for side in self._sides]), due + 1 + count // 4
                descent.precondition(self._jacobi())
            descent.restart_at(point)

    _violation = 1.0

    def _update(self, point: Array) -> Round:
        system, penalty = self._system, self._sweeper.penalty
        A, space = system.operator, system.space
        y, change = space.full(A.shape[0], 0.0), space.zero
        for side in self._sides:
            side.dual, before = penalty * side.next_dual, side.dual
            if side.of_rows:
                y, change = (
                    y + side.sign * side.dual,
                    change + (side.dual - before) @ (side.dual - before),
                )
        pressed, squares, total, t = A.read(
            A.total(space.count(y != 0)), A.total(change), A.total(system.xp.sum(abs(y))), point[-1]
        )
        self._violation = math.sqrt(squares / max(pressed, 1)) / penalty
        return Round(point[:-1], t, y, int(pressed), self._violation, total / max(pressed, 1))

    def _rebalance(self, point: Array, earlier: Array, duals: list[Array]) -> None:
        """Set the penalty by how far the multipliers have moved beside x, as PDLP does."""
        A, moved, step = self._system.operator, self._system.space.zero, (point - earlier)[:-1]
        for side, before in zip(self._sides, duals, strict=True):
            part = (side.dual - before) @ (side.dual - before)
            moved = moved + (A.total(part) if side.of_rows else part)
        dual, primal = A.read(moved, step @ step)
        if dual > 0 and primal > 0:
            ratio = _STIFFNESS * math.sqrt(dual / primal) / self._sweeper.penalty
            self._sweeper.penalty *= min(max(math.sqrt(ratio), 1 / 4), 4)
