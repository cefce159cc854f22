"""`repair`: the smallest weighted change of sides that makes a system feasible."""

from __future__ import annotations

import math
from typing import Any, Unpack

from linfeas_gpu._questions.repair.capped import Capped
from linfeas_gpu._questions.repair.fewest import GivingUp
from linfeas_gpu._questions.repair.repairing import Repairing
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.options import RepairKeywords, takes
from linfeas_gpu._run.run import ask


@takes(RepairKeywords)
def repair(
    problem: Problem | Any,
    weights: Any = 1.0,
    *,
    bound_weights: Any = math.inf,
    norm: int = 1,
    most_shift: Any = None,
    **options: Unpack[RepairKeywords],
) -> Optimum:
    """Find the shifts of the sides with the least ``||weights * shifts||`` that allow a solution.

    This is a feasibility relaxation. The answer has `shifts`, `bound_shifts` and the repaired
    `problem`. A shift is in the row's own units:
    positive if its upper side moves, and negative if its lower side does.

    Parameters
    ----------
    weights
        One number, one for each row, or a dict from group, name or pattern to number, with 1 for
        the other rows.
        A row of infinite weight may not move, and one of weight 0 moves for free.
    bound_weights
        The same for each variable's bounds. By default none may move.
    norm
        1 moves few rows, and 2 spreads the change. 0 counts the rows that move, each at its weight,
        and looks for the fewest; its bound is seldom tight.
    most_shift
        How far each row may move, given as `weights` is. By default there is no limit.
    options
        `gap` is how near, relatively, the value must be to the bound. The rest are as for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.repair(lf.Problem([[1], [1]], [2, None], lower=[None, 5]), [1, 10]).shifts.round(6)
    array([3., 0.])
    """

    def posed() -> tuple[Optimising, Problem]:
        if isinstance(norm, bool) or norm not in (0, 1, 2):
            raise ValueError(f"norm must be 0, 1 or 2; got {norm!r}")
        checked = as_problem(problem, "repair")
        if norm and most_shift is None:
            return Repairing(checked, weights, bound_weights, norm), checked
        if options.get("comm") is not None:
            raise ValueError("norm=0 and most_shift cannot be split over MPI ranks")
        if norm:
            return Capped(checked, weights, bound_weights, norm, most_shift), checked
        return GivingUp(checked, weights, bound_weights, most_shift), checked

    return ask(posed, options)
