"""Finds a minimal refuted set, where each test is a run of branch and bound."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array


def neighbours_together(A: Any, rows: Array) -> Array:
    """Order the rows by reverse Cuthill-McKee, so that those that share variables are near."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    part = A[rows]
    graph = sparse.block_array([[None, part], [part.T, None]], format="csr")
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    return rows[order[order < len(rows)]]


class QuickXplain:
    """Junker's (2004) search for a minimal set of members on which `is_refuted` holds.

    `smallest` is the least such set that has been seen, in case the search is cut short.
    """

    def __init__(self, members: Array, is_refuted: Callable[[Array], bool]) -> None:
        self._is_refuted = is_refuted
        self.smallest = members

    def _test(self, members: Array) -> bool:
        refuted = self._is_refuted(members)
        if refuted and len(members) < len(self.smallest):
            self.smallest = members
        return refuted

    def narrow(self) -> None:
        """Keep the first, middle or last half of the members, for as long as one is refuted.

        If neighbours are side by side, that spares the search its tests of large sets.
        """
        while (half := len(self.smallest) // 2) > 1:
            members = self.smallest
            halves = members[:half], members[half // 2 : half // 2 + half], members[half:]
            if not any(map(self._test, halves)):
                return

    def minimal(self) -> Array:
        nothing = self.smallest[:0]
        return np.sort(self._needed(nothing, self.smallest, background_grew=True))

    def _needed(self, background: Array, members: Array, background_grew: bool) -> Array:
        if background_grew and self._test(background):
            return members[:0]
        if len(members) <= 1:
            return members
        first, second = np.array_split(members, 2)
        of_second = self._needed(np.r_[background, first], second, True)
        of_first = self._needed(np.r_[background, of_second], first, len(of_second) > 0)
        return np.r_[of_first, of_second]
