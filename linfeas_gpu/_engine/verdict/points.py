"""Whether a point is a solution."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import Fuser
from linfeas_gpu._engine.quotas import chosen
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import WITHOUT_NORMS, Unscaled, inner_product
from linfeas_gpu._engine.verdict.tolerances import NEGLIGIBLE, ROUNDINGS, may_fail, row_test

_PROBES = 4  # Products with random signs, which show how large a row's terms are.
# Of so many rows or more, those that need a closer look are copied out, up to this share.
_MANY_ROWS, _FEW = 5000, 0.1


class Checked(NamedTuple):
    x: Array
    distance: float
    feasible: bool


def as_returned(system: System, x: Array) -> Array:
    """Return the point that the caller would get: in float32 if A is, and within the bounds."""
    x = system.operator.team.shared(x)
    xp = system.xp
    if not system.single:
        return x
    narrow = xp.astype(x, xp.float32)
    rounded = xp.astype(narrow, xp.float64)
    if not system.bounded:
        return rounded
    if x.ndim == 1 and not system.space.read(_size_and_outside(system, rounded)[1])[0]:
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
        return _check_without_norms(system, x)
    returned = as_returned(system, x)
    if not (system.quotas or operator.always_recheck):
        system.widen()
        system.count_sweep()
        swept = operator.team.read(system.sweeper.sweep(returned).distance)[0]
        squares, outside = operator.team.read(*_size_and_outside(system, returned))
        size = math.sqrt(squares)
        distance = max(swept * operator.norm_doubt, outside) if math.isfinite(size) else math.inf
        error = ROUNDINGS * operator.precision * size  # by Cauchy and Schwarz, for a unit row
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


def _passing(
    xp: Any, activity: Array, rows: Rows, doubt: float, tol: float, error: float
) -> tuple[Array, Array, Array]:
    """Return phi. Count the rows that are near, and those that pass whatever the rounding."""
    excess, near, met = row_test(xp, activity, rows, doubt, tol)
    scale = rows.inverse_norms * doubt
    is_sure = excess + error / scale <= xp.minimum(near, met)
    return xp.largest(xp.maximum(excess * scale, 0.0)), xp.count(excess <= near), xp.count(is_sure)


def check_by_products(system: System, x: Array, plain: bool = True) -> Checked:
    """Judge x row by row: it must be *near* each row, and *meet* it in the row's own units.

    `plain=False` allows a backend's own kernels.
    """
    system = chosen(system, x) if system.quotas else system
    operator = system.operator
    space = system.space
    xp = system.xp
    rows = system.rows
    library = operator.plain() or operator
    activity = (library if plain else operator).matvec(x)
    test = rows, float(operator.norm_doubt), system.tol
    squares, outside = operator.team.read(*_size_and_outside(system, x))
    rounding = ROUNDINGS * operator.precision * math.sqrt(squares)  # as a distance
    distance, *counts = system.fuse(_passing, activity, *test, max(0.0, rounding - NEGLIGIBLE))
    distance, near_rows, sure_rows = operator.team.read(
        operator.team.maximum(distance), *map(operator.team.total, counts)
    )
    if not math.isfinite(distance + outside + squares):
        return Checked(x, math.inf, False)
    distance = max(distance, outside)
    if near_rows < operator.total_rows or outside:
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
            return check_by_products(part, x, plain)

    # Rounding decides. It counts against nearness, and a row may miss by that of its own sum.
    error = library.product_error(x, activity)
    held = excess + error <= near + NEGLIGIBLE / (rows.inverse_norms * operator.norm_doubt)
    of_sum = 4 * system.resolution * xp.maximum(library.absolute_product(x), abs(activity))
    is_coarse = operator.precision > system.resolution
    held = held & (excess + (error if is_coarse else 0.0) <= met + of_sum)
    return Checked(x, distance, not system.count_rows(~held))


def check_points(system: System, X: Array, tol: Array | None = None) -> tuple[Array, Array]:
    """Tell which rows of X are solutions whatever the rounding, and give their distances.

    The sides and `tol` may have a leading axis too. A point that fails may yet pass by itself.
    """
    xp = system.xp
    A = system.operator
    activity = ((A.plain() if A.always_recheck else None) or A).matvec_each(X)
    test = system.rows, A.norm_doubt, system.tol if tol is None else tol
    excess, near, met = row_test(Fuser(system.space), activity, *test)
    scale = system.rows.inverse_norms * A.norm_doubt
    lengths = xp.sqrt(xp.matmul(X[:, None, :], X[:, :, None])[:, 0, :])
    error = system.space.positive_part(ROUNDINGS * A.precision * lengths - NEGLIGIBLE)
    within = xp.all((system.lo <= X) & (system.hi >= X), axis=1) & (lengths[:, 0] < math.inf)
    passed = within & xp.all(excess + error / scale <= xp.minimum(near, met), axis=1)
    return passed, xp.max(xp.concat([excess * scale, 0 * error], axis=1), axis=1)


def _check_without_norms(system: Unscaled, x: Array) -> Checked:
    """The distance is only rough, and a point that fails may yet be a solution."""
    A = system.operator
    space = system.space
    xp = system.xp
    scale = system.typical_norm
    outside = largest = space.zero
    for block in space.blocks(x.shape[0]):
        inside = (system.lo[block] <= x[block]) & (x[block] <= system.hi[block])
        outside = outside + space.count(~inside)
        largest = xp.maximum(largest, xp.max(abs(x[block])))
    faults, squares, size = A.team.read(outside, inner_product(space, x, x), largest)

    # A row's own sum rounds by a multiple of its terms, which are at most its norm times size.
    rounding: Array = None
    if not 2 * WITHOUT_NORMS * A.precision * size <= system.tol:
        rounding = sum(4 * A.precision * abs(system.probed(seed, x)) for seed in range(_PROBES))

    activity = system.activity(x)
    failures = worst = space.zero
    for block in space.blocks(activity.shape[0]):
        values = activity[block]
        excess = xp.maximum(values - system.rows.upper[block], system.rows.lower[block] - values)
        worst = xp.maximum(worst, xp.max(excess))
        excess = excess if rounding is None else excess + rounding[block]
        unsure = may_fail(space, values, excess, math.sqrt(squares), system.tol, A.precision)
        failures = failures + space.count(unsure)
    failed, distance = A.team.read(failures, worst)
    is_solution = not (faults or failed) and A.precision <= system.resolution
    distance = distance / scale if math.isfinite(distance) else math.inf
    return Checked(x, min(distance, system.tol) if is_solution else distance, is_solution)
