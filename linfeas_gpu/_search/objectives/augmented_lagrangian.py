"""The method of multipliers: a question's optimum by quasi-Newton steps alone.

Each end is moved by its multiplier over the penalty, and the descent minimises the proximity
function of the moved ends plus the objective over the penalty. The violations that remain, times
the penalty, are the next multipliers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Sweep, Sweeper
from linfeas_gpu._engine.block import Block, highest
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.farkas import lost_to_bounds
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.newton import deciding_rows
from linfeas_gpu._search.objectives.optimisation import Estimate, OptimumStage
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import Point

_STEPS = 30  # of descent in a round
_SOLVED = 0.03  # the part of the gradient that ends a round sooner
_FIRST = 10.0  # how much stiffer the first penalty is than one that all rows would share
_KEEPS_UP, _LAGS = 0.3, 1.0  # parts of the gradient that a round leaves
_LOPSIDED = 10.0  # A repair pays its full price for a violation, which is far above a typical dual.
_STIFFER, _SOFTER = 3.0, 0.7
_SHIFT = 0.3  # of the mean curvature, since ends that hold now may be pressed after a step
# The descent runs on a copy of this many rows for each pressed one, and of those that were pressed
# in the last rounds. If the others come to hold much of the penalty, the round does not count.
_PER_PRESSED, _MEMORY, _LARGEST_SHARE, _NOTICED = 2.5, 8, 0.35, 0.1
_USUAL_SWEEPS = 100
_PATIENCE = (
    2000  # sweeps in which the bracket must shrink by a tenth, or else in a third of the run
)
_MEAN_OVER = 8.0  # The mean of a repair's rounds is of about the latest one in so many.
_RUNAWAY = 1e5


class _Side(NamedTuple):
    """The lower or upper ends of the rows, or of the bounds that may move."""

    sign: float
    of_rows: bool
    limit: Array
    rate: Array
    price: Array
    softness: Array
    dual: Array


def _past(side: _Side, values: Array, t: Array, penalty: float) -> Array:
    moved = side.sign * values - side.limit + side.dual / penalty
    return moved if side.rate is None else moved + t * side.rate


def _force(xp: Any, side: _Side, past: Array, penalty: float) -> Array:
    """Return the slope of an end's penalty: a square's, or Huber's function's."""
    if side.softness is not None:
        return past / (1 + penalty * side.softness)
    return past if side.price is None else xp.minimum(past, side.price / penalty)


def _pressed(
    xp: Any,
    sides: tuple[_Side, ...],
    values: Array,
    unit: Array,
    base: Array,
    t: Array,
    penalty: float,
) -> tuple[Array, Array, Array]:
    """Return the members' forces, added to any `base`; twice their penalty; and their pull on t."""
    values = values if unit is None else unit * values
    total = squares = pull = 0.0 * values
    for side in sides:
        past = xp.maximum(_past(side, values, t, penalty), 0.0)
        force = _force(xp, side, past, penalty)
        total = total + side.sign * force
        squares = squares + force * (past if side.price is None else 2 * past - force)
        pull = pull if side.rate is None else pull + force * side.rate
    ones = 0.0 * values + 1
    return base + total if unit is None else unit * total, xp.dot(squares, ones), xp.dot(pull, ones)


def _smooth_term(
    xp: Any, point: Array, base: Array, cost: Array, anchor: Array, used: Array, weight: float
) -> tuple[Array, Array]:
    if anchor is None:
        return xp.dot(weight * cost, point), base + weight * cost
    away = used * (point - anchor)
    return xp.dot(weight / 2 * away, away), base + weight * away


