"""`repair`: the smallest weighted change of sides that makes a system feasible."""

from __future__ import annotations

import math
from typing import Any, Unpack

from linfeas_gpu._questions.repair.repairing import Repairing
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.options import RepairKeywords, takes
from linfeas_gpu._run.run import ask


@takes(RepairKeywords)
def repair(
    problem: Problem | Any,
    weights: Any = 1.0,
    *,
    bound_weights: Any = math.inf,
    norm: int = 1,
    **options: Unpack[RepairKeywords],
) -> Optimum:
    """Find the shifts of the sides with the least ``||weights * shifts||`` that allow a solution.

    The answer has `shifts`, `bound_shifts` and the repaired `problem`. A shift is in the row's own
    units: positive if its upper side moves, and negative if its lower side does.

    Parameters
    ----------
    weights
        One number, one for each row, or a dict from group to number, with 1 for the other rows.
        A row of infinite weight may not move, and one of weight 0 moves for free.
    bound_weights
        The same for each variable's bounds. By default none may move.
    norm
        1 moves few rows, and 2 spreads the change.
    options
        `gap` is how near, relatively, the value must be to the bound. The rest are as for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.repair(lf.Problem([[1], [1]], [2, None], lower=[None, 5]), [1, 10]).shifts.round(6)
    array([3., 0.])
    """

    def posed() -> tuple[Repairing, Problem]:
        if isinstance(norm, bool) or norm not in (1, 2):
            raise ValueError(f"norm must be 1 or 2; got {norm!r}")
        checked = as_problem(problem, "repair")
        return Repairing(checked, weights, bound_weights, norm), checked

    return ask(posed, options)
