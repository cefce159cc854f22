"""Moves from one solution to a better one by some measure: superiorization.

The descent minimises f plus a falling multiple of the measure, which leaves a point a little
outside the rows. The default method then solves from there. The result is not claimed to be least.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import excess
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.lbfgs import QuasiNewton

#: The measure and its gradient at x. A measure with corners may round them over the given size.
Measure = Callable[[Array, Array], tuple[Array, Array]]

# The violation that the measure's pull causes, beside a typical slack, and the steps.
# More of either gives a lower measure, and a longer way back to the rows.
_ROUNDS = ((0.3, 30), (0.06, 25), (0.012, 15))
_SMOOTHING = 0.01  # Of a typical variable. More descends faster, on a rounder measure.


def towards_better(system: System, x: Array, measure: Measure) -> Generator[Iterate, None, Array]:
    """x is a solution. Return a point near to a better one."""
    A = system.operator
    space = system.space
    xp = system.xp
    system.tally.enter("superiorization")
    softness = _SMOOTHING * xp.sqrt(xp.mean(x * x))
    gradient = measure(x, softness)[1]
    slack = -excess(system, Objective(), x, 0.0)
    slack = xp.where(xp.isfinite(slack) & (slack > 0), slack, 0.0)
    tight = xp.exp(-space.ratio(slack, xp.sqrt(xp.mean(x * x)) + 0 * slack))
    sums = xp.sum(slack * tight), xp.sum(tight * xp.sign(slack))
    total, count, pull, size = A.team.read(
        *map(A.team.total, sums), xp.mean(gradient**2), xp.mean(x * x)
    )
    if not 0 < pull < math.inf:
        return x
    room = max(total / count if count else 0.0, _SMOOTHING * math.sqrt(size)) or 1.0
    for violation, steps in _ROUNDS:
        weight = violation * room / math.sqrt(pull)

        def term(x: Array, base: Array, weight: float = weight) -> tuple[Array, Array]:
            value, gradient = measure(x, softness)
            return weight * value, base + weight * gradient

        descent = QuasiNewton(system, x, term=term)
        for _ in range(steps):
            if not descent.step():
                break
            yield Iterate(descent.point.x, descent.point.distance, complete=False)
        x = descent.point.x
    return x