class _Moved(Sweeper):
    """The sweep of the moved ends. Its points are x with t appended."""

    def __init__(self, system: System, sides: list[_Side], penalty: float) -> None:
        super().__init__(system.operator, system.rows)
        self.system, self.sides, self.penalty = system, sides, penalty

    def past(self, point: Array) -> list[Array]:
        """Return how far the point is past each side's ends, as the multipliers moved them."""
        x, t = point[:-1], point[-1]
        values = x, self.system.rows.inverse_norms * self.system.operator.matvec(x)
        return [_past(side, values[side.of_rows], t, self.penalty) for side in self.sides]

    def sweep(self, point: Array) -> Sweep:
        A, x, numbers = self.system.operator, point[:-1], (point[-1], self.penalty)
        of_bounds, of_rows = (
            tuple(side for side in self.sides if side.of_rows is k) for k in (False, True)
        )
        y, *sums = A._fused(
            _pressed, of_rows, A.matvec(x), self.system.rows.inverse_norms, None, *numbers
        )
        gradient, own = A.rmatvec(y), [None, None]
        if of_bounds:
            gradient, *own = A._fused(_pressed, of_bounds, x, None, gradient, *numbers)
        squares, slope = (
            A.total(a) if b is None else A.total(a) + b for a, b in zip(sums, own, strict=True)
        )
        xp = self.system.xp
        return Sweep(xp.concat([gradient, xp.reshape(slope, (1,))]), squares, *[A.space.zero] * 3)

    def on(self, block: Block) -> _Moved:
        def part(side: _Side) -> _Side:
            vectors = (None if v is None else block.part(v) for v in side[2:])
            return _Side(side.sign, True, *vectors) if side.of_rows else side

        return _Moved(block.system, list(map(part, self.sides)), self.penalty)


