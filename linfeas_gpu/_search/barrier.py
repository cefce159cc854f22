"""One group of bounded quantities in the interior-point method: the variables, or the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from linfeas_gpu._device.space import Array, Space

_ROAM = 100.0  # A slack with no other end is drawn towards this many times its first value.


class Move(NamedTuple):
    value: Array
    duals: tuple[Array, Array]


@dataclass
class Side:
    """The lower or the upper ends. Where there is none, slack is 1 and the dual is 0."""

    sign: float  # of the slack's change when the value rises
    present: Array  # 1.0 or 0.0
    slack: Array
    dual: Array


class Barrier:
    """Values kept strictly between their ends, with a dual for each end.

    Slacks are updated alongside the values, since subtracting would lose the small ones.
    """

    def __init__(
        self, space: Space, value: Array, low: Array, high: Array, room: Array, mu: float
    ) -> None:
        """Start `room` inside the ends, where they allow it, with every slack * dual = mu."""
        self._space, xp = space, space.xp
        self.fixed = low == high
        room = xp.minimum(room, (high - low) / 2)
        self.value = xp.where(self.fixed, low, space.clip(value, low + room, high - room))
        self.sides = []
        for sign, end in ((1.0, low), (-1.0, high)):
            present = xp.isfinite(end) & ~self.fixed
            slack = xp.where(present, xp.maximum(sign * (self.value - end), room), 1.0)
            weight = xp.astype(present, xp.float64)
            self.sides.append(Side(sign, weight, slack, weight * mu / slack))
        # Without this linear term, a lone end's barrier would push its value away for ever.
        damping = sum(side.sign * side.present / (_ROAM * side.slack) for side in self.sides)
        self._damping = xp.where(xp.isinf(high - low), damping, 0.0)
        self.ends = xp.sum(self.sides[0].present + self.sides[1].present)

    def curvature(self) -> Array:
        low, high = self.sides
        return low.dual / low.slack + high.dual / high.slack

    def pushes(self, mu: float, predicted: Move | None) -> list[Array]:
        """Return what each dual would become if the value stayed where it is."""
        if predicted is None:
            return [side.present * mu / side.slack for side in self.sides]
        return [
            side.present * (mu - side.sign * predicted.value * dual) / side.slack
            for side, dual in zip(self.sides, predicted.duals, strict=True)
        ]

    def force(self, mu: float, pushes: list[Array]) -> Array:
        """Return how hard the ends push the value up."""
        return pushes[0] - pushes[1] - mu * self._damping

    def move(self, change: Array, pushes: list[Array]) -> Move:
        low, high = (
            push - side.dual * (1 + side.sign * change / side.slack)
            for side, push in zip(self.sides, pushes, strict=True)
        )
        return Move(change, (low, high))

    def blocking(self, move: Move) -> tuple[Array, Array]:
        """Return the inverses of the longest steps that keep slacks and duals positive."""
        space, xp = self._space, self._space.xp
        primal = dual = space.zero
        for side, change in zip(self.sides, move.duals, strict=True):
            primal = xp.maximum(primal, -side.sign * side.present * move.value / side.slack)
            dual = xp.maximum(dual, -change / (side.dual + (1 - side.present)))
        return space.largest(primal), space.largest(dual)

    def products(self, move: Move | None = None, primal: float = 0.0, dual: float = 0.0) -> Array:
        """Return the sum of slack * dual, now or after a step."""
        if move is None:
            return sum(side.slack @ side.dual for side in self.sides)
        return sum(
            (side.slack + side.sign * primal * move.value) @ (side.dual + dual * change)
            for side, change in zip(self.sides, move.duals, strict=True)
        )

    def advance(self, move: Move, primal: float, dual: float) -> None:
        self.value = self.value + primal * move.value
        for side, change in zip(self.sides, move.duals, strict=True):
            side.slack = side.slack + (side.sign * primal) * side.present * move.value
            side.dual = side.dual + dual * change
