"""The bound-constrained Lagrangian method: Algorithm 17.4 of Nocedal and Wright.

It repeats three steps. Minimise the augmented Lagrangian roughly, within the bounds that cannot
move. Update the multipliers. Adjust the penalty parameter. Each subproblem is solved on a copy of
the rows that are active or nearly so.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import Block, highest
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.augmented_lagrangian.function import (
    Constraints,
    PenaltySweeper,
    objective_term,
    slope,
)
from linfeas_gpu._search.augmented_lagrangian.penalty import first_penalty, penalty_factor
from linfeas_gpu._search.descent.compact_form import Preconditioner
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.search import Estimate
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.augmented_lagrangian


class Update(NamedTuple):
    estimate: Estimate
    y: Array  # for unit rows


class MethodOfMultipliers:
    def __init__(self, system: System, objective: Objective, x: Array, t: float) -> None:
        space = system.space
        xp = system.xp
        self._system = system
        self._objective = objective

        def with_t(of_x: Array, of_t: float) -> Array:
            return xp.concat([of_x, space.full(1, of_t)])

        lo, below = self._one_side(-1.0, PerMember(system.lo, system.rows.lower))
        hi, above = self._one_side(1.0, PerMember(system.hi, system.rows.upper))
        self._subproblem = replace(system, lo=with_t(lo, -math.inf), hi=with_t(hi, math.inf))
        self._start = self._subproblem.project(with_t(x, t))
        self._whole = PenaltySweeper(system, below + above, first_penalty(system, objective, x, t))
        self._block: Block | None = None
        self._updates_since_active = space.full(system.operator.shape[0], math.inf)

        cost = xp.zeros_like(x) if objective.cost is None else objective.cost
        self._cost = with_t(cost, 0.0 if objective.rates is None else -1.0)
        self._anchor = None if objective.anchor is None else with_t(objective.anchor, 0.0)
        self._is_x = with_t(xp.ones_like(x), 0.0)

    def _one_side(self, sign: float, ends: PerMember) -> tuple[Array, list[Constraints]]:
        """Return the bounds that stay as a box, and the constraints that are penalised."""
        system = self._system
        objective = self._objective
        xp = self._system.xp
        absent = PerMember(None, None)
        rate = objective.rates[sign > 0] if objective.rates else absent
        price = objective.prices or absent
        softness = objective.softness or absent

        bound_moves = xp.zeros_like(ends.bounds, dtype=xp.bool)
        for give in (rate.bounds, softness.bounds, objective.prices and 1 / price.bounds):
            if give is not None:
                bound_moves = xp.isfinite(ends.bounds) & (give > 0)
        box = xp.where(bound_moves, sign * math.inf, ends.bounds)

        groups = []
        penalised = PerMember(bound_moves, xp.isfinite(ends.rows))
        limits = PerMember(ends.bounds, ends.rows * system.rows.inverse_norms)
        for k, of_rows in enumerate((False, True)):
            if system.count_rows(penalised[k]):
                limit = xp.where(penalised[k], sign * limits[k], math.inf)
                terms = rate[k], price[k], softness[k]
                groups.append(Constraints(sign, of_rows, limit, *terms, xp.zeros_like(limit)))
        return box, groups

    def steps(self) -> Iterator[Iterate | Update]:
        """Yield every step of descent, and each update of the multipliers."""
        subproblem = self._subproblem
        whole = self._whole
        subproblem.sweeper = whole
        descent = QuasiNewton(subproblem, self._start, self._jacobi(), self._objective_term)
        violation = 1.0
        while True:
            start = descent.point
            goal = _TUNED.inner_tolerance**2 * start.squared_gradient
            for _ in range(_TUNED.inner_steps):
                if descent.point.squared_gradient < goal or not descent.step():
                    break
                yield Iterate(descent.point.x[:-1], violation, complete=False)
            end = descent.point

            self._system.count_sweep()
            violations = whole.violations(end.x)
            if self._choose_rows(violations):
                update = self._update_multipliers(end.x, violations)
                yield update
                if end is start and not update.estimate.violation:
                    return
                gradient_left = math.sqrt(
                    end.squared_gradient / (start.squared_gradient or math.inf)
                )
                factor = penalty_factor(
                    self._system,
                    self._objective,
                    whole.penalty,
                    end,
                    update.estimate,
                    gradient_left,
                    violation,
                )
                if factor != 1:
                    whole.penalty *= factor
                    descent.precondition(self._jacobi())
                violation = update.estimate.violation or violation

            subproblem.sweeper = part = whole if self._block is None else whole.on(self._block)
            subproblem.share = part.system.operator.entries / max(1, whole.system.operator.entries)
            descent.restart_at(end.x)

    def _objective_term(self, point: Array, base: Array) -> tuple[Array, Array]:
        terms = self._cost, self._anchor, self._is_x, 1 / self._whole.penalty
        value, gradient = self._system.fuse(objective_term, point, base, *terms)
        return value, gradient

    def _jacobi(self) -> Preconditioner:
        """Return the inverse of the shifted diagonal of the active constraints' curvature."""
        system = self._system
        A = system.operator
        space = system.space
        xp = system.xp
        active_rows = space.full(A.shape[0], 0.0)
        active_bounds = space.full(A.shape[1], 0.0)
        of_t = space.zero
        for c in self._whole.groups:
            active = xp.astype(c.multipliers > 0, xp.float64)
            if c.of_rows:
                active_rows = active_rows + active
            else:
                active_bounds = active_bounds + active
            if c.rate is not None:
                part = (active + 0.01) @ c.rate**2
                of_t = of_t + (A.team.total(part) if c.of_rows else part)
        weights = system.rows.inverse_norms * xp.sqrt(active_rows + 1e-3)
        diagonal = active_bounds + A.column_norms(weights) ** 2
        diagonal = diagonal + _TUNED.curvature_shift * xp.mean(diagonal)
        if self._anchor is not None:
            diagonal = diagonal + 1 / self._whole.penalty
        inverse = space.ratio(space.zero + 1, xp.concat([diagonal, xp.reshape(of_t, (1,))]))
        return lambda v: inverse * v

    def _choose_rows(self, violations: list[Array]) -> bool:
        """Copy out the rows that are active or nearly so. Return whether the last choice held."""
        system = self._system
        A = self._system.operator
        xp = self._system.xp
        of_rows = [v for v, c in zip(violations, self._whole.groups, strict=True) if c.of_rows]
        if not (A.stores_rows and of_rows):
            return True
        worse_side = xp.maximum(of_rows[0], of_rows[-1])
        violation = system.space.positive_part(worse_side)
        block = self._block
        missed = 0 * violation if block is None else xp.where(block.keep, 0.0, violation)
        self._updates_since_active = xp.where(violation > 0, 0.0, self._updates_since_active + 1)
        active, squares_outside, squares = A.team.read(
            system.space.count(violation > 0), missed @ missed, violation @ violation
        )
        size = int(_TUNED.rows_per_active * active) + _TUNED.fewest_rows
        copy = 16 * A.entries * size / A.shape[0]
        if size > _TUNED.largest_share * A.shape[0] or copy > system.tally.spare_memory:
            self._block = None
        elif block is None or squares_outside or block.system.operator.shape[0] > 3 * size:
            self._block = block = None  # Two copies are never held at once.
            keep = highest(system, worse_side, size) | (self._updates_since_active < _TUNED.memory)
            if system.count_rows(keep) < 0.5 * A.shape[0]:
                self._block = Block(system, keep)
        return squares_outside <= _TUNED.noticed_share * squares

    def _update_multipliers(self, point: Array, violations: list[Array]) -> Update:
        whole = self._whole
        A = self._system.operator
        space = self._system.space
        y = space.full(A.shape[0], 0.0)
        squared_change = space.zero
        for k, c in enumerate(whole.groups):
            violation = space.positive_part(violations[k])
            multipliers = whole.penalty * slope(space.xp, c, violation, whole.penalty)
            whole.groups[k] = c._replace(multipliers=multipliers)
            if c.of_rows:
                y = y + c.sign * multipliers
                change = multipliers - c.multipliers
                squared_change = squared_change + change @ change
        sums = space.count(y != 0), squared_change, space.xp.sum(abs(y))
        active, squares, total, t = A.team.read(*map(A.team.total, sums), point[-1])
        typical_violation = math.sqrt(squares / max(active, 1)) / whole.penalty
        typical_dual = total / max(active, 1)
        sweeps = self._system.tally.sweeps
        return Update(
            Estimate(point[:-1], t, int(active), typical_violation, typical_dual, sweeps), y
        )
