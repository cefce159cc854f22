"""Mehrotra's predictor-corrector method on the proximity function.

With unit rows it minimises ``1/2 ||y||^2`` where ``y = A x - s``, s lies between the rows' sides
and x within its bounds. That problem always has a minimum. If the minimum is zero, x solves the
system; if not, y is a Farkas vector. The barrier replaces the 0/1 selection in ``A^T M^k A`` by
smooth weights, which is what lets the violated set change quickly.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import NamedTuple

from linfeas_gpu._space import Array
from linfeas_gpu._system import System
from linfeas_gpu.methods._barrier import Barrier, Move
from linfeas_gpu.methods._newton_systems import NewtonSystems

E = lambda k, v: float(os.environ.get(k, v))
_MOST_STEPS = 150
_PATIENCE = 20
_LARGEST_ROW = E("CAP", 1e7)  # of the scaled matrix B, so that 1 + ||row||^2 keeps its 1 in float64


class Step(NamedTuple):
    x: Array
    y: Array  # for unit rows
    f: float
    distance: float
    settled: bool  # y has become the rows' violation, as it does when the minimum is not zero


def _column_scale(system: System) -> Array:
    """Return the columns' scale after a few rounds of equilibration."""
    A, xp, space = system.operator, system.xp, system.space
    rows = system.rows.inverse_norms
    for _ in range(int(E("RUIZ", 3))):
        norms = A.column_norms(rows)
        columns = 1 / xp.where(norms > 0, norms, 1.0)
        rows = xp.sqrt(rows * space.ratio(space.zero + 1, A.row_norms(columns)))
    return columns


def interior_point(system: System, systems: NewtonSystems, x0: Array, spread: float) -> Iterator[Step]:
    """Yield steps until they stop helping. `spread` scales how far inside the bounds to start."""
    A, space, xp = system.operator, system.space, system.xp
    lower, upper, inverse_norms, _ = system.rows
    used = xp.isfinite(lower) | xp.isfinite(upper)
    unit = xp.where(used, inverse_norms, 0.0)
    lower, upper = (xp.where(used, side * inverse_norms, 0.0) for side in (lower, upper))

    columns = _column_scale(system)
    rows = unit * A.row_norms(columns)
    rows = xp.where(rows > 0, rows, 1.0)
    activity = unit * A.matvec(x0)
    miss = abs(activity - space.clip(activity, lower, upper)) / rows
    worst, typical = A.read(A.maximum(space.largest(miss)), xp.sqrt(xp.mean((x0 / columns) ** 2)))
    room = spread * max(worst * E("WORST", 1), E("TYP", 1) * typical, 1e-100)
    mu = E("KAPPA", 1e-6) * room**2
    X = Barrier(space, x0, system.lo, system.hi, room * columns, mu)
    S = Barrier(space, unit * A.matvec(X.value), lower, upper, room * rows, mu)
    y = S.sides[1].dual - S.sides[0].dual
    (ends,) = A.read(X.ends + A.total(S.ends))

    def mean(of_x: Array, of_s: Array) -> float:
        return A.read(of_x + A.total(of_s))[0] / ends

    lowest, lowest_at = math.inf, 0
    for step in range(_MOST_STEPS):
        system.tally.sweeps += 1
        x = system.project(X.value)
        activity = unit * A.matvec(x)
        violation = activity - space.clip(activity, lower, upper)
        residual = S.value + y - activity
        squares, distance, residual_squares, y_squares, mismatch = A.read(
            A.total(violation @ violation),
            A.maximum(space.largest(abs(violation))),
            A.total(residual @ residual),
            A.total(y @ y),
            A.total((y - violation) @ (y - violation)),
        )
        mu = mean(X.products(), S.products()) if ends else mu / 100
        if not math.isfinite(squares + y_squares + mu):
            return
        if os.environ.get("DEBUG"): print(f"  {step} mu {mu:.1e} f {squares:.2e} phi {distance:.1e} res {residual_squares**.5:.1e} y {y_squares**.5:.1e} mis {mismatch**.5:.1e} x {abs(x).max():.1e}", *([primal, dual] if step else []))
        yield Step(x, y, squares / 2, distance, settled=mu * ends < E("SETTLE", 1e-2) * y_squares)
        merit = mu * ends + residual_squares
        if merit < lowest / 2:
            lowest, lowest_at = merit, step
        if step > lowest_at + _PATIENCE or merit <= 1e-22 * y_squares:
            return

        # A slight pull towards the current point keeps free variables' steps finite.
        pull = mu / (E("PULL", 1e3) * (abs(x) + room * columns)) ** 2
        C = xp.where(X.fixed, 0.0, 1 / xp.sqrt(X.curvature() + pull))
        give = space.ratio(space.zero + 1, S.curvature())  # how readily s follows y
        stiffness = xp.sqrt(1 + give + (unit * A.row_norms(C) / _LARGEST_ROW) ** 2)
        try:
            solve = systems.factor(unit / stiffness, C)
        except ArithmeticError:
            return
        z = A.rmatvec(unit * y)

        def direction(target: float, of_x: Move | None, of_s: Move | None):
            x_pushes, s_pushes = X.pushes(target, of_x), S.pushes(target, of_s)
            s_force = s_pushes[0] - s_pushes[1] + y
            u, v = solve(C * (x_pushes[0] - x_pushes[1] - z), (residual + give * s_force) / stiffness)
            dy = v / stiffness
            dx, ds = X.move(C * u, x_pushes), S.move(give * (s_force + dy), s_pushes)
            blocks = zip(X.blocking(dx), S.blocking(ds), strict=True)
            primal, dual = A.read(*(xp.maximum(a, A.maximum(b)) for a, b in blocks))
            return dx, ds, dy, primal, dual

        dx, ds, dy, primal, dual = direction(0.0, None, None)
        if ends:
            primal, dual = 1 / max(primal, 1), 1 / max(dual, 1)
            sigma = (mean(X.products(dx, primal, dual), S.products(ds, primal, dual)) / mu) ** 3
            dx, ds, dy, primal, dual = direction(min(1.0, max(sigma, E("SIG", 1e-4))) * mu, dx, ds)
        primal, dual = (1 / max(block / E("FRAC", 0.99), 1) for block in (primal, dual))
        if E("SAME", 1) * A.read(A.total(dy @ dy))[0] > residual_squares:
            primal = dual = min(primal, dual)
        X.advance(dx, primal, dual)
        S.advance(ds, primal, dual)
        y = y + dual * dy
