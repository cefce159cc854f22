"""Large host matrices, on compiled kernels and several threads. A is never copied or scaled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from linfeas_gpu._box import Box
from linfeas_gpu._space import HOST, Array
from linfeas_gpu._sparse_input import check_indices, read_only
from linfeas_gpu.backend import NewtonSolver, Operator, Rows, Sweeper
from linfeas_numpy import _kernels, _threads
from linfeas_numpy._box import FusedBox
from linfeas_numpy._plain import PlainDense, PlainSparse, without_duplicates
from linfeas_numpy._sweeper import FusedSweeper

T = TypeVar("T")

_ENTRIES_PER_THREAD = 200_000  # Less than this is done sooner than a thread wakes.
_ENTRIES_PER_CALL = 2**27  # A kernel cannot be interrupted, so no call is longer than this.


class FusedOperator(Operator):
    """A dense or CSR matrix. Making one reads A once, for its row norms and to check it."""

    def __init__(self, A: Any) -> None:
        super().__init__(HOST, A.shape, A.size)
        self.threads = _threads.thread_count()
        self._norms = np.empty(A.shape[0])
        if isinstance(A, np.ndarray):
            self._plain: PlainDense | PlainSparse = PlainDense(A)
            self.matrix: Any = read_only(A)
            self._over_rows(lambda _, i, j: _kernels.dense_norms(self.matrix, i, j, self._norms))
            return
        order = self._adopt(A)
        if order == _kernels.OUT_OF_RANGE:
            check_indices("A", "indices", A.indices, A.shape[1])
        if order == _kernels.UNSORTED and _kernels.has_duplicates(
            self.matrix, np.full(A.shape[1], -1)
        ):
            self._adopt(without_duplicates(A))

    def _adopt(self, A: Any) -> int:
        unsigned = f"u{A.indices.itemsize}"
        arrays = A.data, A.indices.view(unsigned), A.indptr.view(unsigned)
        self._plain, self.matrix = PlainSparse(A), tuple(map(read_only, arrays))
        n = self.shape[1]
        return max(
            self._over_rows(
                lambda _, i, j: _kernels.sparse_norms(self.matrix, i, j, n, self._norms)
            )
        )

    def plan(self, share: float) -> tuple[int, int]:
        """Return how many threads, and how many calls on each, for this share of the rows."""
        entries = share * self.entries
        threads = int(max(1, min(self.threads, entries // _ENTRIES_PER_THREAD)))
        return threads, int(1 + entries // (threads * _ENTRIES_PER_CALL))

    def spread(self, task: Callable[[int, int, int], T], share: float = 1.0) -> list[T]:
        """Call ``task(thread, part, parts)`` for every part of some work."""
        threads, rounds = self.plan(share)
        results = []
        for done in range(0, rounds * threads, threads):
            if done:
                self.poll()
            results += _threads.run(
                lambda thread, done=done: task(thread, done + thread, rounds * threads),  # type: ignore[misc]
                threads,
            )
        return results

    def _over_rows(self, task: Callable[[int, int, int], T]) -> list[T]:
        """Call ``task(thread, start, stop)`` on row ranges with equal numbers of entries."""

        def edge(part: int, parts: int) -> int:
            if part == parts or not isinstance(self.matrix, tuple):
                return self.shape[0] * part // parts
            indptr = self.matrix[2]
            return int(indptr.searchsorted(indptr.dtype.type(int(indptr[-1]) * part // parts)))

        return self.spread(
            lambda thread, k, parts: task(thread, edge(k, parts), edge(k + 1, parts))
        )

    def _gather(self, kernel: Callable[..., None], x: Array) -> Array:
        x, out = _kernels.vector(x), np.empty(self.shape[0])
        self._over_rows(lambda _, start, stop: kernel(self.matrix, start, stop, x, out))
        return out

    def _scatter(self, kernel: Callable[..., None], y: Array) -> Array:
        y, out = _kernels.vector(y), np.zeros((self.plan(1.0)[0], self.shape[1]))
        self._over_rows(
            lambda thread, start, stop: kernel(self.matrix, start, stop, y, out[thread])
        )
        return out.sum(axis=0)

    def matvec(self, x: Array) -> Array:
        return self._gather(_kernels.matvec, x)

    def rmatvec(self, y: Array) -> Array:
        return self._scatter(_kernels.rmatvec, y)

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if column_scale is None:
            return self._norms
        return self._gather(_kernels.scaled_row_norms, column_scale)

    def column_norms(self, row_scale: Array) -> Array:
        return np.sqrt(self._scatter(_kernels.column_squares, row_scale))

    def sweeper(self, rows: Rows) -> Sweeper:
        return FusedSweeper(self, rows)

    def box(self, lo: Array, hi: Array, bounded: bool) -> Box:
        return FusedBox(HOST, lo, hi, bounded)

    def activate(self) -> AbstractContextManager[object]:
        return _threads.single_threaded_blas()

    def plain(self) -> Operator:
        self._plain.deadline = self.deadline
        return self._plain

    def newton_solver(self) -> NewtonSolver | None:
        return self.plain().newton_solver()

    def gram(self, row_scale: Array, stride: int = 1) -> Array | None:
        return self.plain().gram(row_scale, stride)

    def submatrix(self, keep: Array) -> tuple[Operator, Array] | None:
        rows = np.count_nonzero(keep)
        if rows > 0.4 * self.shape[0] and self.entries > 2**22:
            return None
        part, columns = self._plain.submatrix(keep)
        large = part.entries >= _ENTRIES_PER_THREAD
        return (FusedOperator(part.A) if large else part), columns

    def row_values(self, i: int) -> tuple[Array, Array] | None:
        return self._plain.row_values(i)
