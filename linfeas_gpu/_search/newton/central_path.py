"""The primal and dual variables of the interior-point method, and one step along their path."""

from __future__ import annotations

import math
from typing import NamedTuple, Self

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.equilibration import balance
from linfeas_gpu._search.newton import formulas, slacks
from linfeas_gpu._search.newton.slacks import Drift, Ends, Variables
from linfeas_gpu._search.newton_systems import NewtonSystems

# Rows of the scaled matrix B are capped, so that the 1 in ``I + B B^T`` is not lost by too much
# for refinement to mend. That damps the step in y and does not move the minimum. A breakdown lowers
# the cap.
_CAPS = (1e10, 3e7, 1e6, 1e4)
_NEW = 3.0  # the least slack of an end that joins a path, in those of the rows that count
_LONG, _FURTHER = 0.8, 0.2  # a step that needs no corrector, and how much more one aims for


class Step(NamedTuple):
    x: Array
    y: Array  # for unit rows
    t: float
    f: float
    distance: float
    size: float  # the squared length of x
    products: float  # the sum of slack * dual: the duality gap, once the residuals are gone
    infeasibility: float  # the part of the first residuals that is left
    scale: float  # of the objective
    settled: bool  # y has become the rows' violation, as it does when f's minimum is not zero


class Start(NamedTuple):
    """Where to start: how far inside the ends, beside the size of x, and how large the duals."""

    x: Array
    spread: float
    duals: float = 1.0
    t: float = 0.0
    mu: float | None = None  # if it is known better than the objective suggests
    #: If x is nearly right: the room to leave in each bound, and that in the rows.
    rooms: tuple[Array, float] | None = None


class _Direction(NamedTuple):
    dx: Array
    dy: Array
    dt: Array
    of_ends: Variables
    primal: Array  # the lengths of the steps that it allows
    dual: Array


