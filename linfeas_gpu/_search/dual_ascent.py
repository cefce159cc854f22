"""The nearest solution to a point, by ascent on the multipliers.

With ``x = clip(point - A^T y)`` the dual function is concave in y, and its gradient is the rows'
excess. Hildreth (1957) maximises it in one multiplier at a time. The simultaneous form takes an
accelerated proximal gradient step in them all, as a GPU needs (Beck and Teboulle, 2009).
"""

from __future__ import annotations

from typing import Any

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.sequential import OffersSequentialLoops
from linfeas_gpu._engine.system import System

#: So many simultaneous steps do about as much as one pass of row action.
_STEPS_PER_PASS = 12


def ascended(system: System, y: Array, z: Array, passes: int, omega: float) -> tuple[Array, Array]:
    """Return y and ``z = point - A^T y`` after some passes. The arguments stay as they are."""
    A = system.operator
    if not isinstance(A, OffersSequentialLoops):
        return _accelerated(system, y, z, _STEPS_PER_PASS * passes)
    y = system.space.copy(y)
    z = system.space.copy(z)
    A.hildreth_passes(system.rows, system.lo, system.hi)(y, z, omega, passes)
    system.tally.spend(passes * system.sweep_cost, sweeps=passes)
    return y, z


def dual_step(
    xp: Any, y: Array, activity: Array, lower: Array, upper: Array, step: Array
) -> tuple[Array]:
    """A proximal gradient step. A multiplier is positive for an upper side."""
    above = y + step * (activity - upper)
    below = y + step * (activity - lower)
    return (xp.minimum(xp.maximum(above, 0.0), below),)


def _ahead(xp: Any, new: Array, old: Array, momentum: float) -> tuple[Array]:
    return (new + momentum * (new - old),)


def _accelerated(system: System, y: Array, z: Array, count: int) -> tuple[Array, Array]:
    """The row sums of ``|A| |A|^T``, on unit rows, bound the curvature in each multiplier."""
    A = system.operator
    lower, upper, unit, _ = system.rows
    point = z + A.rmatvec(y)
    curvature = A.absolute_product(A.absolute_column_sums(unit, 1)) / unit
    step = 1 / system.xp.where(curvature > 0, curvature, 1.0)
    ahead = y
    for k in range(count):
        poll()
        system.count_sweep()
        activity = A.matvec(system.project(point - A.rmatvec(ahead)))
        (new,) = system.fuse(dual_step, ahead, activity, lower, upper, step)
        (ahead,) = system.fuse(_ahead, new, y, k / (k + 3))
        y = new
    return y, point - A.rmatvec(y)
