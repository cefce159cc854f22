"""The pass of a primal-dual iteration, compiled: each row is read once, for both products."""

from __future__ import annotations

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.dual_step import DualRows, DualStep, Pulled
from linfeas_gpu.backend import Operator
from linfeas_numpy._kernels.compiler import EXACT, Matrix, U, kernel, vector
from linfeas_numpy._kernels.rows import add, dot
from linfeas_numpy._shares import Shares

_BATCH = 32  # rows


@kernel(EXACT)
def _pass(
    A: Matrix,
    span: tuple[int, int],
    rows: tuple[Array, ...],
    x: Array,
    y: Array,
    y0: Array,
    numbers: tuple[float, float, float],
    out: Array,
    scratch: Array,
) -> float:
    """As `proximal_dual`. A batch's products come first, so that their loads overlap."""
    lower, upper, steps, softness, prices, lower_rates, upper_rates = rows
    pull = 0.0
    t, scale, weight = numbers
    for top in range(U(span[0]), U(span[1]), U(len(scratch))):
        count = min(U(len(scratch)), U(span[1]) - top)
        for k in range(count):
            scratch[k] = dot(A, top + k, x, top + k + U(1))
        for k in range(count):
            i = top + k
            sigma = scale * steps[i]
            under = scratch[k] - lower[i]
            over = scratch[k] - upper[i]
            if len(upper_rates):
                under = under - t * lower_rates[i]
                over = over + t * upper_rates[i]
            new = max(y[i] + sigma * over, 0.0) + min(y[i] + sigma * under, 0.0)
            if len(softness):
                new /= 1 + sigma * softness[i]
            if len(prices):
                new = min(max(new, -prices[i]), prices[i])
            if len(upper_rates):
                pull += new * (upper_rates[i] if new > 0 else -lower_rates[i])
            scratch[k] = 2 * new - y[i]
            y[i] = y0[i] + weight * (scratch[k] - y0[i])
        for k in range(count):
            if scratch[k] != 0:
                add(A, top + k, out, scratch[k])
    return pull


class FusedDualStep(DualStep):
    accumulates = True

    def __init__(self, operator: Operator, shares: Shares, rows: DualRows) -> None:
        super().__init__(operator, rows)
        self._shares = shares
        self._rows = tuple(vector(np.empty(0) if v is None else v) for v in rows)
        self.zeros = [np.zeros(operator.shape[1]) for _ in range(shares.plan(1.0)[0])]

    def step(self, x: Array, t: Array, y: Array, y0: Array, scale: float, weight: float) -> Pulled:
        A = self._shares.matrix
        numbers = (0.0 if t is None else float(t), scale, weight)
        vectors = self._rows, vector(x), y, vector(y0), numbers
        pulls = self._shares.over_rows(
            lambda k, i, j: _pass(A, (i, j), *vectors, self.zeros[k], np.empty(_BATCH))
        )
        return Pulled(y, tuple(self.zeros), np.float64(sum(pulls)))
