"""A large matrix-free system before its row norms are known.

Norms cost dozens of products, and most points can be judged without them. Vectors stay in the
operator's own precision here, and are worked on in blocks.
"""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._engine.system import System

#: Under tol by this factor, a row also passes the verdict's test with estimated norms.
WITHOUT_NORMS = 8


def inner_product(space: Space, u: Array, v: Array) -> Array:
    """Sum the blocks in float64, whatever the vectors' precision is."""
    return sum((u[block] @ v[block] for block in space.blocks(v.shape[0])), space.zero)


class Unscaled(System):
    """Its rows have no inverse norms. Its sides and bounds are the caller's, in any precision."""

    operator: MatrixFreeOperator

    def activity(self, x: Array) -> Array:
        return self.operator.product(self.xp.astype(x, self.operator.dtype, copy=True))

    def probed(self, seed: int, scale: Array | None = None) -> Array:
        """Return the product with random signs, times any scale."""
        probe = self.xp.empty(self.lo.shape, dtype=self.operator.dtype, device=self.space.device)
        for k, block in enumerate(self.space.blocks(probe.shape[0])):
            signs = self.space.signs(block.stop - block.start, 1000 * k + seed)
            probe[block] = signs if scale is None else signs * scale[block]
        return self.operator.product(probe)

    @cached_property
    def typical_norm(self) -> float:
        """The root mean square of the row norms, roughly. It only scales what is shown."""
        probed = self.probed(0)
        (squares,) = self.operator.team.read(inner_product(self.space, probed, probed))
        return math.sqrt(squares / self.operator.shape[0]) or 1.0

    @cached_property
    def goal(self) -> float:
        return self.tol / WITHOUT_NORMS

    @cached_property
    def reach(self) -> float:
        return self.goal
