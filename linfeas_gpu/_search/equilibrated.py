"""Descent in the units that balance A's rows and columns, for variables of very different scales.

The column scale is a diagonal preconditioner and the row scale a set of masses, so A is untouched.
Masses change the minimiser of f only where there is no solution, so this stage seeks no proof.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.balance import balance
from linfeas_gpu._search.quasi_newton import QuasiNewton

_MOST_ROUNDS = 30
_SHORTEST_WINDOW = 15  # steps, in which f must halve


def in_balanced_units(system: System, descent: QuasiNewton, x0: Array) -> Iterator[Iterate]:
    """Try this stage, and have `descent` go on from its last point if f is lower there."""
    before = descent.point
    x = yield from _descend(system, before.x, x0)
    if x is not None:
        descent.restart_at(x)
        if not descent.point.f < before.f:
            descent.restart_at(before.x)


def _descend(system: System, x: Array, x0: Array) -> Generator[Iterate, None, Array | None]:
    """Descend for as long as it goes well. Return the last point, or None if none was tried.

    The way from x0 to x was taken in bad units, and may have led further off in these.
    """
    scales = balance(system, _MOST_ROUNDS)
    if not scales.uneven:
        return None
    masses, squares = (scales.rows / system.rows.inverse_norms) ** 2, scales.columns**2
    weighted = replace(system, rows=system.rows._replace(masses=masses))
    descent = QuasiNewton(weighted, x0, lambda v: squares * v)
    first = descent.point
    descent.restart_at(x)
    if first.f < descent.point.f:
        descent.point = first  # There are no pairs yet, whose products would be stale.
    steps, look_at, earlier = 0, _SHORTEST_WINDOW, descent.point.f
    while math.isfinite(earlier) and descent.step():
        yield Iterate(descent.point.x, descent.point.distance)
        steps += 1
        if steps == look_at:
            if descent.point.f > earlier / 2:
                break
            look_at, earlier = steps + max(_SHORTEST_WINDOW, steps // 2), descent.point.f
    return descent.point.x
