"""`solve`: from the caller's arguments to a result."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.contradiction import contradiction
from linfeas_gpu._engine.log import Stretch
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.proposals import Method
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate, check_point, zero_row_conflict
from linfeas_gpu._questions.from_model import as_problem, tool_of
from linfeas_gpu._questions.generation.fetched import FetchedRows, tall_operator
from linfeas_gpu._questions.generation.lazy import LazyRows, checked_lazy
from linfeas_gpu._questions.generation.rounds import GivesWay, generated
from linfeas_gpu._questions.shared.irreducible import Shrinking, shrink
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.prefer import checked_measure, preferred
from linfeas_gpu._questions.shared.report import report
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._records.problem import Borrowing, Problem
from linfeas_gpu._records.result import Result, State
from linfeas_gpu._search.conflicts.thinning import thinned
from linfeas_gpu._search.lean.descent import LeanDescent
from linfeas_gpu._search.superiorization import Measure
from linfeas_gpu.methods._auto import Auto
from linfeas_gpu.methods._block_iterative import BlockIterative
from linfeas_gpu.methods._cimmino import Cimmino
from linfeas_gpu.methods._kaczmarz import Kaczmarz
from linfeas_gpu.methods._named import checked_method, for_problem, shared_settings
from linfeas_gpu.methods._richardson import Richardson


def solve(
    A: Any,
    b: Any = None,
    *,
    lower: Any = None,
    bounds: Any = None,
    x0: Any = None,
    method: str | Cimmino | Richardson | Kaczmarz | BlockIterative = "auto",
    tol: float | None = None,
    margin: float = 0.0,
    max_iter: int | None = None,
    time_limit: float | None = None,
    irreducible: bool = False,
    backend: str | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    comm: Any = None,
    prefer: Any = None,
    presolve: bool = True,
    verbose: bool | Callable[[Stretch], object] = False,
    lazy: Callable[[Any], Any] | None = None,
    memory_limit: float | None = None,
) -> Result:
    """Find x with ``lower <= A x <= b`` within the bounds, or prove that there is none.

    Parameters
    ----------
    A
        A dense or sparse matrix; anything with `shape`, `matvec` and `rmatvec`; one or a list of
        `scipy.optimize.LinearConstraint`; a `Problem`; or a model that `from_model` takes.
    b, lower
        The upper and lower sides: a value for each row, or one for all. None, or a magnitude of
        1e20 or more, means no side.
    bounds
        One ``(low, high)`` pair, n pairs, or a `scipy.optimize.Bounds`. By default x is free.
    x0
        Where to start; zero by default. It is moved into the bounds first. A `Result` or an
        `Optimum` of a similar problem is resumed from, and its proof is tried first.
    method
        ``"auto"``, ``"cimmino"``, ``"richardson"``, ``"extrapolated"``, ``"landweber"``,
        ``"cav"``, ``"drop"``, ``"sart"``, ``"kaczmarz"`` or ``"pdhg"``; or a `Cimmino`,
        `Richardson`, `Kaczmarz` or `BlockIterative` with options.
        Only ``"auto"`` and ``"pdhg"`` seek a proof.
    tol
        How far x may miss a row: as a distance, and in the row's own units beside its side. By
        default 1e-6, or 1e-4 if A is float32; and at most a hundredth of a margin.
    margin
        Ask for a point this far inside every inequality and bound. Equations are left alone.
    max_iter, time_limit
        Limits, in iterations and seconds. Without them a solve still ends by itself.
    irreducible
        If the system is infeasible, shrink the conflict until no member can be left out.
    backend
        None solves where the data is. A name moves it there. ``"auto"`` moves a large problem
        to a GPU if one works.
    callback
        Called with a `State` after each iteration. A true return value stops the run.
    progress
        Whether to show a bar. By default, after a second, in a terminal or a notebook.
    comm
        An mpi4py communicator. Every rank calls `solve` with its own rows.
    prefer
        Among the solutions, return one that is lower by this measure, though not the lowest: a
        `TotalVariation`, a vector c for ``c @ x``, or a function of x giving value and gradient.
    presolve
        False keeps the default method from first reducing a sparse, LP-like model, or reordering a
        shuffled network, in a copy.
    verbose
        True prints a line for each stretch of each stage. A function gets them as records instead.
    lazy
        For rows that are too many to state. It gets x, and returns ``(A, lower, upper, names)`` or
        a `Problem` of some rows, among them a violated one if there is any; or None.
    memory_limit
        In bytes, beyond the inputs. Stages that would need more are left out.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> result = lf.solve([[1, 1], [-1, 2]], [4, -1], bounds=(0, None))
    >>> print(result.status)
    feasible
    >>> print(lf.solve([[1, 1]], -1, bounds=(0, None)).status)
    infeasible
    """
    with Session(comm, verbose) as session:
        try:
            with session.together():
                rule = checked_method(method)
                problem = _as_problem(A, b, lower, bounds)
                if irreducible and comm is not None:
                    raise ValueError("irreducible=True cannot be split over MPI ranks")
                rule = for_problem(rule, problem, bool(problem.quotas))
                limits = max_iter, time_limit, callback, memory_limit
                options = Options.checked(problem, tol, margin, *limits)
                lazy = checked_lazy(lazy, comm)
                session.open(problem, options, backend, x0)
                measure = None if prefer is None else checked_measure(prefer, session)
            quotas = [(quota.lower, quota.upper, quota.share) for quota in problem.quotas]
            settings = {"quotas": quotas, "prefer (given or not)": prefer is not None}
            session.start(shared_settings(rule) | settings, progress)

            shrinking = irreducible if isinstance(irreducible, Shrinking) else Shrinking()
            on_part = partial(solve, irreducible=irreducible, presolve=presolve)
            if lazy is not None:
                on_part = partial(
                    on_part, method=method, margin=margin, prefer=prefer, backend=backend
                )
                return generated(session, LazyRows(session, lazy), on_part, x0)
            is_plain = isinstance(rule, Auto) and prefer is None
            if is_plain and shrinking.hard is None and (tall := tall_operator(session)):
                with contextlib.suppress(GivesWay):
                    return generated(
                        session, FetchedRows(session, tall), on_part, session.first_point()
                    )

            loop = None
            is_plain = is_plain and not (margin or problem.quotas or session.has_proof)
            if is_plain and (lean := session.unscaled(problem.lower, problem.upper)):
                loop = session.loop(lean, session.x0, Loop)
                loop.ends_by_itself = True
                outcome = loop.run(LeanDescent(lean).solving(session.x0))
                if not session.widens(outcome):
                    return report(session, None, outcome, rule._name)
            system = session.build()
            system.presolves = bool(presolve)
            outcome = _decide(session, system, system.project(session.x0), rule, measure, loop)
        except (Stop, KeyboardInterrupt) as cause:
            return report(session, None, session.unstarted(cause), rule._name)
        shrunk = None
        x = outcome.point.x
        if irreducible and outcome.certificate is not None:
            shrunk = shrink(system, outcome.certificate, x, shrinking)
            outcome.certificate = shrunk.y
        elif outcome.certificate is not None:
            with contextlib.suppress(Stop, KeyboardInterrupt):
                outcome.certificate = thinned(system, outcome.certificate, x)
        return report(session, system, outcome, rule._name, shrunk)


def _as_problem(A: Any, b: Any, lower: Any, bounds: Any) -> Problem:
    if not (isinstance(A, Problem) or tool_of(A)):
        return Borrowing(A, b, lower=lower, bounds=bounds)
    if b is not None or lower is not None or bounds is not None:
        raise TypeError("a Problem brings its own sides and bounds: leave out b, lower and bounds")
    return as_problem(A, "solve")


def _decide(
    session: Session,
    system: System,
    x: Array,
    method: Method,
    measure: Measure | None,
    loop: Loop | None,
) -> Outcome:
    # No step changes a zero row. One that cannot hold settles the verdict, but the caller still
    # wants the point that best meets the other rows.
    kept = y = zero_row_conflict(system, session.norms)
    if y is None or check_certificate(system, y, x).proved:
        kept = None
    else:
        y = None
    rest = system.without_zero_rows(session.norms, kept)
    if y is None and session.y0 is not None:
        system.tally.enter("resume")
        if check_certificate(system, session.y0, x).proved:
            point = check_point(system, x)
            return Outcome("certificate", point, session.y0, [point.distance])
    loop = session.loop(rest, x, Loop) if loop is None else loop.again(rest, x)
    loop.ends_by_itself = is_search = getattr(method, "_ends_by_itself", False)
    system.tally.enter("" if is_search else method._name)
    outcome = loop.run(method._iterates(rest, x))
    if y is None and outcome.reason == "converged":
        with contextlib.suppress(Stop):
            y = contradiction(replace(rest, quotas=()), outcome.point)
    if y is not None:
        system.operator.stop_watching()
        point = check_point(system, outcome.point.x)
        return Outcome("certificate", point, y, outcome.history, outcome.path)
    if measure is not None and outcome.reason == "converged":
        outcome, remark = preferred(loop, rest, outcome, measure)
        session.remarks.append(remark)
    return outcome
