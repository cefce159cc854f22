"""The size of a repair, as a question.

By weak duality any y gives ``value >= D(y) / ||y / weights||`` in the dual norm, where the bounds'
part of y is ``-A^T y``.
"""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._device.place.space import EPSILON, Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.question import Asked, Bound, Question
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_by_products

#: Of tol. A row that is missed by less is not moved; nor is any, if all hold.
UNNOTICED = 1e-2


class Repair(Question):
    name = "repair"
    sense = -1
    changes_problem = True
    #: Prices differ by this much at random, so that of equal repairs one that moves few rows wins.
    tie_break = 1e-6

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        space = system.space
        xp = system.xp
        unit = system.rows.inverse_norms
        self._whole = system
        self._norm = int(float(asked["norm"][0]))
        self._weights = weights = PerMember(asked["bound_weights"], asked["weights"])

        def without(rows: Array, bounds: Array) -> System:
            lo = xp.where(bounds, -math.inf, system.lo)
            hi = xp.where(bounds, math.inf, system.hi)
            return replace(system.without(rows), lo=lo, hi=hi)

        self.system = without(weights.rows == 0, weights.bounds == 0)
        self.hard = without(xp.isfinite(weights.rows), xp.isfinite(weights.bounds))
        prices = [xp.where(w > 0, w, math.inf) for w in (weights.bounds, weights.rows / unit)]
        if self._norm == 2:
            self.objective = Objective(softness=PerMember(*(1 / price**2 for price in prices)))
        else:
            uneven = (w * (1 + self.tie_break * space.random(w.shape[0], 13)) for w in prices)
            self.objective = Objective(prices=PerMember(*uneven))

    def shifts(self, x: Array) -> PerMember:
        """Return how far each end that may move must do so for x."""
        system = self._whole
        rows = self._whole.rows
        space = system.space
        xp = system.xp
        activity = system.operator.matvec(x)
        of_rows = activity - space.clip(activity, rows.lower, rows.upper)
        missed = abs(of_rows) / self.allowance
        worst = system.operator.maximum(space.largest(missed))
        noticed = xp.where(worst > system.tol, UNNOTICED, 1.0 + space.zero) * system.tol
        of_rows = xp.where(missed > noticed, of_rows, 0.0)
        # A bound must hold exactly, also after its shift has been added to it.
        of_bounds = x - system.project(x)
        of_bounds = of_bounds + xp.sign(of_bounds) * 2 * EPSILON * (abs(x) + abs(of_bounds))
        both = zip((of_bounds, of_rows), self._weights, strict=True)
        return PerMember(*(xp.where(xp.isfinite(w), shift, 0.0) for shift, w in both))

    def tidied(self, x: Array) -> Array:
        system = self._whole
        inside = system.project(x)
        return system.xp.where(abs(x - inside) > 1e-4 * UNNOTICED * system.tol, x, inside)

    def size(self, shifts: PerMember) -> float:
        A = self.system.operator
        xp = self.system.xp
        bounds, rows = (
            xp.sum((xp.where(s == 0, 0.0, w) * abs(s)) ** self._norm)
            for s, w in zip(shifts, self._weights, strict=True)
        )
        return float(A.read(bounds + A.total(rows))[0] ** (1 / self._norm))

    def value_at(self, x: Array) -> float:
        return self.size(self.shifts(x))

    def shifted(self, shifts: PerMember) -> System:
        system = self._whole
        rows = self._whole.rows
        part = self._whole.space.positive_part
        rows = rows._replace(
            lower=rows.lower - part(-shifts.rows), upper=rows.upper + part(shifts.rows)
        )
        lo = system.lo - part(-shifts.bounds)
        hi = system.hi + part(shifts.bounds)
        return replace(system, rows=rows, lo=lo, hi=hi)

    def reaches(self, x: Array, value: float, bound: float) -> bool:
        system = self.moved(x, bound)
        attains = check_by_products(system, system.project(x)).feasible
        return attains and not self.is_blurred(value, bound)

    def scaled(self, x: Array, value: float) -> PerMember:
        """Return the shifts for x, in proportion to a value that is not quite their size."""
        size = self.size(shifts := self.shifts(x))
        if not 0 < size != value:
            return shifts
        # An equation moves as a whole, so going further than x needs would lose x.
        system = self._whole
        is_equation = system.lo == system.hi, system.rows.lower == system.rows.upper
        factors = (
            system.xp.where(each, min(1.0, value / size), system.space.zero + value / size)
            for each in is_equation
        )
        return PerMember(*(v * factor for v, factor in zip(shifts, factors, strict=True)))

    def moved(self, x: Array, value: float) -> System:
        return self.shifted(self.scaled(x, value))

    @property
    def plain_proof(self) -> Bound:
        A = self.system.operator
        xp = self.system.xp
        weights = self._weights.rows
        cheapest = xp.where(
            xp.isfinite(weights) & (weights > 0), 1 / (weights * self.allowance), 0.0
        )
        (inverse,) = A.read(A.maximum(self.system.space.largest(cheapest)))
        return Bound(0.0, 0.0, 1 / inverse if inverse else 0.0)

    def refuted(self, level: float) -> System:
        return self.system

    def bound(self, y: Array, x: Array, plain: bool = True) -> Bound:
        system = self.system
        A = self.system.operator
        space = self.system.space
        shortfall, trial = self.shortfall(y, x, plain)
        z = trial.combined
        z = system.xp.where(
            system.xp.isfinite(system.xp.where(z > 0, system.lo, system.hi)), z, 0.0
        )
        bounds, rows = (space.ratio(abs(v), w) for v, w in zip((z, y), self._weights, strict=True))
        if self._norm == 2:
            dual = system.xp.sqrt(bounds @ bounds + A.total(rows @ rows))
        else:
            dual = system.xp.maximum(space.largest(bounds), A.maximum(space.largest(rows)))
        norm, give = A.read(dual * (1 + 1e-13), self.row_tolerance(y))
        if not norm > 0:
            return Bound(0.0, 0.0)
        return Bound(
            max(0.0, shortfall / norm), trial.gap / norm, give / norm, trial.magnitude / norm
        )
