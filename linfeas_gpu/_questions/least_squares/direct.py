"""What single fits and batches share, for a fit among a problem's solutions."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.operators.dense import DenseOperator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.prepare import checked_norms, moved, open_operator
from linfeas_gpu._run.run import continuous
from linfeas_gpu._search.batched.cases import Cases
from linfeas_gpu._search.batched.projection import Fit, is_small

_MOST_POSITIONS = 2**24


def narrowed(within: Any, fit: Problem, stops_early: bool) -> Problem:
    """Return the constraints, with the fit's own bounds too."""
    problem = continuous(as_problem(within, "within"), "within")
    if stops_early:
        raise ValueError("within= finds the best fit, so it takes no noise and no relaxation")
    if problem.shape[1] != fit.shape[1]:
        raise ValueError(
            f"within has {problem.shape[1]} variables, but A has {fit.shape[1]} columns"
        )
    problem = _in_order_of(problem, fit)
    lo = np.maximum(to_host(fit.lo), to_host(problem.lo))
    hi = np.minimum(to_host(fit.hi), to_host(problem.hi))
    return problem.replace(bounds=np.c_[lo, hi])


def _in_order_of(problem: Problem, fit: Problem) -> Problem:
    """If both have labels for their columns, return the problem with the fit's order."""
    ours, theirs = fit.column_names, problem.column_names
    if ours is None or theirs is None or ours == theirs:
        return problem
    place = {name: j for j, name in enumerate(theirs)}
    if len(place) < len(theirs) or place.keys() != set(ours):
        odd = min(place.keys() ^ set(ours), default=theirs[0])
        raise ValueError(
            f"within and A have different column labels, such as {odd!r}; "
            "pass A.to_numpy() to ignore them"
        )
    if checks.is_matrix_free(problem.A):
        raise ValueError(
            "within is matrix-free, so A must have its column labels in the same order"
        )
    order = np.array([place[name] for name in ours])
    found = Problem(
        to_host(problem.A)[:, order],
        to_host(problem.upper),
        lower=to_host(problem.lower),
        bounds=np.c_[to_host(problem.lo), to_host(problem.hi)][order],
        row_names=problem.row_names,
        column_names=ours,
        groups=problem.groups,
    )
    if (source := problem._source) is not None:
        found._source = lambda kind, i: source(kind, i if kind == "row" else int(order[i]))
    return found


def direct_fit(
    system: System, fit: Problem, count: int, alone: bool = False, weights: Array | None = None
) -> tuple[Fit, Array, Cases] | None:
    """Return the method, A as a dense matrix, and the sides. If `alone`, only bounds count."""
    if math.prod(fit.shape) > _MOST_POSITIONS:
        return None
    whole = system.operator
    space = system.space
    if alone:
        none = space.full(0, 0.0)
        empty = whole.copy_rows(space.arange(0)) or DenseOperator(
            space, space.full((0, fit.shape[1]), 0.0)
        )
        system = replace(system, operator=empty, rows=Rows(none, none, none))
    if not is_small(system):
        return None
    with contextlib.ExitStack() as stack:
        operator = whole if alone else open_operator(stack, fit.A, fit._home, None)[0]
        checked_norms(operator)
        W = moved(dense_rows(operator), operator.space, space)
    W = W if weights is None else W * weights[:, None]
    if (found := Fit.if_well_posed(system, count, W)) is None:
        return None
    return (found, W, Cases(system, *(side[None, :] for side in system.rows[:2])))
