"""The power iteration on ``A^T M A``, which is never formed. Nothing here leaves the device."""

from __future__ import annotations

from collections.abc import Callable

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.space import Array

_STEPS_PER_READ = 10


def start_vector(A: Operator) -> Array:
    v = A.space.random(A.shape[1], seed=0)
    return v / A.space.xp.sqrt(v @ v)


def power_step(A: Operator, M: Callable[[Array], Array], v: Array) -> tuple[Array, Array]:
    """Return the next unit vector, and an estimate of rho that is never too large."""
    space = A.space
    xp = A.space.xp
    w = A.rmatvec(M(A.matvec(v)))
    peak = xp.max(abs(w))  # rho may be so large or small that w's squares are out of range
    w = w / xp.where(peak > 0, peak, 1.0)
    length = xp.sqrt(w @ w)
    return xp.where(peak > 0, space.ratio(w, length), v), peak * length / xp.sqrt(v @ v)


def largest_eigenvalue(
    A: Operator, M: Callable[[Array], Array], tol: float, max_iter: int
) -> tuple[Array, bool]:
    """Return rho, and whether its last ten steps changed it by less than `tol`, relatively."""
    v = start_vector(A)
    rho = A.space.zero
    previous = -1.0
    for step in range(1, max_iter + 1):
        v, rho = power_step(A, M, v)
        if step % _STEPS_PER_READ == 0:
            (value,) = A.team.read(rho)
            if not abs(value - previous) > tol * value:
                return rho, True
            previous = value
    return rho, False
