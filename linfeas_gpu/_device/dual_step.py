"""The pass over A of a primal-dual iteration. A backend may fuse it, as it does the sweep."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from linfeas_gpu._device.fusion import Fuser, clip
from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Products


class DualRows(NamedTuple):
    """One value a row for each field, in the row's own units. A term that is None is absent."""

    lower: Array
    upper: Array
    steps: Array  # positive
    softness: Array = None
    prices: Array = None
    lower_rates: Array = None
    upper_rates: Array = None


class Fusing(Products, Protocol):
    @property
    def _fused(self) -> Fuser: ...


def proximal_dual(
    xp: Any, rows: DualRows, activity: Array, y: Array, t: Array, scale: float
) -> tuple[Array, Array]:
    """Return the multipliers after a step, and their pull on t."""
    sigma, under, over = scale * rows.steps, activity - rows.lower, activity - rows.upper
    if rows.upper_rates is not None:
        under, over = under - t * rows.lower_rates, over + t * rows.upper_rates
    new = xp.maximum(y + sigma * over, 0.0) + xp.minimum(y + sigma * under, 0.0)
    new = new if rows.softness is None else new / (1 + sigma * rows.softness)
    new = new if rows.prices is None else clip(xp, new, -rows.prices, rows.prices)
    if rows.upper_rates is None:
        return new, None
    return new, xp.dot(new, xp.where(new > 0, rows.upper_rates, -rows.lower_rates))


def halpern_dual(
    xp: Any, rows: DualRows, activity: Array, y: Array, y0: Array, t: Array, *numbers: float
) -> tuple[Array, Array, Array]:
    scale, weight = numbers
    new, pull = proximal_dual(xp, rows, activity, y, t, scale)
    reflected = 2 * new - y
    return y0 + weight * (reflected - y0), reflected, pull


class Pulled(NamedTuple):
    """What the reflected multipliers do to the variables."""

    y: Array  # the next Halpern iterate, which may be the last one changed in place
    parts: tuple[Array, ...]  # whose sum is A^T times the reflection
    pull: Array  # on t, of the multipliers before their reflection


class DualStep:
    #: Whether the pass adds to `zeros`. The caller must then clear the `parts`, and put them there.
    accumulates = False
    zeros: list[Array]

    def __init__(self, operator: Fusing, rows: DualRows) -> None:
        self.operator, self.rows = operator, rows

    def step(self, x: Array, t: Array, y: Array, y0: Array, scale: float, weight: float) -> Pulled:
        """Step by `scale` times the rows' steps, reflect, and go `weight` of the way from y0."""
        A = self.operator
        y, reflected, pull = A._fused(
            halpern_dual, self.rows, A.matvec(x), y, y0, t, scale, weight, out=(y,)
        )
        return Pulled(y, (A.rmatvec(reflected),), pull)
