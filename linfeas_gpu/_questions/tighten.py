"""`tighten`: how far can these sides move in, or how far must they move out?"""

from __future__ import annotations

from typing import Any, Unpack

from linfeas_gpu._engine.criteria.tighten import Tighten
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.options import OptimumKeywords, takes
from linfeas_gpu._run.run import ask


@takes(OptimumKeywords)
def tighten(
    problem: Problem | Any, upper: Any = 0.0, lower: Any = 0.0, **options: Unpack[OptimumKeywords]
) -> Optimum:
    """Find the largest t for which ``l + t * lower <= A x <= b - t * upper`` has a solution.

    t is negative if the sides must be loosened. The answer's `problem` has the moved sides.

    Parameters
    ----------
    upper, lower
        How fast each row's sides move in: one number, one for each row, a group's name (1 on its
        rows), or a dict from group to number.
    options
        `gap` is how near, relatively, the value must be to the bound. The rest are as for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> problem = lf.Problem([[1, 1], [1, 2]], [None, 9], lower=[4, None], bounds=(0, None))
    >>> round(lf.tighten(problem, upper=1).value, 6)
    5.0
    """

    def posed() -> tuple[Optimising, Problem]:
        checked = as_problem(problem, "tighten")
        with checked._home.space.activate():
            of_upper = per_row("upper", upper, checked, 0.0)
            of_lower = of_upper if lower is upper else per_row("lower", lower, checked, 0.0)
        return Optimising(Tighten, {"upper": of_upper, "lower": of_lower}), checked

    return ask(posed, options)
