"""From interior-point steps to candidates: a Farkas vector, or a point and a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.proposals import Candidate, Iterate, Multipliers, Point, Ray
from linfeas_gpu._search.certificates.dual_bounds import point_and_bound, polished_multipliers
from linfeas_gpu._search.certificates.farkas import cleaned, polished, trial_of, trimmed
from linfeas_gpu._search.newton.progress import Step
from linfeas_gpu._search.newton.projection import on_active_set
from linfeas_gpu._search.search import Factorable, Search, Steps
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.extractors
_SETTLING_GAP = 0.3  # Higher tries settling duals sooner, at a sweep each.
_POLISHABLE_LEFTOVER = 0.1  # Higher polishes sooner, and fails more often.
_TIDY_GAP = 1e-10  # Cheap steps go on to this, where rows that need not move stop.
_PART_OF_GAP = 0.3  # Of the gap asked for, at which dear steps are polished.
_PROJECTION_GAP = 1e-6  # At this a projection's active rows can be told apart.
_TIE_GAP = 1e-5  # Times the tidy gap, so that slightly different prices settle ties.
_LEAST_SIZE = 1e-6  # Of a bound's terms, which stands for an optimum of zero.
_POLISHABLE_INFEASIBILITY = 1e-3  # Higher polishes sooner, and fails more often.
_MILESTONE_FALL = 100  # Of the gap, between steps kept to fall back on. Less keeps more.
_FALL_BETWEEN_POLISHES = 5  # Of the gap. Less polishes more often.
#: Steps, each with the rows that it was taken on.
NewtonSteps = Iterator[tuple[Step, Factorable]]


class FarkasExtractor:
    """Tries the multipliers of steps on the proximity function as certificates."""

    def __init__(self, search: Search, growth: float = math.inf) -> None:
        """Multipliers are tried as they settle, and sooner once they have grown by this factor."""
        self._search = search
        self._growth = growth
        self._least_scale = math.inf
        self._polishes = 0
        self._steps_to_skip = 0

    def follow(self, steps: NewtonSteps) -> Steps:
        search = self._search
        for step, rows in steps:
            yield Iterate(step.x, step.distance, f=step.f, squared_norm=step.squared_norm)
            if step.distance <= search.system.reach:
                yield Point(step.x)
            if (y := self._certificate(step, rows)) is not None:
                yield from search.certificate(rows.block.whole(y))
            yield None

    def _certificate(self, step: Step, rows: Factorable) -> Array | None:
        system = rows.block.system
        x = self._search.best.x
        # With no solution, the duals grow along a certificate long before they settle.
        self._least_scale = min(self._least_scale, step.scale)
        grown = step.scale > self._growth * self._least_scale
        if not (grown or step.gap < _SETTLING_GAP * step.scale):
            return None
        trial = trial_of(system, cleaned(system, step.y, 0.0), x)
        if not (step.settled or trial.gap > 0):
            return None
        y = trimmed(system, step.y, x)
        self._steps_to_skip -= 1
        # Columns with next to no weight can have a large leftover that costs the gap little.
        slight = trial.leftover < _POLISHABLE_LEFTOVER or trial.noise < trial.gap
        near = step.settled or slight
        if y is None and near and self._steps_to_skip < 0:
            y = polished(system, rows.systems, step.y, x, self._polishes)
            self._polishes += 1
            self._steps_to_skip = self._polishes // _TUNED.polishes_per_skip
        return y


class BoundExtractor:
    """Offers each step's point and multipliers, and polishes them once the gap is small.

    If steps are `cheap` they go on past the gap that was asked for, to the optimum itself. So do a
    projection's, whose point is wanted and not only its distance.
    """

    def __init__(self, search: Search, bracket: Bracket, cheap: bool) -> None:
        self._search = search
        self._bracket = bracket
        self._cheap = cheap
        objective = search.objective
        aim = min(_TIDY_GAP, bracket.gap) if cheap else _PART_OF_GAP * bracket.gap
        if objective.anchor is not None:
            aim = min(aim, _PROJECTION_GAP)
        if cheap and objective.prices:
            aim *= _TIE_GAP
        self._aim = aim
        self._refining = cheap or objective.anchor is not None

    def follow(self, steps: NewtonSteps) -> Steps:
        search = self._search
        bracket = self._bracket
        unit = search.system.rows.inverse_norms
        best: tuple[Step, Factorable] | None = None
        next_polish = math.inf
        first_size = 0.0
        milestones: list[tuple[Step, Factorable]] = []
        for step, rows in steps:
            y = unit * rows.block.whole(step.y)
            if self._cheap:
                yield from (Multipliers(y, step.x), Point(step.x))
            else:
                yield from point_and_bound(search, step.x, step.t, y)
            yield Iterate(step.x, step.distance, complete=False)
            if best is None or _error(step) <= _error(best[0]):
                best = step, rows

            value = step.t if search.objective.cost is None else step.scale
            first_size = first_size or abs(value) + step.gap
            if value > _TUNED.divergence * first_size and math.isinf(bracket.proof.proved):
                yield Ray(step.x - search.start)

            size = max(step.scale, _LEAST_SIZE * bracket.proof.magnitude)
            feasible = step.infeasibility < _POLISHABLE_INFEASIBILITY
            next_milestone = milestones[-1][0].gap / _MILESTONE_FALL if milestones else math.inf
            if feasible and step.gap < min(bracket.gap * size, next_milestone):
                milestones.append((step, rows))
            if feasible and step.gap < min(self._aim * size, next_polish):
                next_polish = step.gap / _FALL_BETWEEN_POLISHES
                yield from self._polished(step, rows)
                final = not self._cheap or step.infeasibility <= _TIDY_GAP
                if final and bracket.closed():
                    return
            # Once the gap has closed no other stage has work to do, so there is no need to pause.
            if not (self._refining and bracket.closed()):
                yield None
        if best is not None:
            yield from self._polished(*best)
            if math.isinf(bracket.proof.proved):
                yield Ray(best[0].x - search.start)
        # The last steps may have spoilt the multipliers, so earlier ones are tried too.
        while milestones and not bracket.closed():
            yield from self._polished(*milestones.pop())

    def _polished(self, step: Step, rows: Factorable) -> Iterator[Candidate]:
        search = self._search
        bracket = self._bracket
        if (anchor := search.objective.anchor) is not None:
            for x, y in on_active_set(rows.block.system, rows.systems, anchor, step):
                yield Multipliers(search.system.rows.inverse_norms * rows.block.whole(y), x)
                yield Point(x)
        tidy = 1e3 * max(_TIDY_GAP * bracket.size, step.gap)
        polishes = polished_multipliers(bracket, step.y, step.x, rows)
        while not (bracket.closed() and (bracket.width <= tidy or not search.system.small)):
            if (y := next(polishes, None)) is None:
                return
            yield Multipliers(y, step.x)


def _error(step: Step) -> float:
    return step.gap * step.infeasibility