class Multipliers:
    def __init__(self, system: System, objective: Objective, x: Array, t: float) -> None:
        space, xp, (lower, upper, unit, _) = system.space, system.xp, system.rows
        self._system, self._objective = system, objective
        sides, box = [], []
        for k, sign in enumerate((-1.0, 1.0)):
            terms = objective.rates and objective.rates[k], objective.prices, objective.softness
            for of_rows, end in enumerate(((system.lo, system.hi)[k], (lower, upper)[k] * unit)):
                rate, price, soft = (each and each[of_rows] for each in terms)
                present = xp.isfinite(end)
                if not of_rows:  # A bound that stays where it is belongs to the box.
                    give = rate if price is None else 1 / price
                    give = soft if give is None else give
                    present = xp.zeros_like(present) if give is None else present & (give > 0)
                    boxed = xp.where(present, sign * math.inf, end)
                    box.append(xp.concat([boxed, space.full(1, sign * math.inf)]))
                if system.count_rows(present):
                    limit, dual = xp.where(present, sign * end, math.inf), xp.zeros_like(end)
                    sides.append(_Side(sign, bool(of_rows), limit, rate, price, soft, dual))
        self._lifted = replace(system, lo=box[0], hi=box[1])
        self._point = self._lifted.project(xp.concat([x, space.full(1, t)]))
        self._whole = _Moved(system, sides, self._first_penalty(x, t))
        self._block: Block | None = None
        # The cost, the anchor and where that counts, each with a place for t.
        of_x = (
            xp.zeros_like(x) if objective.cost is None else objective.cost,
            objective.anchor,
            xp.ones_like(x),
        )
        of_t = -float(objective.rates is not None), 0.0, 0.0
        self._terms = [
            v if v is None else xp.concat([v, space.full(1, last)])
            for v, last in zip(of_x, of_t, strict=True)
        ]
        self._age = space.full(system.operator.shape[0], math.inf)  # rounds since a row was pressed

    def _first_penalty(self, x: Array, t: float) -> float:
        """Return a soft one, at which violations as large as the slacks balance the objective."""
        system, objective = self._system, self._objective
        A = system.operator
        crowding = max(1.0, A.total_rows / A.shape[1])  # the mean diagonal of A^T A
        if objective.anchor is not None:
            return _FIRST / crowding
        if objective.softness is not None:
            return 3 / self._mean(objective.softness.rows)
        length = self._mean(abs(deciding_rows.excess(system, objective, x, t)))
        if objective.cost is not None:
            return _FIRST * self._mean(abs(objective.cost)) / (crowding * length)
        if objective.prices is not None:
            return 3 * self._mean(objective.prices.rows) / length
        assert objective.rates is not None
        rates = objective.rates[0].rows + objective.rates[1].rows
        return _FIRST / ((system.count_rows(rates > 0) + 1) * self._mean(rates) * length)

    def _mean(self, values: Array) -> float:
        """Return the geometric mean of the values that are positive and finite, or 1."""
        A, xp = self._system.operator, self._system.xp
        used = (values > 0) & xp.isfinite(values)
        logs = xp.log(xp.where(used, values, 1.0))
        total, count = A.read(A.total(xp.sum(logs)), A.total(self._system.space.count(used)))
        return math.exp(total / count) if count else 1.0

    def _term(self, point: Array, base: Array) -> tuple[Array, Array]:
        fused, weight = self._system.operator._fused, 1 / self._whole.penalty
        value, gradient = fused(_smooth_term, point, base, *self._terms, weight)
        return value, gradient

    def _jacobi(self) -> Callable[[Array], Array]:
        """Return the inverse of the shifted diagonal of the pressed ends' curvature."""
        system, A, space, xp = (
            self._system,
            self._system.operator,
            self._system.space,
            self._system.xp,
        )
        pressed, of_t = [space.full(size, 0.0) for size in A.shape[::-1]], space.zero
        for side in self._whole.sides:
            used = xp.astype(side.dual > 0, xp.float64)
            pressed[side.of_rows] = pressed[side.of_rows] + used
            if side.rate is not None:
                part = (used + 0.01) @ side.rate**2
                of_t = of_t + (A.total(part) if side.of_rows else part)
        weights = system.rows.inverse_norms * xp.sqrt(pressed[1] + 1e-3)
        diagonal = pressed[0] + A.column_norms(weights) ** 2
        diagonal = diagonal + _SHIFT * xp.mean(diagonal)
        diagonal = diagonal + (self._objective.anchor is not None) / self._whole.penalty
        inverse = space.ratio(space.zero + 1, xp.concat([diagonal, xp.reshape(of_t, (1,))]))
        return lambda v: inverse * v

    def rounds(self) -> Iterator[Estimate | Iterate]:
        """Yield every step of descent, and a `Estimate` after each update of the multipliers."""
        lifted, whole, violation = self._lifted, self._whole, 1.0
        lifted.sweeper = whole
        descent = QuasiNewton(lifted, self._point, self._jacobi(), self._term)
        while True:
            steep, earlier = descent.point.steepness, descent.point.x
            for _ in range(_STEPS):
                if descent.point.steepness < _SOLVED**2 * steep or not descent.step():
                    break
                yield Iterate(descent.point.x[:-1], violation, complete=False)
            point, lifted.share = descent.point.x, 1.0
            lifted.count_sweep()
            past = whole.past(point)
            if self._choose_rows(past):
                left = math.sqrt(descent.point.steepness / steep) if steep else 0.0
                yield (found := self._update(point, past))
                if point is earlier and not found.violation:
                    return
                if self._rebalance(found, left, descent.point, violation):
                    descent.precondition(self._jacobi())
                violation = found.violation or violation
            lifted.sweeper = part = whole if self._block is None else whole.on(self._block)
            lifted.share = part.system.operator.entries / max(1, whole.system.operator.entries)
            descent.restart_at(point)

    def _choose_rows(self, past: list[Array]) -> bool:
        """Copy out the rows that are pressed or nearly so. Return whether the last choice held."""
        system, A, xp = self._system, self._system.operator, self._system.xp
        of_rows = [v for v, side in zip(past, self._whole.sides, strict=True) if side.of_rows]
        if not (A._copies_rows and of_rows):
            return True
        past_any, block = xp.maximum(of_rows[0], of_rows[-1]), self._block
        pressed = system.space.positive_part(past_any)
        missed = 0 * pressed if block is None else xp.where(block.keep, 0.0, pressed)
        self._age = xp.where(pressed > 0, 0.0, self._age + 1)
        count, outside, squares = A.read(
            system.space.count(pressed > 0), missed @ missed, pressed @ pressed
        )
        size = int(_PER_PRESSED * count) + 200
        if size > _LARGEST_SHARE * A.shape[0]:
            self._block = None
        elif block is None or outside or block.system.operator.shape[0] > 3 * size:
            self._block = None  # so that two are not held at once
            keep = highest(system, past_any, size) | (self._age < _MEMORY)
            self._block = (
                Block(system, keep) if system.count_rows(keep) < 0.5 * A.shape[0] else None
            )
        return outside <= _NOTICED * squares

    def _update(self, point: Array, past: list[Array]) -> Estimate:
        whole, A, space = self._whole, self._system.operator, self._system.space
        y, change = space.full(A.shape[0], 0.0), space.zero
        for k, side in enumerate(whole.sides):
            dual = whole.penalty * _force(
                space.xp, side, space.positive_part(past[k]), whole.penalty
            )
            whole.sides[k] = side._replace(dual=dual)
            if side.of_rows:
                y, change = y + side.sign * dual, change + (dual - side.dual) @ (dual - side.dual)
        sums = space.count(y != 0), change, space.xp.sum(abs(y))
        pressed, squares, total, t = A.read(*map(A.total, sums), point[-1])
        violation = math.sqrt(squares / max(pressed, 1)) / whole.penalty
        return Estimate(point[:-1], t, y, int(pressed), violation, total / max(pressed, 1))

    def _rebalance(self, found: Estimate, left: float, point: Point, before: float) -> bool:
        """Change the penalty, given the part of the gradient left and the violation `before`."""
        whole, factor = self._whole, 1.0
        # Where it is known what the gradient takes off the bound, that is weighed against what
        # the violations add to the value.
        unmet = found.pressed * found.dual * found.violation
        if self._objective.anchor is not None:
            lost = whole.penalty**2 * point.steepness / 2
            factor = _STIFFER if lost < unmet / 30 else _SOFTER if lost > unmet else 1.0
        elif self._objective.rates is None and self._objective.cost is None:
            lost = whole.penalty * self._lost_in_box(point) / _LOPSIDED
            factor = _STIFFER if lost < unmet / 5 else _SOFTER if lost > unmet else 1.0
        elif left < _KEEPS_UP and found.violation > left * before:
            factor = _STIFFER
        elif left > _LAGS:
            factor = _SOFTER
        whole.penalty *= factor
        return factor != 1

    def _lost_in_box(self, point: Point) -> float:
        """Return how far the gradient falls across the box, or four times x where that is open."""
        system, x = self._system, point.x[:-1]
        lost, _ = lost_to_bounds(system, point.projected[:-1], x, 4 * system.xp.mean(abs(x)))
        return system.operator.read(lost)[0]


