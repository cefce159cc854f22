"""The question of the best fit within bounds."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import Unscaled
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.metric import checked_metric
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._inputs.relaxation import Relaxation, schedule
from linfeas_gpu._records.fit import FitState, LeastSquaresResult
from linfeas_gpu._records.problem import Borrowing, Problem
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.prepare import moved, warn
from linfeas_gpu._run.question import Question
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.least_squares import fitting as methods
from linfeas_gpu._show.messages import FITS

_MAX_ITER = 100_000
_BEYOND_LEAN = Reason.STALLED, Reason.ROUNDING, Reason.OVERFLOW
# Up to this many variables, a fit of float32 data is held to float64's tolerance. That is cheap,
# and with a looser one a badly conditioned fit is far out.
_FEW_VARIABLES = 1000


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


def fitted(fit: Problem, question: Fitting, options: Options) -> LeastSquaresResult:
    most = _MAX_ITER if options.max_iter is None else options.max_iter
    return run(question, fit, replace(options, tol=fit_tolerance(fit, options.tol), max_iter=most))


@dataclass(frozen=True)
class Fitting(Question[LeastSquaresResult]):
    """Its problem has the matrix and the bounds."""

    name = "least_squares"

    b: Any
    M: Any = None
    relaxation: Relaxation | None = None
    noise: Any = None

    def agreed(self) -> dict[str, Any]:
        return {"relaxation (given or not)": self.relaxation is not None}

    def unanswered(self, session: Session, reason: Reason) -> LeastSquaresResult:
        return _report(session, session.unstarted(reason))

    def answer(self, session: Session) -> LeastSquaresResult:
        x = session.x0
        loop = None
        if (lean := self._lean_system(session)) is not None:
            noise = None if self.noise is None else checks.non_negative("noise", self.noise)
            loop = session.loop(methods.FitLoop, lean, x, _state)
            loop.fitting = lean_fit = methods.LeanFitting(lean, noise)
            outcome = loop.run(lean_fit.iterates(x))
            if outcome.reason not in _BEYOND_LEAN:
                return _report(session, outcome)
            if not session.can_widen:
                return _report(session, replace(outcome, reason=Reason.MEMORY_LIMIT))
            x = outcome.point.x if math.isfinite(outcome.point.distance) else x
            session.clock.watch()

        # A fit has no use for row norms, which for a large operator would cost dozens of products.
        is_large = not session.operator.is_split and session.large_operator is not None
        system = session.without_norms() if is_large else session.build()[0]
        fitting = _fitting(session, system, self.b, self.M, self.noise)
        system = fitting.system
        x = system.project(system.space.asarray(x))
        loop = loop.again(system, x) if loop else session.loop(methods.FitLoop, system, x, _state)
        loop.fitting = fitting
        omegas = None if self.relaxation is None else schedule(self.relaxation, allow_two=False)
        may_be_direct = session.options.callback is None and session.options.max_iter == _MAX_ITER
        outcome = loop.run(fitting.iterates(x, omegas, may_be_direct))
        if outcome.reason is Reason.STALLED and not session.operator.is_adjoint():
            warn("A.rmatvec is not the adjoint of A.matvec")
        return _report(session, outcome)

    def _lean_system(self, session: Session) -> Unscaled | None:
        problem = session.problem
        space = problem._home.space
        is_plain = self.M is None and self.relaxation is None
        if not (is_plain and isinstance(self.noise, numbers.Real | None)):
            return None
        if session.large_operator is None or session.operator.is_split:
            return None
        with space.activate():
            if not any(bool(space.xp.any(space.xp.isfinite(v))) for v in (problem.lo, problem.hi)):
                return None
            b = problem._rows.aligned("b", self.b)
            side = checks.side("b", b, problem.shape[0], space, math.nan, "row", lent=True)
            if not bool(space.xp.all(space.xp.isfinite(side))):
                return None
        return session.unscaled(side, side)


def _state(x: Array, iteration: int, residual: float, *_: None) -> FitState:
    return FitState(x, iteration, residual)


def _report(session: Session, outcome: Outcome) -> LeastSquaresResult:
    return LeastSquaresResult(
        x=session.give_back(outcome.point.x, point=True),
        success=outcome.reason in (Reason.CONVERGED, Reason.NOISE),
        residual=outcome.point.distance,
        history=np.array([*outcome.history[:-1], outcome.point.distance]),
        iterations=len(outcome.history) - 1,
        message=FITS[outcome.reason] + session.remark,
        backend=session.backend,
        stages=session.tally.totals(),
        _interrupted=outcome.reason is Reason.INTERRUPTED,
    )


def _fitting(session: Session, system: System, b: Any, M: Any, noise: Any) -> methods.Fitting:
    A = system.operator
    space = system.space
    xp = system.xp
    problem = session.problem
    p = A.shape[0]
    labels = problem._rows
    metric = None if M is None else checked_metric(labels.aligned("M", M), A, False, masks=True)
    masses = None if metric is None else metric.diagonal
    with session.group.together():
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
    return methods.Fitting(system, b, metric and metric.times, masses, noise)
