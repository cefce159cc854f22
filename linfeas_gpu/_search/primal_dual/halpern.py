"""The primal-dual hybrid gradient method, with Halpern's anchoring, reflection and restarts.

With diagonal steps sigma and tau, one step T from z = (x, y) is::

    y' = the multipliers after a step of sigma along A x
    x' = x - tau (cost + A^T (2 y' - y)), within the bounds

and the k-th iterate since the restart at z0 is ``z0 + k / (k + 1) (2 T(z) - z - z0)``. This is the
scheme of Lu, Peng and Yang's cuPDLPx, with the dual step first, so one pass over the rows gives
both products and A needs no transposed copy. With no solution, y grows along a Farkas vector.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.dual_step import DualRows, DualStep, dual_step_of, proximal_dual
from linfeas_gpu._device.services.fusion import clip
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.equilibration import preconditioned
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.primal_dual
_SUFFICIENT_DECAY = 0.2  # A restart comes when the error has fallen to this part,
_NECESSARY_DECAY = 0.8  # or to this part and rises again,
_ARTIFICIAL_RESTART = 0.45  # or after this part of all the steps. Higher restarts less.
_STEP_MARGIN = 0.97  # Of the longest stable step, once that is known.
_NOISE = 1e-12


class Columns(NamedTuple):
    lo: Array
    hi: Array
    steps: Array
    cost: Array
    anchor: Array
    prices: Array
    softness: Array


class Check(NamedTuple):
    """A convergence check, which holds T(z) at some step, with y in the caller's scaling."""

    x: Array
    t: float
    y: Array
    change: Array  # in y since the restart
    gaps: tuple[float, float]  # that y and its change would prove, were A^T y absorbed
    error: float  # the length of T(z) - z
    f: float
    distance: float
    violated: float
    squared_norm: float  # of x


class _State(NamedTuple):
    x: Array
    y: Array
    t: tuple[Array, ...]  # t, and the multipliers' pull on it


def _proximal_primal(xp: Any, c: Columns, x: Array, gradient: Array, scale: float) -> Array:
    tau = scale * c.steps
    moved = x - tau * (gradient if c.cost is None else gradient + c.cost)
    moved = moved if c.anchor is None else (moved + tau * c.anchor) / (1 + tau)
    inside = clip(xp, moved, c.lo, c.hi)
    if c.prices is not None:
        return moved - clip(xp, moved - inside, -tau * c.prices, tau * c.prices)
    if c.softness is not None:
        return inside + (moved - inside) * c.softness / (c.softness + tau)
    return inside


def _primal(
    xp: Any, c: Columns, x: Array, x0: Array, parts: tuple[Array, ...], clear: bool, *numbers: float
) -> tuple[Array, ...]:
    new = _proximal_primal(xp, c, x, sum(parts[1:], parts[0]), numbers[0])
    return x0 + numbers[1] * (2 * new - x - x0), *(0.0 * part for part in parts * clear)


def _scalar(xp: Any, now: tuple[Array, Array], anchors: tuple[Array, Array], *rest: Any) -> Any:
    """Step t, and the multipliers' pull on it."""
    t, pull = now
    t0, pull0 = anchors
    new_pull, tau, weight = rest
    reflected = 2 * new_pull - pull
    return t0 + weight * (t + 2 * tau * (1 - reflected) - t0), pull0 + weight * (reflected - pull0)


def _dual_check(
    xp: Any, rows: DualRows, activity: Array, y: Array, y0: Array, t: Array, scale: float
) -> tuple[Array, ...]:
    new, pull = proximal_dual(xp, rows, activity, y, t, scale)
    sums = [xp.dot(v / rows.steps, v) for v in (new - y, new - y0)]
    for v in (new, new - y0):
        side = xp.where(v > 0, rows.upper, rows.lower)
        sums.append(xp.dot(v, xp.where(abs(side) < math.inf, side, activity)))
    return new, new - y0, pull, *sums


def _primal_check(
    xp: Any, c: Columns, x: Array, x0: Array, gradients: tuple[Array, ...], scale: float
) -> tuple[Array, ...]:
    before, after, first = gradients
    new = _proximal_primal(xp, c, x, 2 * after - before, scale)
    sums = [xp.dot(v / c.steps, v) for v in (new - x, new - x0)]
    for z in (after, after - first):
        end = xp.where(z > 0, c.lo, c.hi)
        sums.append(xp.dot(z, xp.where(abs(end) < math.inf, end, new)))
    return new, *sums, xp.dot(new - x, after - before), xp.dot(new, new)


def step_price(system: System) -> float:
    A = system.operator
    p = A.total_rows
    n = A.shape[1]
    return A.team.rates.price(entries=0.8 * A.entries, elements=3 * (p + n), launches=6)


def applies(objective: Objective, system: System) -> bool:
    """Bounds that move with t would tie every variable to it."""
    moving = () if objective.rates is None else (rates.bounds for rates in objective.rates)
    return all(system.space.first(rates > 0) is None for rates in moving)


