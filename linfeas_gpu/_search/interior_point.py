"""Mehrotra's predictor-corrector method on the proximity function.

With unit rows it minimises ``1/2 ||y||^2`` where ``y = A x - s``, s lies between the rows' sides
and x within its bounds. That problem always has a minimum. If the minimum is zero, x solves the
system; if not, y is a Farkas vector. The barrier replaces the 0/1 selection in ``A^T M^k A`` by
smooth weights, which is what lets the violated set change quickly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.balance import balance
from linfeas_gpu._search.barrier import Barrier, Move
from linfeas_gpu._search.newton_systems import NewtonSystems

_MOST_STEPS = 120
_PATIENCE = 20
_TO_THE_BOUNDARY = 0.99
# Rows of the scaled matrix B are capped, so that 1 + ||row||^2 keeps its 1 in float64. That
# damps the step in y and does not move the minimum. A breakdown lowers the cap.
_CAPS = (3e7, 3e6, 3e5, 1e4)
# Small first duals make the early steps aim straight at A x = s.
_FIRST_DUALS = 1e-6


class Step(NamedTuple):
    x: Array
    y: Array  # for unit rows
    f: float
    distance: float
    settled: bool  # y has become the rows' violation, as it does when the minimum is not zero


def interior_point(
    system: System, systems: NewtonSystems, x0: Array, spread: float
) -> Iterator[Step]:
    """Yield steps until they stop helping. `spread` scales how far inside the bounds to start."""
    path, caps = _Path(system, systems, x0, spread), list(_CAPS)
    lowest_merit = lowest_f = math.inf
    merit_fell = f_fell = 0
    for count in range(_MOST_STEPS):
        step, complementarity = path.measure()
        merit = complementarity + path.residual_squares
        if not math.isfinite(step.f + merit):
            return
        yield step
        if merit < lowest_merit / 2:
            lowest_merit, merit_fell = merit, count
        if step.f < lowest_f / 2:
            lowest_f, f_fell = step.f, count
        spent = complementarity <= 1e-12 * step.f and count > f_fell + 2
        if spent or count > merit_fell + _PATIENCE:
            return
        while True:
            try:
                path.advance(step.x, caps[0])
                break
            except ArithmeticError:
                del caps[0]
                if not caps:
                    return


class _Direction(NamedTuple):
    of_x: Move
    of_s: Move
    dy: Array
    primal_block: float
    dual_block: float
    dy_squares: float


class _Path:
    """The primal and dual variables on their way to the minimum."""

    def __init__(self, system: System, systems: NewtonSystems, x0: Array, spread: float) -> None:
        A, space, xp = system.operator, system.space, system.xp
        self._system, self._systems = system, systems
        lower, upper, inverse_norms, _ = system.rows
        used = xp.isfinite(lower) | xp.isfinite(upper)
        self._unit = unit = xp.where(used, inverse_norms, 0.0)
        self._sides = lower, upper = [
            xp.where(used, v * inverse_norms, 0.0) for v in (lower, upper)
        ]

        columns = balance(system, 3, damped=True).columns
        rows = unit * A.row_norms(columns)
        rows = xp.where(rows > 0, rows, 1.0)
        worst, size = A.read(
            A.maximum(space.largest(abs(system.distances(x0)) / rows)),
            xp.sqrt(xp.mean((x0 / columns) ** 2)),
        )
        room = max(worst, spread * worst, spread * size, 1e-100)
        self._room, self.mu = room * columns, _FIRST_DUALS * room * room
        self._X = Barrier(space, x0, system.lo, system.hi, self._room, self.mu)
        self._S = Barrier(space, unit * A.matvec(self._X.value), lower, upper, room * rows, self.mu)
        self._y = self._S.sides[1].dual - self._S.sides[0].dual
        (self._ends,) = A.read(self._X.ends + A.total(self._S.ends))

    def measure(self) -> tuple[Step, float]:
        """Return the current point, and the sum of all slack * dual."""
        system, A, space = self._system, self._system.operator, self._system.space
        system.count_sweep()
        x, y = system.project(self._X.value), self._y
        activity = self._unit * A.matvec(x)
        violation = activity - space.clip(activity, *self._sides)
        self._residual = self._S.value + y - activity
        squares, distance, self.residual_squares, y_squares, products = A.read(
            A.total(violation @ violation),
            A.maximum(space.largest(abs(violation))),
            A.total(self._residual @ self._residual),
            A.total(y @ y),
            self._X.products() + A.total(self._S.products()),
        )
        self.mu = products / self._ends if self._ends else self.mu / 100
        products = self.mu * max(self._ends, 1)
        return Step(x, y, squares / 2, distance, products < 0.01 * y_squares), products

    def advance(self, x: Array, cap: float) -> None:
        """Take a predictor-corrector step. On ArithmeticError nothing has changed."""
        A, space, xp = self._system.operator, self._system.space, self._system.xp
        X, S, unit, y, mu = self._X, self._S, self._unit, self._y, self.mu
        # A slight pull towards the current point keeps a free variable's step in proportion.
        pull = mu / (3 * (abs(x) + self._room)) ** 2
        C = xp.where(X.fixed, 0.0, 1 / xp.sqrt(X.curvature() + pull))
        give = space.ratio(space.zero + 1, S.curvature())  # how readily s follows y
        damping = (unit * A.row_norms(C) / cap) ** 2
        softness = xp.sqrt(1 + give + damping)
        solve = self._systems.factor(unit / softness, C)
        z = A.rmatvec(unit * y)
        self._system.count_sweep()

        def direction(target: float, of_x: Move | None, of_s: Move | None) -> _Direction:
            x_pushes, s_pushes = X.pushes(target, of_x), S.pushes(target, of_s)
            s_force = S.force(target, s_pushes) + y
            u, v = solve(
                C * (X.force(target, x_pushes) - z), (self._residual + give * s_force) / softness
            )
            dy = v / softness
            self._system.count_sweep()
            # Equal in exact arithmetic; each is the accurate one on its side of the test.
            follows = unit * A.matvec(C * u) - (1 + damping) * dy - self._residual
            ds = xp.where(give > 1 + damping, follows, give * (s_force + dy))
            of_x, of_s = X.move(C * u, x_pushes), S.move(ds, s_pushes)
            blocks = zip(X.blocking(of_x), S.blocking(of_s), strict=True)
            worst = [xp.maximum(a, A.maximum(b)) for a, b in blocks]
            return _Direction(of_x, of_s, dy, *A.read(*worst, A.total(dy @ dy)))

        d = direction(0.0, None, None)
        if self._ends and mu > 0:
            lengths = 1 / max(d.primal_block, 1), 1 / max(d.dual_block, 1)
            (after,) = A.read(X.products(d.of_x, *lengths) + A.total(S.products(d.of_s, *lengths)))
            sigma = min(1.0, max(after / self._ends / mu, 0.05)) ** 3
            d = direction(sigma * mu, d.of_x, d.of_s)
        primal, dual = (1 / max(b / _TO_THE_BOUNDARY, 1) for b in (d.primal_block, d.dual_block))
        if d.dy_squares > self.residual_squares:
            primal = dual = min(primal, dual)  # Unequal steps would spoil y = A x - s.
        X.advance(d.of_x, primal, dual)
        S.advance(d.of_s, primal, dual)
        self._y = y + dual * d.dy
