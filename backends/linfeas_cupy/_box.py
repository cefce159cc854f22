"""A quasi-Newton step's vector work in four launches, and its scalars in one read."""

from __future__ import annotations

from typing import Any

import cupy
import numpy as np

from linfeas_cupy._buffers import Buffers
from linfeas_cupy._kernels import ADVANCE, PRODUCTS, SECANT, STORE, Variant, blocks_for
from linfeas_cupy._space import Packed
from linfeas_gpu._device.matrix.box import Box, Memory, Secant
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import Fuser

# As in vectors.cu.
_PAIRS, _YPY, _COPIED = 12, 6, 5
_OTHERS = _YPY + 3 + _PAIRS


def _projected(xp: Any, x: Array, lo: Array, hi: Array) -> tuple[Array]:
    return (xp.minimum(xp.maximum(x, lo), hi),)


def _free(xp: Any, v: Array, x: Array, gradient: Array, lo: Array, hi: Array) -> tuple[Array]:
    return (xp.where(x == xp.where(gradient > 0, lo, hi), 0.0, v),)


def _advanced(
    xp: Any, direction: Array, x: Array, gradient: Array, lo: Array, hi: Array, t: float
) -> tuple[Array, Array]:
    (moved,) = _projected(xp, x + t * _free(xp, direction, x, gradient, lo, hi)[0], lo, hi)
    return moved, moved - x


class FusedBox(Box):
    def __init__(self, fuse: Fuser, lo: Array, hi: Array, bounded: bool) -> None:
        super().__init__(fuse.space, lo, hi, bounded)
        self._fuse = fuse

    def project(self, x: Array) -> Array:
        if not self.bounded or x.ndim != 1:
            return super().project(x)
        return self._fuse(_projected, x, self.lo, self.hi)[0]

    def free_part(self, v: Array, x: Array, gradient: Array) -> Array:
        return self._fuse(_free, v, x, gradient, self.lo, self.hi)[0] if self.bounded else v

    def advance(self, x: Array, gradient: Array, direction: Array, t: float) -> tuple[Array, Array]:
        moved, s = self._fuse(_advanced, direction, x, gradient, self.lo, self.hi, t)
        return moved, s

    def memory(self, size: int) -> Memory:
        return _FusedMemory(self, size) if 2 * size <= _PAIRS else super().memory(size)


class _FusedMemory(Memory):
    def __init__(self, box: Box, size: int) -> None:
        super().__init__(box, size)
        self._n = box.lo.shape[0]
        self._buffers = Buffers(box.lo.shape[0])
        self._bounds = cupy.ascontiguousarray(box.lo), cupy.ascontiguousarray(box.hi)
        # Two take turns, so that each is cleared by the kernel that fills the other.
        self._sums = [Packed(box.space, _OTHERS + _COPIED) for _ in range(2)]

    def _launch(self, variant: Variant, *arguments: Array) -> None:
        variant.launch(self.box.space.device, blocks_for(self._n), np.int64(self._n), *arguments)

    def advance(
        self, x: Array, gradient: Array, start: Array, weights: list[float], t: float
    ) -> tuple[Array, Array]:
        moved = self._buffers.take()
        s = self._buffers.take()
        vectors = map(cupy.ascontiguousarray, (x, gradient, start))
        padded = map(np.float64, [*weights, *[0.0] * (_PAIRS - len(weights))])
        step = self.pairs, np.int32(len(weights)), np.float64(t), moved, s
        self._launch(ADVANCE, *self._bounds, *vectors, *step, *padded)
        return moved, s

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        projected = self._buffers.take()
        y = self._buffers.take()
        self._sums.reverse()
        vectors = map(cupy.ascontiguousarray, (s, before, x, gradient))
        self._launch(SECANT, *self._bounds, *vectors, projected, y, *(p.all for p in self._sums))
        return Secant(projected, y, *self._sums[0].items[:_YPY])

    def products(
        self, used: int, s: Array, Py: Array, after: Secant, others: list[Array]
    ) -> list[Array]:
        sums = self._sums[0]
        foreign = [value for value in others if not sums.holds(value)]
        copies = iter(sums.items[_OTHERS:])
        vectors = map(cupy.ascontiguousarray, (s, after.y, Py, after.projected))
        padded = [*foreign, *[after.gg] * _COPIED][:_COPIED]
        self._launch(PRODUCTS, self.pairs, np.int32(used), *vectors, sums.all, *padded)
        packed = [value if sums.holds(value) else next(copies) for value in others]
        return [*sums.items[_YPY : _YPY + 3 + used], *packed]

    def store(self, slot: int, s: Array, Py: Array) -> None:
        self._launch(STORE, self.pairs, np.int32(slot), s, cupy.ascontiguousarray(Py))