class Halpern:
    def __init__(self, system: System, objective: Objective) -> None:
        A = system.operator
        space = system.space
        xp = system.xp
        lower, upper, unit, _ = system.rows
        self._system = system
        self._has_objective = any(term is not None for term in objective)
        prices = objective.prices
        softness = objective.softness
        rates = objective.rates
        rows, columns = preconditioned(system, firm=prices is None and softness is None)
        in_units = [None, None] if rates is None else [each.rows / unit for each in rates]
        self._rows = DualRows(
            lower,
            upper,
            rows * rows * (1.0 if rates is None else 0.8),
            softness and softness.rows / unit**2,
            prices and prices.rows * unit,
            *in_units,
        )
        terms = (
            objective.cost,
            objective.anchor,
            prices and prices.bounds,
            softness and softness.bounds,
        )
        self._columns = Columns(system.lo, system.hi, columns * columns, *terms)
        # The weight balances the sizes that the objective suggests for y and the sides for x.
        sides = xp.minimum(abs(lower), abs(upper)) * rows
        sides = xp.where(xp.isfinite(sides), sides, 0.0)
        self._length = 1.0
        self._t_step = 0.0
        pulls = space.zero
        if rates is not None:
            column = xp.maximum(*in_units) * rows
            self._t_step = 0.25 / A.team.read(A.team.total(column @ column))[0]
            pulls = space.zero + 4 * self._t_step
        elif objective.cost is not None:
            pulls = (objective.cost * columns) @ (objective.cost * columns)
        elif prices is not None:
            each = xp.where(xp.isfinite(prices.rows), prices.rows * unit / rows, 0.0)
            pulls = 0.01 * A.team.total(each @ each)
        pull, size = A.team.read(pulls, A.team.total(sides @ sides))
        self._weight = math.sqrt(pull / size) if pull and size else 1.0

    def checks(self, x: Array, t: float = 0.0) -> Iterator[Check]:
        """Step for ever, and yield T(z) after every few steps."""
        system = self._system
        A = self._system.operator
        space = self._system.space
        passes = dual_step_of(A, self._rows)
        total = 0
        first = math.inf
        last = math.inf
        steps = _TUNED.steps_per_check
        y, gradient = (space.full(size, 0.0) for size in A.shape)
        anchor = _State(x, y, (space.zero + t, space.zero))
        while True:
            z = _State(1.0 * anchor.x, 1.0 * anchor.y, tuple(1.0 * v for v in anchor.t))
            for done in itertools.count(steps, steps):
                z = self._steps(passes, z, anchor, range(done - steps + 1, done + 1))
                system.tally.spend((steps + 6) * step_price(system), steps + 3)
                check, new, new_gradient, (far_x, far_y), norm = self._check(z, anchor, gradient)
                # A's norm was estimated from below. If that was too low, z runs away along the
                # direction that shows it, so go back and take shorter steps.
                if unstable := norm * self._length > 1:
                    self._length = _STEP_MARGIN / norm
                    break
                yield check
                total = total + steps
                rising = check.error > last
                last = check.error
                fallen = check.error <= (_NECESSARY_DECAY if rising else _SUFFICIENT_DECAY) * first
                if fallen or done >= _ARTIFICIAL_RESTART * total:
                    break
            if unstable:
                continue
            falling = check.error < first / 2
            anchor = new
            gradient = new_gradient
            first = check.error
            if self._has_objective and far_x > 0 < far_y:
                # Move towards the weight at which x and y have come as far.
                change = math.sqrt(far_y / far_x) / self._weight
                self._weight *= math.sqrt(min(max(change, 1e-2), 1e2))
            elif not self._has_objective and max(check.gaps) <= 0 and falling:
                # If there is a solution, y = 0 is optimal. Going back to it saves most steps.
                anchor = anchor._replace(y=0 * anchor.y)
                gradient = 0 * gradient

    def _steps(self, passes: DualStep, z: _State, anchor: _State, counts: range) -> _State:
        system = self._system
        A = self._system.operator
        x, y, t = z
        primal = self._length / self._weight
        dual = self._length * self._weight
        for k in counts:
            y, parts, pull = passes.step(x, t[0], y, anchor.y, dual, part := k / (k + 1))
            arguments = self._columns, x, anchor.x, parts, passes.accumulates, primal, part
            x, *passes.zeros = system.fuse(_primal, *arguments, out=(x, *parts))
            if self._t_step:
                numbers = A.team.total(pull), self._t_step * primal, part
                t = system.fuse(_scalar, t, anchor.t, *numbers, out=t)
            poll()
        return _State(x, y, t)

    def _check(
        self, z: _State, anchor: _State, gradient: Array
    ) -> tuple[Check, _State, Array, tuple[float, float], float]:
        """Also return T(z), its A^T y, how far x and y have come, and a floor on the norm."""
        system = self._system
        A = self._system.operator
        t, pull = z.t
        primal = self._length / self._weight
        dual = self._length * self._weight
        y, change, new_pull, *of_y = system.fuse(
            _dual_check, self._rows, A.matvec(z.x), z.y, anchor.y, t, dual
        )
        gradients = A.rmatvec(z.y), A.rmatvec(y), gradient
        x, *of_x = system.fuse(_primal_check, self._columns, z.x, anchor.x, gradients, primal)
        new_pull = A.team.total(new_pull) if self._t_step else pull
        t = t + self._t_step * primal * (1 - 2 * new_pull + pull)
        sweep = self._system.sweeper.sweep(x)
        sums = A.team.read(
            *map(A.team.total, of_y), *of_x, t, sweep.squares / 2, sweep.distance, sweep.count
        )
        dy, far_y, *limits = sums[:4]
        dx, far_x, *floors, cross, size = sums[4:10]
        error = math.sqrt(max(0.0, dx / primal + dy / dual + 2 * cross))
        gaps = floors[0] - limits[0], floors[1] - limits[1]
        check = Check(x, sums[10], y, change, gaps, error, sums[11], sums[12], sums[13], size)
        # Differences at the level of rounding say nothing of the norm.
        norm = abs(cross) / math.sqrt(dx * dy) if dx * dy > _NOISE * far_x * far_y > 0 else 0.0
        return check, _State(x, y, (t, new_pull)), gradients[1], (far_x, far_y), min(norm, 2.0)
