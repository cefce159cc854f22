"""Descent in the units that balance A's rows and columns, for variables of very different scales.

The column scale is a diagonal preconditioner and the row scale a set of masses, so A is untouched.
Masses change the minimiser of f only where there is no solution, so this stage seeks no proof.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

from linfeas_gpu._space import Array
from linfeas_gpu._system import System
from linfeas_gpu.methods._method import Iterate
from linfeas_gpu.methods._quasi_newton import QuasiNewton

# Standard deviations of the logarithms of the column norms.
_EVEN, _UNEVEN, _WILD = 0.02, 0.2, 0.5
_MOST_ROUNDS = 30
_SHORTEST_WINDOW = 15  # steps, in which f must halve


def _balance(system: System) -> tuple[Array, Array] | None:
    """Return scales for the rows and the columns, or None if the columns are even as they are.

    Some patterns cannot be balanced, and more rounds only drive their scales apart. So the rounds
    end when they no longer help.
    """
    A, space, xp = system.operator, system.space, system.xp
    rows, columns, before = system.rows.inverse_norms, space.full(A.shape[1], 1.0), math.inf
    for done in range(_MOST_ROUNDS):
        system.count_sweep()
        norms = A.column_norms(rows)
        used = norms > 0
        logs = xp.log(xp.where(used, norms * columns, 1.0))
        count, total, squares = A.read(space.count(used), xp.sum(logs), logs @ logs)
        spread = math.sqrt(max(0.0, squares / count - (total / count) ** 2)) if count else 0.0
        if not done and not spread > _UNEVEN:
            return None
        if not spread > _EVEN or 0.85 * before < spread < _WILD:
            break
        system.count_sweep()
        columns, before = 1 / xp.where(used, norms, 1.0), spread
        rows = space.ratio(space.zero + 1, A.row_norms(columns))
    return rows, columns


def equilibrated(system: System, x: Array, x0: Array) -> Generator[Iterate, None, Array | None]:
    """Descend for as long as it goes well. Return the last point, or None if none was tried.

    The way from x0 to x was taken in bad units, and may have led further off in these.
    """
    scales = _balance(system)
    if scales is None:
        return None
    masses, squares = (scales[0] / system.rows.inverse_norms) ** 2, scales[1] ** 2
    weighted = replace(system, rows=system.rows._replace(masses=masses))
    descent = QuasiNewton(weighted, x0, lambda v: squares * v)
    first = descent.point
    descent.restart_at(x)
    if first.f < descent.point.f:
        descent.point = first
    steps, look_at, earlier = 0, _SHORTEST_WINDOW, descent.point.f
    while math.isfinite(earlier) and descent.step():
        yield Iterate(descent.point.x, descent.point.distance)
        steps += 1
        if steps == look_at:
            if descent.point.f > earlier / 2:
                break
            look_at, earlier = steps + max(_SHORTEST_WINDOW, steps // 2), descent.point.f
    return descent.point.x
