"""Equilibration: the units in which A's rows, and its columns, have like norms."""

from __future__ import annotations

import math
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.equilibration
_EVEN = 0.02  # The spread of log column norms at which scaling stops.
_WILD = 0.5  # The spread above which slow rounds still go on.


class Units(NamedTuple):
    rows: Array
    columns: Array
    spread: float  # the standard deviation of the logarithms of the columns' first norms

    @property
    def uneven(self) -> bool:
        return self.spread > _TUNED.uneven


def balance(system: System, rounds: int, damped: bool = False) -> Units:
    """Scale the columns and the rows in turn.

    Some patterns cannot be balanced, and more rounds only drive their scales apart. So the rounds
    end when they no longer help. If `damped`, the rows go only half way in each.
    """
    A = system.operator
    space = system.space
    xp = system.xp
    rows = system.rows.inverse_norms
    columns = space.full(A.shape[1], 1.0)
    before = first_spread = math.inf
    for done in range(rounds):
        system.count_sweep()
        norms = A.column_norms(rows)
        used = norms > 0
        logs = xp.log(xp.where(used, norms * columns, 1.0))
        count, total, squares = A.team.read(space.count(used), xp.sum(logs), logs @ logs)
        spread = math.sqrt(max(0.0, squares / count - (total / count) ** 2)) if count else 0.0
        first_spread = first_spread if done else spread
        if not first_spread > _TUNED.uneven:
            return Units(rows, 1 / xp.where(used, norms, 1.0), first_spread)
        if not spread > _EVEN or 0.85 * before < spread < _WILD:
            break
        system.count_sweep()
        columns = 1 / xp.where(used, norms, 1.0)
        before = spread
        unit = space.ratio(space.zero + 1, A.row_norms(columns))
        rows = xp.sqrt(rows * unit) if damped else unit
    return Units(rows, columns, first_spread)


def preconditioned(system: System, firm: bool) -> tuple[Array, Array]:
    """Return scales for the rows and the columns that leave A a norm just under 1.

    A few rounds of Ruiz's method come first, and then Pock and Chambolle's, where the entries can
    be seen. A row with no side counts for next to nothing, and so does a fixed variable if `firm`.
    """

    A = system.operator
    space = system.space
    xp = system.xp
    lower, upper, rows, _ = system.rows
    one = space.zero + 1
    row_mask = xp.where(xp.isinf(lower) & xp.isinf(upper), 1e-8, one)
    column_mask = xp.where((system.lo == system.hi) & firm, 1e-8, one)

    def damped(scale: Array, mask: Array, sizes: Array) -> Array:
        sizes = scale / mask * sizes
        return scale / xp.sqrt(xp.where(sizes > 0, sizes, 1.0))

    rows = rows * row_mask
    columns = column_mask
    for _ in range(_TUNED.ruiz_rounds):
        sizes = A.row_norms(columns), A.column_norms(rows)
        rows = damped(rows, row_mask, sizes[0])
        columns = damped(columns, column_mask, sizes[1])
    # A long row, such as a budget, would have next to no pull on each of its variables.
    sizes = A.absolute_product(columns)
    lengths = space.ratio(sizes, A.row_norms(columns)) ** 2
    usual = xp.exp(A.team.total(xp.sum(xp.log(xp.maximum(lengths, one)))) / max(1, A.total_rows))
    rows = rows * xp.maximum(lengths / usual, one) ** _TUNED.long_rows
    if (sums := A.absolute_column_sums(rows, 1)) is not None:
        rows = damped(rows, row_mask, sizes)
        columns = damped(columns, column_mask, sums)
    v = 1 + space.random(A.shape[1], 0)
    squares = rows * rows
    for _ in range(_TUNED.power_steps):
        v = space.ratio(v, xp.sqrt(v @ v))
        v = columns * A.rmatvec(squares * A.matvec(columns * v))
    # The power iteration comes from below. Pock and Chambolle's norm is at most 1 in any case.
    norm = _TUNED.safety * A.team.read(v @ v)[0] ** 0.25 or 1.0
    system.tally.spend(
        _TUNED.power_steps * system.sweep_cost, _TUNED.power_steps + _TUNED.ruiz_rounds + 1
    )
    return rows / (norm if sums is None else min(norm, 1.002)), columns
