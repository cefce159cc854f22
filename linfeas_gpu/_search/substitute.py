"""Searches another system in place of the search's own, and turns its answers back."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point
from linfeas_gpu._search.certificates.farkas import polished, trimmed
from linfeas_gpu._search.search import Search, Steps

_REFRESH = 0.05  # Work between turning the point back, which an interrupt may lose.


class WayBack(NamedTuple):
    point: Callable[[Array], Array]
    weights: Callable[[Array], Array]


def solving_instead(search: Search, inner: Search, back: WayBack, x: Array) -> Steps:
    """Turning a point back costs a few sweeps, so it is done only now and then."""
    system = search.system
    refreshed_at = system.tally.work
    interval = max(_REFRESH, 50 * system.sweep_cost)
    goal = 4 * inner.system.reach
    for item in inner.steps():
        if isinstance(item, Multipliers):
            yield search.evaluated(back.point(item.x))
            yield from refutation(search, back.weights(item.y))
            return
        if isinstance(item, Point):
            yield Point(back.point(item.x))
        elif isinstance(item, Iterate):
            near = item.complete and item.distance <= goal
            if not (near or system.watched or system.tally.work > refreshed_at + interval):
                yield Iterate(x, item.distance, complete=False)
                continue
            refreshed_at = system.tally.work
            x = back.point(item.x)
            yield (whole := search.evaluated(x))
            if near:
                goal = min(goal, item.distance / 2)
            if near and whole.distance <= system.reach:
                yield Point(x)
        else:
            yield None


def refutation(search: Search, y: Array) -> Steps:
    """Yield multipliers in the caller's scaling, once they are rid of the way back's rounding."""
    system = search.system
    y = y / system.rows.inverse_norms
    if (found := trimmed(system, y, search.best.x)) is None:
        found = polished(system, search.newton, y, search.best.x)
    yield from search.certificate(found)
