"""Stored rows that come and go, in the place where the problem's data is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._inputs.home import Home
from linfeas_gpu._inputs.stacking import rows_of, stacked


class Taken(NamedTuple):
    A: Any
    lower: Array
    upper: Array
    norms: Array
    #: The product of each unit row with one random vector, by which a row is known again.
    keys: Array
    #: The multipliers that a dual method keeps for them.
    y: Array
    names: Sequence[str | None] | None = None

    @property
    def size(self) -> int:
        return int(self.A.shape[0])

    @property
    def _vectors(self) -> tuple[Array, ...]:
        return self.lower, self.upper, self.norms, self.keys, self.y

    def where(self, keep: Array, space: Space) -> Taken:
        positions = space.flatnonzero(keep)
        if positions.shape[0] == self.size:
            return self
        names = self.names and [self.names[i] for i in space.to_host(positions).tolist()]
        lower, upper, norms, keys, y = (space.xp.take(v, positions) for v in self._vectors)
        return Taken(rows_of(self.A, positions, space.xp), lower, upper, norms, keys, y, names)

    def joined(self, more: Taken, home: Home) -> Taken:
        names = None
        if self.names or more.names:
            names = [name for part in (self, more) for name in part.names or [None] * part.size]
        pairs = zip(self._vectors, more._vectors, strict=True)
        lower, upper, norms, keys, y = map(home.space.xp.concat, pairs)
        return Taken(stacked(self.A, more.A, home), lower, upper, norms, keys, y, names)

    def lacks(self, other: Taken, space: Space) -> Array:
        """Mark the rows of `other` that are not among these."""
        xp = space.xp
        if not self.size:
            return other.keys == other.keys
        order = xp.argsort(self.keys, stable=False)
        places = xp.searchsorted(xp.take(self.keys, order), other.keys)
        twins = xp.take(order, xp.where(places < self.size, places, places - 1))
        is_new = xp.take(self.keys, twins) != other.keys
        for ours, theirs in zip(self._vectors[:3], other._vectors[:3], strict=True):
            is_new = is_new | (xp.take(ours, twins) != theirs)
        return is_new
