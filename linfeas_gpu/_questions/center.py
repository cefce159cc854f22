"""`center`: the solution with the largest margin, or Chebyshev centre."""

from __future__ import annotations

from typing import Any, Unpack

from linfeas_gpu._engine.criteria.center import Center
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.options import OptimumKeywords, takes
from linfeas_gpu._run.run import ask


@takes(OptimumKeywords)
def center(problem: Problem | Any, **options: Unpack[OptimumKeywords]) -> Optimum:
    """Find the solution with the largest margin, as `solve` defines one. That is the value.

    Inequalities and bounds that no solution leaves slack are listed in the answer's `flat`, and
    treated as equations. If nothing but equations is left, the value is 0. With no constraint
    at all it is unbounded.

    Parameters
    ----------
    options
        `gap` is how near, relatively, the value must be to the bound. The rest are as for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> round(lf.center(lf.Problem([[3, 4]], 12, bounds=(0, None))).value, 6)
    1.0
    """
    return ask(lambda: (Optimising(Center, {}), as_problem(problem, "center")), options)
