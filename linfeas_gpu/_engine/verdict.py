"""The two checks that stand between a method and a verdict. No claim is made without one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.quotas import chosen
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import Unscaled

# Rounding errors below this distance are ignored, so that tol=0 can be met.
_NEGLIGIBLE = 1e-12
# A violation this small beside the side is near, whatever tol is: float64 can do no better.
_ULPS = 1e-15
# What no bound absorbs of A^T y must be this small beside the terms that were summed to give it.
# So y is an exact proof for a matrix whose entries differ from A's by about this fraction.
CANCELLATION = 1e-12
# Of so many rows or more, those that need a closer look are copied out, up to this share.
_MANY_ROWS, _FEW = 5000, 0.1


class Checked(NamedTuple):
    x: Array
    distance: float
    feasible: bool


def as_returned(system: System, x: Array) -> Array:
    """Return the point that the caller would get: in float32 if A is, and within the bounds."""
    x = system.operator.shared(x)
    xp = system.xp
    if not system.single:
        return x
    narrow = xp.astype(x, xp.float32)
    rounded = xp.astype(narrow, xp.float64)
    if not (system.bounded and system.space.read(_size_and_outside(system, rounded)[1])[0]):
        return rounded
    for direction, bound, other in ((1, system.lo, system.hi), (-1, system.hi, system.lo)):
        inward = xp.nextafter(narrow, xp.full_like(narrow, direction * math.inf))
        outside = direction * (xp.astype(narrow, xp.float64) - bound) < 0
        room = direction * (other - xp.astype(inward, xp.float64)) >= 0
        narrow = xp.where(outside & room, inward, narrow)
    return xp.astype(narrow, xp.float64)


def check_point(system: System, x: Array) -> Checked:
    """Judge the point that x becomes for the caller, and measure phi there.

    A sweep reads the caller's own entries and sums in float64, so one sweep of all the rows is
    enough where phi alone settles the matter.
    """
    operator = system.operator
    xp = system.xp
    if isinstance(system, Unscaled):
        x = xp.astype(x, system.operator.dtype, copy=False)
        return Checked(x, *system.judged(x))
    returned = as_returned(system, x)
    if not (system.quotas or operator.always_recheck):
        system.widen()
        system.count_sweep()
        swept = operator.read(system.sweeper.sweep(returned).distance)[0]
        squares, outside = operator.read(*_size_and_outside(system, returned))
        size = math.sqrt(squares)
        distance = max(swept * operator.norm_doubt, outside) if math.isfinite(size) else math.inf
        error = 16 * operator.precision * size  # by Cauchy and Schwarz, for a unit row
        if distance + error <= system.goal and not outside:
            return Checked(returned, distance, True)
        if not distance - error <= system.tol:
            return Checked(returned, distance if distance == distance else math.inf, False)
    return check_by_products(system, returned, plain=operator.always_recheck)


def _size_and_outside(system: System, x: Array) -> tuple[Array, Array]:
    """Return the squared length of x, and how far it is outside its bounds."""
    squares, outside = system.fuse(_squares_and_outside, x, system.lo, system.hi)
    return squares, outside


def _squares_and_outside(xp: Any, x: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    return xp.dot(x, x), xp.largest(abs(x - xp.minimum(xp.maximum(x, lo), hi)))


class RowTest(NamedTuple):
    """How far a point is past each row, and how far it may be. All are in the rows' own units."""

    excess: Array
    near: Array  # as a distance
    met: Array  # beside the side


def row_test(
    xp: Any, activity: Array, rows: Rows, doubt: float, tol: float, by_distance: bool
) -> RowTest:
    over = activity - rows.upper
    under = rows.lower - activity
    side = abs(xp.where(over > under, rows.upper, rows.lower))
    side = xp.where(side < math.inf, side, 0.0)
    near = tol / (rows.inverse_norms * doubt)
    if by_distance:
        return RowTest(xp.maximum(over, under), near, near)
    met = tol * xp.maximum(side, 1.0)
    return RowTest(xp.maximum(over, under), xp.maximum(near, _ULPS * side), met)


def _passing(
    xp: Any, activity: Array, rows: Rows, doubt: float, tol: float, by_distance: bool, error: float
) -> tuple[Array, Array, Array]:
    """Return phi. Count the rows that are near, and those that pass whatever the rounding."""
    excess, near, met = row_test(xp, activity, rows, doubt, tol, by_distance)
    scale = rows.inverse_norms * doubt
    is_sure = excess + error / scale <= xp.minimum(near, met)
    return xp.largest(xp.maximum(excess * scale, 0.0)), xp.count(excess <= near), xp.count(is_sure)


