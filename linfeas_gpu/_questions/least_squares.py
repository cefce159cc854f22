"""`least_squares`: the x that minimises the weighted residual."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable
from typing import Any

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import HOST
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import Unscaled
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.metric import checked_metric
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._inputs.relaxation import Relaxation, checked_relaxation, schedule
from linfeas_gpu._questions.fit_within import fit_within
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.prepare import holds_float32, moved
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._questions.shared.within import narrowed
from linfeas_gpu._records.fit import FitState, LeastSquaresResult
from linfeas_gpu._records.problem import Borrowing, Problem
from linfeas_gpu._search.least_squares.fitting import FitLoop, Fitting, LeanFitting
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
    memory_limit: float | None = None,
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
        limits: dict[str, Any] = {
            "max_iter": None if max_iter == _MAX_ITER else max_iter,
            "time_limit": time_limit,
        }
        shown = {"callback": callback, "progress": progress, "verbose": verbose}
        limits["memory_limit"] = memory_limit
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
                options = Options.checked(
                    problem, tol, 0.0, max_iter, time_limit, callback, memory_limit
                )
                session.open(problem, options, backend, x0)
            session.start({"relaxation (given or not)": omegas is not None}, progress)
            session.state = FitState
            loop = None
            is_plain = M is None and omegas is None and isinstance(noise, numbers.Real | None)
            if is_plain and bounds is not None and (lean := _lean_system(session, b)):
                loop = session.loop(lean, session.x0, FitLoop)
                loop.fitting = lean_fit = LeanFitting(lean, _noise_level(noise))
                outcome = loop.run(lean_fit.iterates(session.x0))
            if loop is None or session.widens(outcome):
                fitting = _fitting(session, _system(session), b, M, noise)
                x = fitting.system.project(session.x0)
                loop = (
                    loop.again(fitting.system, x)
                    if loop
                    else session.loop(fitting.system, x, FitLoop)
                )
                loop.fitting = fitting
                direct = callback is None and max_iter in (None, _MAX_ITER)
                outcome = loop.run(fitting.iterates(x, omegas, direct))
            if outcome.reason == "stalled" and not session.operator.is_adjoint():
                warnings.warn("A.rmatvec is not the adjoint of A.matvec", stacklevel=2)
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
    home = checks.home_for(A, b) if checks.is_matrix_free(A) else None
    if home is None or not hasattr(A, "shape") or (home.space is HOST and home.export is None):
        return Problem(A, 0.0, bounds=bounds)
    with home.space.activate():
        zeros = home.give_back(home.space.full(int(A.shape[0]), 0.0), home.space, single=True)
    return Borrowing(A, zeros, bounds=bounds)


def _noise_level(noise: Any) -> float | None:
    return None if noise is None else checks.non_negative("noise", noise)


def _lean_system(session: Session, b: Any) -> Unscaled | None:
    if session.large_operator is None or session.operator.is_split:
        return None
    problem = session.problem
    space = problem._home.space
    with space.activate():
        b = problem._rows.aligned("b", b)
        side = checks.side("b", b, problem.shape[0], space, math.nan, "row", lent=True)
        if not bool(space.xp.all(space.xp.isfinite(side))):
            return None
    return session.unscaled(side, side)


def _system(session: Session) -> System:
    """A fit has no use for row norms, which for a large operator would cost dozens of products."""
    A, problem = session.operator, session.problem
    if A.is_split or session.large_operator is None:
        return session.build()
    session.reserve(optimising=False)
    space = A.space
    session.x0 = space.asarray(session.x0)
    lo, hi = (space.asarray(moved(v, problem._home.space, space)) for v in (problem.lo, problem.hi))
    session.single = session.single and holds_float32(space, lo, hi)
    nothing = Rows(None, None, None)
    return System(A, nothing, lo, hi, session.options.tol, session.single, tally=session.tally)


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
