"""The vector work of L-BFGS in blocks, holding only x, the projected gradient and the pairs.

A step and a change of gradient are never stored but in the pairs: each is a `Difference`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.box import Box, Memory, Secant
from linfeas_gpu._device.place.space import Array, Space


class Difference(NamedTuple):
    after: Array
    before: Array

    def part(self, block: slice) -> Array:
        return self.after[block] - self.before[block]


def _inward(space: Space, bound: Array, direction: float, dtype: Any) -> Array:
    """Round a bound to the precision, towards the inside. A constant one becomes one number."""
    xp = space.xp
    if bool(xp.max(bound) == xp.min(bound)):
        bound = bound[:1]
    rounded = xp.astype(bound, dtype)
    further = xp.nextafter(rounded, xp.full_like(rounded, direction * math.inf))
    return xp.where(direction * (rounded - bound) < 0, further, rounded)


class LeanBox(Box):
    def __init__(self, space: Space, lo: Array, hi: Array, dtype: Any) -> None:
        lo = _inward(space, lo, 1.0, dtype)
        hi = _inward(space, hi, -1.0, dtype)
        bounded = bool(space.xp.any(space.xp.isfinite(lo)) | space.xp.any(space.xp.isfinite(hi)))
        super().__init__(space, lo, hi, bounded)
        self.dtype = dtype

    def bounds(self, block: slice) -> tuple[Array, Array]:
        lo, hi = (v[0] if v.shape[0] == 1 else v[block] for v in (self.lo, self.hi))
        return lo, hi

    def empty(self, *shape: int) -> Array:
        return self.space.xp.empty(shape, dtype=self.dtype, device=self.space.device)

    def project(self, x: Array) -> Array:
        inside = self.empty(x.shape[0])
        for block in self.space.blocks(x.shape[0]):
            inside[block] = self.space.clip(x[block], *self.bounds(block))
        return inside

    def memory(self, size: int) -> Memory:
        return _LeanMemory(self, size)


class _LeanMemory(Memory):
    box: LeanBox

    def __init__(self, box: LeanBox, size: int) -> None:
        self.box = box
        self._size = size
        self._used = 0

    def advance(
        self, x: Array, gradient: Array, start: Array, weights: list[float], t: float
    ) -> tuple[Array, Array]:
        """`start` is the projected gradient, which is zero for the variables that must stay."""
        box, space = self.box, self.box.space
        moved = box.empty(x.shape[0])
        of_pairs = space.xp.astype(space.asarray(weights), box.dtype)
        for block in space.blocks(x.shape[0]):
            g = start[block]
            step = of_pairs @ self.pairs[: len(weights), block] if weights else 0 * g
            step += g
            if box.bounded and weights:
                step *= g != 0
            step *= t
            step += x[block]
            step.clip(*box.bounds(block), out=moved[block])
        return moved, Difference(moved, x)

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        """Project the gradient in place, and take all the inner products of the step."""
        box, space = self.box, self.box.space
        s = s if isinstance(s, Difference) else Difference(x, x)
        own = []
        with_pairs = space.full(self._used, 0.0)
        for block in space.blocks(x.shape[0]):
            g = gradient[block]
            if box.bounded:
                lo, hi = box.bounds(block)
                g *= ((x[block] > lo) | (g < 0)) & ((x[block] < hi) | (g > 0))
            step = s.part(block)
            y = g - before[block]
            own += [before[block] @ step, step @ g, y @ y, y @ g, g @ g]
            if self._used:
                with_pairs += self.pairs[: self._used, block] @ g
        parts = space.xp.astype(space.xp.stack(own), space.xp.float64)
        slope, sg, yy, yg, gg = space.xp.sum(space.xp.reshape(parts, (-1, 5)), axis=0)
        self._products = [sg, yg, *with_pairs]
        return Secant(
            gradient, Difference(gradient, before), slope, sg, sg - slope, yy, gg, space.zero
        )

    def products(
        self, used: int, s: Array, Py: Array, after: Secant, others: list[Array]
    ) -> list[Array]:
        return [after.yy, *self._products[: 2 + used], *others]

    def store(self, slot: int, s: Array, Py: Array) -> None:
        if not self._used:
            self.pairs = self.box.empty(2 * self._size, s.after.shape[0])
        self._used = max(self._used, 2 * slot + 2)
        for row, (after, before) in enumerate((s, Py), 2 * slot):
            self.box.space.xp.subtract(after, before, out=self.pairs[row])
