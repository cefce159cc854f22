"""Whether multipliers prove that there is no solution, or bound a cost."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from linfeas_gpu._device.place.space import EPSILON, Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict.tolerances import CANCELLATION, ROUNDINGS


class Refutation(NamedTuple):
    """How near a vector y is to proving that no solution exists.

    For a stack of vectors, each number is an array.
    """

    proved: Any
    gap: Any  # by how much the bounds contradict the combined row
    leftover: Any  # the largest part of A^T y that no bound absorbs, beside its terms
    combined: Array  # A^T y
    terms: Array  # the size of the terms in each entry of A^T y
    noise: Any  # how much of the gap rounding could explain
    magnitude: Any  # of the numbers that were summed to give the gap
    is_sound: Any  # whether the gap, less its noise, is a true lower bound


def limits_of(system: System, y: Array) -> Array:
    """Return each row's part in the limit on ``(A^T y) @ x``."""
    xp = system.xp
    return y * xp.where(y > 0, system.rows.upper, xp.where(y < 0, system.rows.lower, 0.0))


def check_certificate(
    system: System, y: Array, x: Array, plain: bool = True, cost: Array | None = None
) -> Refutation:
    """Test a Farkas vector y, in the caller's scaling, that comes with the point x.

    y_i > 0 takes row i's upper side and y_i < 0 its lower side. With z = A^T y the rows give
    ``z @ x <= limit`` and the bounds ``z @ x >= floor``. Each z_j is taken at the worse end of
    its rounding error. `plain=False` allows a backend's own kernels, for trials.

    With a `cost` added to z, the gap is a lower bound on ``cost @ x``. On one process y, x and the
    cost may have a leading axis.
    """
    A = system.operator
    team = A.team
    space = system.space
    xp = system.xp
    is_one = y.ndim == 1
    for_product = (A.plain() if plain else None) or A
    for_terms = for_product if A.always_recheck else A
    z = for_product.rmatvec(y) if is_one else for_product.rmatvec_each(y)
    terms = for_terms.column_norms(y) if is_one else for_terms.column_norms_each(y)
    if cost is not None:
        z = z + cost
        terms = xp.hypot(terms, cost)

    # Where the squares underflowed, |z| is still a lower limit on the terms' size.
    size = ROUNDINGS * xp.maximum(terms, abs(z))
    error = A.precision * size
    no_lo = xp.isinf(system.lo)
    no_hi = xp.isinf(system.hi)

    def unabsorbed(error: Array) -> Array:
        rising = xp.where(no_lo, z + error, 0.0)
        falling = xp.where(no_hi, error - z, 0.0)
        return space.positive_part(xp.maximum(rising, falling))

    left = unabsorbed(error)
    # Rows that were fetched from a float32 operator are summed in float64, and can cancel to that.
    uncancelled = (
        unabsorbed(EPSILON * size) if A.sums_in_float64 and A.precision > EPSILON else left
    )
    lo = xp.where(no_lo, 0.0, system.lo)
    hi = xp.where(no_hi, 0.0, system.hi)
    floors = [end * xp.where(end > 0, lo, hi) for end in (z - error, z, z + error)]
    floor = xp.minimum(xp.minimum(floors[0], floors[1]), floors[2])
    limits = limits_of(system, y)
    reach = left * xp.maximum(abs(x), space.zero + (1 if cost is None else system.unit_length))
    sums = (
        xp.sum(floor, axis=-1) - team.total(xp.sum(limits, axis=-1)),
        xp.sum(abs(floor), axis=-1) + team.total(xp.sum(abs(limits), axis=-1)),
        xp.sum(reach, axis=-1),
        xp.max(xp.where(uncancelled == 0, 0.0, uncancelled / terms), axis=-1),
    )
    gap, magnitude, effect, leftover = team.read(*sums) if is_one else sums
    noise = 2e-13 * magnitude + 100 * effect
    is_sound = (leftover <= CANCELLATION) & (gap < math.inf) & system.certifiable
    return Refutation(is_sound & (noise < gap), gap, leftover, z, terms, noise, magnitude, is_sound)


def bound_weights(system: System, y: Array) -> Array:
    """Return the bounds' part of a certificate, with the rows' signs: positive for upper."""
    xp = system.xp
    operator = system.operator
    z = operator.rmatvec(y)
    used = xp.isfinite(xp.where(z > 0, system.lo, system.hi))
    return xp.where(used & (abs(z) > CANCELLATION * operator.column_norms(y)), -z, 0.0)


def zero_row_conflict(system: System, norms: Array) -> Array | None:
    """Return the certificate made of the zero rows that cannot hold, or None if all do."""
    A = system.operator
    y, count = system.fuse(_zero_row_signs, norms, *system.rows[:2])
    return y if A.team.read(A.team.total(count))[0] else None


def _zero_row_signs(xp: Any, norms: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    signs = xp.where(upper < 0, 1.0, xp.where(lower > 0, -1.0, norms))
    y = xp.where(norms == 0, signs, 0.0)
    return y, xp.count(y != 0)
