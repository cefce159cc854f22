"""The primal and dual variables of the interior-point method, and one step along their path."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.balance import balance
from linfeas_gpu._search.ends import Ends, Move
from linfeas_gpu._search.newton_systems import NewtonSystems

_TO_THE_BOUNDARY = 0.999
# Rows of the scaled matrix B are capped, so that the 1 in ``I + B B^T`` is not lost by too much
# for refinement to mend. That damps the step in y and does not move the minimum. A breakdown lowers
# the cap.
_CAPS = (1e10, 3e7, 1e6, 1e4)
_NEW = 3.0  # the least slack of an end that joins a path, in those of the rows that count
_LONG, _FURTHER = 0.8, 0.2  # a step that needs no corrector, and how much more one aims for
_SMALLEST_SIGMA = 0.03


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
    of_ends: Move
    primal: Array  # the lengths of the steps that it allows
    dual: Array


def _either(xp: Any, first: Array, a: Any, b: Any) -> Any:
    """Choose between two arrays, or tuples of them, without looking at the device."""
    if isinstance(a, tuple):
        return type(a)(*(_either(xp, first, u, v) for u, v in zip(a, b, strict=True)))
    return None if a is None else xp.where(first, a, b)


class Path:
    """The primal and dual variables on their way to the minimum."""

    def __init__(self, system: System, systems: NewtonSystems, objective: Objective) -> None:
        A, space, xp = system.operator, system.space, system.xp
        self._system, self._systems, self._objective = system, systems, objective
        self._n = n = A.shape[1]
        self._caps, self._unit = list(_CAPS), system.rows.inverse_norms
        self._ends = ends = Ends(system, objective, self._unit)
        self._lo = xp.where(ends.firm[:n], system.lo, -math.inf)
        self._hi = xp.where(ends.firm[:n], system.hi, math.inf)
        self._fixed = ends.equation[:n] & ends.firm[:n]
        self._side = xp.where(ends.equation, ends.low, 0.0)
        self._equations = xp.astype(ends.equation[n:], xp.float64)
        soft_equation = xp.where(ends.equation[:n], ends.softness[:n], 0.0)
        self._holding = space.ratio(space.zero + 1, soft_equation)
        self._rates = None if ends.rate is None else ends.dot(ends.rate, ends.rate)
        #: How much rows that are not in this system would resist a move in each variable, over mu.
        self.resistance: Array = 0.0
        self._curved = objective.anchor is not None
        # A firm bound that stays put starts with no residual, and only rounding could give it one.
        moving = ~ends.spread(ends.firm & (space.arange(n + A.shape[0]) < n))
        moving = moving if ends.rate is None else moving | (ends.rate != 0)
        self._measured = xp.astype(moving, xp.float64)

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
        slack = ends.limit - ends.sign * ends.spread(inside)
        slack = slack if ends.rate is None else slack - start.t * ends.rate
        slack = xp.maximum(slack, ends.spread(least))
        self._t = space.zero + start.t
        self._mu = start.duals * self._first_mu(slack, room, xp.concat([columns, rows]))
        self._mu = self._mu if start.mu is None else space.zero + start.mu
        ends.start(slack, self._mu)
        self._y = ends.gathered(ends.sign * ends.dual)[n:]
        self._left = space.zero + 1
        return self

    def resumed(self, other: Path, source: Array) -> Self:
        """Go on from a path on other rows. `source` is each row's place there plus 1, or 0."""
        system, ends, old, n = self._system, self._ends, other._ends, self._n
        xp = system.xp
        self._x, self._t, self._mu = other._x, other._t, other._mu
        self._room, self._left, self._caps = other._room, other._left, other._caps
        values = xp.concat([self._x, self._unit * system.operator.matvec(self._x)])
        slack = ends.limit - ends.sign * ends.spread(values)
        slack = slack if ends.rate is None else slack - ends.rate * self._t
        # A new end starts no nearer than the rows that count, however far it is violated.
        ends.start(xp.maximum(abs(slack), _NEW * other.typical_slack()), self._mu)

        def carried(of_rows: Array) -> Array:
            return xp.take(xp.concat([xp.zeros_like(of_rows[:1, ...]), of_rows]), source, axis=0)

        ends.resume([xp.concat([v[:n, :], carried(v[n:, :])]) for v in old.remembered()])
        self._y = ends.gathered(ends.sign * ends.dual)[n:] + self._equations * carried(other._y)
        return self

    def typical_slack(self) -> Array:
        """Return the slack of the rows that count."""
        weights = abs(self._y)
        slack = self._system.space.ratio(self._mu * self._system.xp.sum(weights), weights @ weights)
        return self._system.xp.where(slack > 0, slack, self._system.xp.sqrt(self._mu))

    def _typical(self, columns: Array, rows: Array) -> float:
        """Return a length for a start at the origin that violates nothing."""
        ends, xp = self._ends, self._system.xp
        sizes = abs(ends.limit) / ends.spread(xp.concat([columns, rows]))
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
        if ends.rate is not None:
            pressed = ends.dot(ends.rate, 1 / slack)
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
        system, ends, n = self._system, self._ends, self._n
        A, space, xp = system.operator, system.space, system.xp
        system.count_sweep()
        x, y = space.clip(self._x, self._lo, self._hi), self._y
        activity = self._unit * A.matvec(x)
        violation = activity - space.clip(activity, ends.low[n:], ends.high[n:])
        self._values = xp.concat([x, activity])
        self._residual = ends.residual(self._values, self._t) * self._measured
        self._off = self._equations * (activity - self._side[n:] - ends.softness[n:] * y)
        products = ends.products()
        self._mu = xp.where(ends.pairs > 0, space.ratio(products, ends.pairs), self._mu / 100)
        squares, distance, size, t, gap, left, scale = A.read(
            A.total(violation @ violation),
            A.maximum(space.largest(abs(violation))),
            x @ x,
            self._t,
            xp.maximum(products, self._mu),
            self._left,
            self._scale(x),
        )
        return Step(x, y, t, squares / 2, distance, size, gap, left, scale, gap < 0.01 * scale)

    def _scale(self, x: Array) -> Array:
        """Return the objective's size. A square counts twice, as it does in the duality gap."""
        objective, ends, n = self._objective, self._ends, self._n
        if objective.softness is not None:
            rows = self._system.operator.total((ends.softness[n:] * self._y) @ self._y)
            duals = ends.gathered(ends.dual)[:n]
            return (
                rows
                + (ends.softness[:n] * duals) @ duals
                + self._holding @ (x - self._side[:n]) ** 2
            )
        if objective.prices is not None:
            return ends.dot(ends.shift, ends.dual + ends.spare)
        if objective.anchor is not None:
            return (x - objective.anchor) @ (x - objective.anchor)
        return abs(self._t)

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
        system, objective, ends, n = self._system, self._objective, self._ends, self._n
        A, space, xp, unit = system.operator, system.space, system.xp, self._unit
        x, y, mu = self._values[:n], self._y, self._mu
        stiff = ends.stiffness()
        K = ends.gathered(stiff)
        # A slight pull towards the current point keeps a free variable's step in proportion.
        pull = mu * (self.resistance + 1 / (3 * (abs(x) + self._room)) ** 2)
        curvature = K[:n] + self._holding + (pull + float(self._curved))
        C = xp.where(self._fixed, 0.0, 1 / xp.sqrt(curvature))
        give = space.ratio(space.zero + 1, K[n:])  # how readily a row's value follows its y
        softness = give + self._equations * ends.softness[n:] + (unit * A.row_norms(C) / cap) ** 2
        R = space.ratio(xp.maximum(self._equations, xp.sign(give)), xp.sqrt(softness))
        solve = self._systems.factor(unit * R, C)
        system.count_sweep()
        gradient = A.rmatvec(unit * y) + ends.gathered(ends.sign * ends.dual)[:n]
        gradient = gradient + self._holding * (x - self._side[:n])
        if objective.anchor is not None:
            gradient = gradient + (x - objective.anchor)

        def response(pressure: Array, f: Array, h: Array, last: bool) -> tuple[Array, Array, Array]:
            """Return the changes in x, y and the duals when the ends are pressed so much more."""
            force = ends.gathered(ends.sign * stiff * pressure)
            u, v = solve(-C * (force[:n] + f), -R * (give * force[n:] + h), last)
            dx, dy = C * u, R * v
            change = xp.concat([dx, give * (dy - force[n:])])
            return dx, dy, stiff * (ends.sign * ends.spread(change) + pressure)

        along_t = None if ends.rate is None else response(ends.rate, 0.0, 0.0, False)

        def direction(drift: Move, last: bool) -> _Direction:
            pressure = self._residual + drift.slack
            pressure = pressure if drift.shift is None else pressure - drift.shift
            dx, dy, dual = response(pressure, gradient, self._off, last)
            dt = space.zero
            if along_t is not None:
                reach = abs(self._t) + space.ratio(ends.dot(ends.rate, ends.slack), self._rates)
                resistance = abs(ends.dot(ends.rate, along_t[2])) + 1e-2 * mu / (reach * reach)
                dt = (1 - ends.dot(ends.rate, ends.dual + dual)) / resistance
                dx, dy, dual = (a + dt * b for a, b in zip((dx, dy, dual), along_t, strict=True))
            move = ends.move(drift, dual)
            lengths = (1 / xp.maximum(b / _TO_THE_BOUNDARY, one) for b in ends.blocking(move))
            return _Direction(dx, dy, dt, move, *lengths)

        one = space.zero + 1
        d = direction(ends.drift(None, None), False)
        fall = space.ratio(ends.products(d.of_ends, d.primal, d.dual), mu * ends.pairs)
        target = mu * space.clip(fall, _SMALLEST_SIGMA * one, one) ** 3
        d = direction(drift := ends.drift(target, d.of_ends), True)
        # Gondzio's correctors aim at a longer step, by evening out the products that it would give.
        for _ in range(self._systems.correctors):
            if space.read_interval == 1 and A.read(xp.minimum(d.primal, d.dual))[0] > _LONG:
                break
            aim = (xp.minimum(1.3 * length + _FURTHER, one) for length in (d.primal, d.dual))
            evened = ends.evened(drift, target, d.of_ends, *aim)
            new = direction(evened, False)
            better = new.primal * new.dual > 1.02 * d.primal * d.dual
            if space.read_interval == 1 and not A.read(xp.astype(better, xp.float64))[0]:
                break
            d, drift = _either(xp, better, new, d), _either(xp, better, evened, drift)
        primal, dual = d.primal, d.dual
        if self._curved or objective.softness is not None:
            # Unequal steps would leave a residual where x or a shift is tied to the duals.
            spoiled = A.total((ends.softness[n:] * d.dy) @ (ends.softness[n:] * d.dy))
            now = ends.dot(self._residual, self._residual) + A.total(self._off @ self._off)
            tied, both = (spoiled > now) | self._curved, xp.minimum(primal, dual)
            primal, dual = xp.where(tied, both, primal), xp.where(tied, both, dual)
        ends.advance(d.of_ends, primal, dual)
        self._x, self._t = self._x + primal * d.dx, self._t + primal * d.dt
        self._left = self._left * (1 - xp.minimum(primal, dual))
        # Taken from the duals, an inequality's y keeps its sign and its small digits.
        from_duals = ends.gathered(ends.sign * ends.dual)[n:]
        self._y = from_duals + self._equations * (y + dual * d.dy)
