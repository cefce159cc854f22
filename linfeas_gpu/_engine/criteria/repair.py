"""The size of a repair, as a criterion.

By weak duality any y gives ``value >= D(y) / ||y / weights||`` in the dual norm, where the bounds'
part of y is ``-A^T y``. Where a shift has a cap, any part of its multiplier may be charged at the
cap instead, and left out of that norm.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import EPSILON, Array
from linfeas_gpu._engine.criteria.criterion import Asked, Bound, Change, Criterion
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_by_products
from linfeas_gpu._engine.verdict.tolerances import REORDERING

#: Of tol. A row that is missed by less is not moved; nor is any, if all hold.
UNNOTICED = 1e-2
_DIGITS = 6  # of a move. A side that is so round, but for noise, is taken to be so.
_NOISE = 1e-9  # of the move, and never more than a thousandth of tol


class Repair(Criterion):
    name = "repair"
    sense = -1
    changes_problem = True
    lists_moves = True
    row_arguments: ClassVar = {"weights": math.inf, "most_shift": math.inf}
    infeasible_words = "that may not move"
    #: Prices differ by this much at random, so that of equal repairs one that moves few rows wins.
    tie_break = 1e-6

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        space = system.space
        xp = system.xp
        unit = system.rows.inverse_norms
        self.whole = system
        self._norms = norms
        self._norm = int(float(asked["norm"][0]))
        self.weights = weights = PerMember(asked["bound_weights"], asked["weights"])

        self._caps = asked.get("most_shift", space.zero + math.inf)
        self._at_cap = (
            xp.where(weights.rows > 0, asked["at_cap"], 0.0) if "at_cap" in asked else None
        )

        def without(rows: Array, bounds: Array) -> System:
            give = xp.where(rows, self._caps, 0.0)
            sides = Rows(system.rows.lower - give, system.rows.upper + give, unit)
            lo = xp.where(bounds, -math.inf, system.lo)
            hi = xp.where(bounds, math.inf, system.hi)
            return replace(system, rows=sides, lo=lo, hi=hi)

        self.system = without(weights.rows == 0, weights.bounds == 0)
        self.hard = without(xp.isfinite(weights.rows), xp.isfinite(weights.bounds))
        prices = [xp.where(w > 0, w, math.inf) for w in (weights.bounds, weights.rows / unit)]
        self._unit_prices = PerMember(*prices)
        if self._norm == 2:
            self.objective = Objective(softness=PerMember(*(1 / price**2 for price in prices)))
        else:
            uneven = (w * (1 + self.tie_break * space.random(w.shape[0], 13)) for w in prices)
            self.objective = Objective(prices=PerMember(*uneven))

    @classmethod
    def words(cls, value: float, bound: float, has_moved: bool) -> str:
        if value:
            return f"The smallest change that allows a solution has size {value:.6g}."
        if has_moved:
            return "Only sides of weight 0 need move."
        return "The system has a solution as it stands."

    def at_prices(self, prices: PerMember) -> Repair:
        """These prices are uneven already. More would keep a small gap from closing."""
        norm = self.whole.space.full(1, 1.0)
        asked = {"weights": prices.rows, "bound_weights": prices.bounds, "norm": norm}
        other = Repair(self.whole, self._norms, asked)
        other.objective = Objective(prices=other._unit_prices)
        return other

    def shifts(self, x: Array) -> PerMember:
        """Return how far each end that may move must do so for x."""
        system = self.whole
        rows = self.whole.rows
        space = system.space
        xp = system.xp
        activity = system.operator.matvec(x)
        of_rows = activity - space.clip(activity, rows.lower, rows.upper)
        of_rows = space.clip(of_rows, -self._caps, self._caps)
        missed = abs(of_rows) / self.allowance
        worst = system.operator.team.maximum(space.largest(missed))
        noticed = xp.where(worst > system.tol, UNNOTICED, 1.0 + space.zero) * system.tol
        of_rows = xp.where(missed > noticed, of_rows, 0.0)
        # A bound must hold exactly, also after its shift has been added to it.
        of_bounds = x - system.project(x)
        of_bounds = of_bounds + xp.sign(of_bounds) * 2 * EPSILON * (abs(x) + abs(of_bounds))
        both = zip((of_bounds, of_rows), self.weights, strict=True)
        return PerMember(*(xp.where(xp.isfinite(w), shift, 0.0) for shift, w in both))

    def tidied(self, x: Array) -> Array:
        system = self.whole
        inside = system.project(x)
        return system.xp.where(abs(x - inside) > 1e-4 * UNNOTICED * system.tol, x, inside)

    def size(self, shifts: PerMember) -> float:
        A = self.system.operator
        xp = self.system.xp
        bounds, rows = (
            xp.sum((xp.where(s == 0, 0.0, w) * abs(s)) ** self._norm)
            for s, w in zip(shifts, self.weights, strict=True)
        )
        return float(A.team.read(bounds + A.team.total(rows))[0] ** (1 / self._norm))

    def value_at(self, x: Array) -> float:
        return self.size(self.shifts(x))

    def shifted(self, shifts: PerMember) -> System:
        system = self.whole
        rows = self.whole.rows
        part = self.whole.space.positive_part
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
        system = self.whole
        is_equation = system.lo == system.hi, system.rows.lower == system.rows.upper
        factors = (
            system.xp.where(each, min(1.0, value / size), system.space.zero + value / size)
            for each in is_equation
        )
        return PerMember(*(v * factor for v, factor in zip(shifts, factors, strict=True)))

    def moved(self, x: Array, value: float) -> System:
        return self.shifted(self.scaled(x, value))

    def changes(self, x: Array, value: float) -> Iterator[Change]:
        """At best an equation moves as a whole, and a side that is round but for noise is round."""
        shifts = self.scaled(x, value)
        for is_rounded in (True, False) if value > 0 else ():
            yield self._as_a_whole(x, shifts, is_rounded)
        yield Change(self.size(shifts), self.shifted(shifts), shifts)

    def _as_a_whole(self, x: Array, shifts: PerMember, is_rounded: bool) -> Change:
        system = self.whole
        xp = system.xp
        lower, upper = system.rows[:2]
        moves = shifts.rows != 0
        old = xp.where(shifts.rows > 0, upper, xp.where(moves, lower, 0.0))
        new = old + shifts.rows
        whole = moves & (lower == upper)
        if is_rounded:
            size = xp.where(moves, abs(shifts.rows), 1.0)
            digits = _DIGITS - xp.ceil(xp.log10(size))
            unit = 10.0 ** system.space.clip(digits, system.space.zero, system.space.zero + 22)
            nearest = xp.round(new * unit) / unit + 0.0
            noise = xp.minimum(_NOISE * size, 1e-3 * system.tol * (abs(new) + 1))
            is_round = moves & (abs(nearest - new) <= noise)
            # Equations may have to balance each other exactly, so all are rounded or none is.
            if system.count_rows(whole & ~is_round):
                is_round = is_round & ~whole
            new = xp.where(is_round, nearest, new)
            shifts = shifts._replace(rows=new - old)
        rows = system.rows._replace(
            lower=xp.where(whole | (shifts.rows < 0), new, lower),
            upper=xp.where(whole | (shifts.rows > 0), new, upper),
        )
        # A bound must hold x exactly, so it is never rounded.
        opened = self.shifted(shifts)
        is_fixed = (shifts.bounds != 0) & (system.lo == system.hi)
        lo, hi = (xp.where(is_fixed, x, end) for end in (opened.lo, opened.hi))
        return Change(self.size(shifts), replace(system, rows=rows, lo=lo, hi=hi), shifts)

    def _is_worth(self, x: Array, change: Change) -> bool:
        assert change.shifts is not None
        if self.whole.count_rows(abs(change.shifts.rows) > self._caps * (1 + _NOISE)):
            return False
        return self.size(change.shifts) <= change.value * (1 + REORDERING)

    @property
    def plain_proof(self) -> Bound:
        A = self.system.operator
        xp = self.system.xp
        weights = self.weights.rows
        cheapest = xp.where(
            xp.isfinite(weights) & (weights > 0), 1 / (weights * self.allowance), 0.0
        )
        (inverse,) = A.team.read(A.team.maximum(self.system.space.largest(cheapest)))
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
        priced = y
        if self._at_cap is not None:
            capped = system.xp.where(system.xp.isfinite(self._caps), abs(self._at_cap), 0.0)
            charge = capped @ system.xp.where(capped > 0, self._caps, 0.0)
            shortfall -= A.team.read(charge)[0] * (1 + 1e-13)
            priced = space.positive_part(abs(y) - capped)
        pairs = zip((z, priced), self.weights, strict=True)
        bounds, rows = (space.ratio(abs(v), w) for v, w in pairs)
        if self._norm == 2:
            dual = system.xp.sqrt(bounds @ bounds + A.team.total(rows @ rows))
        else:
            dual = system.xp.maximum(space.largest(bounds), A.team.maximum(space.largest(rows)))
        norm, give = A.team.read(dual * (1 + 1e-13), self.row_tolerance(y))
        if not norm > 0:
            return Bound(0.0, 0.0)
        return Bound(
            max(0.0, shortfall / norm), trial.gap / norm, give / norm, trial.magnitude / norm
        )
