"""`ranges`: how far each variable or linear form can go, each way, over the solutions.

Every end is one question of `_engine.linear`. The ends share one preparation, and each starts from
the best point for it so far.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._engine.linear import Greatest, Least
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._inputs.forms import checked_forms
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.ask import Answering, Settings, checked
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.ranges import Ranges, Spans
from linfeas_gpu._records.result import State, Status
from linfeas_gpu._search.search import Reusable

_ENDS = {"both": (0, 1), "lower": (0,), "upper": (1,)}
_LIMITS = ("time_limit", "callback", "interrupted")


def ranges(
    problem: Problem | Any,
    of: Any = None,
    *,
    ends: str = "both",
    gap: float = 1e-3,
    tol: float | None = None,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    comm: Any = None,
    verbose: bool | Callable[[Stretch], object] = False,
    lazy: Callable[[Any], Any] | None = None,
    memory_limit: float | None = None,
) -> Ranges:
    """Find the least and the greatest value of variables or linear forms, over the solutions.

    Parameters
    ----------
    of
        Variables, by name, by a pattern such as ``"EX_*"``, by position or by a mask; or one
        vector of floats; or a matrix with a row for each form. By default, every variable.
    ends
        ``"both"``, ``"lower"`` or ``"upper"``.
    gap
        An end is optimal once its value is this near to its bound, relatively.
    max_iter
        A limit for each end. The time limit is for all of them.
    tol, x0, time_limit, backend, callback, progress, comm, verbose, lazy, memory_limit
        As for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.ranges(lf.Problem([[1, 2]], 4, bounds=(0, None))).upper.round(6)
    array([4., 2.])
    """
    settings = Settings(
        gap,
        tol,
        x0,
        max_iter,
        time_limit,
        backend,
        callback,
        progress,
        comm,
        verbose,
        memory_limit,
        lazy,
    )
    with Session(comm, verbose) as session:
        with session.together():
            if ends not in _ENDS:
                raise ValueError(f"ends must be 'both', 'lower' or 'upper'; got {ends!r}")
            problem, gap, options = checked("ranges", problem, settings)
            forms, names = checked_forms(of, problem.shape[1], problem._columns)
            spans = Spans.within(
                forms, names, _ENDS[ends], to_host(problem.lo), to_host(problem.hi)
            )
            session.open(problem, options, backend, x0)
        reason = "converged"
        try:
            session.start(
                {"gap": gap, "ends": ends, "of": forms @ np.cos(range(forms.shape[1]))}, progress
            )
            system = session.build()
            space = session.operator.space
            reusable = Reusable()
            for side, k in ((side, k) for side in spans.sides for k in range(len(names))):
                form = problem._home.space.asarray(spans.form(k))
                best = spans.points[side][k]
                x = session.x0 if best is None else space.asarray(to_host(best))
                session.operator.deadline = session.started + options.time_limit
                answer = Answering(session, (Least, Greatest)[side], gap, {"form": form})
                end: Optimum = answer.found(system, x, None, reusable)
                spans.take(k, side, end)
                if (
                    end.status == Status.INFEASIBLE
                    or answer.ended_by in _LIMITS
                    or math.isinf(end.value)
                ):
                    reason = answer.ended_by or end.reason
                    break
        except (Stop, KeyboardInterrupt) as cause:
            reason = cause.args[0] if isinstance(cause, Stop) else "interrupted"
        facts = {
            "backend": session.backend,
            "tol": options.tol,
            "gap": gap,
            "rows": problem.shape[0],
        }
        return Ranges(spans, reason, time.monotonic() - session.started, facts)
