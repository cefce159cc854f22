"""Finishes a projection on its active set. Near the optimum, the distance says little of x.

This is the primal-dual active-set method of Hintermueller, Ito and Kunisch (2002). It stands beside
`active_set.polytope` because it works on the Newton systems' factors, at any size and on a device.
"""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.newton.progress import Step

_ROUNDS = 6
_STIFFNESS = 1e4


def on_active_set(
    system: System, systems: NewtonSystems, anchor: Array, step: Step
) -> Iterator[tuple[Array, Array]]:
    """Yield x and y for unit rows, if the primal-dual active-set method settles from this step."""
    A = system.operator
    xp = system.xp
    lower, upper, unit, _ = system.rows
    x = step.x
    y = step.y
    before = None
    for _ in range(_ROUNDS):
        pushed = A.matvec(x) + y / unit
        wanted = anchor - A.rmatvec(unit * y)
        sides = system.space.clip(pushed, lower, upper)
        inside = system.project(wanted)
        active = xp.astype((sides != pushed) | (lower == upper), xp.float64)
        free = xp.astype(inside == wanted, xp.float64)
        if before is not None:
            changes = (
                A.team.total(abs(active - before[0]) @ xp.ones_like(active)),
                xp.sum(abs(free - before[1])),
            )
            if not sum(A.team.read(*changes)):
                yield x, y
                return
        before = (active, free)
        x = xp.where(free > 0, x, inside)
        y = y * active
        try:
            factors = systems.factor(_STIFFNESS * active * unit, free, exact=True)
            for _ in range(3):
                missed = _STIFFNESS * active * unit * (sides - A.matvec(x))
                u, v = factors.solve(free * (anchor - x - A.rmatvec(unit * y)), missed)
                x = x + free * u
                y = y + _STIFFNESS * active * v
        except ArithmeticError:
            return
