"""Gauss-Newton steps for a tiny system, whose time goes on calls and not on arithmetic.

Each step projects on all the violated rows and bounds at once. That mostly ends in two or three
steps, and where it does not, the other stages start afresh.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_MOST_POSITIONS, _MOST_VARIABLES, _MOST_STEPS = 200, 20, 12
_SHIFT = 1e-10


class GaussNewton(SearchStage):
    name = "gauss_newton"

    def bid(self) -> Bid | None:
        system, (p, n) = self.system, self.system.operator.shape
        tiny = (
            0 < p * n <= _MOST_POSITIONS and n <= _MOST_VARIABLES and not system.operator.is_split
        )
        wanted = system.presolves and not system.watched and system.space.read_interval == 1
        return Bid(0.0) if tiny and wanted and not self.runs else None

    def run(self) -> Steps:
        return _gauss_newton(self.system, self.search.x0)


def _gauss_newton(system: System, x: Array) -> Iterator[Iterate]:
    """Yield the start; and a solution, if these steps find one."""
    A, space, xp, (lower, upper, unit, _) = system.operator, system.space, system.xp, system.rows
    n = A.shape[1]
    if (rows := A._as_dense()) is None:
        return
    rows, low, high, identity = rows * unit[:, None], lower * unit, upper * unit, space.identity(n)
    if system.bounded:
        rows, low, high = (
            xp.concat(v) for v in ((rows, identity), (low, system.lo), (high, system.hi))
        )
    for step in range(_MOST_STEPS):
        values = rows @ x
        missed = values - space.clip(values, low, high)
        (distance,) = A.read(space.largest(abs(missed)))
        if not step:
            yield Iterate(x, distance)
        if not system.goal / 2 < distance < math.inf:
            break
        # A row that the last step landed on stays, or two rows could take turns for ever.
        pressed = rows * (xp.maximum(values - high, low - values) > -1e-6 * distance)[:, None]
        inverse, gradient = (
            xp.linalg.inv((gram := pressed.T @ pressed) + _SHIFT * identity),
            missed @ rows,
        )
        move = inverse @ gradient
        x = x - move - inverse @ (gradient - gram @ move)
    if step and distance <= system.goal / 2:
        system.count_sweep()
        yield Iterate(
            x := system.project(x),
            A.read(space.largest(abs(system.distances(x))))[0] if system.bounded else distance,
        )
