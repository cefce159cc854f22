"""One matrix and many cases. The first axis of an argument counts the cases.

A vector or a number serves every case, and a side that is not given is the problem's own. Each case
gets the verdict that a single call would be held to. `tol`, `time_limit`, `backend`, `progress`
and `memory_limit` are as for `solve`. With `comm`, every rank passes all the cases, solves its
share, and gets all the answers.
"""

from typing import Any

from linfeas_gpu._questions.batch import run as _run
from linfeas_gpu._questions.batch.feasibility import Project as _Project
from linfeas_gpu._questions.batch.feasibility import Solve as _Solve
from linfeas_gpu._questions.batch.fits import Fits as _Fits
from linfeas_gpu._questions.from_model import as_problem as _as_problem
from linfeas_gpu._records.batch import Batch

__all__ = ["Batch", "least_squares", "project", "solve"]


def solve(
    problem: Any,
    b: Any = None,
    *,
    lower: Any = None,
    tol: float | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    progress: bool | None = None,
    comm: Any = None,
    memory_limit: float | None = None,
) -> Batch:
    """Solve a problem for each row of `b` and `lower`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.batch.solve(lf.Problem([[1, 1]], 0, bounds=(1, None)), b=[[3], [1]]).status.tolist()
    ['feasible', 'infeasible']
    """
    job = _Solve(_as_problem(problem, "batch.solve", convex=True), b, lower)
    return _run.run(job, _run.Settings(tol, time_limit, backend, progress, comm, memory_limit))


def project(
    problem: Any,
    points: Any,
    *,
    b: Any = None,
    lower: Any = None,
    gap: float = 1e-3,
    tol: float | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    progress: bool | None = None,
    comm: Any = None,
    memory_limit: float | None = None,
) -> Batch:
    """Find the solution nearest to each row of `points`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.batch.project(lf.Problem([[1, 1]], 2), [[3, 2], [0, 1]]).x.round(6) + 0
    array([[1.5, 0.5],
           [0. , 1. ]])
    """
    job = _Project(_as_problem(problem, "batch.project", convex=True), points, b, lower, gap)
    return _run.run(job, _run.Settings(tol, time_limit, backend, progress, comm, memory_limit))


def least_squares(
    A: Any,
    B: Any,
    *,
    bounds: Any = None,
    noise: Any = None,
    within: Any = None,
    tol: float | None = None,
    time_limit: float | None = None,
    backend: str | None = None,
    progress: bool | None = None,
    comm: Any = None,
    memory_limit: float | None = None,
) -> Batch:
    """Fit A x to each row of `B`. `bounds`, `noise` and `within` are as for a single fit.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.batch.least_squares([[1], [1]], [[1, 3], [-1, -3]], bounds=(0, None)).x.round(6) + 0
    array([[2.],
           [0.]])
    """
    return _run.run(
        _Fits(A, B, bounds, noise, within, tol),
        _run.Settings(tol, time_limit, backend, progress, comm, memory_limit),
    )
