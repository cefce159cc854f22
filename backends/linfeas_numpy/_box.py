"""A projected step's n-vector work in two passes instead of twenty."""

from __future__ import annotations

import numpy as np

from linfeas_gpu._box import Box, Secant
from linfeas_gpu._space import Array
from linfeas_numpy import _kernels


class FusedBox(Box):
    def _bounds(self) -> tuple[Array, Array]:
        used = len(self.lo) if self.bounded else 0
        return _kernels.vector(self.lo[:used]), _kernels.vector(self.hi[:used])

    def advance(self, x: Array, gradient: Array, direction: Array, t: float) -> tuple[Array, Array]:
        moved, s = np.empty(len(x)), np.empty(len(x))
        x, gradient, direction = map(_kernels.vector, (x, gradient, direction))
        _kernels.advance(*self._bounds(), x, gradient, direction, float(t), moved, s)
        return moved, s

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        projected, y = np.empty(len(x) if self.bounded else 0), np.empty(len(x))
        s, before, x, g = map(_kernels.vector, (s, before, x, gradient))
        sums = _kernels.secant(*self._bounds(), s, before, x, g, projected, y)
        return Secant(projected if self.bounded else gradient, y, *sums)
