"""A head start for tall systems: extrapolated steps on one block of rows at a time.

Far from the solution a sample of the rows points the way about as well as all of them, so one
pass over A can take many steps.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.compact_form import Preconditioner
from linfeas_gpu._search.descent.whitening import whitening
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.head_start
_MOST_PASSES = 6  # More delays the working set.
_FEW_VIOLATED = 0.03  # Below this share of the rows, a working set is quicker.


class HeadStart(NamedTuple):
    x: Array
    P: Preconditioner | None = None
    #: A typical violation during the last pass, if that pass can choose a working set.
    typical: float | None = None


def head_start(system: System, x: Array) -> Generator[Iterate, None, HeadStart]:
    """Step through the blocks in turn for as long as that pays. A pass is one iteration."""
    operator = system.operator
    box = system.box
    p = operator.total_rows
    n = operator.shape[1]
    count = min(_TUNED.most_blocks, p // n, operator.entries // _TUNED.least_block_entries)
    # Over MPI every block would send an n-vector.
    if count < _TUNED.fewest_blocks or operator.is_split or not system.sweeper.partial:
        return HeadStart(x)
    window = max(2, count // 4)
    relaxation = _TUNED.relaxation + _TUNED.extra_relaxation * n * count / p
    P: Preconditioner | None = None
    sums: list[float] = []
    typical: list[float] = []
    judged_from = 2 * window

    def fresh() -> bool:
        """Whether every row was swept lately enough for its slack to mean something."""
        return len(typical) >= count and typical[-count] < 8 * typical[-1]

    for step in range(_MOST_PASSES * count):
        sweep = system.sweeper.block(x, step % count, count)
        g = box.free_part(sweep.gradient, x, sweep.gradient)
        Pg = g if P is None else P(g)
        squares, violated, distance, length = operator.team.read(
            sweep.squares, sweep.count, sweep.distance, g @ Pg
        )
        system.tally.work += system.sweep_cost / count
        if step % count == 0:
            system.tally.sweeps += 1
            yield Iterate(x, distance, complete=False)
        if distance <= system.goal or not 0 < length < math.inf:
            return HeadStart(x, P)
        x = box.advance(x, g, Pg, -relaxation * squares / length)[0]
        sums.append(squares)
        typical.append(math.sqrt(squares / violated))
        if len(sums) < judged_from:
            continue
        fall = sum(sums[-2 * window : -window]) / sum(sums[-window:])
        if fall < _TUNED.worthwhile_fall ** (window / count):
            if P is not None or (P := whitening(system)) is None:
                break
            judged_from = len(sums) + 2 * window
        elif violated * count < _FEW_VIOLATED * p and fresh():
            break  # Few rows matter now, and it is known which.
    return HeadStart(x, P, typical[-count] / 2 if fresh() else None)
