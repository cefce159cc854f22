"""The pass over A of a primal-dual iteration. A backend may fuse it, as it does the sweep."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.sweep import Products
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import clip, fuser_of


class DualRows(NamedTuple):
    """One value a row for each field, in the row's own units. A term that is None is absent."""

    lower: Array
    upper: Array
    steps: Array  # positive
    softness: Array = None
    prices: Array = None
    lower_rates: Array = None
    upper_rates: Array = None


def proximal_dual(
    xp: Any, rows: DualRows, activity: Array, y: Array, t: Array, scale: float
) -> tuple[Array, Array]:
    """Return the multipliers after a step, and their pull on t."""
    sigma = scale * rows.steps
    under = activity - rows.lower
    over = activity - rows.upper
    if rows.upper_rates is not None:
        under = under - t * rows.lower_rates
        over = over + t * rows.upper_rates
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

    def __init__(self, operator: Products, rows: DualRows) -> None:
        self.operator = operator
        self.rows = rows
        self.fuse = fuser_of(operator)

    def step(self, x: Array, t: Array, y: Array, y0: Array, scale: float, weight: float) -> Pulled:
        """Step by `scale` times the rows' steps, reflect, and go `weight` of the way from y0."""
        A = self.operator
        y, reflected, pull = self.fuse(
            halpern_dual, self.rows, A.matvec(x), y, y0, t, scale, weight, out=(y,)
        )
        return Pulled(y, (A.rmatvec(reflected),), pull)


class OffersDualStep(ABC):
    """An operator that takes both products of the step in one pass."""

    @abstractmethod
    def dual_step(self, rows: DualRows) -> DualStep: ...


def dual_step_of(A: Products, rows: DualRows) -> DualStep:
    return A.dual_step(rows) if isinstance(A, OffersDualStep) else DualStep(A, rows)
