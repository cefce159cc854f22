"""Turns the multipliers of an unfinished search into ones that prove a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Rows
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._search.certificates.farkas import cleaned, polished
from linfeas_gpu._search.newton_systems import NewtonSystems

_CUTS = (1e-12, 1e-9, 1e-6)  # beside the largest


def mended(
    bracket: Bracket, y: Array, x: Array, block: Block | None, systems: NewtonSystems
) -> Iterator[Array]:
    """Yield multipliers near y, which is for the block's unit rows, dearest last.

    A bound needs ``A^T y`` to vanish wherever no bound absorbs it, as a certificate does. So the
    ways to mend it are a certificate's: dropping light rows, and weighted projections.
    """
    question = bracket.question
    system, unit = question.system, question.system.rows.inverse_norms
    y = y if block is None else block.whole(y)
    estimate = question.bound(y * unit, x, plain=False)
    level = estimate.estimate + max(
        0.3 * bracket.gap * abs(estimate.estimate), 1e-9 * estimate.magnitude
    )
    if (refuted := question.refuted(level)) is None or not math.isfinite(level):
        return
    for cut in _CUTS:
        yield cleaned(system, y, cut) * unit
    if block is not None:
        rows = Rows(*(block.part(v) for v in refuted.rows[:3]))
        refuted, y = replace(block.system, rows=rows, lo=refuted.lo, hi=refuted.hi), block.part(y)
    for attempt in range(3):
        if (found := polished(refuted, systems, y, x, attempt, trim=False)) is not None:
            yield (found if block is None else block.whole(found)) * unit