def check_by_products(
    system: System, x: Array, plain: bool = True, by_distance: bool = False
) -> Checked:
    """Judge x row by row: it must be *near* each row, and *meet* it in the row's own units.

    `plain=False` allows a backend's own kernels. `by_distance` is the test that results saved in
    format 1 promised, which asked only for nearness.
    """
    system = chosen(system, x) if system.quotas else system
    operator = system.operator
    space = system.space
    xp = system.xp
    rows = system.rows
    library = operator.plain() or operator
    activity = (library if plain else operator).matvec(x)
    test = rows, float(operator.norm_doubt), system.tol, by_distance
    squares, outside = operator.read(*_size_and_outside(system, x))
    rounding = 16 * operator.precision * math.sqrt(squares)  # as a distance
    distance, *counts = system.fuse(_passing, activity, *test, max(0.0, rounding - _NEGLIGIBLE))
    distance, near_rows, sure_rows = operator.read(
        operator.maximum(distance), *map(operator.total, counts)
    )
    if not math.isfinite(distance + outside + squares):
        return Checked(x, math.inf, False)
    distance = max(distance, outside)
    if near_rows < operator.total_rows or outside > (system.tol if by_distance else 0):
        return Checked(x, distance, False)
    if sure_rows == operator.total_rows:
        return Checked(x, distance, True)
    if not plain and library is not operator:
        return check_by_products(system, x)

    excess, near, met = row_test(system.fuse, activity, *test)
    if library.stores_rows and activity.shape[0] >= _MANY_ROWS:
        # Any other row holds outright, by more than rounding could hide.
        tight = ~(excess * rows.inverse_norms < -rounding)
        if 0 < system.count_rows(tight) < _FEW * activity.shape[0]:
            indices = space.flatnonzero(tight)
            rows = Rows(*(xp.take(v, indices) for v in rows[:3]))
            copy = library.copy_rows(indices)
            assert copy is not None
            part = replace(system, operator=copy, rows=rows, quotas=())
            return check_by_products(part, x, plain, by_distance)

    # Rounding decides. It counts against nearness, and a row may miss by that of its own sum.
    error = library.product_error(x, activity)
    held = excess + error <= near + _NEGLIGIBLE / (rows.inverse_norms * operator.norm_doubt)
    if not by_distance:
        of_sum = 4 * system.resolution * xp.maximum(library.absolute_product(x), abs(activity))
        coarse = operator.precision > system.resolution
        held = held & (excess + (error if coarse else 0.0) <= met + of_sum)
    return Checked(x, distance, not system.count_rows(~held))


class Refutation(NamedTuple):
    """How near a vector y is to proving that no solution exists."""

    proved: bool
    gap: float  # by how much the bounds contradict the combined row
    leftover: float  # the largest part of A^T y that no bound absorbs, beside its terms
    combined: Array  # A^T y
    terms: Array  # the size of the terms in each entry of A^T y
    noise: float  # how much of the gap rounding could explain
    magnitude: float  # of the numbers that were summed to give the gap


def check_certificate(
    system: System, y: Array, x: Array, plain: bool = True, cost: Array | None = None
) -> Refutation:
    """Test a Farkas vector y, in the caller's scaling, that comes with the point x.

    y_i > 0 takes row i's upper side and y_i < 0 its lower side. With z = A^T y the rows give
    ``z @ x <= limit`` and the bounds ``z @ x >= floor``. Each z_j is taken at the worse end of
    its rounding error. `plain=False` allows a backend's own kernels, for trials.
    With a `cost` added to z, the gap is a lower bound on ``cost @ x``.
    """
    operator = system.operator
    space = system.space
    xp = system.xp
    rows = system.rows
    limits = y * xp.where(y > 0, rows.upper, xp.where(y < 0, rows.lower, 0.0))
    z = ((operator.plain() if plain else None) or operator).rmatvec(y)
    terms = (
        (operator.plain() if plain and operator.always_recheck else None) or operator
    ).column_norms(y)
    if cost is not None:
        z = z + cost
        terms = xp.hypot(terms, cost)
    # Where the squares underflowed, |z| is still a lower limit on the terms' size.
    error = 16 * operator.precision * xp.maximum(terms, abs(z))
    rising = space.positive_part(z + error)
    falling = space.positive_part(error - z)
    no_lo = xp.isinf(system.lo)
    no_hi = xp.isinf(system.hi)
    left = xp.maximum(xp.where(no_lo, rising, 0.0), xp.where(no_hi, falling, 0.0))
    lo = xp.where(no_lo, 0.0, system.lo)
    hi = xp.where(no_hi, 0.0, system.hi)
    floors = [end * xp.where(end > 0, lo, hi) for end in (z - error, z, z + error)]
    floor = xp.minimum(xp.minimum(floors[0], floors[1]), floors[2])
    gap, magnitude, reach, leftover = operator.read(
        xp.sum(floor) - operator.total(xp.sum(limits)),
        xp.sum(abs(floor)) + operator.total(xp.sum(abs(limits))),
        left @ xp.maximum(abs(x), space.zero + (1 if cost is None else system.unit_length)),
        space.largest(xp.where(left == 0, 0.0, left / terms)),
    )
    noise = 2e-13 * magnitude + 100 * reach
    proved = system.certifiable and leftover <= CANCELLATION and noise < gap < math.inf
    return Refutation(proved, gap, leftover, z, terms, noise, magnitude)


def zero_row_conflict(system: System, norms: Array) -> Array | None:
    """Return the certificate made of the zero rows that cannot hold, or None if all do."""
    A = system.operator
    y, count = system.fuse(_zero_row_signs, norms, *system.rows[:2])
    return y if A.read(A.total(count))[0] else None


def _zero_row_signs(xp: Any, norms: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    signs = xp.where(upper < 0, 1.0, xp.where(lower > 0, -1.0, norms))
    y = xp.where(norms == 0, signs, 0.0)
    return y, xp.count(y != 0)
