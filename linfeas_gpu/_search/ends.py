"""The ends of the rows and the bounds, as the interior-point method holds them.

The *members* are the variables and then the unit rows, with the values ``[x, A x]``. End k of a
member, with the sign 1 if it is an upper end and -1 if not, asks for::

    sign * value + rate * t + slack - shift = sign * end,    slack * dual = mu

The ends that exist lie side by side in one vector, the bounds' first. An equation has no slack,
and one dual of either sign, so it is kept apart.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System


class Move(NamedTuple):
    """A change in each end's variables. `shift` is None unless shifts have prices."""

    slack: Array
    dual: Array
    shift: Array


class Ends:
    """Slacks are updated alongside the values, since subtracting would lose the small ones."""

    def __init__(self, system: System, objective: Objective, unit: Array) -> None:
        self._A, self._space, self._xp = A, space, xp = system.operator, system.space, system.xp
        n, size = A.shape[1], sum(A.shape)

        def joined(values: PerMember | None, absent: float) -> Array:
            return space.full(size, absent) if values is None else xp.concat([*values])

        self.low = xp.concat([system.lo, system.rows.lower * unit])
        self.high = xp.concat([system.hi, system.rows.upper * unit])
        self.softness, prices = joined(objective.softness, 0.0), joined(objective.prices, math.inf)
        self._rates = rates = [joined(each, 0.0) for each in objective.rates or (None, None)]
        self.equation = (self.low == self.high) & xp.isinf(prices) & (rates[0] + rates[1] == 0)
        #: Whether a member's ends stay where they are.
        self.firm = (self.softness == 0) & xp.isinf(prices)
        present = xp.stack(
            [xp.isfinite(end) & ~self.equation for end in (self.low, self.high)], axis=1
        )
        present = xp.reshape(present, (-1,))
        self._places = places = space._indices(present)
        self._member = places // 2
        self.sign = 2 * xp.astype(places - 2 * self._member, xp.float64) - 1
        slots = xp.cumulative_sum(xp.astype(present, places.dtype))
        slots = xp.where(present, slots, xp.zeros_like(slots))
        self._slots = slots[0::2], slots[1::2]
        self._nothing = space.full(1, 0.0)
        self._shared = int(space.count(present[: 2 * n])) if A.is_split else 0
        self.limit = self.of_ends(-self.low, self.high)
        self.rate: Array = None if objective.rates is None else self.of_ends(*rates)
        self.soft = self.spread(self.softness)
        self.priced: Array = None
        self.shift: Array = None
        if objective.prices is not None:
            self.priced = xp.astype(xp.isfinite(self.spread(prices)), xp.float64)
            self._price = xp.where(self.priced > 0, self.spread(prices), 0.0)

    def moved(self, t: float) -> tuple[Array, Array]:
        """Return the members' lower and upper ends at t. Those that have crossed meet half way."""
        if not t:
            return self.low, self.high
        low, high = self.low + t * self._rates[0], self.high - t * self._rates[1]
        middle = (low + high) / 2
        return self._xp.where(low > high, middle, low), self._xp.where(low > high, middle, high)

    def of_ends(self, low: Array, high: Array) -> Array:
        xp = self._xp
        return xp.take(xp.reshape(xp.stack([low, high], axis=1), (-1,)), self._places)

    def spread(self, of_members: Array) -> Array:
        """Give each end its member's value."""
        return self._xp.take(of_members, self._member)

    def gathered(self, of_ends: Array) -> Array:
        """Give each member the sum over its ends."""
        padded = self._xp.concat([self._nothing, of_ends])
        return self._xp.take(padded, self._slots[0]) + self._xp.take(padded, self._slots[1])

    def dot(self, a: Array, b: Array) -> Array:
        """Sum products over the ends of all ranks, each of which holds the bounds' ends."""
        k = self._shared
        return a[:k] @ b[:k] + self._A.total(a[k:] @ b[k:]) if k else self._A.total(a @ b)

    def start(self, slack: Array, mu: Array) -> None:
        """Start on the central path, or as near to it as the prices allow."""
        xp = self._xp
        self.dual = mu / (slack + xp.sqrt(mu * self.soft))
        self.slack = slack + self.soft * self.dual
        pairs = xp.ones_like(slack)
        if self.priced is not None:
            self.dual = xp.where(self.priced > 0, 1 / (slack / mu + 2 / self._price), self.dual)
            #: The shift's dual, the price less `dual`. With no price it is 1, and the shift 0.
            self.spare = xp.where(self.priced > 0, self._price - self.dual, 1.0)
            self.shift = self.priced * mu / self.spare
            self.slack, pairs = mu / self.dual, pairs + self.priced
        self.pairs = self.dot(pairs, xp.ones_like(slack))

    def remembered(self) -> list[Array]:
        """Return each variable of the ends, with a row for each member: lower end, then upper."""
        xp, slots = self._xp, self._xp.stack(self._slots, axis=1)
        kept = [self.dual, self.slack] + ([] if self.shift is None else [self.shift, self.spare])
        flat = (xp.take(xp.concat([self._nothing, v]), xp.reshape(slots, (-1,))) for v in kept)
        return [xp.reshape(v, slots.shape) for v in flat]

    def resume(self, remembered: list[Array]) -> None:
        """Take up the variables of the ends that have a dual there."""
        kept = [self.of_ends(v[:, 0], v[:, 1]) for v in remembered]
        for name, value in zip(("dual", "slack", "shift", "spare"), kept, strict=False):
            setattr(self, name, self._xp.where(kept[0] > 0, value, getattr(self, name)))

    def residual(self, values: Array, t: Array) -> Array:
        r = (self.sign * self.spread(values) - self.limit) + (self.slack - self.soft * self.dual)
        r = r if self.shift is None else r - self.shift
        return r if self.rate is None else r + self.rate * t

    def stiffness(self) -> Array:
        """Return how fast each dual rises as its end is pressed."""
        give = self.slack / self.dual + self.soft
        return 1 / (give if self.shift is None else give + self.shift / self.spare)

    def drift(self, target: Array, predicted: Move | None) -> Move:
        """Return the slacks' and shifts' moves towards `target` if the duals stayed as they are."""
        if predicted is None:
            return Move(-self.slack, None, None if self.shift is None else -self.shift)
        slack = (target - predicted.slack * predicted.dual) / self.dual - self.slack
        if self.shift is None:
            return Move(slack, None, None)
        shift = self.priced * (target + predicted.shift * predicted.dual) / self.spare - self.shift
        return Move(slack, None, shift)

    def evened(self, drift: Move, target: Array, move: Move, primal: Array, dual: Array) -> Move:
        """Add to the drift what would bring the products after this step near to the target."""
        slack, own, shift, spare = self._after(move, primal, dual)

        def missing(products: Array) -> Array:
            wanted = self._space.clip(products, target / 10, 10 * target) - products
            return self._xp.maximum(wanted, -10 * target)

        if shift is not None:
            shift = drift.shift + self.priced * missing(shift * spare) / self.spare
        return Move(drift.slack + missing(slack * own) / self.dual, None, shift)

    def move(self, drift: Move, dual: Array) -> Move:
        shift = None if self.shift is None else drift.shift + self.shift / self.spare * dual
        return Move(drift.slack - self.slack / self.dual * dual, dual, shift)

    def blocking(self, move: Move) -> tuple[Array, Array]:
        """Return the inverses of the longest primal and dual steps that keep all positive."""
        xp = self._xp
        primal, dual = move.slack / self.slack, move.dual / self.dual
        if self.shift is not None:
            primal = xp.minimum(primal, move.shift / (self.shift + (1 - self.priced)))
            dual = xp.minimum(dual, -self.priced * move.dual / self.spare)
        return self._A.maximum(self._space.largest(-primal)), self._A.maximum(
            self._space.largest(-dual)
        )

    def products(self, move: Move | None = None, primal: Array = 0.0, dual: Array = 0.0) -> Array:
        """Return the sum of slack * dual and of shift * spare, now or after a step."""
        slack, own, shift, spare = self._after(move, primal, dual)
        return self.dot(slack, own) + (0.0 if shift is None else self.dot(shift, spare))

    def advance(self, move: Move, primal: Array, dual: Array) -> None:
        self.slack, self.dual, self.shift, self.spare = self._after(move, primal, dual)

    def _after(
        self, move: Move | None, primal: Array, dual: Array
    ) -> tuple[Array, Array, Array, Array]:
        spare: Array = None if self.shift is None else self.spare
        if move is None:
            return self.slack, self.dual, self.shift, spare
        change, shift = dual * move.dual, self.shift
        if shift is not None:
            shift, spare = shift + primal * move.shift, spare - self.priced * change
        return self.slack + primal * move.slack, self.dual + change, shift, spare
