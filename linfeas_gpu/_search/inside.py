"""Where rounding is as large as the tolerance, aim inside the rows by that much."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.quasi_newton import QuasiNewton

_INSETS = (2.0, 50.0)  # in roundings of a row's sum
_WINDOW = 20  # steps, in which f must halve
_MOST_STEPS = 400


def at_rounding(system: System, distance: float, size: float) -> bool:
    """Tell whether rounding could account for this distance, at a point of this length."""
    return distance <= 4 * system.resolution * size


def aim_inside(system: System, x: Array) -> Iterator[Iterate]:
    """Descend on narrower rows, and offer each point that is as near to the true ones."""
    operator, space, xp, rows = system.operator, system.space, system.xp, system.rows
    rounding = system.resolution * operator.row_norms(x)
    for multiple in _INSETS:
        inset = xp.minimum(multiple * rounding, (rows.upper - rows.lower) / 2)
        upper = rows.upper - inset
        inner = rows._replace(lower=xp.minimum(rows.lower + inset, upper), upper=upper)
        descent = QuasiNewton(replace(system, rows=inner), x)
        earlier = descent.point.f
        for step in range(1, _MOST_STEPS):
            if not descent.step():
                break
            point = descent.point
            worst = operator.maximum(space.largest(abs(system.distances(point.x))))
            (distance,) = operator.read(worst)
            yield Iterate(point.x, distance, promising=distance <= system.reach)
            if step % _WINDOW == 0:
                if point.f > earlier / 2:
                    break
                earlier = point.f
