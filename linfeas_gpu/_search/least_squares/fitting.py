"""Chooses the iteration for a least-squares fit, and tells when it has ended."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

from linfeas_gpu._device.matrix.power import largest_eigenvalue
from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.clock import Reason, clock
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import Unscaled
from linfeas_gpu._engine.verdict import Checked, as_returned
from linfeas_gpu._search.active_set.least_squares import affordable, direct_fit
from linfeas_gpu._search.lean.descent import LeanDescent
from linfeas_gpu._search.least_squares.iterations import (
    Fit,
    Weighted,
    bounded_descent,
    column_scaling,
    conjugate_gradients,
    richardson,
)


class FitLoop(Loop):
    """An iterate's distance is its residual here, and the fitting says when it has ended."""

    fitting: Fitting | LeanFitting

    def _watch(self, iterate: Iterate) -> Outcome | None:
        return self._wind_up(self.fitting.ended) if self.fitting.ended else None

    def _wind_up(self, reason: Reason) -> Outcome:
        clock().stop_watching()
        x, residual = self.fitting.measured(self._latest)
        return self._outcome(reason, Checked(x, residual, False))


class LeanFitting:
    """The first steps of a bounded fit on a large operator. They can end only at the noise."""

    ended: Reason | None = None

    def __init__(self, system: Unscaled, noise: float | None) -> None:
        self._system = system
        self._goal = -1.0 if noise is None else noise * math.sqrt(system.operator.shape[0])

    def iterates(self, x: Array) -> Iterator[Iterate]:
        for iterate in LeanDescent(self._system).fitting(x):
            self.ended = Reason.NOISE if iterate.distance <= self._goal else None
            yield iterate

    def measured(self, latest: Iterate) -> tuple[Array, float]:
        return latest.x, latest.distance


class Fitting:
    ended: Reason | None = None

    def __init__(
        self,
        system: System,
        b: Array,
        M: Callable[[Array], Array] | None,
        masses: Array | None,
        noise: Array | float | None,
    ) -> None:
        """`masses` is M's diagonal, if it has nothing else. A float is the noise of every row."""
        A = system.operator
        xp = system.xp
        one = system.xp.ones_like(b)
        self._b = b
        self._M = M or (lambda v: v)
        self._full = M is not None and masses is None
        self._used = used = one > 0 if masses is None else masses > 0
        self._noise = noise
        self._plain_noise = noise if M is None and isinstance(noise, float) else None

        def fitting(side: Array) -> System:
            rows = Rows(
                xp.where(used, side, -math.inf), xp.where(used, side, math.inf), one, masses
            )
            fit = replace(system, rows=rows)
            if self._full:
                fit.sweeper = Weighted(A, rows, self._M)
            return fit

        self.system = fitting(b)
        self._curvature = fitting(0 * b)
        self._weights = one if masses is None else xp.sqrt(masses)
        self._goal = 0.0
        #: Whether norms cost products, so that they are taken only once an ending depends on them.
        self._frugal = system.rows.inverse_norms is None

    @cached_property
    def _columns(self) -> Array:
        return self.system.operator.column_norms(self._weights)

    def measured(self, latest: Iterate) -> tuple[Array, float]:
        """Return the point as the caller gets it, and its residual."""
        A = self.system.operator
        x = as_returned(self.system, latest.x)
        r = self.system.xp.where(self._used, A.matvec(x) - self._b, 0.0)
        return x, math.sqrt(max(A.team.read(A.team.total(r @ self._M(r)))[0], 0.0))

    def iterates(self, x: Array, omegas: Iterator[float] | None, direct: bool) -> Iterator[Iterate]:
        system = self.system
        A = self.system.operator
        pull = A.rmatvec(self._M(self._b))
        system.tally.enter(
            "richardson" if omegas else "lbfgs" if system.bounded else "conjugate_gradients"
        )
        if direct and omegas is None and self._noise is None and affordable(system):
            system.tally.enter("active_set")
            yield Iterate(x, math.sqrt(max(A.team.read(system.sweeper.sweep(x).squares)[0], 0.0)))
            x = direct_fit(system, self._M if self._full else None, self._b, x)
            fit = next(bounded_descent(system, x, None))
            self._goal = math.inf
            self.ended = Reason.CONVERGED if self._holds(fit) else None
            yield Iterate(x, math.sqrt(max(fit.squares, 0.0)))
        if omegas is not None:
            fits = richardson(system, x, largest_eigenvalue(A, self._M, 1e-4, 1000)[0], omegas)
        else:
            scalable = system.bounded or not self._frugal
            P = column_scaling(system, self._weights, self._columns) if scalable else None
            curvature = self._curvature.sweeper
            fits = (
                bounded_descent(system, x, P)
                if system.bounded
                else conjugate_gradients(system, curvature, x, P, lambda: self._goal)
            )
        columns = pull * 0 if self._frugal else self._columns
        first, size, self._count = A.team.read(
            pull @ pull, columns @ columns, A.team.total(system.space.count(self._used))
        )
        for k, fit in enumerate(fits):
            if not k:  # With b orthogonal to A's range, even the first gradient is noise.
                wanted = system.tol**2 * (first or fit.squared_gradient)
                self._goal = max(wanted, A.precision**2 * size * fit.squares)
            self.ended = (
                Reason.NOISE
                if self._within_noise(fit)
                else Reason.CONVERGED
                if self._holds(fit)
                else None
            )
            yield Iterate(fit.x, math.sqrt(max(fit.squares, 0.0)))
        if self._frugal:
            self._goal = math.inf
            self.ended = Reason.CONVERGED if self._holds(fit) else None
            yield Iterate(fit.x, math.sqrt(max(fit.squares, 0.0)))

    def _within_noise(self, fit: Fit) -> bool:
        system = self.system
        noise = self._noise
        if noise is None or (
            self._plain_noise is not None
            and fit.squares > 1.001 * self._count * self._plain_noise**2
        ):
            return False
        r = system.xp.where(
            self._used, system.operator.matvec(as_returned(system, fit.x)) - self._b, 0.0
        )
        r = system.xp.where(r == 0, 0.0, r / noise)
        return system.operator.team.read(system.operator.team.total(r @ r))[0] <= self._count

    def _holds(self, fit: Fit) -> bool:
        """A small gradient is not enough: a small column's part of it would go unnoticed."""
        if fit.gradient is None or fit.squared_gradient > self._goal:
            return False
        A = self.system.operator
        space = self.system.space
        xp = self.system.xp
        sizes = abs(self._M(self._b)) + abs(self._M(A.matvec(fit.x)))
        rounding = (
            xp.sqrt(A.team.total(sizes @ space.ratio(sizes, self._weights**2))) * self._columns
        )
        rounding = rounding + A.column_norms(self._weights**2 * A.row_norms(fit.x))
        limit = self.system.tol * A.column_norms(sizes) + 50 * A.precision * rounding
        (excess,) = A.team.read(space.largest(space.ratio(abs(fit.gradient), limit)))
        if excess > 1:
            self._goal = fit.squared_gradient / min(excess, 100.0) ** 2
        return excess <= 1 and (not self._frugal or A.is_adjoint())
