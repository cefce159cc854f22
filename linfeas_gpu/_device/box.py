"""The n-vector work of a projected step. A backend may fuse it."""

from __future__ import annotations

from typing import NamedTuple

from linfeas_gpu._device.space import Array, Space


class Secant(NamedTuple):
    """What a step s did to the gradient. The scalars are 0-d arrays."""

    projected: Array  # the projected gradient after the step
    y: Array  # its change
    slope_before: Array  # gradient . s
    slope_after: Array
    sy: Array
    yy: Array
    gg: Array  # of the projected gradient after the step
    xx: Array  # after the step


class Box:
    """The bounds ``lo <= x <= hi``. If `bounded` is false, all are infinite."""

    def __init__(self, space: Space, lo: Array, hi: Array, bounded: bool) -> None:
        self.space, self.lo, self.hi, self.bounded = space, lo, hi, bounded

    def project(self, x: Array) -> Array:
        return self.space.clip(x, self.lo, self.hi) if self.bounded else x

    def free_part(self, v: Array, x: Array, gradient: Array) -> Array:
        """Zero v where the gradient presses x against a bound."""
        if not self.bounded:
            return v
        pressed = x == self.space.xp.where(gradient > 0, self.lo, self.hi)
        return self.space.xp.where(pressed, 0.0, v)

    def advance(self, x: Array, gradient: Array, direction: Array, t: float) -> tuple[Array, Array]:
        """Move the free variables by t times the direction. Return the new point and the step."""
        moved = self.project(x + t * self.free_part(direction, x, gradient))
        return moved, moved - x

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        """`before` is the projected gradient before the step; `x` and `gradient` are after it."""
        projected = self.free_part(gradient, x, gradient)
        y = projected - before
        return Secant(
            projected, y, before @ s, gradient @ s, s @ y, y @ y, projected @ projected, x @ x
        )
