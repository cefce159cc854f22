"""`center`: the solution with the largest margin, and the hidden equations.

If the largest margin is zero, its multipliers y have D(y) = 0. That says that the slacks of their
ends add up to zero at every solution, so those ends are equations. They are made so, and the
question is asked again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.inset import Inset
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.question import Asked
from linfeas_gpu._engine.system import System
from linfeas_gpu._questions.ask import Settings, ask
from linfeas_gpu._questions.shared.prepare import holds_float32
from linfeas_gpu._records.conflict import bound_weights
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import State

_EXACT = 1e-3  # of tol: a mean slack that counts as none
_LIGHTEST = 1e-5  # beside the heaviest end. A lighter one waits for a proof of its own.


class Center(Inset):
    name = "center"
    exact_norms = True

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        xp = system.xp
        rows = system.rows
        self._norms = norms
        rates = PerMember(
            xp.astype(system.lo < system.hi, xp.float64),
            xp.where(rows.lower < rows.upper, norms, 0.0),
        )
        self._set_rates(system, rates, rates)
        self.hard = system  # A margin is never negative.
        equations = system.count_rows((rows.lower == rows.upper) & (norms > 0))
        fixed = system.space.first(system.lo == system.hi) is not None
        self.endless = not (self.moves_something or equations or fixed)

    @staticmethod
    def row_rates(A: Operator, lower: Array, upper: Array, asked: Asked) -> tuple[Array, Array]:
        rates = A.space.xp.where(lower < upper, A.row_norms(), 0.0)
        return rates, rates

    def value_at(self, x: Array) -> float:
        return max(0.0, super().value_at(x)) if self.moves_something else 0.0

    @cached_property
    def plain_bound(self) -> float:
        return super().plain_bound if self.moves_something or self.endless else 0.0

    def flattened(self, y: Array, x: Array) -> tuple[Center, PerMember] | None:
        """If y shows ends to be equations, return the question with them so, and their signs."""
        system = self.system
        space = self.system.space
        xp = self.system.xp
        A = system.operator
        rows = system.rows
        shortfall, trial = self.shortfall(y, x, plain=True)
        weights = PerMember(bound_weights(system, y), y / rows.inverse_norms)
        weights = PerMember(
            *(xp.where(r > 0, w, 0.0) for w, r in zip(weights, self._moving, strict=True))
        )
        (heaviest,) = A.read(
            xp.maximum(
                space.largest(abs(weights.bounds)), A.maximum(space.largest(abs(weights.rows)))
            )
        )
        if not (heaviest > 0 and shortfall > -math.inf):
            return None
        # The weighted slacks add up to at most -D(y), so an end's is at most that over its weight.
        # Padding y adds to the rounding in D(y), and so proves fewer ends flat, never more.
        least = max(_LIGHTEST * heaviest, -shortfall / system.tol if system.tol else 0.0)
        if heaviest <= least or trial.gap < -2 * trial.noise - _EXACT * system.tol * heaviest:
            return None
        signs = PerMember(*(xp.where(abs(w) > least, xp.sign(w), 0.0) for w in weights))

        def pinned(low: Array, high: Array, sign: Array) -> tuple[Array, Array]:
            return xp.where(sign > 0, high, low), xp.where(sign < 0, low, high)

        lower, upper = pinned(rows.lower, rows.upper, signs.rows)
        lo, hi = pinned(system.lo, system.hi, signs.bounds)
        flat = replace(system, rows=rows._replace(lower=lower, upper=upper), lo=lo, hi=hi)
        flat.single &= holds_float32(space, lo, hi)
        return Center(flat, self._norms, {}), signs

    def doubts(self, value: float) -> bool:
        """Until some point has a margin, more equations may be hidden, and a bound says nothing."""
        return self.moves_something and not value > 0


def center(
    problem: Problem | Any,
    *,
    gap: float = 1e-3,
    tol: float | None = None,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    comm: Any = None,
    verbose: bool | Callable[[Stretch], object] = False,
    lazy: Callable[[Any], Any] | None = None,
    memory_limit: float | None = None,
) -> Optimum:
    """Find the solution with the largest margin, as `solve` defines one. That is the value.

    Inequalities and bounds that no solution leaves slack are listed in the answer's `flat`, and
    treated as equations. If nothing but equations is left, the value is 0. With no constraint
    at all it is unbounded.

    Parameters
    ----------
    gap
        The value is optimal once it is this near to the bound, relatively.
    tol, x0, max_iter, time_limit, backend, callback, progress, comm, verbose, lazy, memory_limit
        As for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> round(lf.center(lf.Problem([[3, 4]], 12, bounds=(0, None))).value, 6)
    1.0
    """
    return ask(
        Center,
        problem,
        lambda _: {},
        Settings(
            gap,
            tol,
            x0,
            max_iter,
            time_limit,
            backend,
            callback,
            progress,
            comm,
            verbose,
            memory_limit,
            lazy,
        ),
    )
