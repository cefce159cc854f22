"""Crossed sides or bounds in a model are that model's conflict. `Problem` itself refuses them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs.checks import frozen
from linfeas_gpu._records.problem import Problem


class Lenient(Problem):
    def _refuse_crossed(self, kind: str, low: Array, high: Array, word: str) -> None:
        crossed = (low > high) & np.isfinite(low - high)
        super()._refuse_crossed(kind, np.where(crossed, high, low), high, word)


#: Takes a "row" or a "bound" at a position of the problem to that of the model.
Origin = Callable[[str, int], tuple[str, int]]


def uncrossed(**arguments: Any) -> tuple[Problem, Origin]:
    """Return a problem on the host, in which the upper end of each crossed pair is a new row."""
    problem: Problem = Lenient(**arguments)
    problem.__class__ = Problem
    rows, columns = map(np.flatnonzero, (problem.lower > problem.upper, problem.lo > problem.hi))
    if not len(rows) + len(columns):
        return problem, lambda kind, i: (kind, i)
    from scipy import sparse

    p, n = problem.shape
    sides = np.r_[problem.upper[rows], problem.hi[columns]]
    problem.upper = np.where(problem.lower > problem.upper, math.inf, problem.upper)
    problem.hi = frozen(np.where(problem.lo > problem.hi, math.inf, problem.hi))
    of_rows = problem.row_names or [f"row {i}" for i in range(p)]
    of_columns = problem.column_names or [f"x[{j}]" for j in range(n)]
    names = [f"{of_rows[i]} (upper side)" for i in rows.tolist()]
    names += [f"{of_columns[j]} (upper bound)" for j in columns]
    units = sparse.eye_array(n, format="csr")[columns]
    added = sparse.vstack([sparse.csr_array(problem.A)[rows], units], format="csr")
    problem = problem.with_rows(added, sides, row_names=names)
    more = f" and {len(names) - 1:,} more" * (len(names) > 1)
    problem.notes += (f"Below its lower end, and so made a row of its own: {names[0]}{more}.",)
    origins = [("row", i) for i in rows.tolist()] + [("bound", j) for j in columns.tolist()]
    return problem, lambda kind, i: origins[i - p] if kind == "row" and i >= p else (kind, i)
