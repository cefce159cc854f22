"""`least_squares`: the x that minimises the weighted residual."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.metric import checked_metric
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule
from linfeas_gpu._questions.fit_within import fit_within
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.prepare import moved
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._questions.shared.within import narrowed
from linfeas_gpu._records.fit import FitState, LeastSquaresResult
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._search.least_squares.fitting import FitLoop, Fitting
from linfeas_gpu._show.messages import FITS

_MAX_ITER = 100_000
# Up to this many variables, a fit of float32 data is held to float64's tolerance. That is cheap,
# and with a looser one a badly conditioned fit is far out.
_FEW_VARIABLES = 1000


def least_squares(
    A: Any,
    b: Any,
    M: Any = None,
    *,
    relaxation: Relaxation | None = None,
    tol: float | None = None,
    max_iter: int | None = _MAX_ITER,
    backend: str | None = None,
    bounds: Any = None,
    x0: Any = None,
    noise: Any = None,
    callback: Callable[[FitState], object] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    comm: Any = None,
    verbose: bool | Callable[[Stretch], object] = False,
    within: Problem | Any = None,
) -> LeastSquaresResult:
    """Minimise ``(b - A x)^T M (b - A x)``. Without bounds and `x0`, return the smallest such x.

    A small fit is direct. A large one takes conjugate gradients, or with bounds, L-BFGS steps.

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
        its own terms: by default 1e-12, or 1e-6 if A is float32 and wide or matrix-free.
    noise
        The standard deviation of b, one number or one a row. Stop at the first iterate for which
        the root mean square of ``(b - A x) / noise`` is at most 1.
    within
        A `Problem` or a model: the fit is the best among its solutions. If it has none, the
        result's `verdict` proves that. `tol` is then the relative gap in the residual, 1e-6.
    callback
        Gets a state with `x`, `iteration` and `residual`. A true return value stops the run.
    max_iter, backend, bounds, x0, time_limit, progress, comm, verbose
        As for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.least_squares([[1, 1], [1, 1]], [1, 3]).x.round(9)
    array([1., 1.])
    """
    if within is not None:
        fit = without_sides(A, b, bounds)
        early = noise is not None or relaxation is not None
        limits = {"max_iter": None if max_iter == _MAX_ITER else max_iter, "time_limit": time_limit}
        shown = {"callback": callback, "progress": progress, "verbose": verbose}
        within = narrowed(within, fit, early)
        return fit_within(
            fit, b, M, within, tol, x0=x0, backend=backend, comm=comm, **limits, **shown
        )
    omegas = None
    with Session(comm, verbose) as session:
        try:
            with session.together():
                if relaxation is not None:
                    omegas = schedule(
                        checked_relaxation(relaxation, allow_two=False), allow_two=False
                    )
                problem = without_sides(A, b, bounds)
                tol = fit_tolerance(problem, tol)
                options = Options.checked(problem, tol, 0.0, max_iter, time_limit, callback)
                session.open(problem, options, backend, x0)
            session.start({"relaxation (given or not)": omegas is not None}, progress)
            session.state = FitState
            fitting = _fitting(session, session.build(), b, M, noise)
            x = fitting.system.project(session.x0)
            loop = session.loop(fitting.system, x, FitLoop)
            loop.fitting = fitting
            outcome = loop.run(
                fitting.iterates(
                    x, omegas, direct=callback is None and max_iter in (None, _MAX_ITER)
                )
            )
        except (Stop, KeyboardInterrupt) as cause:
            outcome = session.unstarted(cause)
        return LeastSquaresResult(
            x=session.give_back(outcome.point.x, point=True),
            success=outcome.reason in ("converged", "noise"),
            residual=outcome.point.distance,
            iterations=len(outcome.history) - 1,
            message=FITS[outcome.reason] + "".join(session.remarks),
            backend=session.backend,
            stages=session.tally.totals(),
            _interrupted=outcome.reason == "interrupted",
        )


def fit_tolerance(problem: Problem, tol: Any) -> float:
    loose = problem.shape[1] > _FEW_VARIABLES or checks.is_matrix_free(problem.A)
    usual = 1e-6 if loose and checks.is_single(problem.A) else 1e-12
    return usual if tol is None else checks.non_negative("tol", tol)


def without_sides(A: Any, b: Any, bounds: Any) -> Problem:
    """A matrix-free A takes its array type from the sides, so they are b's kind of zeros."""
    sides: Any = 0.0
    if checks.is_matrix_free(A) and hasattr(A, "shape"):
        home = checks.home_for(A, b)
        with home.space.activate():
            sides = home.give_back(home.space.full(int(A.shape[0]), 0.0), home.space)
    return Problem(A, sides, bounds=bounds)


def _fitting(session: Session, system: System, b: Any, M: Any, noise: Any) -> Fitting:
    A = system.operator
    space = system.space
    xp = system.xp
    problem = session.problem
    p = A.shape[0]
    labels = problem._rows
    metric = None if M is None else checked_metric(labels.aligned("M", M), A, False, masks=True)
    masses = None if metric is None else metric.diagonal
    with session.together():
        b = checks.real_array("b", labels.aligned("b", b), space)
        if masses is not None and math.prod(b.shape) == p and b.ndim < 2:
            b = xp.where(masses > 0, xp.reshape(b, (p,)), 0.0)
        b = checks.finite_vector("b", b, p, space)
        each = None if noise is None else per_row("noise", noise, problem, 0.0)
    if each is not None:
        noise = (
            float(noise)
            if isinstance(noise, numbers.Real)
            else moved(each, problem._home.space, space)
        )
    return Fitting(system, b, metric and metric.times, masses, noise)
