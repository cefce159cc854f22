"""The last step of a point's way back from presolve: each equation's residual goes to its slack.

The way back sums a row in another order than the verdict does. Over a long row with large terms,
such as one that defines a total cost, the two sums can differ by more than tol.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array


class RemovedSlacks:
    """For each equation that has one, a variable that is in no other row and was not `kept`."""

    def __init__(self, A: Any, lower: Array, upper: Array, can_move: Array, kept: Array) -> None:
        is_slack = (np.bincount(A.indices, minlength=A.shape[1]) == 1) & can_move
        is_slack[kept] = False
        places = np.flatnonzero(is_slack[A.indices] & (A.data != 0))
        rows, first = np.unique(np.searchsorted(A.indptr, places, "right") - 1, return_index=True)
        is_equation = lower[rows] == upper[rows]
        rows = rows[is_equation]
        places = places[first][is_equation]
        self._equations = A[rows]
        self._sides = upper[rows]
        self._columns = A.indices[places]
        self._entries = A.data[places]

    def refine(self, x: Array) -> None:
        """Change x in place."""
        x[self._columns] += (self._sides - self._equations @ x) / self._entries
