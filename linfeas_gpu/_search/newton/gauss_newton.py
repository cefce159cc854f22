"""Gauss-Newton steps for a tiny system, whose time goes on calls and not on arithmetic.

Each step projects on all the violated rows and bounds at once. That mostly ends in two or three
steps, and where it does not, the other stages start afresh. It is kept beside the active-set method
because a solve that it ends takes under a millisecond.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps

_GAUSS_NEWTON_POSITIONS = 200  # Above this, arithmetic outweighs the calls that it saves.
_GAUSS_NEWTON_VARIABLES = 20  # A step inverts a matrix of this order.
_GAUSS_NEWTON_STEPS = 12  # More wastes longer where it cycles.
_SHIFT = 1e-10


class GaussNewton(Stage):
    name = "gauss_newton"

    def bid(self) -> Bid | None:
        system = self.system
        A = self.system.operator
        p, n = A.shape
        tiny = 0 < p * n <= _GAUSS_NEWTON_POSITIONS and n <= _GAUSS_NEWTON_VARIABLES
        on_one_host = system.space.read_interval == 1 and not A.is_split
        wanted = system.presolves and not (system.watched or self.optimising or self.runs)
        return Bid(0.0) if tiny and on_one_host and wanted else None

    def run(self) -> Steps:
        return _gauss_newton(self.system, self.search.x0)


def _gauss_newton(system: System, x: Array) -> Iterator[Iterate]:
    """Yield the start; and a solution, if these steps find one."""
    A = system.operator
    space = system.space
    xp = system.xp
    lower, upper, unit, _ = system.rows
    n = A.shape[1]
    if (rows := A.dense_entries()) is None:
        return
    rows = rows * unit[:, None]
    low = lower * unit
    high = upper * unit
    identity = space.identity(n)
    if system.bounded:
        rows, low, high = (
            xp.concat(v) for v in ((rows, identity), (low, system.lo), (high, system.hi))
        )
    for step in range(_GAUSS_NEWTON_STEPS):
        values = rows @ x
        missed = values - space.clip(values, low, high)
        (distance,) = A.team.read(space.largest(abs(missed)))
        if not step:
            yield Iterate(x, distance)
        if not system.goal / 2 < distance < math.inf:
            break
        # A row that the last step landed on stays, or two rows could take turns for ever.
        active = rows * (xp.maximum(values - high, low - values) > -1e-6 * distance)[:, None]
        gram = active.T @ active
        inverse = xp.linalg.inv(gram + _SHIFT * identity)
        gradient = missed @ rows
        move = inverse @ gradient
        x = x - move - inverse @ (gradient - gram @ move)
    if step and distance <= system.goal / 2:
        system.count_sweep()
        x = system.project(x)
        if system.bounded:
            (distance,) = A.team.read(space.largest(abs(system.distances(x))))
        yield Iterate(x, distance)
