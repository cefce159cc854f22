"""Mehrotra's predictor-corrector method, on the problem that `Objective` describes.

To decide a system it minimises the proximity function: every row is soft, and its multiplier y is
its violation. That problem always has a minimum. If the minimum is zero, x solves the system; if
not, y is a Farkas vector. The barrier replaces the 0/1 selection in ``A^T M^k A`` by smooth
weights, which is what lets the violated set change quickly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.balance import balance
from linfeas_gpu._search.ends import Ends, Move
from linfeas_gpu._search.newton_systems import NewtonSystems

_MOST_STEPS = 150
_PATIENCE = 20
_TO_THE_BOUNDARY = 0.995
# Rows of the scaled matrix B are capped, so that the 1 in ``I + B B^T`` is not lost by too much
# for refinement to mend. That damps the step in y and does not move the minimum. A breakdown lowers
# the cap.
_CAPS = (1e10, 3e7, 1e6, 1e4)
# Where only feasibility is asked, small first duals make the early steps aim straight at the ends.
FEASIBILITY = 1e-6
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
    settled: bool  # y has become the rows' violation, as it does when f's minimum is not zero


class Start(NamedTuple):
    """Where to start: how far inside the ends, beside the size of x, and how large the duals."""

    x: Array
    spread: float
    duals: float = 1.0


def proximity(system: System, masses: Array | None = None) -> Objective:
    """Return the objective f, with these masses."""
    p, n = system.operator.shape
    softness = system.space.full(p, 1.0) if masses is None else 1 / masses
    return Objective(softness=PerMember(system.space.full(n, 0.0), softness))


def interior_point(
    system: System, systems: NewtonSystems, objective: Objective, start: Start
) -> Iterator[Step]:
    """Yield steps until they stop helping."""
    path, caps = _Path(system, systems, objective, start), list(_CAPS)
    lowest = [math.inf] * 3
    fell = 0
    for count in range(_MOST_STEPS):
        step = path.measure()
        if not math.isfinite(step.f + step.products + step.infeasibility):
            return
        yield step
        for k, value in enumerate((step.products, max(step.infeasibility, 1e-16), step.f)):
            if value < lowest[k] / 2 and (k or value > 1e-16 * path.scale):
                lowest[k], fell = value, count
        spent = step.products <= 1e-13 * path.scale and count > fell + 2
        if spent or count > fell + _PATIENCE:
            return
        while True:
            try:
                path.advance(caps[0])
                break
            except ArithmeticError:
                del caps[0]
                if not caps:
                    return


class _Direction(NamedTuple):
    dx: Array
    dy: Array
    dt: Array
    of_ends: Move


class _Path:
    """The primal and dual variables on their way to the minimum."""

    def __init__(
        self, system: System, systems: NewtonSystems, objective: Objective, start: Start
    ) -> None:
        A, space, xp = system.operator, system.space, system.xp
        self._system, self._systems, self._objective = system, systems, objective
        self._n = n = A.shape[1]
        self._unit = unit = system.rows.inverse_norms
        self._ends = ends = Ends(system, objective, unit)
        self._lo = xp.where(ends.firm[:n], system.lo, -math.inf)
        self._hi = xp.where(ends.firm[:n], system.hi, math.inf)
        self._fixed = ends.equation[:n] & ends.firm[:n]
        self._side = xp.where(ends.equation, ends.low, 0.0)
        self._equations = xp.astype(ends.equation[n:], xp.float64)
        soft_equation = xp.where(ends.equation[:n], ends.softness[:n], 0.0)
        self._holding = space.ratio(space.zero + 1, soft_equation)

        columns = balance(system, 3, damped=True).columns
        rows = unit * A.row_norms(columns)
        rows = xp.where(rows > 0, rows, 1.0)
        worst, size = A.read(
            A.maximum(space.largest(abs(system.distances(start.x)) / rows)),
            xp.sqrt(xp.mean((start.x / columns) ** 2)),
        )
        room = max(worst, start.spread * worst, start.spread * size) or self._typical(columns, rows)
        self._room = room * columns
        rooms = xp.minimum(xp.concat([self._room, room * rows]), (ends.high - ends.low) / 2)
        low, high = ends.low + rooms, ends.high - rooms
        self._x = space.clip(start.x, low[:n], high[:n])
        inside = space.clip(xp.concat([self._x, unit * A.matvec(self._x)]), low, high)
        least = xp.where(rooms > 0, rooms, xp.concat([self._room, room * rows]))
        slack = xp.maximum(ends.limit - ends.sign * ends.spread(inside), ends.spread(least))
        self._t = space.zero
        self._rates = None if ends.rate is None else ends.dot(ends.rate, ends.rate)
        self._mu = start.duals * self._first_mu(slack, room, xp.concat([columns, rows]))
        ends.start(slack, self._mu)
        self._y = ends.gathered(ends.sign * ends.dual)[n:]
        self._left = space.zero + 1
        self.scale = 0.0  # of the objective
        self._curved = objective.anchor is not None
        # A firm bound that stays put starts with no residual, and only rounding could give it one.
        moving = ~ends.spread(ends.firm & (space.arange(n + A.shape[0]) < n))
        moving = moving if ends.rate is None else moving | (ends.rate != 0)
        self._measured = xp.astype(moving, xp.float64)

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
            return space.ratio(space.zero + 1, pressed) + xp.where(pressed > 0, 0.0, 1.0)
        if objective.prices is not None:
            prices = xp.concat([*objective.prices]) * units
            return room * self._mean(xp.where(xp.isfinite(prices), prices, 0.0))
        if objective.anchor is not None:
            return xp.mean(self._room**2)
        if objective.cost is not None and objective.softness is None:
            return xp.mean(abs(objective.cost) * self._room)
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
        self._soft_squares = A.total((ends.softness[n:] * y) @ y)
        squares, distance, size, t, gap, left, penalty = A.read(
            A.total(violation @ violation),
            A.maximum(space.largest(abs(violation))),
            x @ x,
            self._t,
            xp.maximum(products, self._mu),
            self._left,
            self._soft_squares,
        )
        self.scale = abs(t) + (penalty if self._objective.softness is not None else squares)
        return Step(x, y, t, squares / 2, distance, size, gap, left, gap < 0.01 * penalty)

    def advance(self, cap: float) -> None:
        """Take a predictor-corrector step. On ArithmeticError nothing has changed."""
        system, objective, ends, n = self._system, self._objective, self._ends, self._n
        A, space, xp, unit = system.operator, system.space, system.xp, self._unit
        x, y, mu = self._values[:n], self._y, self._mu
        stiff = ends.stiffness()
        K = ends.gathered(stiff)
        # A slight pull towards the current point keeps a free variable's step in proportion.
        pull = mu / (3 * (abs(x) + self._room)) ** 2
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
        if objective.cost is not None:
            gradient = gradient + objective.cost

        def response(pressure: Array, f: Array, h: Array, last: bool) -> tuple[Array, Array, Array]:
            """Return the changes in x, y and the duals when the ends are pressed so much more."""
            force = ends.gathered(ends.sign * stiff * pressure)
            u, v = solve(-C * (force[:n] + f), -R * (give * force[n:] + h), last)
            dx, dy = C * u, R * v
            change = xp.concat([dx, give * (dy - force[n:])])
            return dx, dy, stiff * (ends.sign * ends.spread(change) + pressure)

        along_t = None if ends.rate is None else response(ends.rate, 0.0, 0.0, False)

        def direction(target: Array, predicted: Move | None) -> _Direction:
            drift = ends.drift(target, predicted)
            pressure = self._residual + drift.slack
            pressure = pressure if drift.shift is None else pressure - drift.shift
            dx, dy, dual = response(pressure, gradient, self._off, predicted is not None)
            dt = space.zero
            if along_t is not None:
                reach = abs(self._t) + space.ratio(ends.dot(ends.rate, ends.slack), self._rates)
                resistance = abs(ends.dot(ends.rate, along_t[2])) + 1e-2 * mu / (reach * reach)
                dt = (1 - ends.dot(ends.rate, ends.dual + dual)) / resistance
                dx, dy, dual = (a + dt * b for a, b in zip((dx, dy, dual), along_t, strict=True))
            return _Direction(dx, dy, dt, ends.move(drift, dual))

        one = space.zero + 1
        d = direction(None, None)
        lengths = [1 / xp.maximum(block, one) for block in ends.blocking(d.of_ends)]
        fall = space.ratio(ends.products(d.of_ends, *lengths), mu * ends.pairs)
        d = direction(mu * space.clip(fall, _SMALLEST_SIGMA * one, one) ** 3, d.of_ends)
        primal, dual = (1 / xp.maximum(b / _TO_THE_BOUNDARY, one) for b in ends.blocking(d.of_ends))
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
