"""A mend that works with whole numbers. HiGHS chooses those, and our own repair does the rest."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._questions.highs.runner import Arrays, Runner, arrays_of
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.messages import WHOLE

_TUNED = SETTINGS.highs


class _Proposal(NamedTuple):
    x: Array
    size: float
    bound: float
    movable: Array


def _elastic(
    runner: Runner, system: Arrays, whole: Array, movable: Array, **options: float
) -> _Proposal | None:
    """Give each movable row a variable to either side, and minimise their sum."""
    from scipy import sparse

    A, lower, upper, lo, hi = system
    p, n = A.shape
    units = sparse.eye_array(p, format="csc")
    shifts = sparse.hstack(
        [units[:, movable & np.isfinite(lower)], -units[:, movable & np.isfinite(upper)]]
    )
    none = np.zeros(shifts.shape[1])
    lifted = Arrays(
        sparse.hstack([A, shifts], format="csr"),
        lower,
        upper,
        np.r_[lo, none],
        np.r_[hi, none + math.inf],
    )
    model = runner.model(lifted, np.r_[np.zeros(n), none + 1], np.r_[whole, none > 0], **options)
    runner.solved(model)
    info = model.getInfo()
    if info.primal_solution_status != 2:
        return None
    x = np.array(model.getSolution().col_value)[:n]
    return _Proposal(x, info.objective_function_value, info.mip_dual_bound, movable)


def whole_mend(
    problem: Problem,
    suspects: Array,
    choices: Sequence[Array],
    deadline: float,
    repaired: Callable[[Problem, Array], Optimum],
) -> Optimum | None:
    """Move the rows of the first mask among `choices` that allows a solution.

    The `suspects` are tried alone first, since that is quick. `repaired` is our own repair.
    """

    def poll() -> None:
        if time.monotonic() >= deadline:
            raise Stop("time_limit")

    started = time.monotonic()
    system, whole = arrays_of(problem), problem.integrality
    best = None
    bound = 0.0
    try:
        with Runner(poll) as runner:
            for movable in choices:
                best = _elastic(runner, system, whole, movable & suspects)
                limits = {} if best is None else {"mip_max_nodes": _TUNED.mend_nodes}
                if (other := _elastic(runner, system, whole, movable, **limits)) is not None:
                    bound = max(0.0, other.bound)
                    best = other if best is None or other.size < best.size - 1e-6 else best
                if best is not None:
                    break
    except Stop:
        pass
    if best is None:
        return None
    stage = StageTotal("highs", 0, 0, time.monotonic() - started)

    rounded = np.clip(best.x.round(), np.ceil(system.lo), np.floor(system.hi))
    fixed = np.c_[np.where(whole, rounded, system.lo), np.where(whole, rounded, system.hi)]
    found = repaired(problem.replace(bounds=fixed), best.movable)
    if found.problem is None:
        return None
    mended = found.problem._copy()
    mended.lo, mended.hi = problem.lo, problem.hi
    bound = min(bound, found.value)
    is_least = found.value - bound <= found.gap * found.value
    return replace(
        found,
        status=Status.OPTIMAL if is_least else Status.UNDECIDED,
        reason="converged" if is_least else "stalled",
        message=WHOLE["mend"].format(value=found.value, bound=bound),
        bound=bound,
        multipliers=None,
        problem=mended,
        stages=(stage, *found.stages),
        _before=problem._ends(),
        _is_whole=True,
    )
