"""Meets quotas, by turns letting off the worst rows and descending on the rest.

Both turns lower the same f. The set is not convex, so they can end at a local minimum, and that
proves nothing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.quotas import chosen
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.head_start import HeadStart
from linfeas_gpu._search.descent.working_set import WorkingSet
from linfeas_gpu._search.stages import search

# Each attempt lets rows off over this many turns. A slow one sees better which are in the way.
_RAMPS = (3, 12, 1, 30)
_SWEEPS = 25  # in a turn
_PATIENCE, _GAIN = 8, 0.8  # turns in which f must fall to this part of itself
_SETTLED = 0.02  # of the rows that are let off, if no more change in a turn


def meeting_quotas(system: System, x: Array) -> Iterator[Iterate]:
    hard = replace(system, quotas=())
    system.tally.enter("quotas")
    yield Iterate(x, _distance(system, x), promising=True)
    end = yield from search(hard, x).deciding()
    if end is None:
        return
    if end.certificate is not None:
        yield end
        return
    allowed = sum(quota.allowed for quota in system.quotas)
    for ramp in _RAMPS:
        x, lowest, fell, before, solved = end.x, math.inf, ramp, hard, False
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
            before, settled = part, part.count_rows(changed) <= _SETTLED * allowed
            if turn >= ramp and f < _GAIN * lowest:
                lowest, fell = f, turn
            stuck = turn >= fell + _PATIENCE
            if stuck or f == 0 or (settled and turn > ramp + 2 and not solved):
                # The whole default method finishes far sooner than descent, if these rows allow it.
                part, solved = chosen(system, x), True
                if not part.count_rows(part.rows.lower > part.rows.upper):
                    found = yield from search(part, x, 3 * system.tally.work + 1.0).deciding()
                    if found is not None and found.certificate is None:
                        yield Iterate(found.x, found.distance, promising=True)
            if stuck:
                break


def _distance(system: System, x: Array) -> float:
    part, A = chosen(system, x), system.operator
    return A.read(A.maximum(system.space.largest(abs(part.distances(x)))))[0]


def _descent(part: System, x: Array) -> Generator[Iterate, None, tuple[Array, float]]:
    rows, last = WorkingSet(part, HeadStart(x)), part.tally.sweeps + _SWEEPS
    for complete in rows.steps():
        yield Iterate(rows.descent.point.x, rows.descent.point.distance, False)
        if complete and part.tally.sweeps >= last:
            break
    return rows.descent.point.x, rows.descent.point.f
