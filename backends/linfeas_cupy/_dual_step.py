"""The pass of a primal-dual iteration on the device. It allocates nothing, and never waits."""

from __future__ import annotations

from typing import Any

import cupy
import numpy as np

from linfeas_cupy._buffers import Zeros
from linfeas_cupy._kernels import BACKWARD, FORWARD
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.dual_step import DualRows, DualStep, Pulled, halpern_dual

_STORES_REFLECTIONS = 8  # as in csr.cu


class SparseDualStep(DualStep):
    """Each row is read once, for both products; unless a stored transpose takes the second."""

    accumulates = True

    def __init__(self, operator: Any, rows: DualRows) -> None:
        super().__init__(operator, rows)
        self._A = operator
        self._pulls = Zeros()
        self.zeros = [operator.space.full(operator.shape[1], 0.0)]
        self._reflections: Array = None
        self._terms = sum(bit for bit, v in zip((1, 2, 4), rows[3:6], strict=True) if v is not None)
        self._rows = [cupy.ascontiguousarray(rows.lower if v is None else v) for v in rows]

    def step(self, x: Array, t: Array, y: Array, y0: Array, scale: float, weight: float) -> Pulled:
        A = self._A
        device = A.space.device
        pull = self._pulls.take()
        by_columns = A.uses_transpose()
        if by_columns and self._reflections is None:
            self._reflections = cupy.empty_like(y)
        terms = np.int32(self._terms | _STORES_REFLECTIONS * by_columns)
        vectors = x, t, y, self._reflections if by_columns else y, cupy.ascontiguousarray(y0)
        rest = *self._rows, terms, *vectors, *map(np.float64, (scale, weight)), self.zeros[0], pull
        for each in A.passes:
            each.gather_pieces(device, x)
            each.launch("csr_dual", device, np.int64(each.rows.start), *rest)
            if not by_columns:
                each.scatter_pieces(device, self.zeros[0])
        if by_columns:
            A.add_by_columns(self._reflections, self.zeros[0])
        return Pulled(y, tuple(self.zeros), pull)


def _clearing(xp: Any, rows: DualRows, activity: Array, *rest: Any) -> tuple[Array, ...]:
    y, reflected, pull = halpern_dual(xp, rows, activity, *rest)
    return y, reflected, 0.0 * activity, pull


class DenseDualStep(DualStep):
    """Two products, into buffers that the formula between them clears."""

    accumulates = True

    def __init__(self, operator: Any, rows: DualRows) -> None:
        super().__init__(operator, rows)
        self._A = operator
        p, n = operator.shape
        full = operator.space.full
        self._reflected = full(p, 0.0)
        self._activity = full(p, 0.0)
        self.zeros = [full(n, 0.0)]

    def step(self, x: Array, t: Array, y: Array, y0: Array, scale: float, weight: float) -> Pulled:
        A = self._A
        out = (y, self._reflected, self._activity)
        activity = A.run(FORWARD, x, self._activity)
        y, reflected, self._activity, pull = self.fuse(
            _clearing, self.rows, activity, y, y0, t, scale, weight, out=out
        )
        return Pulled(y, (A.run(BACKWARD, reflected, self.zeros[0]),), pull)
