"""What the mends of an explanation may move.

A side of 0 mostly states a balance or a sign, and the bounds of a binary state what it is. So the
first mend moves data, and those only if nothing else will do. But a capacity can be 0 as well, so
the second mend leaves the first one's families alone, and may move such a side. It never
lets a variable go negative.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.highs.mend import whole_mend
from linfeas_gpu._questions.repair import repair
from linfeas_gpu._records.clash import family_finder
from linfeas_gpu._records.optimum import Move, Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._settings import SETTINGS

_LEAST_SECONDS = 2.0  # for the second mend, which may otherwise take as long as the first


def _changes_a_sign(move: Move) -> bool:
    return move.kind == "bound" and move.old == 0 and move.new < 0


class Mender:
    def __init__(self, problem: Problem, hard: Array, options: dict[str, Any]) -> None:
        self._problem = problem
        self._options = options
        self._soft = ~hard
        self._soft[list(problem._definitions)] = False
        lower, upper, lo, hi = map(to_host, problem._ends().values())

        def has_data(low: Array, high: Array) -> Array:
            return (np.isfinite(low) & (low != 0)) | (np.isfinite(high) & (high != 0))

        self._is_binary = problem.integrality & (lo >= 0) & (hi <= 1)
        self._data_rows = has_data(lower, upper)
        self._data_bounds = has_data(lo, hi) & ~self._is_binary
        self._is_balance = (lower == 0) & (upper == 0)
        self._is_closed = (hi == 0) & ~self._is_binary

    def _moving(
        self, rows: Any, bounds: Any, deadline: float, problem: Problem | None = None
    ) -> Optimum:
        return repair(
            problem or self._problem,
            np.where(rows & self._soft, 1.0, math.inf),
            bound_weights=np.where(bounds, 1.0, math.inf),
            time_limit=max(0.0, deadline - time.monotonic()),
            **self._options,
        )

    def _avoiding(
        self, is_unwanted: Callable[[Move], bool], rows: Array, bounds: Array, deadline: float
    ) -> Optimum:
        """A variable between 0 and 10 has data in one bound, and may have moved the other."""
        rows, bounds = rows.copy(), bounds.copy()
        found = self._moving(rows, bounds, deadline)
        for _ in range(SETTINGS.mends.retries):
            if not (found.success and (unwanted := list(filter(is_unwanted, found.moves)))):
                break
            for move in unwanted:
                (rows if move.kind == "row" else bounds)[move.position] = False
            if not (other := self._moving(rows, bounds, deadline)).success:
                break
            found = other
        return found

    def first(self, deadline: float) -> Optimum:
        found = self._avoiding(
            lambda move: move.old == 0, self._data_rows, self._data_bounds, deadline
        )
        for bounds in (~self._is_binary, True)[: 1 + self._is_binary.any()]:
            if found.status == Status.INFEASIBLE:
                found = self._moving(True, bounds, deadline)
        return found

    def second(self, first: Optimum, deadline: float) -> Optimum | None:
        problem = self._problem
        family_of = family_finder(problem)
        used = {(move.kind, family_of(move.kind, move.position)) for move in first.moves}
        rows, bounds = (
            np.array([(kind, family_of(kind, i)) not in used for i in range(size)], bool)
            for kind, size in zip(("row", "bound"), problem.shape, strict=True)
        )
        rows &= ~self._is_balance
        bounds &= self._data_bounds | self._is_closed
        deadline = min(deadline, time.monotonic() + max(_LEAST_SECONDS, first.seconds))
        found = self._avoiding(_changes_a_sign, rows, bounds, deadline)
        is_useful = found.success and found.moves and not any(map(_changes_a_sign, found.moves))
        return found if is_useful else None

    def with_whole_numbers(self, suspects: Array, deadline: float) -> Optimum | None:
        def repaired(fixed: Problem, rows: Array) -> Optimum:
            return self._moving(rows, False, max(deadline, time.monotonic() + 1), fixed)

        choices = self._data_rows & self._soft, self._soft
        return whole_mend(self._problem, suspects, choices, deadline, repaired)
