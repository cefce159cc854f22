"""The criterion of `center`: the solution with the largest margin, and the hidden equations.

If the largest margin is zero, its multipliers y have D(y) = 0. That says that the slacks of their
ends add up to zero at every solution, so those ends are equations. They are made so, and the
question is asked again.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Asked, Change
from linfeas_gpu._engine.criteria.inset import Inset
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.system import System, holds_float32
from linfeas_gpu._engine.verdict import bound_weights

_EXACT = 1e-3  # of tol: a mean slack that counts as none
_LIGHTEST = 1e-5  # beside the heaviest end. A lighter one waits for a proof of its own.


class Center(Inset):
    name = "center"
    exact_norms = True
    optimal_words = "The largest margin is {value:.6g}."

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

    def _is_worth(self, x: Array, change: Change) -> bool:
        return self.moves_something or self.endless or change.value == 0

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
        (heaviest,) = A.team.read(
            xp.maximum(
                space.largest(abs(weights.bounds)), A.team.maximum(space.largest(abs(weights.rows)))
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
