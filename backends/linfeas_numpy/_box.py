"""A projected step's n-vector work in a few passes instead of twenty, shared among threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.box import Box, Memory, Secant
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_numpy import _threads
from linfeas_numpy._kernels import box
from linfeas_numpy._kernels.compiler import vector

_CHUNK = 2**15  # variables. Chunks do not depend on the threads, so neither do the sums.


class FusedBox(Box):
    def __init__(self, lo: Array, hi: Array, bounded: bool, threads: int) -> None:
        super().__init__(HOST, lo, hi, bounded)
        n = len(lo)
        self._lo = vector(lo[: n * bounded])
        self._hi = vector(hi[: n * bounded])
        count = 2 * (n // (2 * _CHUNK)) or 1
        self._chunks = [slice(n * k // count, n * (k + 1) // count) for k in range(count)]
        self._threads = min(threads, count)

    def in_chunks(self, task: Callable[[slice], Any]) -> list[Any]:
        chunks = self._chunks
        threads = self._threads
        if threads == 1:
            return list(map(task, chunks))
        edges = [len(chunks) * k // threads for k in range(threads + 1)]
        done = _threads.run(lambda k: list(map(task, chunks[edges[k] : edges[k + 1]])), threads)
        return [each for part in done for each in part]

    def memory(self, size: int) -> Memory:
        return _ChunkedMemory(self, size) if len(self._chunks) > 1 else super().memory(size)

    def along(
        self, x: Array, gradient: Array, direction: Callable[[slice], Array], t: float
    ) -> tuple[Array, Array]:
        """As `advance`, in a direction that is made chunk by chunk."""
        moved = np.empty(len(x))
        s = np.empty(len(x))
        lo = self._lo
        hi = self._hi
        x = vector(x)
        g = vector(gradient)
        t = float(t)
        self.in_chunks(
            lambda j: box.advance(lo[j], hi[j], x[j], g[j], vector(direction(j)), t, moved[j], s[j])
        )
        return moved, s

    def advance(self, x: Array, gradient: Array, direction: Array, t: float) -> tuple[Array, Array]:
        return self.along(x, gradient, direction.__getitem__, t)

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        projected = np.empty(len(x) if self.bounded else 0)
        y = np.empty(len(x))
        vectors = self._lo, self._hi, *map(vector, (s, before, x, gradient)), projected, y
        sums = self.in_chunks(lambda j: box.secant(*(v[j] for v in vectors)))
        totals = map(sum, zip(*sums, strict=True))
        return Secant(projected if self.bounded else gradient, y, *totals)


class _ChunkedMemory(Memory):
    """With many variables for its entries, as in a network, the pairs cost more than a sweep."""

    box: FusedBox

    def advance(
        self, x: Array, gradient: Array, start: Array, weights: list[float], t: float
    ) -> tuple[Array, Array]:
        multiples = np.array(weights)
        pairs = self.pairs[: len(weights)]
        return self.box.along(x, gradient, lambda j: start[j] + multiples @ pairs[:, j], t)

    def products(
        self, used: int, s: Array, Py: Array, after: Secant, others: list[Array]
    ) -> list[Array]:
        def task(j: slice) -> list[Array]:
            g = vector(after.projected[j])
            products = np.empty(used)
            box.with_pairs(self.pairs, j.start, g, products)  # `@` would hold the GIL.
            return [np.dot(after.y[j], Py[j]), np.dot(s[j], g), np.dot(Py[j], g), *products]

        return [*np.sum(self.box.in_chunks(task), axis=0), *others]

    def store(self, slot: int, s: Array, Py: Array) -> None:
        def task(j: slice) -> None:
            self.pairs[2 * slot, j], self.pairs[2 * slot + 1, j] = s[j], Py[j]

        self.box.in_chunks(task)
