"""The pass of a primal-dual iteration on the device. It allocates nothing, and never waits."""

from __future__ import annotations

from typing import Any

import cupy
import numpy as np

from linfeas_cupy._buffers import Zeros
from linfeas_cupy._kernels import BACKWARD, FORWARD
from linfeas_gpu.backend import Array, DualRows, DualStep, Pulled, halpern_dual


class SparseDualStep(DualStep):
    """Each row is read once, for both products."""

    accumulates = True

    def __init__(self, operator: Any, rows: DualRows) -> None:
        super().__init__(operator, rows)
        self._A = operator
        self._pulls = Zeros()
        self.zeros = [operator.space.full(operator.shape[1], 0.0)]
        terms = sum(bit for bit, v in zip((1, 2, 4), rows[3:6], strict=True) if v is not None)
        self._rows = (
            *(cupy.ascontiguousarray(rows.lower if v is None else v) for v in rows),
            np.int32(terms),
        )

    def step(self, x: Array, t: Array, y: Array, y0: Array, scale: float, weight: float) -> Pulled:
        pull = self._pulls.take()
        numbers = map(np.float64, (scale, weight))
        rest = *self._rows, x, t, y, cupy.ascontiguousarray(y0), *numbers, self.zeros[0], pull
        for variant, rows, matrix, blocks in self._A.passes:
            variant._replace(name="csr_dual").launch(
                self._A.space.device, blocks, *matrix, np.int64(rows.start), *rest
            )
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
