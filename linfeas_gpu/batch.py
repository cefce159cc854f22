"""One matrix and many cases. The first axis of an argument counts the cases.

A vector or a number serves every case, and a side that is not given is the problem's own. Each case
gets the verdict that a single call would be held to. `tol`, `time_limit`, `backend`, `progress`
and `memory_limit` are as for `solve`. With `comm`, every rank passes all the cases, solves its
share, and gets all the answers.
"""

from typing import Any, Unpack

from linfeas_gpu._questions.batch.feasibility import Project, Solve
from linfeas_gpu._questions.batch.fits import Fits
from linfeas_gpu._questions.batch.run import run_batch
from linfeas_gpu._records.batch import Batch
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._run.options import BatchKeywords, takes
from linfeas_gpu._run.run import continuous

__all__ = ["Batch", "least_squares", "project", "solve"]


@takes(BatchKeywords)
def solve(
    problem: Any,
    b: Any = None,
    *,
    lower: Any = None,
    **options: Unpack[BatchKeywords],
) -> Batch:
    """Solve a problem for each row of `b` and `lower`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.batch.solve(lf.Problem([[1, 1]], 0, bounds=(1, None)), b=[[3], [1]]).status.tolist()
    ['feasible', 'infeasible']
    """
    job = Solve(continuous(as_problem(problem, "batch.solve"), "batch.solve"), b, lower)
    return run_batch(job, options)


@takes(BatchKeywords)
def project(
    problem: Any,
    points: Any,
    *,
    b: Any = None,
    lower: Any = None,
    gap: float = 1e-3,
    **options: Unpack[BatchKeywords],
) -> Batch:
    """Find the solution nearest to each row of `points`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.batch.project(lf.Problem([[1, 1]], 2), [[3, 2], [0, 1]]).x.round(6) + 0
    array([[1.5, 0.5],
           [0. , 1. ]])
    """
    job = Project(
        continuous(as_problem(problem, "batch.project"), "batch.project"), points, b, lower, gap
    )
    return run_batch(job, options)


@takes(BatchKeywords)
def least_squares(
    A: Any,
    B: Any,
    *,
    bounds: Any = None,
    noise: Any = None,
    within: Any = None,
    **options: Unpack[BatchKeywords],
) -> Batch:
    """Fit A x to each row of `B`. `bounds`, `noise` and `within` are as for a single fit.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.batch.least_squares([[1], [1]], [[1, 3], [-1, -3]], bounds=(0, None)).x.round(6) + 0
    array([[2.],
           [0.]])
    """
    return run_batch(
        Fits(A, B, bounds, noise, within, options.get("tol")),
        options,
    )
