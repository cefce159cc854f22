"""Equilibration: the units in which A's rows, and its columns, have like norms."""

from __future__ import annotations

import math
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System

# Standard deviations of the logarithms of the column norms.
_EVEN, _UNEVEN, _WILD = 0.02, 0.2, 0.5


class Units(NamedTuple):
    rows: Array
    columns: Array
    uneven: bool  # whether the columns differed enough to matter


def balance(system: System, rounds: int, damped: bool = False) -> Units:
    """Scale the columns and the rows in turn.

    Some patterns cannot be balanced, and more rounds only drive their scales apart. So the rounds
    end when they no longer help. If `damped`, the rows go only half way in each.
    """
    A, space, xp = system.operator, system.space, system.xp
    rows, columns, before = system.rows.inverse_norms, space.full(A.shape[1], 1.0), math.inf
    for done in range(rounds):
        system.count_sweep()
        norms = A.column_norms(rows)
        used = norms > 0
        logs = xp.log(xp.where(used, norms * columns, 1.0))
        count, total, squares = A.read(space.count(used), xp.sum(logs), logs @ logs)
        spread = math.sqrt(max(0.0, squares / count - (total / count) ** 2)) if count else 0.0
        if not done and not spread > _UNEVEN:
            return Units(rows, 1 / xp.where(used, norms, 1.0), False)
        if not spread > _EVEN or 0.85 * before < spread < _WILD:
            break
        system.count_sweep()
        columns, before = 1 / xp.where(used, norms, 1.0), spread
        unit = space.ratio(space.zero + 1, A.row_norms(columns))
        rows = xp.sqrt(rows * unit) if damped else unit
    return Units(rows, columns, True)