class AugmentedLagrangian(OptimumStage):
    name = "augmented_lagrangian"

    def bid(self) -> Bid | None:
        if self.runs or self.shared.x is None:
            return None
        sweep = self.system.sweep_cost
        if self.system.small and not self.paused:  # There Newton steps give a tidier answer.
            return Bid(_USUAL_SWEEPS * sweep)
        slow = math.inf if self.system.is_sparse_model else 3  # It crawls where most rows decide.
        return Bid(_STEPS * sweep, max(_USUAL_SWEEPS * sweep, slow * (self.spent + 1e-300)))

    def run(self) -> Steps:
        shared, system, bracket, anchor = (
            self.shared,
            self.system,
            self.bracket,
            self.shared.objective.anchor,
        )
        x = shared.x if anchor is None else system.project(anchor)
        width, gained_at, steps, rounds, mean = math.inf, 0, 0, 0, (0.0, 0.0)
        for found in Multipliers(system, shared.objective, x, shared.t_at(x)).rounds():
            steps += 1
            if isinstance(found, Iterate):
                yield found
                continue
            shared.estimate, rounds, y = found, rounds + 1, found.y * system.rows.inverse_norms
            yield shared.offered(found.x, found.t, y, found.violation)
            if (
                shared.moves_sides
            ):  # A repair's rounds circle the optimum, and their mean is nearer.
                part = min(1.0, _MEAN_OVER / rounds)
                mean = mean[0] + part * (found.x - mean[0]), mean[1] + part * (y - mean[1])
                if part < 1 and rounds % 2:
                    yield shared.offered(mean[0], found.t, mean[1], found.violation)
            shared.runs_away |= found.t > _RUNAWAY * found.violation
            if bracket.width < 0.9 * width:
                width, gained_at = bracket.width, steps
            if steps > gained_at + max(_PATIENCE, gained_at // 2):
                return
            yield None
