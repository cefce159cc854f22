"""Equilibration: the units in which A's rows, and its columns, have like norms."""

from __future__ import annotations

import math
from typing import NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System

# Standard deviations of the logarithms of the column norms.
_EVEN, _UNEVEN, _WILD = 0.02, 0.2, 0.5
_RUIZ_ROUNDS, _POWER_STEPS, _SAFETY = 2, 12, 1.12
_LONG_ROWS = 0.6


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


def preconditioned(system: System, firm: bool) -> tuple[Array, Array]:
    """Return scales for the rows and the columns that leave A a norm just under 1.

    A few rounds of Ruiz's method come first, and then Pock and Chambolle's, where the entries can
    be seen. A row with no side counts for next to nothing, and so does a fixed variable if `firm`.
    """

    A, space, xp, (lower, upper, rows, _) = system.operator, system.space, system.xp, system.rows
    one = space.zero + 1
    row_mask = xp.where(xp.isinf(lower) & xp.isinf(upper), 1e-8, one)
    column_mask = xp.where((system.lo == system.hi) & firm, 1e-8, one)

    def damped(scale: Array, mask: Array, sizes: Array) -> Array:
        sizes = scale / mask * sizes
        return scale / xp.sqrt(xp.where(sizes > 0, sizes, 1.0))

    rows, columns = rows * row_mask, column_mask
    for _ in range(_RUIZ_ROUNDS):
        sizes = A.row_norms(columns), A.column_norms(rows)
        rows, columns = damped(rows, row_mask, sizes[0]), damped(columns, column_mask, sizes[1])
    # A long row, such as a budget, would have next to no pull on each of its variables.
    sizes = A._term_sizes(columns)
    lengths = space.ratio(sizes, A.row_norms(columns)) ** 2
    usual = xp.exp(A.total(xp.sum(xp.log(xp.maximum(lengths, one)))) / max(1, A.total_rows))
    rows = rows * xp.maximum(lengths / usual, one) ** _LONG_ROWS
    if (sums := A._column_sizes(rows, 1)) is not None:
        rows, columns = damped(rows, row_mask, sizes), damped(columns, column_mask, sums)
    v, squares = 1 + space.random(A.shape[1], 0), rows * rows
    for _ in range(_POWER_STEPS):
        v = space.ratio(v, xp.sqrt(v @ v))
        v = columns * A.rmatvec(squares * A.matvec(columns * v))
    # The power iteration comes from below. Pock and Chambolle's norm is at most 1 in any case.
    norm = _SAFETY * A.read(v @ v)[0] ** 0.25 or 1.0
    system.tally.spend(_POWER_STEPS * system.sweep_cost, _POWER_STEPS + _RUIZ_ROUNDS + 1)
    return rows / (norm if sums is None else min(norm, 1.002)), columns
