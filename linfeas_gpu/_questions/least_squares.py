"""`least_squares`: the x that minimises the weighted residual."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from linfeas_gpu._device.clock import Stop
from linfeas_gpu._device.power import largest_eigenvalue
from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Rows
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Checked, as_returned
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.metric import checked_metric, diagonal_metric
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.prepare import moved
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._search.objectives.least_squares import (
    Fit,
    Weighted,
    bounded_descent,
    column_scaling,
    conjugate_gradients,
    richardson,
)
from linfeas_gpu._show.cards import Card, as_html, as_text, counted

_MESSAGES = {
    "converged": "The normal equations hold to the tolerance.",
    "noise": "The residual is within the noise. Going on would fit the noise.",
    "max_iter": "Not converged: raise max_iter, or scale A's columns if it is ill conditioned.",
    "stalled": "Not converged: progress stopped. Raise tol, or scale A's columns.",
    "time_limit": "Not converged: the time limit was reached. Pass x0=result.x to carry on.",
    "callback": "The callback stopped the run.",
    "interrupted": "The run was interrupted. Pass x0=result.x to carry on.",
    "overflow": "The numbers left the range of float64. Rescale A or b.",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LeastSquaresResult:
    """The outcome of `least_squares`. `residual` is ``sqrt((b - A x)^T M (b - A x))``."""

    x: Array
    success: bool
    residual: float
    iterations: int
    message: str
    backend: str

    def _card(self) -> Card:
        facts = {"residual": f"{self.residual:.6g}"}
        facts["work"] = f"{counted(self.iterations, 'iteration')}, on {self.backend}"
        return Card("fitted" if self.success else "undecided", self.message, facts, {})

    def __repr__(self) -> str:
        return as_text(self._card())

    def _repr_html_(self) -> str:
        return as_html(self._card())


@dataclass(frozen=True)
class FitState:
    """What a callback of `least_squares` sees. `x` is its own copy."""

    x: Array
    iteration: int
    residual: float


def least_squares(
    A: Any,
    b: Any,
    M: Any = None,
    *,
    relaxation: Relaxation | None = None,
    tol: float | None = None,
    max_iter: int | None = 100_000,
    backend: str | None = None,
    bounds: Any = None,
    x0: Any = None,
    noise: Any = None,
    callback: Callable[[FitState], object] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    comm: Any = None,
) -> LeastSquaresResult:
    """Minimise ``(b - A x)^T M (b - A x)``. Without bounds and `x0`, return the smallest such x.

    The method is conjugate gradients, or with bounds, projected quasi-Newton descent.

    Parameters
    ----------
    A, b
        A matrix, as for `solve`, and one finite value a row.
    M
        Symmetric positive definite: a vector (the diagonal) or a matrix. None is the identity. A
        zero in a diagonal masks its row, whose b may then be NaN.
    relaxation
        Selects Theorem 1's slow iteration, ``x + (omega / rho) * A^T M (b - A x)``. It is omega in
        (0, 2): a number, a sequence whose last value goes on, or a function of k.
    tol
        Stop when ``A^T M (b - A x)`` has shrunk by this factor, and each entry is this small beside
        its own terms: by default 1e-12, or 1e-6 if A is float32.
    noise
        The standard deviation of b, one number or one a row. Stop at the first iterate for which
        the root mean square of ``(b - A x) / noise`` is at most 1.
    callback
        Gets a state with `x`, `iteration` and `residual`. A true return value stops the run.
    max_iter, backend, bounds, x0, time_limit, progress, comm
        As for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.least_squares([[1, 1], [1, 1]], [1, 3]).x.round(9)
    array([1., 1.])
    """
    omegas = None
    with Session(comm) as session:
        try:
            with session.together():
                if relaxation is not None:
                    omegas = schedule(
                        checked_relaxation(relaxation, allow_two=False), allow_two=False
                    )
                problem = _without_sides(A, b, bounds)
                tol = (1e-6 if checks.is_single(problem.A) else 1e-12) if tol is None else tol
                options = Options.checked(problem, tol, 0.0, max_iter, time_limit, callback)
                session.open(problem, options, backend, x0)
            session.start({"relaxation (given or not)": omegas is not None}, progress)
            session.state = FitState
            fitting = _Fitting(session, session.build(), b, M, noise)
            x = fitting.system.project(session.x0)
            loop = session.loop(fitting.system, x, _FitLoop)
            loop.fitting = fitting
            outcome = loop.run(fitting.iterates(x, omegas))
        except (Stop, KeyboardInterrupt) as cause:
            outcome = session.unstarted(cause)
        return LeastSquaresResult(
            x=session.give_back(outcome.point.x, point=True),
            success=outcome.reason in ("converged", "noise"),
            residual=outcome.point.distance,
            iterations=len(outcome.history) - 1,
            message=_MESSAGES[outcome.reason] + "".join(session.remarks),
            backend=session.backend,
        )


def _without_sides(A: Any, b: Any, bounds: Any) -> Problem:
    """A matrix-free A takes its array type from the sides, so they are b's kind of zeros."""
    sides: Any = 0.0
    if checks.is_matrix_free(A) and hasattr(A, "shape"):
        home = checks.home_for(A, b)
        with home.space.activate():
            sides = home.give_back(home.space.full(int(A.shape[0]), 0.0), home.space)
    return Problem(A, sides, bounds=bounds)


