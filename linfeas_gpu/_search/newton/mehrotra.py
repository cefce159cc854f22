"""Mehrotra's predictor-corrector method, on the problem that `Objective` describes.

This is Algorithm 14.3 of Nocedal and Wright, *Numerical Optimization* (2006), with the multiple
centrality corrections of Gondzio (1996). `inequalities` has the equations.

To decide a system it minimises the proximity function: every row is soft, and its multiplier y is
its violation. That problem always has a minimum. If the minimum is zero, x solves the system; if
not, y is a Farkas vector. The barrier replaces the 0/1 selection in ``A^T M^k A`` by smooth
weights, which is what lets the violated set change quickly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.linear_systems.refinement import Refinement
from linfeas_gpu._search.newton import formulas, inequalities
from linfeas_gpu._search.newton.inequalities import (
    Inequalities,
    Linearisation,
    RightHandSide,
    Variables,
)
from linfeas_gpu._search.newton.progress import JamDetector, StallDetector, Step
from linfeas_gpu._search.newton.starting_point import (
    PrimalDualIterate,
    Start,
    least_squares_point,
    starting_point,
    widened,
)
from linfeas_gpu._search.presolve.implied import without_implied_bounds
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.interior_point
_RADIUS_AFTER_BREAKDOWN = 0.03  # Times the radius. Less factors better, and moves less.
_LATE_INFEASIBILITY = 1e-6  # Below this, a breakdown also shrinks the proximal radius.
_CAREFUL_FRACTION = 0.95  # Of the way to the boundary, from Mehrotra's start.
_MOST_SIGMA = 0.3  # From Mehrotra's start. Lower presses on after short steps, and jams sooner.
_FIRM_CAP = 1e6  # On rows that seem dependent. Lower needs less refinement.
_FAR_GAP = 1e-4  # Down to this, the firm cap may be used. Lower risks a rough ending.
_NEW_ROW_SLACK = 3  # In typical slacks. More disturbs the path less, and lags more.
_LONG_STEP = 0.8  # A longer step is not worth a corrector.
_AIM_FACTOR = 1.3  # With the next, how much longer a step a corrector aims at.
_AIM_INCREASE = 0.2  # Bolder aims gain more, and fail more often.
_LEAST_CORRECTOR_GAIN = 1.02  # A corrector that gains less is dropped.


class _Residuals(NamedTuple):
    x: Array  # within its hard bounds, unless it strays
    y: Array  # in the caller's scaling
    inequalities: Linearisation
    equations: Array
    squares: tuple[Array, Array]  # of the inequalities' residuals, and of the equations'


class _Factored(NamedTuple):
    factors: Refinement
    C: Array
    R: Array
    compliance: Array
    gradient: Array  # of the Lagrangian


class _Solution(NamedTuple):
    """A solution of the Newton equations with t held still."""

    dx: Array
    dy: Array
    d_dual: Array
    pull_on_t: Array
    duals_pull_on_t: Array


class _Direction(NamedTuple):
    side: RightHandSide
    dx: Array
    dy: Array
    dt: Array
    variables: Variables
    primal_length: Array
    dual_length: Array


def proximity(system: System, masses: Array | None = None) -> Objective:
    """Return the objective f, with these masses."""
    p, n = system.operator.shape
    softness = system.space.full(p, 1.0) if masses is None else 1 / masses
    return Objective(softness=PerMember(system.space.full(n, 0.0), softness))


def interior_point(
    system: System, systems: NewtonSystems, objective: Objective, start: Start
) -> Iterator[Step]:
    """Yield steps until they stop helping."""
    strays = start.slack is None
    method = PredictorCorrector(system, systems, objective, strays).started(start)
    stall = StallDetector()
    jam = JamDetector()
    while stall.admits(step := method.measure()):
        yield step
        if strays and jam.sees_jam(step):
            method.widen()
            stall.restart()
        elif stall.stalled or not method.advance():
            return


class PredictorCorrector:
    """Call `measure`, and then `advance` or `widen`, in turn.

    From Mehrotra's starting point x `strays` outside its bounds, which lets the slacks of a narrow
    box be as large as any others. Bounds that the rows imply are then left out.
    """

    point: PrimalDualIterate

    def __init__(
        self, system: System, systems: NewtonSystems, objective: Objective, strays: bool = False
    ) -> None:
        space = system.space
        xp = system.xp
        n = system.operator.shape[1]
        self._system = system
        self._systems = systems
        self._objective = objective
        self._caps = list(_TUNED.row_caps)
        self._fraction = _TUNED.fraction_to_boundary
        self._correctors = systems.correctors
        self._most_sigma = 1.0
        self._radius = _TUNED.proximal_radius
        needed = replace(system, hi=without_implied_bounds(system)) if strays else system
        self._inequalities = bounds = Inequalities(needed, objective, strays)
        self._constants = bounds.constants
        self._pairs = bounds.complementary_pairs()
        #: The curvature, over mu, that rows outside this system would add for each variable.
        self.outside_curvature: Array = 0.0

        sides = xp.where(bounds.is_equation, bounds.lower, 0.0)
        softness = bounds.softness[:n]
        spring = space.ratio(space.zero + 1, xp.where(bounds.is_equation[:n], softness, 0.0))
        self._columns = formulas.Columns(
            slots=bounds.of_variables,
            lo=xp.where(bounds.is_hard[:n], system.lo, -math.inf),
            hi=xp.where(bounds.is_hard[:n], system.hi, math.inf),
            strays=strays,
            free=xp.astype(~(bounds.is_equation[:n] & bounds.is_hard[:n]), xp.float64),
            spring=None if space.first(softness > 0) is None else spring,
            side=sides[:n],
            softness=softness,
            anchor=objective.anchor,
            cost=objective.cost,
        )
        self._rows = formulas.UnitRows(
            slots=bounds.of_rows,
            unit=system.rows.inverse_norms,
            lower=bounds.lower[n:],
            upper=bounds.upper[n:],
            is_equation=xp.astype(bounds.is_equation[n:], xp.float64),
            side=sides[n:],
            softness=bounds.softness[n:],
        )
        if (rate := self._constants.rate) is not None:
            self._slack_to_t = space.ratio(rate, bounds.dot(rate, rate))

    def started(self, start: Start) -> Self:
        system, objective, bounds = self._system, self._objective, self._inequalities
        if start.slack is None:
            self.point = least_squares_point(system, self._systems, objective.cost, bounds, start.x)
            # That start is far from the central path, so its steps need more care.
            self._fraction = _CAREFUL_FRACTION
            self._most_sigma = _MOST_SIGMA
            self._correctors = min(self._correctors + 1, SETTINGS.newton_systems.most_correctors)
        else:
            self.point = starting_point(system, objective, bounds, start)
        return self

    def widen(self) -> None:
        self.point = widened(self._system, self._inequalities, self.point)

    def continuing(self, other: PredictorCorrector, source: Array) -> Self:
        """Go on from a run on other rows. `source` is each row's place there plus 1, or 0."""
        system = self._system
        bounds = self._inequalities
        old = other.point
        xp = system.xp
        n = system.operator.shape[1]
        self._caps = other._caps

        def carried(per_row: Array) -> Array:
            return xp.take(xp.concat([xp.zeros_like(per_row[:1]), per_row]), source)

        # A new inequality starts no nearer than the active rows, however far it is violated.
        values = xp.concat([old.x, self._rows.unit * system.operator.matvec(old.x)])
        least = _NEW_ROW_SLACK * other.typical_slack()
        fresh = bounds.centred(xp.maximum(abs(bounds.slacks(values, old.t)), least), old.mu)
        old_slots = (xp.concat([v[:n], carried(v[n:])]) for v in other._inequalities.slots)
        places = bounds.from_sides(*old_slots)
        variables = Variables._make(
            new if new is None else xp.where(places > 0, system.fuse.pick(kept, places), new)
            for new, kept in zip(fresh, old.variables, strict=True)
        )
        y = inequalities.upper_less_lower(system.fuse, bounds.of_rows, variables.dual)
        self.point = old._replace(
            y=y + self._rows.is_equation * carried(old.y), variables=variables
        )
        return self

    def typical_slack(self) -> Array:
        """Return the slack of the rows that have most of the multipliers' weight."""
        xp = self._system.xp
        mu = self.point.mu
        weights = abs(self.point.y)
        slack = self._system.space.ratio(mu * xp.sum(weights), weights @ weights)
        return xp.where(slack > 0, slack, xp.sqrt(mu))

    def measure(self) -> Step:
        """Find the residuals and the duality measure, with one read from the device."""
        system = self._system
        A = self._system.operator
        point = self.point
        fuse = system.fuse
        system.count_sweep()
        inside, squared_norm, scale, outside = fuse(
            formulas.column_values, self._columns, point.x, point.variables.dual
        )
        x = point.x if self._columns.strays else inside
        activity, of_equations, y, distance, twice_f, soft_size, equation_squares = fuse(
            formulas.row_values, self._rows, A.matvec(x), point.y
        )
        values = system.xp.concat([x, activity])
        residual, weight, complementarity, inequality_squares, shifts_cost = fuse(
            inequalities.linearised, self._constants, point.variables, values, point.t
        )
        squares = A.team.total(inequality_squares), A.team.total(equation_squares)
        self._residuals = _Residuals(x, y, Linearisation(residual, weight), of_equations, squares)
        mu, gap = fuse(
            formulas.duality_measure, A.team.total(complementarity), self._pairs, point.mu
        )
        self.point = point._replace(mu=mu)

        # In the objective's size a square counts twice, as it does in the duality gap.
        if self._objective.softness is not None:
            scale = A.team.total(soft_size) if scale is None else A.team.total(soft_size) + scale
        elif scale is None:
            scale = point.t if shifts_cost is None else A.team.total(shifts_cost)
        twice_f = A.team.total(twice_f)
        distance = A.team.maximum(distance)
        if outside is not None:  # No unit row changes by more than x does on its way inside.
            twice_f = twice_f + outside
            distance = distance + system.xp.sqrt(outside)
        t, twice_f, distance, squared_norm, gap, infeasibility, scale = A.team.read(
            point.t,
            twice_f,
            distance,
            squared_norm,
            gap,
            point.infeasibility,
            scale,
        )
        self._is_late = infeasibility < _LATE_INFEASIBILITY
        self._far = self._objective.cost is not None and gap > _FAR_GAP * abs(scale)
        return Step(
            inside, point.y, t, twice_f / 2, distance, squared_norm, gap, infeasibility, abs(scale)
        )

    def advance(self) -> bool:
        """Take a step, with more regularisation after each breakdown. Return whether one was."""
        while self._caps:
            # Dependent rows make refinement slow. Far from the end, a firmer cap does no harm.
            firm = self._far and self._systems.has_needed_refinement
            try:
                self._step(min(self._caps[0], _FIRM_CAP) if firm else self._caps[0])
            except ArithmeticError:
                del self._caps[0]
                if self._is_late:  # x has little way to go, so it can be held more firmly too.
                    self._radius *= _RADIUS_AFTER_BREAKDOWN
            else:
                return True
        return False

    def _step(self, cap: float) -> None:
        fuse = self._system.fuse
        v = self.point.variables
        at = self._residuals.inequalities
        newton = self._factor(cap)
        per_t = self._response_to_t(newton)

        side = RightHandSide(*fuse(inequalities.affine_side, v, at))
        affine = self._direction(newton, side, per_t, checked=False)
        target = self._centring_target(affine)
        side = RightHandSide(
            *fuse(inequalities.corrector_side, self._constants, v, at, target, affine.variables)
        )
        direction = self._direction(newton, side, per_t, checked=True)
        direction = self._with_centrality_correctors(newton, direction, per_t, target)
        self._update(direction)

    def _factor(self, cap: float) -> _Factored:
        system = self._system
        A = self._system.operator
        point = self.point
        x, y, (_, weight), _, _ = self._residuals
        system.count_sweep()
        pull = formulas.Regularisation(
            point.mu, self.outside_curvature, point.lengths, self._radius
        )
        C, gradient = system.fuse(
            formulas.column_scales,
            self._columns,
            x,
            A.rmatvec(y),
            weight,
            point.variables.dual,
            pull,
        )
        compliance, R, row_scale = system.fuse(
            formulas.row_scales, self._rows, weight, A.row_norms(C), cap
        )
        return _Factored(self._systems.factor(row_scale, C), C, R, compliance, gradient)

    def _solve(
        self,
        newton: _Factored,
        side: RightHandSide,
        gradient: Array | None,
        of_equations: Array | None,
        checked: bool,
    ) -> _Solution:
        system = self._system
        fuse = self._system.fuse
        (f,) = fuse(formulas.column_side, self._columns.slots, side.weighted, newton.C, gradient)
        h, weighted = fuse(
            formulas.row_side,
            self._rows.slots,
            side.weighted,
            newton.R,
            newton.compliance,
            of_equations,
        )
        u, v = newton.factors.solve(f, h, checked)
        dx = newton.C * u
        dy, d_activity = fuse(formulas.row_direction, newton.R, v, newton.compliance, weighted)
        change = system.xp.concat([dx, d_activity])
        weight = self._residuals.inequalities.weight
        duals = fuse(
            inequalities.dual_direction,
            self._constants,
            self.point.variables,
            weight,
            change,
            side.residual,
        )
        return _Solution(dx, dy, *duals)

    def _response_to_t(self, newton: _Factored) -> _Solution | None:
        """t would be a dense column, so it is eliminated by one more solve."""
        if (rate := self._constants.rate) is None:
            return None
        side = RightHandSide(None, None, rate, self._residuals.inequalities.weight * rate)
        return self._solve(newton, side, None, None, checked=False)

    def _direction(
        self, newton: _Factored, side: RightHandSide, per_t: _Solution | None, checked: bool
    ) -> _Direction:
        A = self._system.operator
        fuse = self._system.fuse
        point = self.point
        still = self._solve(newton, side, newton.gradient, self._residuals.equations, checked)
        dx = still.dx
        dy = still.dy
        dt = None
        if per_t is not None:
            slack = self._inequalities.dot(self._slack_to_t, point.variables.slack)
            pulls = map(A.team.total, (per_t.pull_on_t, still.pull_on_t, still.duals_pull_on_t))
            (dt,) = fuse(formulas.t_direction, point.t, point.mu, slack, *pulls)
            (dx,) = fuse(formulas.plus_multiple, dx, dt, per_t.dx)
            (dy,) = fuse(formulas.plus_multiple, dy, dt, per_t.dy)
        *steps, primal_ratio, dual_ratio = fuse(
            inequalities.back_substituted,
            self._constants,
            point.variables,
            side,
            still.d_dual,
            None if per_t is None else per_t.d_dual,
            dt,
        )
        lengths = fuse(
            formulas.step_lengths,
            self._fraction,
            A.team.maximum(primal_ratio),
            A.team.maximum(dual_ratio),
        )
        return _Direction(side, dx, dy, dt, Variables(*steps), *lengths)

    def _centring_target(self, affine: _Direction) -> Array:
        system = self._system
        point = self.point
        step = affine.variables, affine.primal_length, affine.dual_length
        (gap,) = system.fuse(
            inequalities.complementarity_after, self._constants, point.variables, *step
        )
        gap = system.operator.team.total(gap)
        (target,) = system.fuse(
            formulas.centring_target, gap, point.mu, self._pairs, self._most_sigma
        )
        return target

    def _with_centrality_correctors(
        self, newton: _Factored, direction: _Direction, per_t: _Solution | None, target: Array
    ) -> _Direction:
        """Aim at a longer step, by evening out the products that such a step would give."""
        if not self._correctors:
            return direction
        system = self._system
        v = self.point.variables
        at = self._residuals.inequalities
        lengths = system.operator.team.read(direction.primal_length, direction.dual_length)
        for _ in range(self._correctors):
            if min(lengths) > _LONG_STEP:
                break
            aims = (min(_AIM_FACTOR * now + _AIM_INCREASE, 1.0) for now in lengths)
            trial = direction.variables, *aims
            side = system.fuse(
                inequalities.centrality_side, self._constants, v, at, target, direction.side, trial
            )
            corrected = self._direction(newton, RightHandSide(*side), per_t, checked=False)
            longer = system.operator.team.read(corrected.primal_length, corrected.dual_length)
            if not math.prod(longer) > _LEAST_CORRECTOR_GAIN * math.prod(lengths):
                break
            direction = corrected
            lengths = longer
        return direction

    def _update(self, d: _Direction) -> None:
        system = self._system
        fuse = self._system.fuse
        point = self.point
        # A quadratic objective ties x, or the shifts, to the duals.
        coupled: Array = math.inf if self._objective.anchor is not None else -1.0
        if self._objective.softness is not None:
            coupled = system.operator.team.total(
                fuse(formulas.coupling, self._rows.softness, d.dy)[0]
            )
        primal, dual, infeasibility = fuse(
            formulas.final_lengths,
            d.primal_length,
            d.dual_length,
            point.infeasibility,
            coupled,
            *self._residuals.squares,
        )
        variables = Variables(
            *fuse(inequalities.stepped, self._constants, point.variables, d.variables, primal, dual)
        )
        (x,) = fuse(formulas.plus_multiple, point.x, primal, d.dx)
        (y,) = fuse(formulas.multipliers, self._rows, variables.dual, point.y, dual, d.dy)
        t = point.t if d.dt is None else point.t + primal * d.dt
        self.point = PrimalDualIterate(x, t, y, variables, point.mu, infeasibility, point.lengths)
