"""Turns the multipliers of an unfinished search into ones that prove a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Rows
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import CANCELLATION, check_certificate
from linfeas_gpu._search.certificates.farkas import cleaned, polished, projected
from linfeas_gpu._search.newton_systems import NewtonSystems

_ROUNDS = 8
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
    if question.objective.cost is not None:
        for found in _for_a_cost(bracket, system if block is None else block.system, systems, y, x):
            yield (found if block is None else block.whole(found)) * unit
        return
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


def _for_a_cost(
    bracket: Bracket, system: System, systems: NewtonSystems, y: Array, x: Array
) -> Iterator[Array]:
    """The cost is a row of the certificate whose weight stays 1, so y keeps its scale."""
    xp, unit, cost = system.xp, system.rows.inverse_norms, bracket.question.objective.cost
    size = system.operator.maximum(system.space.largest(abs(y)))
    yield from (cleaned(system, y, cut) * size for cut in _CUTS)
    for cut in (1e-14, 1e-9):
        part, pinned = cleaned(system, y, cut) * size, xp.isinf(system.lo) & xp.isinf(system.hi)
        for _ in range(_ROUNDS):
            trial = check_certificate(system, part * unit, x, False, cost)
            if trial.leftover <= CANCELLATION:
                yield part
                break
            trial = trial._replace(gap=bracket.gap * abs(trial.gap) / 10)
            if (found := projected(system, systems, part, trial, pinned)) is None:
                break
            part, pinned = xp.where(found[0] > 0.1, part * found[0], 0.0), found[1]