class _FitLoop(Loop):
    """An iterate's distance is its residual here, and the fitting says when it has ended."""

    fitting: _Fitting

    def _judge(self, iterate: Iterate, iteration: int) -> Outcome | None:
        return self._wind_up(self.fitting.ended) if self.fitting.ended else None

    def _wind_up(self, reason: str) -> Outcome:
        system = self._system
        system.operator.stop_watching()
        x = as_returned(system, self._latest.x)
        (squares,) = system.operator.read(system.sweeper.sweep(x).squares)
        return self._outcome(reason, Checked(x, math.sqrt(max(squares, 0.0)), False))


class _Fitting:
    ended: str | None = None

    def __init__(self, session: Session, system: System, b: Any, M: Any, noise: Any) -> None:
        A, space, xp, labels = system.operator, system.space, system.xp, session.problem._rows
        p, one = A.shape[0], space.full(A.shape[0], 1.0)
        metric = None if M is None else checked_metric(labels.aligned("M", M), A, False, masks=True)
        self._M = diagonal_metric(one) if metric is None else metric.times
        masses = None if metric is None else metric.diagonal
        self._used = used = one > 0 if masses is None else masses > 0
        with session.together():
            b = checks.real_array("b", labels.aligned("b", b), space)
            b = (
                xp.where(used, xp.reshape(b, (p,)), 0.0)
                if math.prod(b.shape) == p and b.ndim < 2
                else b
            )
            self._b = b = checks.finite_vector("b", b, p, space)
            self._noise = None if noise is None else per_row("noise", noise, session.problem, 0.0)
        if self._noise is not None:
            self._noise = moved(self._noise, session.problem._home.space, space)
        self._plain_noise = (
            float(noise) if metric is None and isinstance(noise, numbers.Real) else None
        )

        def fitting(side: Array) -> System:
            rows = Rows(
                xp.where(used, side, -math.inf), xp.where(used, side, math.inf), one, masses
            )
            fit = replace(system, rows=rows)
            if metric is not None and masses is None:
                fit.sweeper = Weighted(A, rows, metric.times)
            return fit

        self.system, self._curvature = fitting(b), fitting(0 * b)
        self._weights = one if masses is None else xp.sqrt(masses)
        self._columns, self._goal = A.column_norms(self._weights), 0.0

    def iterates(self, x: Array, omegas: Iterator[float] | None) -> Iterator[Iterate]:
        system, A = self.system, self.system.operator
        pull = A.rmatvec(self._M(self._b))
        if omegas is not None:
            fits = richardson(system, x, largest_eigenvalue(A, self._M, 1e-4, 1000)[0], omegas)
        else:
            P = column_scaling(system, self._weights, self._columns)
            curvature, goal = self._curvature.sweeper, lambda: self._goal
            fits = (
                bounded_descent(system, x, P)
                if system.bounded
                else conjugate_gradients(system, curvature, x, P, goal)
            )
        first, size, self._count = A.read(
            pull @ pull, self._columns @ self._columns, A.total(system.space.count(self._used))
        )
        for k, fit in enumerate(fits):
            if not k:  # With b orthogonal to A's range, even the first gradient is noise.
                self._goal = max(
                    system.tol**2 * (first or fit.steepness), A.precision**2 * size * fit.squares
                )
            self.ended = (
                "noise" if self._within_noise(fit) else "converged" if self._holds(fit) else None
            )
            yield Iterate(fit.x, math.sqrt(max(fit.squares, 0.0)))

    def _within_noise(self, fit: Fit) -> bool:
        system, noise = self.system, self._noise
        if noise is None or (
            self._plain_noise is not None
            and fit.squares > 1.001 * self._count * self._plain_noise**2
        ):
            return False
        r = system.xp.where(
            self._used, system.operator.matvec(as_returned(system, fit.x)) - self._b, 0.0
        )
        r = system.xp.where(r == 0, 0.0, r / noise)
        return system.operator.read(system.operator.total(r @ r))[0] <= self._count

    def _holds(self, fit: Fit) -> bool:
        """A small gradient is not enough: a small column's part of it would go unnoticed."""
        if fit.gradient is None or fit.steepness > self._goal:
            return False
        A, space, xp = self.system.operator, self.system.space, self.system.xp
        sizes = abs(self._M(self._b)) + abs(self._M(A.matvec(fit.x)))
        rounding = xp.sqrt(A.total(sizes @ space.ratio(sizes, self._weights**2))) * self._columns
        rounding = rounding + A.column_norms(self._weights**2 * A.row_norms(fit.x))
        limit = self.system.tol * A.column_norms(sizes) + 50 * A.precision * rounding
        (excess,) = A.read(space.largest(space.ratio(abs(fit.gradient), limit)))
        if excess > 1:
            self._goal = fit.steepness / min(excess, 100.0) ** 2
        return excess <= 1
