"""A row that is far longer than the others is often a limit on cost, and what makes a model tight.

Newton steps towards all the rows at once jam against such a row. Minimising it over the others
follows an ordinary central path, which is left at the first point or bound that passes its side.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.newton.mehrotra import interior_point
from linfeas_gpu._search.newton.progress import Step
from linfeas_gpu._search.newton.starting_point import Start
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.interior_point


def budget_row(system: System) -> int | None:
    """Return the longest inequality of a stored sparse model, if it stands out."""
    A = system.operator
    xp = system.xp
    if not system.is_sparse_model or A.is_split:
        return None
    starts = system.space.asarray(A.host_csr().indptr)
    lower, upper, _, _ = system.rows
    is_inequality = (lower < upper) & (xp.isfinite(lower) | xp.isfinite(upper))
    lengths = xp.flip(xp.where(is_inequality, starts[1:] - starts[:-1], 0.0))
    longest, from_end = A.team.read(xp.max(lengths), xp.astype(xp.argmax(lengths), xp.float64))
    stands_out = longest >= _TUNED.budget_length * A.entries / A.shape[0]
    return A.shape[0] - 1 - int(from_end) if stands_out else None


def steps_on_budget(system: System, systems: NewtonSystems, row: int, x: Array) -> Iterator[Step]:
    """Minimise the row, and yield each step as one on the whole system.

    A row with two sides is driven from the side that x is nearer to passing. Its other side
    stays a constraint, or the steps would leap over both.
    """
    A = system.operator
    xp = system.xp
    lower, upper, unit, _ = system.rows
    chosen = system.space.arange(A.shape[0]) == row
    weight = xp.astype(chosen, xp.float64)
    normal = A.rmatvec(weight * unit)
    least, most, value = A.team.read(lower[row] * unit[row], upper[row] * unit[row], normal @ x)
    sign = 1.0 if most - value <= value - least else -1.0

    if sign > 0:
        sides = system.rows._replace(upper=xp.where(chosen, math.inf, upper))
    else:
        sides = system.rows._replace(lower=xp.where(chosen, -math.inf, lower))
    objective = Objective(cost=sign * normal)
    first_size = 0.0
    for step in interior_point(replace(system, rows=sides), systems, objective, Start(x, None)):
        (value,) = A.team.read(normal @ step.x)
        first_size = first_size or abs(value) + step.gap
        if -sign * value > SETTINGS.extractors.divergence * first_size:
            return  # The row has no least value. Points further out would only round badly.
        excess = max(value - most, least - value, 0.0)
        yield step._replace(
            y=step.y + sign * weight,
            f=step.f + excess * excess / 2,
            distance=max(step.distance, excess),
            scale=step.gap,  # The multipliers never settle at the violations.
        )
