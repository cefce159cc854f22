"""`solve`: from the caller's arguments to a result."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from linfeas_gpu import _inputs, _mpi
from linfeas_gpu._conflict import deferred_conflict
from linfeas_gpu._irreducible import shrink
from linfeas_gpu._loop import Loop, Outcome
from linfeas_gpu._messages import describe
from linfeas_gpu._operator import Operator, Stop
from linfeas_gpu._plots import deferred_plane
from linfeas_gpu._prepare import build_system, moved, open_operator
from linfeas_gpu._problem import Problem
from linfeas_gpu._progress import Progress, someone_is_watching
from linfeas_gpu._result import Result, State, Status
from linfeas_gpu._space import Array
from linfeas_gpu._system import System
from linfeas_gpu._verdict import Checked, check_certificate, check_point, zero_row_conflict
from linfeas_gpu.methods._auto import Auto
from linfeas_gpu.methods._cimmino import Cimmino
from linfeas_gpu.methods._extrapolated import Extrapolated
from linfeas_gpu.methods._method import Method
from linfeas_gpu.methods._richardson import Richardson

METHODS: dict[str, Method] = {
    method._name: method for method in (Auto(), Cimmino(), Richardson(), Extrapolated())
}
_STATUS = {"converged": Status.FEASIBLE, "certificate": Status.INFEASIBLE}


def solve(
    A: Any,
    b: Any = None,
    *,
    lower: Any = None,
    bounds: Any = None,
    x0: Any = None,
    method: str | Cimmino | Richardson = "auto",
    tol: float | None = None,
    margin: float = 0.0,
    max_iter: int | None = None,
    time_limit: float | None = None,
    irreducible: bool = False,
    backend: str | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    comm: Any = None,
) -> Result:
    """Find x with ``lower <= A x <= b`` within the bounds, or prove that there is none.

    Parameters
    ----------
    A
        A dense or sparse matrix; anything with `shape`, `matvec` and `rmatvec`; one or a list of
        `scipy.optimize.LinearConstraint`; or a `Problem`.
    b, lower
        The upper and lower sides: a value for each row, or one for all. None, or a magnitude of
        1e20 or more, means no side.
    bounds
        One ``(low, high)`` pair, n pairs, or a `scipy.optimize.Bounds`. By default x is free.
    x0
        Where to start; zero by default. It is moved into the bounds first.
    method
        ``"auto"``, ``"cimmino"``, ``"richardson"``, ``"extrapolated"``, or a `Cimmino` or
        `Richardson` with options. Only ``"auto"`` searches for a proof of infeasibility.
    tol
        The largest distance from x to a constraint that counts as feasible. By default 1e-6,
        or 1e-4 if A is float32; and at most a hundredth of a margin.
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

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> result = lf.solve([[1, 1], [-1, 2]], [4, -1], bounds=(0, None))
    >>> print(result.status)
    feasible
    >>> print(lf.solve([[1, 1]], -1, bounds=(0, None)).status)
    infeasible
    """
    started = time.monotonic()
    with contextlib.ExitStack() as stack:
        group = _mpi.join(stack, comm)
        with group.together():
            problem = _as_problem(A, b, lower, bounds)
            options = _Options.checked(
                problem, method, tol, margin, max_iter, irreducible, callback
            )
            if time_limit is not None:
                time_limit = _inputs.non_negative("time_limit", time_limit, infinite=True)
            if irreducible and comm is not None:
                raise ValueError("irreducible=True cannot be split over MPI ranks")
            home = problem._home
            operator, backend = open_operator(stack, problem.A, home, backend, group.local_rank)
            start = 0.0 if x0 is None else x0
            start = _inputs.finite_vector("x0", start, problem.shape[1], operator.space, "column")
        operator = group.split(operator, problem, start, options.shared_settings())
        if time_limit is not None:
            operator.deadline = started + time_limit
        if group.rank == 0 and (someone_is_watching() if progress is None else progress):
            options.progress = Progress(options.tol, forced=bool(progress))
            stack.callback(options.progress.close)
        return _Run(problem, operator, options, backend, started).result(start)


def _as_problem(A: Any, b: Any, lower: Any, bounds: Any) -> Problem:
    if not isinstance(A, Problem):
        return Problem(A, b, lower=lower, bounds=bounds)
    if b is not None or lower is not None or bounds is not None:
        raise TypeError("a Problem brings its own sides and bounds: leave out b, lower and bounds")
    return A


@dataclass
class _Options:
    method: Method
    tol: float
    margin: float
    max_iter: int | None
    irreducible: bool
    callback: Callable[[State], object] | None
    progress: Progress | None = None

    @classmethod
    def checked(
        cls,
        problem: Problem,
        method: Any,
        tol: Any,
        margin: Any,
        max_iter: Any,
        irreducible: Any,
        callback: Any,
    ) -> _Options:
        if isinstance(method, str) and method in METHODS:
            method = METHODS[method]
        elif not isinstance(method, Cimmino | Richardson):
            known = ", ".join(map(repr, METHODS))
            raise ValueError(
                f"method must be {known}, Cimmino(...) or Richardson(...); got {method!r}"
            )
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable; got {callback!r}")
        margin = _inputs.non_negative("margin", margin)
        if tol is None:
            tol = min(1e-4 if _inputs.is_single(problem.A) else 1e-6, margin / 100 or math.inf)
        max_iter = None if max_iter is None else _inputs.count("max_iter", max_iter)
        tol = _inputs.non_negative("tol", tol)
        return cls(method, tol, margin, max_iter, bool(irreducible), callback)

    def shared_settings(self) -> dict[str, object]:
        """What must be the same on every MPI rank."""
        relaxation = getattr(self.method, "relaxation", None)
        return {
            "method": self.method._name,
            "relaxation": "a function" if callable(relaxation) else relaxation,
            "M (given or not)": getattr(self.method, "M", None) is not None,
            "tol": self.tol,
            "margin": self.margin,
            "max_iter": self.max_iter,
        }


@dataclass
class _Run:
    problem: Problem
    operator: Operator
    options: _Options
    backend: str
    started: float

    def result(self, x0: Array) -> Result:
        problem, operator, options = self.problem, self.operator, self.options
        try:
            system, norms = build_system(problem, operator, options.tol, options.margin)
            x0 = system.project(x0)
            iterates = options.method._iterates(system, x0)
            y = zero_row_conflict(system, norms)
            proved = y is not None and check_certificate(system, y, x0).proved
        except Stop as stop:  # Before the row norms are known, no distance can be given.
            lo, hi = (
                moved(v, problem._home.space, operator.space) for v in (problem.lo, problem.hi)
            )
            point = Checked(operator.space.clip(x0, lo, hi), math.inf, False)
            return self._report(None, Outcome(stop.args[0], point, None, [math.inf]), None)

        watched = options.callback is not None
        observe = self._observe if watched or options.progress else None
        if proved:
            operator.stop_watching()
            point = check_point(system, x0)
            outcome = Outcome("certificate", point, y, [point.distance])
        else:
            eager = operator.anywhere(watched)
            outcome = Loop(system, x0, options.max_iter, observe, eager).run(iterates)
        irreducible = None
        if options.irreducible and outcome.certificate is not None:
            outcome.certificate, irreducible = shrink(system, outcome.certificate, outcome.point.x)
        operator.stop_watching()
        return self._report(system, outcome, irreducible)

    def _point(self, x: Array) -> Array:
        single = _inputs.is_single(self.problem.A)
        return self.problem._home.give_back(x, self.operator.space, single)

    def _observe(self, iteration: int, x: Array, distance: float) -> bool:
        progress, callback = self.options.progress, self.options.callback
        if progress is not None:
            progress.update(iteration, distance)
        return callback is not None and bool(callback(State(self._point(x), iteration, distance)))

    def _report(self, system: System | None, outcome: Outcome, irreducible: bool | None) -> Result:
        problem, options, y = self.problem, self.options, outcome.certificate
        name, certifiable = options.method._name, system is None or system.certifiable
        extras: dict[str, Any] = {}
        if system is not None and y is not None:
            names = problem.row_names, problem.column_names
            extras["_find_conflict"] = deferred_conflict(system, y, *names)
        if system is not None and problem.shape[1] == 2 and not self.operator.is_split:
            extras["_find_plane"] = deferred_plane(system, outcome.path or [outcome.point.x])
        return Result(
            status=_STATUS.get(outcome.reason, Status.UNDECIDED),
            x=self._point(outcome.point.x),
            max_distance=outcome.point.distance,
            certificate=None if y is None else problem._home.give_back(y, self.operator.space),
            irreducible=irreducible,
            reason=outcome.reason,
            message=describe(outcome, name, options.margin, certifiable),
            history=np.array(outcome.history),
            iterations=len(outcome.history) - 1,
            sweeps=0 if system is None else system.tally.sweeps,
            seconds=time.monotonic() - self.started,
            method=name,
            backend=self.backend,
            tol=options.tol,
            margin=options.margin,
            _column_names=problem.column_names,
            **extras,
        )
