"""A matrix in the kernels' form, and the sharing of its rows among threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.csr import read_only
from linfeas_numpy import _threads

T = TypeVar("T")

FUSE_FROM_ENTRIES = 60_000  # Below this, plain products are about as quick.
ENTRIES_PER_THREAD = 200_000  # Less than this is done sooner than a thread wakes.
_ENTRIES_PER_CALL = 2**27  # A kernel cannot be interrupted, so no call is longer than this.


def kernel_form(A: Any) -> Any:
    if isinstance(A, np.ndarray):
        return read_only(A)
    unsigned = f"u{A.indices.itemsize}"
    return tuple(map(read_only, (A.data, A.indices.view(unsigned), A.indptr.view(unsigned))))


class Shares:
    def __init__(self, A: Any) -> None:
        self.shape = A.shape
        self.entries = A.size
        self.threads = _threads.thread_count()
        #: The transpose of a matrix that is stored by columns.
        by_columns = isinstance(A, np.ndarray) and A.flags.f_contiguous and not A.flags.c_contiguous
        self.transpose: Any = read_only(A.T) if by_columns else None
        self.matrix: Any = kernel_form(A)

    def entries_in(self, rows: Any) -> float:
        """Estimate it from a sample. The rows that matter are often far longer than the mean."""
        if not (isinstance(self.matrix, tuple) and len(rows)):
            return float(len(rows) * self.shape[1])
        indptr = self.matrix[2]
        sample = rows[:: len(rows) // 64 + 1]
        return int((indptr[sample + 1] - indptr[sample]).sum()) * len(rows) / len(sample)

    def plan(self, share: float) -> tuple[int, int]:
        """Return how many threads, and how many calls on each, for this share of the rows."""
        entries = share * self.entries
        threads = int(max(1, min(self.threads, entries // ENTRIES_PER_THREAD)))
        return threads, int(1 + entries // (threads * _ENTRIES_PER_CALL))

    def spread(self, task: Callable[[int, int, int], T], share: float = 1.0) -> list[T]:
        """Call ``task(thread, part, parts)`` for every part of some work."""
        threads, rounds = self.plan(share)
        results = []
        for done in range(0, rounds * threads, threads):
            if done:
                poll()
            results += _threads.run(
                lambda thread, done=done: task(thread, done + thread, rounds * threads),  # type: ignore[misc]
                threads,
            )
        return results

    def over_rows(self, task: Callable[[int, int, int], T]) -> list[T]:
        """Call ``task(thread, start, stop)`` on row ranges with equal numbers of entries."""

        def edge(part: int, parts: int) -> int:
            if part == parts or not isinstance(self.matrix, tuple):
                return int(self.shape[0]) * part // parts
            indptr = self.matrix[2]
            return int(indptr.searchsorted(indptr.dtype.type(int(indptr[-1]) * part // parts)))

        return self.spread(
            lambda thread, k, parts: task(thread, edge(k, parts), edge(k + 1, parts))
        )
