"""Least squares on the fused sweep: with every row an equation, 2 f is the squared residual."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows, Sweep, Sweeper
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import ratio
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.compact_form import Preconditioner
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.newton.formulas import plus_multiple
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.fitting
_UNEVEN_COLUMNS = 100  # The ratio of column norms from which scaling pays.
_LARGEST_RANK_TEST = 1500  # Columns. The test costs their cube.


class Fit(NamedTuple):
    x: Array
    squares: float
    squared_gradient: float  # the squared length of the projected gradient
    #: The projected gradient, if it comes from a sweep at x and not from a recurrence.
    gradient: Array | None


class Weighted(Sweeper):
    """The sweep for an M that is not diagonal."""

    def __init__(self, operator: Operator, rows: Rows, M: Callable[[Array], Array]) -> None:
        super().__init__(operator, rows)
        self._M = M

    def sweep(self, x: Array) -> Sweep:
        zero = self.operator.space.zero
        r = self.operator.matvec(x) - self.rows.upper
        d = self._M(r)
        return Sweep(self.operator.rmatvec(d), d @ r, zero, zero, zero)


def column_scaling(system: System, weights: Array, columns: Array) -> Preconditioner | None:
    """Return Jacobi's preconditioner, if the columns are uneven and it cannot change the limit.

    Where many x are least, it would lead to another than the smallest. Bounds promise no smallest.
    """
    A = system.operator
    space = system.space
    xp = system.xp
    inverse = space.ratio(space.zero + 1, columns)
    p, n = (A.total_rows, A.shape[1])
    if not A.team.read(xp.max(columns) * xp.max(inverse))[0] > _UNEVEN_COLUMNS:
        return None
    if not system.bounded:
        gram = A.gram(weights) if n <= min(p, _LARGEST_RANK_TEST) else None
        if gram is None:
            return None
        unit = gram * inverse[:, None] * inverse + space.identity(n) * (1 - xp.sign(columns))
        if space.cholesky_factor(unit, -1e-10) is None:
            return None
    return lambda v: inverse * (inverse * v)


def _along(
    xp: Any, x: Array, g: Array, direction: Array, image: Array, gPg: float, bend: Array
) -> tuple[Array, ...]:
    length = ratio(xp, gPg, bend)
    g = g - length * image
    return x - length * direction, g, xp.dot(g, g)


def conjugate_gradients(
    system: System,
    curvature: Sweeper,
    x: Array,
    P: Preconditioner | None,
    goal: Callable[[], float],
) -> Iterator[Fit]:
    """LSQR's iterates, at one pass over A each. `curvature` gives ``A^T M A v`` as its gradient.

    The recurrences drift, so once the squared gradient reaches the `goal`, they start afresh.
    """
    A = system.operator
    space = system.space
    n = x.shape[0]
    order = min(n, A.total_rows)
    lowest = math.inf
    basis = space.full((order, n), 0.0) if order * n <= _TUNED.orthogonal_entries else None
    failures = 0
    while failures < 3:
        system.count_sweep()
        g, squares, *_ = system.sweeper.sweep(x)
        Pg = g if P is None else P(g)
        squares, gPg, gg = A.team.read(squares, g @ Pg, g @ g)
        yield Fit(x, squares, gg, g)
        failures = 0 if gPg < lowest / 4 else failures + 1
        lowest = min(lowest, gPg)
        direction = Pg
        floor = 1e-30 * gPg
        for step in range(10 * order + 100 if basis is None else order):
            if not gPg > floor:
                break
            if basis is not None:
                basis = space.with_row(basis, step, g / math.sqrt(gPg))
            system.count_sweep()
            image, bend, *_ = curvature.sweep(direction)
            x, g, gg = system.fuse(_along, x, g, direction, image, gPg, bend)
            if basis is not None:
                used = basis[: step + 1, :]
                g = g - (used @ (g if P is None else P(g))) @ used
                gg = g @ g
            Pg = g if P is None else P(g)
            before = gPg
            gPg, gg, bend = A.team.read(gg if P is None else g @ Pg, gg, bend)
            squares = max(0.0, squares - (before / bend if bend > 0 else 0.0) * before)
            (direction,) = system.fuse(plus_multiple, Pg, gPg / before, direction)
            if not gg > goal():
                break
            yield Fit(x, squares, gg, None)


def bounded_descent(system: System, x: Array, P: Preconditioner | None) -> Iterator[Fit]:
    descent = QuasiNewton(system, x, P)
    while True:
        point = descent.point
        yield Fit(point.x, 2 * point.f, point.squared_gradient, point.projected)
        if not descent.step():
            return


def richardson(system: System, x: Array, rho: Array, omegas: Iterator[float]) -> Iterator[Fit]:
    """Theorem 1 of Censor and Elfving (1982): ``x + (omega / rho) A^T M (b - A x)``."""
    space = system.space
    for omega in omegas:
        system.count_sweep()
        gradient, squares, *_ = system.sweeper.sweep(x)
        g = system.box.free_part(gradient, x, gradient)
        twice_f, gg = system.operator.team.read(squares, g @ g)
        yield Fit(x, twice_f, gg, g)
        # Also never above rho, and it rises if the estimate was too low for the step.
        rho = space.xp.maximum(rho, space.ratio(gradient @ gradient, squares))
        x = system.project(x - space.ratio(space.zero + omega, rho) * gradient)
