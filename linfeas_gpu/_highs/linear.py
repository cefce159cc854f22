"""A question of the search as a linear program, and HiGHS's answer in the search's terms."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._highs.client import Highs, Proposed
from linfeas_gpu._highs.program import Program

#: How fast the lower or the upper ends move in: those of the variables, and those of the rows.
Rates = tuple[Array, Array]
_TOLERANCE = 1e-10


def stated(A: Any, *ends: Array) -> Program:
    from scipy import sparse

    A = sparse.csr_array(A, dtype=np.float64, copy=True)
    A.sum_duplicates()
    return Program(A, *(np.array(end, float) for end in ends))


class Simplex:
    """Each method returns x and the multipliers of the program's own variables and rows."""

    def __init__(self, highs: Highs, program: Program, seconds: float) -> None:
        self._highs = highs
        self._program = program
        self._seconds = seconds

    def least_cost(self, cost: Array) -> Proposed:
        return self._own(self._solved(self._program._replace(cost=cost)))

    def least_shifts(self, of_rows: Array, of_bounds: Array) -> Proposed:
        """Return the point whose violations cost least at these prices."""
        return self._own(self._solved(self._program.elastic(of_rows, of_bounds)))

    def deepest(self, lower: Rates, upper: Rates) -> Proposed:
        """Maximise t, by which the ends move in. Each side that moves needs a row of its own."""
        from scipy import sparse

        moving = np.flatnonzero(lower[0] + upper[0])
        program = self._program.with_bounds_as_rows(moving)
        of_lower, of_upper = (np.r_[rates[1], rates[0][moving]] for rates in (lower, upper))
        is_split = (of_lower + of_upper > 0) & np.isfinite(program.upper - program.lower)
        split = np.flatnonzero(is_split)
        program = program._replace(
            A=sparse.vstack([program.A, program.A[split]], format="csr"),
            lower=np.r_[np.where(is_split, -math.inf, program.lower), program.lower[split]],
            upper=np.r_[program.upper, np.full(len(split), math.inf)],
        )
        depth = np.r_[of_upper - np.where(is_split, 0.0, of_lower), -of_lower[split]]
        column = sparse.csr_array(depth[:, None])
        found = self._solved(program.with_columns(column, -math.inf, math.inf, -1.0))
        if found.y is not None:
            found.y[split] += found.y[len(is_split) :]
        return self._own(found)

    def _solved(self, program: Program) -> Proposed:
        options: dict[str, Any] = {
            "solver": "simplex",
            "time_limit": self._seconds,
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
        }
        found = self._highs.solve(program, **options)
        if found.is_optimal or found.is_refuted or found.ray is not None:
            return found
        return self._highs.solve(program, as_given=True, presolve="off", **options)

    def _own(self, found: Proposed) -> Proposed:
        """A multiplier of a side that is absent is HiGHS's rounding."""
        program = self._program
        p, n = program.A.shape
        x, ray = (None if v is None else v[:n] for v in (found.x, found.ray))
        y = None if found.y is None else found.y[:p]
        if y is not None:
            y = np.where(np.isfinite(np.where(y > 0, program.upper, program.lower)), y, 0.0)
        return found._replace(x=x, y=y, ray=ray)
