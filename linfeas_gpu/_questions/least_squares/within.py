"""`least_squares(within=)`: the best fit among a problem's solutions.

That is the least repair, in the 2-norm, of the problem with the equations ``A x = b`` added, where
only those may move. A small fit that is well conditioned is a projection, and is tried so first.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._engine.verdict import check_point
from linfeas_gpu._inputs import checks
from linfeas_gpu._questions.least_squares.direct import direct_fit
from linfeas_gpu._questions.repair.repairing import Repairing
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.fit import FitState, LeastSquaresResult
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.question import Question
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._run.start import Earlier
from linfeas_gpu._show.messages import FIT_WITHIN

_GAP = 1e-6


def fit_within(
    fit: Problem, b: Any, M: Any, within: Problem, options: Options
) -> LeastSquaresResult:
    """The caller's `tol` is the gap. The rows are held to the usual tolerance."""
    weights = _weights(fit, M)
    b = checks.real_array("b", fit._rows.aligned("b", b), HOST)
    b = np.where(weights > 0, b, 0.0) if b.shape == weights.shape else b
    b = checks.finite_vector("b", b, len(weights), HOST)
    options = replace(options, gap=_GAP if options.tol is None else options.tol, tol=None)
    watcher = options.callback
    is_plain = options.group.comm is None and watcher is None and options.lazy is None
    if is_plain and (direct := run(_DirectFit(fit, b, weights), within, options.unseen())):
        return direct

    p = within.shape[0]
    stacked = within.with_rows(fit.A, b, lower=b)
    question = Repairing(stacked, np.r_[np.full(p, math.inf), weights], math.inf, norm=2)
    callback = watcher and (lambda state: watcher(FitState(state.x, state.iteration, state.value)))
    found = run(question, stacked, replace(options, callback=callback))
    verdict = None
    if found.certificate is not None:
        earlier = Earlier(found.x, found.certificate[:p] if options.lazy is None else None)
        verdict = run(Solving(), within, options.unseen(x0=earlier))
    return LeastSquaresResult(
        x=found.x,
        success=found.success,
        residual=found.value,
        history=found.history[:, 0],
        iterations=found.iterations,
        message=FIT_WITHIN if found.success else (verdict or found).message,
        backend=found.backend,
        stages=found.stages,
        verdict=verdict,
        _interrupted=found._interrupted,
    )


def _weights(fit: Problem, M: Any) -> Array:
    masses = checks.real_array("M", fit._rows.aligned("M", 1.0 if M is None else M), HOST)
    p = fit.shape[0]
    if masses.shape == (p, p):
        if np.count_nonzero(masses) > np.count_nonzero(masses.diagonal()):
            raise ValueError(
                "within= takes only a diagonal M: multiply A and b by its Cholesky factor"
            )
        masses = masses.diagonal()
    if (i := HOST.first((masses := checks.finite_vector("M", masses, p, HOST)) < 0)) is not None:
        raise ValueError(f"M[{i}] is {masses[i]}, but none may be negative")
    return np.sqrt(masses)


@dataclass(frozen=True)
class _DirectFit(Question[LeastSquaresResult | None]):
    """It has no answer where the fit is large or badly conditioned."""

    name = "least_squares"

    fit: Problem
    b: Array
    weights: Array

    def unanswered(self, session: Session, reason: Reason) -> None:
        if reason is Reason.INTERRUPTED:
            raise KeyboardInterrupt

    def answer(self, session: Session) -> LeastSquaresResult | None:
        system, _ = session.build()
        space = system.space
        if (steps := direct_fit(system, self.fit, 1, weights=space.asarray(self.weights))) is None:
            return None
        method, W, cases = steps
        data = space.asarray(self.weights * self.b)[None, :]
        x, passed = method.fitted(cases, data)
        point = check_point(system, x[0, :])
        if not (bool(passed[0]) and point.feasible):
            return None
        missed = W @ point.x - data[0, :]
        residual = math.sqrt(float(missed @ missed))
        return LeastSquaresResult(
            x=session.give_back(point.x, point=True),
            success=True,
            residual=residual,
            history=np.array([math.inf, residual]),
            iterations=1,
            message=FIT_WITHIN,
            backend=session.backend,
            stages=(StageTotal("direct_projection", 1, 0, session.seconds()),),
        )
