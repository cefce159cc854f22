"""`ranges`: how far each variable or linear form can go, each way, over the solutions.

Every end is one question of `_engine.linear`. The ends share one preparation, and each starts from
the best point for it so far. Where there are many, HiGHS's simplex method proposes their answers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._inputs.forms import checked_forms
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.ask import Settings, checked
from linfeas_gpu._questions.end_finder import EndFinder
from linfeas_gpu._questions.generation.lazy import checked_lazy
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.ranges import Ranges
from linfeas_gpu._records.result import State
from linfeas_gpu._records.spans import Spans

_ENDS = {"both": (0, 1), "lower": (0,), "upper": (1,)}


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
            spans.home = problem._home
            lazy = checked_lazy(lazy, comm)
        reason = "converged"
        finder = None
        try:
            shared = {"gap": gap, "ends": ends, "of": forms @ np.cos(range(forms.shape[1]))}
            session.start(shared, progress)
            finder = EndFinder(session, spans, gap, lazy)
            reason = finder.found_all()
        except (Stop, KeyboardInterrupt) as cause:
            reason = cause.args[0] if isinstance(cause, Stop) else "interrupted"
        taken = finder.source.part if lazy and finder and finder.source else None
        facts = {"backend": session.backend, "tol": options.tol, "gap": gap}
        facts["rows"] = (taken or problem).shape[0]
        return Ranges(spans, reason, session.seconds(), facts, session.tally.totals(), taken)
