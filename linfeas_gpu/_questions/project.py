"""`project`: the nearest solution to a point."""

from __future__ import annotations

from typing import Any, Unpack

from linfeas_gpu._engine.criteria.project import Project
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.options import OptimumKeywords, takes
from linfeas_gpu._run.run import ask


@takes(OptimumKeywords)
def project(problem: Problem | Any, point: Any, **options: Unpack[OptimumKeywords]) -> Optimum:
    """Find the solution nearest to `point`. The value is their Euclidean distance.

    Parameters
    ----------
    point
        A number for each variable.
    options
        `gap` is how near, relatively, the value must be to the bound. The rest are as for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.project(lf.Problem([[1, 1]], 2), [3, 1]).x.round(6) + 0
    array([2., 0.])
    """

    def posed() -> tuple[Optimising, Problem]:
        checked = as_problem(problem, "project")
        return Projecting(checked, point), checked

    start = options.get("x0")
    return ask(posed, {**options, "x0": point if start is None else start})


class Projecting(Optimising):
    def __init__(self, problem: Problem, point: Any) -> None:
        space = problem._home.space
        with space.activate():
            given = problem._columns.aligned("point", point)
            point = checks.finite_vector("point", given, problem.shape[1], space, "column")
        super().__init__(Project, {"point": point})
