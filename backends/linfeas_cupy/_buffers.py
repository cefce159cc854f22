"""Device vectors that are used again once nobody holds them."""

from __future__ import annotations

import sys
import threading

import cupy
import numpy as np

from linfeas_gpu._device.place.space import Array


class Zeros(threading.local):
    """Hands out 0-d zeros for kernels to add to.

    They are made a few thousand at a time, for each thread, on the stream that will use them.
    """

    def __init__(self) -> None:
        self._store: Array = None
        self._left = 0
        self._stream: int | None = None

    def take(self) -> Array:
        stream = cupy.cuda.get_current_stream().ptr
        if not self._left or stream != self._stream:
            self._store = cupy.zeros(4096, dtype=np.float64)
            self._left = 4096
            self._stream = stream
        self._left -= 1
        return self._store[self._left]


class Buffers:
    """The loop keeps some iterates and drops the rest, and only their reference counts say which.

    A view holds its base, so a buffer is also safe for as long as any part of it is held.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._all: list[Array] = [object()]
        self._unheld = self._holders(0)

    def _holders(self, k: int) -> int:
        return sys.getrefcount(self._all[k])

    def take(self) -> Array:
        for k in range(1, len(self._all)):
            if self._holders(k) == self._unheld:
                return self._all[k]
        fresh = cupy.empty(self._size, dtype=np.float64)
        if len(self._all) < 32:  # A caller that keeps every iterate should not slow the search.
            self._all.append(fresh)
        return fresh
