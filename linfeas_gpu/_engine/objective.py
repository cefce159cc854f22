"""What a question asks of a system, beyond a point in it.

Every question is a case of one problem. Call each side of a row, and each bound, an *end*::

    minimise   1/2 ||x - anchor||^2 + cost @ x - t + sum of the ends' penalties
    subject to every end, moved in by its rate times t and out by its shift

A shift s >= 0 is penalised by ``price * s``, or by ``s^2 / (2 softness)``. Rows have unit norm.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array


class PerMember(NamedTuple):
    """A number for each variable's bounds, and one for each row."""

    bounds: Array
    rows: Array


class Objective(NamedTuple):
    """A term that is None is absent. `prices` and `softness` exclude each other."""

    rates: tuple[PerMember, PerMember] | None = None  # of the lower ends, and of the upper
    prices: PerMember | None = None  # infinite where an end may not shift
    softness: PerMember | None = None  # zero where an end may not shift
    anchor: Array | None = None
    cost: Array | None = None

    def with_rows(self, change: Callable[[Array], Array]) -> Objective:
        """Return the objective on other rows, given the map from old row vectors to new."""

        def changed(values: PerMember) -> PerMember:
            return PerMember(values.bounds, change(values.rows))

        return self._replace(
            rates=self.rates and (changed(self.rates[0]), changed(self.rates[1])),
            prices=self.prices and changed(self.prices),
            softness=self.softness and changed(self.softness),
        )
