"""By how much a row may be missed, and what rounding may account for."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._engine.unscaled import WITHOUT_NORMS

#: Rounding errors below this distance are ignored, so that tol=0 can be met.
NEGLIGIBLE = 1e-12
#: What no bound absorbs of A^T y must be this small beside the terms that were summed to give it.
#: So y is an exact proof for a matrix whose entries differ from A's by about this fraction.
CANCELLATION = 1e-12
#: A product's error is taken to be this many epsilons of the length of its terms.
ROUNDINGS = 16
#: The part by which sums that are taken in another order may differ.
REORDERING = 1e-9
# A violation this small beside the side is near, whatever tol is: float64 can do no better.
_ULPS = 1e-15


class RowTest(NamedTuple):
    """How far a point is past each row, and how far it may be. All are in the rows' own units."""

    excess: Array
    near: Array  # as a distance
    met: Array  # beside the side


def row_test(xp: Any, activity: Array, rows: Rows, doubt: float, tol: Array) -> RowTest:
    """This is a formula. `doubt` is how many times too large a row norm may be."""
    over = activity - rows.upper
    under = rows.lower - activity
    side = abs(xp.where(over > under, rows.upper, rows.lower))
    side = xp.where(side < math.inf, side, 0.0)
    near = xp.maximum(tol / (rows.inverse_norms * doubt), _ULPS * side)
    return RowTest(xp.maximum(over, under), near, tol * xp.maximum(side, 1.0))


def may_fail(
    space: Space, activity: Array, excess: Array, length: float, tol: float, precision: float
) -> Array:
    """Mark the rows that are not sure to pass `row_test`, whatever their norms are.

    By Cauchy and Schwarz a row's norm is at least ``|a @ x| / length``, where that is x's length.
    """
    size = abs(activity)
    least_norm = space.xp.minimum(size / (length + 1e-30), space.zero + 1)
    return ~(excess + 2 * precision * size <= tol / WITHOUT_NORMS * least_norm)
