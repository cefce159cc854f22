"""A projected step's n-vector work in two passes instead of twenty."""

from __future__ import annotations

import numpy as np

from linfeas_gpu.backend import Array, Box, Secant
from linfeas_numpy._kernels import box
from linfeas_numpy._kernels.compiler import vector


class FusedBox(Box):
    def _bounds(self) -> tuple[Array, Array]:
        used = len(self.lo) if self.bounded else 0
        return vector(self.lo[:used]), vector(self.hi[:used])

    def advance(self, x: Array, gradient: Array, direction: Array, t: float) -> tuple[Array, Array]:
        moved, s = np.empty(len(x)), np.empty(len(x))
        x, gradient, direction = map(vector, (x, gradient, direction))
        box.advance(*self._bounds(), x, gradient, direction, float(t), moved, s)
        return moved, s

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        projected, y = np.empty(len(x) if self.bounded else 0), np.empty(len(x))
        s, before, x, g = map(vector, (s, before, x, gradient))
        sums = box.secant(*self._bounds(), s, before, x, g, projected, y)
        return Secant(projected if self.bounded else gradient, y, *sums)
