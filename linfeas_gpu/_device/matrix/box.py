"""The n-vector work of a projected step. A backend may fuse it."""

from __future__ import annotations

from typing import NamedTuple

from linfeas_gpu._device.place.space import Array, Space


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


class Memory:
    """The pairs of a quasi-Newton method, in a ring, and the vector work of a step with them."""

    def __init__(self, box: Box, size: int) -> None:
        self.box = box
        self.pairs = box.space.full((2 * size, box.lo.shape[0]), 0.0)  # s_0, P y_0, s_1, ...

    def advance(
        self, x: Array, gradient: Array, start: Array, weights: list[float], t: float
    ) -> tuple[Array, Array]:
        """As `Box.advance`, in the direction `start` plus these multiples of the first pairs."""
        if weights:
            start = start + self.box.space.asarray(weights) @ self.pairs[: len(weights), :]
        return self.box.advance(x, gradient, start, t)

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        return self.box.secant(s, before, x, gradient)

    def products(
        self, used: int, s: Array, Py: Array, after: Secant, others: list[Array]
    ) -> list[Array]:
        """Return, as 0-d arrays: y P y; g times s, P y and the first pairs; and then `others`."""
        g = after.projected
        with_pairs: Array = self.pairs[:used, :] @ g if used else None
        yPy = after.yy if Py is after.y else after.y @ Py
        return [yPy, s @ g, Py @ g, *(with_pairs[k] for k in range(used)), *others]

    def store(self, slot: int, s: Array, Py: Array) -> None:
        with_row = self.box.space.with_row
        self.pairs = with_row(with_row(self.pairs, 2 * slot, s), 2 * slot + 1, Py)


class Box:
    """The bounds ``lo <= x <= hi``. If `bounded` is false, all are infinite."""

    def __init__(self, space: Space, lo: Array, hi: Array, bounded: bool) -> None:
        self.space = space
        self.lo = lo
        self.hi = hi
        self.bounded = bounded

    def memory(self, size: int) -> Memory:
        return Memory(self, size)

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