class Path:
    """The primal and dual variables on their way to the minimum."""

    def __init__(self, system: System, systems: NewtonSystems, objective: Objective) -> None:
        space, xp, unit = system.space, system.xp, system.rows.inverse_norms
        self._system, self._systems, self._objective = system, systems, objective
        self._n = n = system.operator.shape[1]
        self._caps, self._unit = list(_CAPS), unit
        self._ends = ends = Ends(system, objective)
        side, firm, soft = xp.where(ends.equation, ends.low, 0.0), ends.firm[:n], ends.softness[:n]
        holding = space.ratio(space.zero + 1, xp.where(ends.equation[:n], soft, 0.0))
        self._columns = formulas.Columns(
            ends.of_bounds,
            xp.where(firm, system.lo, -math.inf),
            xp.where(firm, system.hi, math.inf),
            xp.astype(~(ends.equation[:n] & firm), xp.float64),
            None if space.first(soft > 0) is None else holding,
            side[:n],
            soft,
            objective.anchor,
            objective.cost,
        )
        of_rows = ends.low, ends.high, xp.astype(ends.equation, xp.float64), side, ends.softness
        self._rows = formulas.UnitRows(ends.of_rows, unit, *(v[n:] for v in of_rows))
        self._pairs, rate = ends.pairs(), ends.limits.rate
        self._by_rate = None if rate is None else space.ratio(rate, ends.dot(rate, rate))
        #: How much rows that are not in this system would resist a move in each variable, over mu.
        self.resistance: Array = 0.0

    def begun(self, start: Start) -> Self:
        system, ends, unit, n = self._system, self._ends, self._unit, self._n
        A, space, xp = system.operator, system.space, system.xp
        columns = balance(system, 3, damped=True).columns
        rows = unit * A.row_norms(columns)
        rows = xp.where(rows > 0, rows, 1.0)
        worst, size = A.read(
            A.maximum(space.largest(abs(system.distances(start.x)) / rows)),
            xp.sqrt(xp.mean((start.x / columns) ** 2)),
        )
        room = max(worst * (start.spread or 1.0), start.spread * size) or self._typical(
            columns, rows
        )
        self._room = room * columns
        wanted = xp.concat([self._room, room * rows])
        if start.rooms is not None:
            (self._room, room), rows = start.rooms, xp.ones_like(rows)
            wanted = xp.concat([self._room, room * rows])
        low, high = ends.moved(start.t)
        rooms = xp.minimum(wanted, (high - low) / 2)
        low, high = low + rooms, high - rooms
        self._x = space.clip(start.x, low[:n], high[:n])
        inside = space.clip(xp.concat([self._x, unit * A.matvec(self._x)]), low, high)
        least = xp.where(rooms > 0, rooms, wanted)
        slack = xp.maximum(ends.slacks(inside, start.t), ends.spread(least))
        self._t = space.zero + start.t
        self._mu = start.duals * self._first_mu(slack, room, xp.concat([columns, rows]))
        self._mu = self._mu if start.mu is None else space.zero + start.mu
        self._v = ends.centred(slack, self._mu)
        self._y = slacks.net(A._fused, ends.of_rows, self._v.dual)
        self._left = space.zero + 1
        return self

    def resumed(self, other: Path, source: Array) -> Self:
        """Go on from a path on other rows. `source` is each row's place there plus 1, or 0."""
        system, ends, old, n = self._system, self._ends, other._ends, self._n
        xp = system.xp
        self._x, self._t, self._mu = other._x, other._t, other._mu
        self._room, self._left, self._caps = other._room, other._left, other._caps
        values = xp.concat([self._x, self._unit * system.operator.matvec(self._x)])
        # A new end starts no nearer than the rows that count, however far it is violated.
        slack = xp.maximum(abs(ends.slacks(values, self._t)), _NEW * other.typical_slack())

        def carried(of_rows: Array) -> Array:
            return xp.take(xp.concat([xp.zeros_like(of_rows[:1]), of_rows]), source)

        was = ends.of_ends(*(xp.concat([v[:n], carried(v[n:])]) for v in old.slots))
        fresh, fused = ends.centred(slack, self._mu), system.operator._fused
        self._v = Variables._make(
            new if new is None else xp.where(was > 0, fused.pick(kept, was), new)
            for new, kept in zip(fresh, other._v, strict=True)
        )
        self._y = slacks.net(fused, ends.of_rows, self._v.dual) + self._rows.equations * carried(
            other._y
        )
        return self

    def typical_slack(self) -> Array:
        """Return the slack of the rows that count."""
        weights = abs(self._y)
        slack = self._system.space.ratio(self._mu * self._system.xp.sum(weights), weights @ weights)
        return self._system.xp.where(slack > 0, slack, self._system.xp.sqrt(self._mu))

    def _typical(self, columns: Array, rows: Array) -> float:
        """Return a length for a start at the origin that violates nothing."""
        ends, xp = self._ends, self._system.xp
        sizes = abs(ends.limits.limit) / ends.spread(xp.concat([columns, rows]))
        logs, used = xp.log(xp.where(sizes > 0, sizes, 1.0)), xp.astype(sizes > 0, xp.float64)
        total, count = self._system.operator.read(ends.dot(logs, used), ends.dot(used, used))
        return math.exp(total / count) if count else 1.0

    def _first_mu(self, slack: Array, room: float, units: Array) -> Array:
        """Return a mu at which the duals are about as large as the objective needs them."""
        objective, ends, space, xp = (
            self._objective,
            self._ends,
            self._system.space,
            self._system.xp,
        )
        if objective.cost is not None:
            pulls = abs(objective.cost) * units[: self._n]
            return room * xp.sqrt(xp.mean(pulls * pulls))
        if ends.limits.rate is not None:
            pressed = ends.dot(ends.limits.rate, 1 / slack)
            return space.ratio(space.zero + 1, pressed) + xp.astype(pressed <= 0, xp.float64)
        if objective.prices is not None:
            prices = xp.concat([*objective.prices]) * units
            return room * self._mean(xp.where(xp.isfinite(prices), prices, 0.0))
        if objective.anchor is not None:
            return xp.mean(self._room**2)
        return room * room * self._mean(space.ratio(units * units, ends.softness))

    def _mean(self, of_members: Array) -> Array:
        """Return the geometric mean of the values that are positive, or 1."""
        xp, used = self._system.xp, of_members > 0
        logs, count = xp.log(xp.where(used, of_members, 1.0)), xp.astype(used, xp.float64)
        return xp.exp(self._system.space.ratio(self._dot(logs, count), self._dot(count, count)))

    def _dot(self, a: Array, b: Array) -> Array:
        n = self._n
        return a[:n] @ b[:n] + self._system.operator.total(a[n:] @ b[n:])

    def measure(self) -> Step:
        system, A, objective = self._system, self._system.operator, self._objective
        system.count_sweep()
        x, size, scale = A._fused(formulas.column_values, self._columns, self._x, self._v.dual)
        activity, self._off, self._weights, distance, *sums = A._fused(
            formulas.row_values, self._rows, A.matvec(x), self._y
        )
        self._inside, values = x, system.xp.concat([x, activity])
        *state, products, residual, paid = A._fused(
            slacks.measured, self._ends.limits, self._v, values, self._t
        )
        self._state, (squares, soft, off) = tuple(state), map(A.total, sums)
        self._residuals = A.total(residual), off
        self._mu, gap = A._fused(formulas.mean_product, A.total(products), self._pairs, self._mu)
        # In the objective's size a square counts twice, as it does in the duality gap.
        if objective.softness is not None:
            scale = soft if scale is None else soft + scale
        elif scale is None:
            scale = self._t if paid is None else A.total(paid)
        squares, distance, size, t, gap, left, scale = A.read(
            squares, A.maximum(distance), size, self._t, gap, self._left, scale
        )
        found = squares / 2, distance, size, gap, left, abs(scale), gap < 0.01 * abs(scale)
        return Step(x, self._y, t, *found)

    def advance(self) -> bool:
        """Take a predictor-corrector step. Return False if none can be computed."""
        while self._caps:
            try:
                self._advance(self._caps[0])
            except ArithmeticError:
                del self._caps[0]
            else:
                return True
        return False

    def _advance(self, cap: float) -> None:
        system, e, v, state = self._system, self._ends.limits, self._v, self._state
        A, xp, fused, mu = system.operator, system.xp, system.operator._fused, self._mu
        columns, rows, stiff = self._columns, self._rows, self._state[1]
        system.count_sweep()
        at = self._inside, A.rmatvec(self._weights), (stiff, v.dual)
        C, gradient = fused(formulas.column_scales, columns, *at, (mu, self.resistance, self._room))
        give, R, row_scale = fused(formulas.row_scales, rows, stiff, A.row_norms(C), cap)
        solve = self._systems.factor(row_scale, C)

        def response(drift: Drift, f: Array, h: Array, last: bool) -> tuple[Array, ...]:
            """Return the changes in x, y and the duals when the ends are pressed so much more."""
            (first,) = fused(formulas.column_side, columns.slots, drift.force, C, f)
            second, force = fused(formulas.row_side, rows.slots, drift.force, R, give, h)
            u, w = solve(first, second, last)
            dx, (dy, change) = C * u, fused(formulas.row_change, R, w, give, force)
            return (
                dx,
                dy,
                *fused(slacks.pressed, e, v, stiff, xp.concat([dx, change]), drift.pressure),
            )

        along: tuple[Array, ...] = (None,) * 5
        if e.rate is not None:
            along = response(Drift(None, None, e.rate, stiff * e.rate), None, None, False)
            fixed = self._t, mu, self._ends.dot(self._by_rate, v.slack), A.total(along[3])

        def direction(drift: Drift, last: bool) -> _Direction:
            (dx, dy, dual, *pulls), dt = response(drift, gradient, self._off, last), None
            if e.rate is not None:
                (dt,) = fused(formulas.t_step, *fixed, *map(A.total, pulls))
                dx, dy = (
                    fused(formulas.plus_multiple, a, dt, b)[0]
                    for a, b in ((dx, along[0]), (dy, along[1]))
                )
            *move, primal, dual = fused(slacks.completed, e, v, drift, dual, along[2], dt)
            lengths = fused(formulas.step_lengths, A.maximum(primal), A.maximum(dual))
            return _Direction(dx, dy, dt, Variables(*move), *lengths)

        d = direction(Drift(*fused(slacks.towards, e, v, state, None, None)), False)
        (products,) = fused(slacks.products_after, e, v, *d[3:])
        (target,) = fused(formulas.target, A.total(products), mu, self._pairs)
        d = direction(drift := Drift(*fused(slacks.towards, e, v, state, target, d.of_ends)), True)
        # Gondzio's correctors aim at a longer step, by evening out the products that it would give.
        lengths = A.read(d.primal, d.dual) if self._systems.correctors else []
        for _ in range(self._systems.correctors):
            if min(lengths) > _LONG:
                break
            aim = (min(1.3 * length + _FURTHER, 1.0) for length in lengths)
            evened = Drift(*fused(slacks.evened, e, v, state, target, drift, d.of_ends, *aim))
            new = direction(evened, False)
            if not math.prod(longer := A.read(new.primal, new.dual)) > 1.02 * math.prod(lengths):
                break
            d, drift, lengths = new, evened, longer
        harm: Array = math.inf if self._objective.anchor is not None else -1.0
        if self._objective.softness is not None:
            harm = A.total(fused(formulas.spoiled, rows.softness, d.dy)[0])
        primal, dual, self._left = fused(
            formulas.tied_lengths, *d[4:], self._left, harm, *self._residuals
        )
        self._v = Variables(*fused(slacks.advanced, e, v, d.of_ends, primal, dual))
        (self._x,) = fused(formulas.plus_multiple, self._x, primal, d.dx)
        self._t = self._t if d.dt is None else self._t + primal * d.dt
        (self._y,) = fused(formulas.multipliers, rows, self._v.dual, self._y, dual, d.dy)
