"""`least_squares(within=)`: the best fit among a problem's solutions.

That is the least repair, in the 2-norm, of the problem with the equations ``A x = b`` added, where
only those may move. A small fit that is well conditioned is a projection, and is tried so first.
"""

import contextlib
import math
import time
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._engine.verdict import check_point
from linfeas_gpu._inputs import checks
from linfeas_gpu._questions.conflicts import seconds_of
from linfeas_gpu._questions.repair import repair
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._questions.shared.start import Earlier
from linfeas_gpu._questions.shared.within import direct_fit
from linfeas_gpu._questions.solve import solve
from linfeas_gpu._records.fit import FitState, LeastSquaresResult
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._show.messages import FITS

_GAP = 1e-6


def fit_within(
    fit: Problem, b: Any, M: Any, within: Problem, tol: Any, **options: Any
) -> LeastSquaresResult:
    deadline = time.monotonic() + seconds_of(options["time_limit"])

    def time_left() -> float:
        return max(0.0, deadline - time.monotonic())

    weights = _weights(fit, M)
    b = checks.real_array("b", fit._rows.aligned("b", b), HOST)
    b = checks.finite_vector(
        "b", np.where(weights > 0, b, 0.0) if b.shape == weights.shape else b, len(weights), HOST
    )
    watched = options.pop("callback")
    p = within.shape[0]
    if options["comm"] is None and watched is None:
        with contextlib.suppress(Stop):
            if (direct := _directly(fit, b, weights, within, options)) is not None:
                return direct
    stacked = within.with_rows(fit.A, b, lower=b)
    options["time_limit"] = time_left()
    found = repair(
        stacked,
        np.r_[np.full(p, math.inf), weights],
        norm=2,
        gap=_GAP if tol is None else tol,
        callback=watched
        and (lambda state: watched(FitState(state.x, state.iteration, state.value))),
        **options,
    )
    verdict = None
    if found.certificate is not None:
        shared = {name: options[name] for name in ("backend", "comm", "progress")}
        earlier = Earlier(found.x, found.certificate[:p])
        verdict = solve(within, x0=earlier, time_limit=time_left(), **shared)
    return LeastSquaresResult(
        x=found.x,
        success=found.success,
        residual=found.value,
        iterations=found.iterations,
        message=FITS["within"] if found.success else (verdict or found).message,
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


def _directly(
    fit: Problem, b: Array, weights: Array, within: Problem, options: dict[str, Any]
) -> LeastSquaresResult | None:
    with Session(None) as session:
        limits = Options.checked(
            within,
            None,
            0.0,
            options["max_iter"],
            options["time_limit"],
            None,
            options["memory_limit"],
        )
        session.open(within, limits, options["backend"], None)
        session.start({}, False)
        system = session.build()
        space = session.operator.space
        if (steps := direct_fit(system, fit, 1, weights=space.asarray(weights))) is None:
            return None
        x, passed = steps[0].fitted(steps[2], d := space.asarray(weights * b)[None, :])
        missed = (x @ steps[1].T - d)[0, :]
        found = LeastSquaresResult(
            x=session.give_back(x[0, :], point=True),
            success=True,
            residual=math.sqrt(float(missed @ missed)),
            iterations=1,
            message=FITS["within"],
            backend=session.backend,
            stages=(StageTotal("direct_projection", 1, 0, time.monotonic() - session.started),),
        )
        return found if bool(passed[0]) and check_point(system, x[0, :]).feasible else None
