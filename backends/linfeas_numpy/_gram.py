"""``B B^T`` of a sparse matrix by dense products on panels of its columns, shared among threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array

_NARROW, _WIDE = 96, 768  # columns in a panel of a mostly empty matrix, and of a fuller one
_FULLER = 0.4
_MOSTLY_FULL = 0.8  # With this share of the rows in use, leaving the rest out saves nothing.

Run = Callable[[Callable[[int], Array], int], list[Array]]


def _add_at(total: Array, rows: Array, part: Array) -> None:
    total[np.ix_(rows, rows)] += part


class Panels:
    """Dense panels of neighbouring columns, each without its empty rows.

    Neighbouring beamlets, or pixels, reach much the same rows, so the panels are far from empty.
    """

    def __init__(
        self,
        A: Any,
        threads: int = 1,
        run: Run = lambda task, count: [task(0)],
        add_at: Callable[[Array, Array, Array], None] = _add_at,
    ) -> None:
        p, n = A.shape
        self._order = p
        self._run = run
        self._add_at = add_at
        self._panels: list[tuple[slice, Array, Array]] = []
        full = A.nnz > _FULLER * p * n
        width, columns_first = (_WIDE, A.toarray()) if full else (_NARROW, A.tocsc())
        for start in range(0, n, width):
            columns = slice(start, start + width)
            panel = columns_first[:, columns] if full else columns_first[:, columns].toarray()
            rows = np.flatnonzero(panel.any(axis=1))
            if len(rows) > _MOSTLY_FULL * p:
                self._panels.append((columns, None, panel))
            elif len(rows):
                self._panels.append((columns, rows, panel[rows]))
        # Each thread has its own sum, so a large order limits their number.
        self._threads = max(1, min(threads, len(self._panels), max(2, 2**23 // max(1, p) ** 2)))

    def gram(self, column_scale: Array, poll: Callable[[], None], dtype: Any) -> Array:
        def task(thread: int) -> Array:
            total = np.zeros((self._order, self._order))
            for columns, rows, panel in self._panels[thread :: self._threads]:
                poll()
                B = np.multiply(panel, column_scale[columns], out=np.empty(panel.shape, dtype))
                if rows is None:
                    total += B @ B.T
                else:
                    self._add_at(total, rows, B @ B.T)
            return total

        total, *others = self._run(task, self._threads)
        for other in others:
            total += other
        return total
