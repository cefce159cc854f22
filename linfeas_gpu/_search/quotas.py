"""Meets quotas, by turns letting off the worst rows and descending on the rest.

Both turns lower the same f. The set is not convex, so they can end at a local minimum, and that
proves nothing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate, Point, Proposal
from linfeas_gpu._engine.quotas import chosen
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.head_start import HeadStart
from linfeas_gpu._search.descent.working_set import WorkingSet
from linfeas_gpu._search.stages import search
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.quotas
_SWEEPS_PER_TURN = 25  # More judges better which rows to let off.


def meeting_quotas(system: System, x: Array) -> Iterator[Proposal | None]:
    hard = replace(system, quotas=())
    system.tally.enter("quotas")
    yield Iterate(x, _distance(system, x))
    yield Point(x)
    end = yield from search(hard, x).deciding()
    if not isinstance(end, Point):
        yield end
        return
    allowed = sum(quota.allowed for quota in system.quotas)
    for ramp in _TUNED.ramps:
        x = end.x
        lowest = math.inf
        fell = ramp
        before = hard
        solved = False
        for turn in itertools.count():
            part = chosen(system, x, min(1.0, turn / ramp))
            if part.count_rows(part.rows.lower > part.rows.upper):
                part = chosen(system, x)
            system.tally.enter("quotas")
            x, f = yield from _descent(part, x)
            yield Iterate(x, _distance(system, x))
            changed = (part.rows.lower != before.rows.lower) | (
                part.rows.upper != before.rows.upper
            )
            before = part
            settled = part.count_rows(changed) <= _TUNED.settled_share * allowed
            if turn >= ramp and f < _TUNED.gain * lowest:
                lowest = f
                fell = turn
            stuck = turn >= fell + _TUNED.patience
            if stuck or f == 0 or (settled and turn > ramp + 2 and not solved):
                # The whole default method finishes far sooner than descent, if these rows allow it.
                part = chosen(system, x)
                solved = True
                if not part.count_rows(part.rows.lower > part.rows.upper):
                    found = yield from search(part, x, 3 * system.tally.work + 1.0).deciding()
                    if isinstance(found, Point):
                        yield found
            if stuck:
                break


def _distance(system: System, x: Array) -> float:
    part = chosen(system, x)
    A = system.operator
    return A.team.read(A.team.maximum(system.space.largest(abs(part.distances(x)))))[0]


def _descent(part: System, x: Array) -> Generator[Iterate, None, tuple[Array, float]]:
    rows = WorkingSet(part, HeadStart(x))
    last = part.tally.sweeps + _SWEEPS_PER_TURN
    for complete in rows.steps():
        yield Iterate(rows.descent.point.x, rows.descent.point.distance, False)
        if complete and part.tally.sweeps >= last:
            break
    return rows.descent.point.x, rows.descent.point.f
