"""Turns the multipliers of an unfinished search into ones that prove a bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Rows
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.deciding_rows import highest
from linfeas_gpu._search.farkas import cleaned, polished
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


def topped_up(system: System, objective: Objective, y: Array, x: Array, t: float) -> Array:
    """Mend ``A^T y`` by adding a little of every row, where A's signs allow that.

    With x >= 0 and A >= 0, as in tomography and dose planning, any sum of the upper sides has a
    positive entry in every column. It takes three products, where a projection would take
    thousands. A row costs the bound its slack, so those that are nearly tight at x get most.
    The multipliers are in the caller's scaling.
    """
    A, space, xp, (lower, upper, unit, _) = system.operator, system.space, system.xp, system.rows
    needed = xp.astype(xp.isinf(system.hi), xp.float64) - xp.astype(xp.isinf(system.lo), xp.float64)
    lacking = space.positive_part(-needed * A.rmatvec(y))
    worst, used = A.read(space.largest(lacking), A.total(space.count(y != 0)))
    if not 0 < worst < math.inf:
        return y
    activity = A.matvec(x)
    for k, sign, side in ((1, 1.0, upper), (0, -1.0, lower)):
        moved = 0.0 if objective.rates is None else t * objective.rates[k].rows
        slack = xp.where(xp.isfinite(side), abs(sign * (side - activity) * unit - moved), math.inf)
        slack = xp.where(unit > 0, slack, math.inf)
        near = A.maximum(
            space.largest(xp.where(highest(system, -slack, 2 * int(used)), slack, 0.0))
        )
        weights = sign * unit * space.ratio(near, slack + near) ** 1.5
        gain = needed * A.rmatvec(weights)
        stuck, most = A.read(
            space.count((lacking > 0) & ~(gain > 0)), space.largest(space.ratio(lacking, gain))
        )
        if not stuck:
            return y + 1.001 * most * weights
    return y
