"""The classic methods for the nearest solution. Both keep ``x = clip(point - A^T y)``."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.sequential import OffersSequentialLoops
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.dual_ascent import ascended, dual_step

#: From the system, the point and the first multipliers, to each iteration's multipliers and x.
DualMethod = Callable[[System, Array, Array], Iterator[tuple[Array, Array]]]


def hildreth(system: System, point: Array, y: Array) -> Iterator[tuple[Array, Array]]:
    """Hildreth (1957): one row at a time. On half spaces that is Dykstra's cyclic method too."""
    if not isinstance(system.operator, OffersSequentialLoops):
        raise ValueError(
            'method="hildreth" takes one row at a time, so it needs a stored matrix on the CPU, '
            'in one process: use method="dykstra", its simultaneous form'
        )
    z = point - system.operator.rmatvec(y)
    while True:
        yield y, system.project(z)
        y, z = ascended(system, y, z, passes=1, omega=1.0)


def dykstra(system: System, point: Array, y: Array) -> Iterator[tuple[Array, Array]]:
    """Dykstra (1983), in the simultaneous form of Iusem and De Pierro (1991)."""
    A = system.operator
    lower, upper, unit, _ = system.rows
    step = unit**2 / max(1, A.total_rows)
    while True:
        x = system.project(point - A.rmatvec(y))
        yield y, x
        system.count_sweep()
        (y,) = system.fuse(dual_step, y, A.matvec(x), lower, upper, step)


DUAL_METHODS: dict[str, DualMethod] = {"hildreth": hildreth, "dykstra": dykstra}
