"""Turns the multipliers of an unfinished search into ones that prove a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.proposals import Candidate, Multipliers, Point
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import CANCELLATION, check_certificate
from linfeas_gpu._search.certificates.farkas import cleaned, polished, projected, topped_up
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.search import Factorable, Search
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.certificates
_LEAST_LEEWAY = 1e-3  # Of a multiplier at its price. Less conditions a polish worse.


def point_and_bound(search: Search, x: Array, t: float, y: Array) -> Iterator[Candidate]:
    """Yield a method's multipliers, which are in the caller's scaling, and its point."""
    if search.objective.anchor is None:  # A projection's bound has room for any A^T y.
        y = topped_up(search.system, search.objective, y, x, t)
    yield Multipliers(y, x)
    yield Point(x)


def polished_multipliers(bracket: Bracket, y: Array, x: Array, rows: Factorable) -> Iterator[Array]:
    """Yield multipliers near y, which is for the block's unit rows, dearest last.

    A bound needs ``A^T y`` to vanish wherever no bound absorbs it, as a certificate does. So the
    ways to mend it are a certificate's: dropping light rows, and weighted projections.
    """
    criterion = bracket.criterion
    system = criterion.system
    unit = criterion.system.rows.inverse_norms
    block, systems = rows
    if criterion.objective.cost is not None:
        for found in _for_a_cost(bracket, block.system, systems, y, x):
            yield block.whole(found) * unit
        return
    y = block.whole(y)
    estimate = criterion.bound(y * unit, x, plain=False)
    level = estimate.estimate + max(
        0.3 * bracket.gap * abs(estimate.estimate), 1e-9 * estimate.magnitude
    )
    if (refuted := criterion.refuted(level)) is None or not math.isfinite(level):
        return
    for cut in _TUNED.bound_cuts:
        yield cleaned(system, y, cut) * unit
    sides = Rows(*(block.part(v) for v in refuted.rows[:3]))
    refuted = replace(block.system, rows=sides, lo=refuted.lo, hi=refuted.hi)
    leeway = block.part(_leeway(bracket, y))
    for attempt in range(len(_TUNED.first_cuts)):
        found = polished(refuted, systems, block.part(y), x, attempt, trim=False, leeway=leeway)
        if found is not None:
            yield block.whole(found) * unit


def _leeway(bracket: Bracket, y: Array) -> Array:
    """A multiplier that passes its price weakens the whole bound, so one near it barely changes."""
    system = bracket.criterion.system
    if (prices := bracket.criterion.objective.prices) is None:
        return system.xp.ones_like(y)
    return system.space.positive_part(1 - abs(y) / prices.rows) + _LEAST_LEEWAY


def _for_a_cost(
    bracket: Bracket, system: System, systems: NewtonSystems, y: Array, x: Array
) -> Iterator[Array]:
    """The cost is a row of the certificate whose weight stays 1, so y keeps its scale."""
    xp = system.xp
    unit = system.rows.inverse_norms
    cost = bracket.criterion.objective.cost
    size = system.operator.team.maximum(system.space.largest(abs(y)))
    yield from (cleaned(system, y, cut) * size for cut in _TUNED.bound_cuts)
    for cut in (1e-14, 1e-9):
        part = cleaned(system, y, cut) * size
        pinned = xp.isinf(system.lo) & xp.isinf(system.hi)
        for done in range(_TUNED.polishing_rounds):
            trial = check_certificate(system, part * unit, x, False, cost)
            if trial.leftover <= CANCELLATION:
                yield part
                break
            trial = trial._replace(gap=bracket.gap * abs(trial.gap) / 10)
            if (found := projected(system, systems, part, trial, pinned, done)) is None:
                break
            part = xp.where(found[0] > 0.1, part * found[0], 0.0)
            pinned = found[1]
