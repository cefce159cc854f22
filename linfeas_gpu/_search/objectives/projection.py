"""Finishes a projection on its active set. Near the optimum, the distance says little of x."""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.newton.central_path import Step
from linfeas_gpu._search.newton_systems import NewtonSystems

_ROUNDS, _STIFFNESS = 6, 1e4


def on_active_set(
    system: System, systems: NewtonSystems, anchor: Array, step: Step
) -> Iterator[tuple[Array, Array]]:
    """Yield x and y for unit rows, if the primal-dual active-set method settles from this step."""
    A, xp, (lower, upper, unit, _) = system.operator, system.xp, system.rows
    x, y, before = step.x, step.y, None
    for _ in range(_ROUNDS):
        pushed, wanted = A.matvec(x) + y / unit, anchor - A.rmatvec(unit * y)
        sides, inside = system.space.clip(pushed, lower, upper), system.project(wanted)
        active = xp.astype((sides != pushed) | (lower == upper), xp.float64)
        free = xp.astype(inside == wanted, xp.float64)
        if before is not None:
            changes = (
                A.total(abs(active - before[0]) @ xp.ones_like(active)),
                xp.sum(abs(free - before[1])),
            )
            if not sum(A.read(*changes)):
                yield x, y
                return
        before, x, y = (active, free), xp.where(free > 0, x, inside), y * active
        try:
            solve = systems.factor(_STIFFNESS * active * unit, free, exact=True)
            for _ in range(3):
                missed = _STIFFNESS * active * unit * (sides - A.matvec(x))
                u, v = solve(free * (anchor - x - A.rmatvec(unit * y)), missed, True)
                x, y = x + free * u, y + _STIFFNESS * active * v
        except ArithmeticError:
            return
