"""Solves at a chosen level of the objective. A solution is a value, and a certificate a bound."""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.criteria.criterion import Criterion
from linfeas_gpu._engine.proposals import Multipliers, Point
from linfeas_gpu._search.search import Search, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.side_solves


def t_at(criterion: Criterion, x: Array) -> float:
    return 0.0 if criterion.objective.rates is None else criterion.value_at(x)


def solved(side: Search) -> Steps:
    """Yield what a search on the side finds. Even a point that misses it may be the best."""
    decision = yield from side.deciding()
    if isinstance(decision, Multipliers):
        yield decision
    yield Point(side.best.x if decision is None else decision.x)


def short_of(
    search: Search, bracket: Bracket, x: Array, aim: float, retreat: float, work: float
) -> Steps:
    """Solve for a t below the aim: by the gap, or by a part of the way back to the best value."""
    is_bound = aim >= bracket.proof.proved
    aim = min(aim, bracket.proof.proved)
    level = aim - max(0.9 * bracket.gap * abs(aim), retreat * (aim - bracket.value))
    if bracket.value < level < math.inf:
        system = bracket.criterion.moved(x, level)
        # A mere estimate is not worth the dearer proofs.
        yield from solved(search.on_the_side(system, x, work, quick=not is_bound))


def just_short_of_bound(search: Search, bracket: Bracket, x: Array, work: float) -> Steps:
    """Solve for a point that would close the gap."""
    criterion = bracket.criterion
    bound = bracket.proof.proved
    if search.objective.rates is not None:
        yield from short_of(search, bracket, x, bound, 0.0, work)
        return
    capped = criterion.attaining(bound - criterion.sense * bracket.gap * abs(bound) / 2)
    if capped is None:
        yield from solved(search.on_the_side(criterion.hard, x, work))
        return
    # Newton steps can drift along an optimal face, to where rounding exceeds tol. So start afresh.
    decision = yield from search.on_the_side(capped, search.x0, work, quick=True).deciding()
    if decision is not None:
        yield Point(decision.x)


def retreating(search: Search, bracket: Bracket, x: Array, work: float) -> Steps:
    """Solve just short of the bound, and ever further back. Each solve moves one end."""
    for retreat in _TUNED.retreats if search.objective.rates is not None else ():
        if math.isfinite(bracket.width) and not bracket.closed():
            yield from short_of(search, bracket, x, math.inf, retreat, work)
