"""A large matrix-free system before its row norms are known, and the verdict on its points.

Norms cost dozens of products, and most points can be judged without them. By Cauchy and Schwarz a
row's norm is at least ``|a @ x| / ||x||``, which is enough for a row that holds or nearly does.
Vectors stay in the operator's own precision here, and are worked on in blocks.
"""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._engine.system import System

_MARGIN = 8  # Under tol by this factor, a row also passes the test with estimated norms.
_PROBES = 4


def may_fail(
    space: Space, activity: Array, excess: Array, length: float, tol: float, precision: float
) -> Array:
    """Mark the rows that are not sure to pass both tests of the verdict. `length` is that of x."""
    size = abs(activity)
    least_norm = space.xp.minimum(size / (length + 1e-30), space.zero + 1)
    return ~(excess + 2 * precision * size <= tol / _MARGIN * least_norm)


def inner_product(space: Space, u: Array, v: Array) -> Array:
    """Sum the blocks in float64, whatever the vectors' precision is."""
    return sum((u[block] @ v[block] for block in space.blocks(v.shape[0])), space.zero)


class Unscaled(System):
    """Its rows have no inverse norms. Its sides and bounds are the caller's, in any precision."""

    operator: MatrixFreeOperator

    def activity(self, x: Array) -> Array:
        return self.operator.product(self.xp.astype(x, self.operator.dtype, copy=True))

    def _probe(self, seed: int, scale: Array | None = None) -> Array:
        """Return the product with random signs, times any scale."""
        probe = self.xp.empty(self.lo.shape, dtype=self.operator.dtype, device=self.space.device)
        for k, block in enumerate(self.space.blocks(probe.shape[0])):
            signs = self.space.signs(block.stop - block.start, 1000 * k + seed)
            probe[block] = signs if scale is None else signs * scale[block]
        return self.operator.product(probe)

    @cached_property
    def typical_norm(self) -> float:
        """The root mean square of the row norms, roughly. It only scales what is shown."""
        probed = self._probe(0)
        (squares,) = self.operator.read(inner_product(self.space, probed, probed))
        return math.sqrt(squares / self.operator.shape[0]) or 1.0

    @cached_property
    def goal(self) -> float:
        return self.tol / _MARGIN

    @cached_property
    def reach(self) -> float:
        return self.goal

    def judged(self, x: Array) -> tuple[float, bool]:
        """Return about how far x is from a row, and whether it is sure to be a solution."""
        A, space, xp = self.operator, self.space, self.xp
        scale = self.typical_norm
        outside = largest = space.zero
        for block in space.blocks(x.shape[0]):
            inside = (self.lo[block] <= x[block]) & (x[block] <= self.hi[block])
            outside = outside + space.count(~inside)
            largest = xp.maximum(largest, xp.max(abs(x[block])))
        faults, squares, size = A.read(outside, inner_product(space, x, x), largest)

        # A row's own sum rounds by a multiple of its terms, which are at most its norm times size.
        rounding: Array = None
        if not 2 * _MARGIN * A.precision * size <= self.tol:
            rounding = 0.0
            for seed in range(_PROBES):
                rounding = rounding + 4 * A.precision * abs(self._probe(seed, x))
        activity = self.activity(x)
        failures = worst = space.zero
        for block in space.blocks(activity.shape[0]):
            values = activity[block]
            excess = xp.maximum(values - self.rows.upper[block], self.rows.lower[block] - values)
            worst = xp.maximum(worst, xp.max(excess))
            excess = excess if rounding is None else excess + rounding[block]
            unsure = may_fail(space, values, excess, math.sqrt(squares), self.tol, A.precision)
            failures = failures + space.count(unsure)
        failed, distance = A.read(failures, worst)
        is_solution = not (faults or failed) and A.precision <= self.resolution
        distance = distance / scale if math.isfinite(distance) else math.inf
        return min(distance, self.tol) if is_solution else distance, is_solution
