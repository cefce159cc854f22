"""The compiled row loops. Importing this module imports Numba, so only large problems do.

Every kernel releases the GIL and writes only to its own output, so several can run side by
side. A matrix is a 2-D array, or the tuple ``(data, indices, indptr)`` with unsigned indices,
which spares Numba its test for negative ones. No row has a column twice. Entries are widened to
float64 as they are read.

The loops share one file because Numba's disk cache does not notice a change to a callee elsewhere.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import types
from numba.extending import overload

from linfeas_gpu._space import Array
from linfeas_gpu._sparse_input import read_only
from linfeas_numpy._intrinsics import add_four, dot_eights, prefetch

Matrix = Any
F = TypeVar("F", bound=Callable[..., Any])
U: Any = np.uint64
SIGNED: Any = np.int64

# Reassociation lets a dense row's sum vectorise; the rest of fastmath would assume away infinite
# sides. Sparse rows are vectorised by hand instead, in `_intrinsics`.
_EXACT: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_ORDERED = {**_EXACT, "fastmath": {"contract"}}
_REORDERED = {**_EXACT, "fastmath": {"contract", "reassoc"}}
AHEAD = 256  # entries between the one being read and the one being prefetched

SORTED, UNSORTED, OUT_OF_RANGE = 0, 1, 2


def _kernel(options: dict[str, Any]) -> Callable[[F], F]:
    def compile_lazily(function: F) -> F:
        try:
            return cast(F, numba.njit(nogil=True, cache=True, **options)(function))
        except RuntimeError:  # No writable cache folder: compile in every process instead.
            return cast(F, numba.njit(nogil=True, **options)(function))

    return compile_lazily


compiled: Callable[[Any], Any] = functools.cache(_kernel(_EXACT))


def vector(values: Array) -> Array:
    """Return input values as the one array type that the kernels are compiled for."""
    return read_only(np.ascontiguousarray(values, np.float64))


def _by_layout(dense: F, sparse: F) -> F:
    """Return a function that compiles to `dense` or `sparse`, by its first argument's type."""

    def either(A: Matrix, i: Any, v: Any, c: Any) -> Any:
        return (sparse if isinstance(A, tuple) else dense)(A, i, v, c)

    def if_dense(A: Matrix, i: Any, v: Any, c: Any) -> Any:
        return dense if isinstance(A, types.Array) else None

    def if_sparse(A: Matrix, i: Any, v: Any, c: Any) -> Any:
        return None if isinstance(A, types.Array) else sparse

    overload(either, jit_options={**_REORDERED, "forceinline": True}, strict=False)(if_dense)
    overload(either, jit_options={**_ORDERED, "forceinline": True}, strict=False)(if_sparse)
    return cast(F, either)


# Row i times x. `following` is the row that will be read next.


def _dense_dot(A: Matrix, i: Any, x: Array, following: Any) -> Any:
    total = 0.0
    for j in range(U(A.shape[1])):
        total += A[i, j] * x[j]
    return total


def _sparse_dot(A: Matrix, i: Any, x: Array, following: Any) -> Any:
    data, indices, indptr = A
    k, stop = U(indptr[i]), U(indptr[i + U(1)])
    ahead = U(indptr[following]) - k if following != i + U(1) else U(AHEAD)
    rest = stop - (stop - k) % U(8)
    total = dot_eights(data, indices, x, k, rest, ahead)
    prefetch(data, rest + ahead)
    prefetch(indices, rest + ahead)
    prefetch(data, stop + ahead)
    while rest < stop:
        total += data[rest] * x[indices[rest]]
        rest += U(1)
    return total


# Adds c times row i to out.


def _dense_add(A: Matrix, i: Any, out: Array, c: float) -> None:
    for j in range(U(A.shape[1])):
        out[j] += c * A[i, j]


def _sparse_add(A: Matrix, i: Any, out: Array, c: float) -> None:
    data, indices, indptr = A
    k, stop = U(indptr[i]), U(indptr[i + U(1)])
    while k + U(4) <= stop:
        add_four(data, indices, out, k, c)
        k += U(4)
    while k < stop:
        out[indices[k]] += c * data[k]
        k += U(1)


# Adds the squares of c times row i to out.


def _dense_add_squares(A: Matrix, i: Any, out: Array, c: float) -> None:
    for j in range(U(A.shape[1])):
        out[j] += (c * A[i, j]) ** 2


def _sparse_add_squares(A: Matrix, i: Any, out: Array, c: float) -> None:
    data, indices, indptr = A
    for k in range(U(indptr[i]), U(indptr[i + U(1)])):
        out[indices[k]] += (c * data[k]) ** 2


# The sum of squares of c times row i times scale.


def _dense_squares(A: Matrix, i: Any, scale: Array, c: float) -> Any:
    total = 0.0
    for j in range(U(A.shape[1])):
        total += (A[i, j] * scale[j]) ** 2
    return total


def _sparse_squares(A: Matrix, i: Any, scale: Array, c: float) -> Any:
    data, indices, indptr = A
    total = 0.0
    for k in range(U(indptr[i]), U(indptr[i + U(1)])):
        total += (data[k] * scale[indices[k]]) ** 2
    return total


_dot = _by_layout(_dense_dot, _sparse_dot)
_add = _by_layout(_dense_add, _sparse_add)
_add_squares = _by_layout(_dense_add_squares, _sparse_add_squares)
_squares = _by_layout(_dense_squares, _sparse_squares)


# Multiplies the first few of the rows `listed[start:stop]` by x, into `products`, and returns where
# it got to. `per_row` holds the vectors that the caller will then look up at those rows.


def _dense_batch(A: Matrix, batch: Any, x: Array, per_row: Any) -> Any:
    """Four rows at once keep four of the hardware's prefetch streams busy."""
    listed, k, stop, products, _ = batch
    if k + U(4) > stop:
        products[0] = _dot(A, U(listed[k]), x, U(0))
        return k + U(1)
    i0, i1, i2, i3 = U(listed[k]), U(listed[k + U(1)]), U(listed[k + U(2)]), U(listed[k + U(3)])
    t0 = t1 = t2 = t3 = 0.0
    for j in range(U(A.shape[1])):
        t0 += A[i0, j] * x[j]
        t1 += A[i1, j] * x[j]
        t2 += A[i2, j] * x[j]
        t3 += A[i3, j] * x[j]
    products[0], products[1], products[2], products[3] = t0, t1, t2, t3
    return k + U(4)


def _sparse_batch(A: Matrix, batch: Any, x: Array, per_row: Any) -> Any:
    """Rows out of turn are prefetched: their entries `lead` rows early, and the rest twice that."""
    listed, start, stop, products, lead = batch
    end, last = min(stop, start + U(len(products))), stop - U(1)
    first, beyond = U(listed[start]), min(end + lead, last)
    if U(listed[beyond]) - first == beyond - start:  # The list rises, so it has no gap here.
        for k in range(end - start):
            products[k] = _dot(A, first + k, x, first + k + U(1))
        return end
    for k in range(start, end):
        i, following = U(listed[k]), U(listed[min(k + lead, last)])
        soon = U(listed[min(k + U(2) * lead, last)])
        if soon != i + U(2) * lead:
            prefetch(A[2], soon)
            prefetch(per_row[0], soon)
            prefetch(per_row[1], soon)
            prefetch(per_row[2], soon)
            prefetch(per_row[3], soon)
        products[k - start] = _dot(A, i, x, i + U(1) if following == i + lead else following)
    return end


_batch = _by_layout(_dense_batch, _sparse_batch)


@_kernel(_EXACT)
def _list_rows(firsts: Array, run: int, p: int, lanes: int, listed: Array) -> int:
    """List the rows of some runs, taking in turn from `lanes` equal parts; return how many."""
    count = (len(firsts) - 1) * run + min(run, p - SIGNED(firsts[-1]))
    if lanes == 1 and run > 1:
        for k, first in enumerate(firsts):
            part = listed[k * run : (k + 1) * run]
            for offset in range(len(part)):
                part[offset] = first + U(offset)
        return count
    length = count // lanes
    done = lane = step = 0
    for first in firsts:
        for i in range(SIGNED(first), min(SIGNED(first) + run, p)):
            listed[U(step * lanes + lane if done < length * lanes else done)] = i
            done, step = done + 1, step + 1
            if step == length:
                lane, step = lane + 1, 0
    return count


@_kernel(_EXACT)
def sweep(
    A: Matrix,
    firsts: Array,
    run: int,
    deal: tuple[int, int, int],
    pace: tuple[int, int],
    rows: tuple[Array, Array, Array, Array],
    x: Array,
    gradient: Array,
    excess: Array,
    scratch: tuple[Array, Array, Array],
) -> tuple[float, float, float, float]:
    """Sweep `run` rows from each of `firsts`, adding to `gradient`; return the four sums.

    The runs are dealt in stretches to `parts` callers. `excess` gets each row's distance, or
    minus its slack. A batch's violated rows are listed without a branch, which would often be
    mispredicted, and are added while they are still in the cache.
    """
    (part, parts, stretch), (lanes, lead), (listed, products, violated) = deal, pace, scratch
    lower, upper, inverse_norms, masses = rows
    per_row = lower, upper, inverse_norms, excess
    squares = mass = count = distance = 0.0
    for begin in range(part * stretch, len(firsts), parts * stretch):
        stop = U(_list_rows(firsts[begin : begin + stretch], run, len(lower), lanes, listed))
        start = U(0)
        while start < stop:
            end = _batch(A, (listed, start, stop, products, U(lead)), x, per_row)
            found = U(0)
            for k in range(start, end):
                i, activity = U(listed[k]), products[k - start]
                over, under = activity - upper[i], lower[i] - activity
                d = max(over, under) * inverse_norms[i]
                excess[i] = d
                violated[found], products[found] = i, d if over > 0 else -d
                found += U(not ((over <= 0) & (under <= 0)))  # So a NaN counts, and spreads.
            for k in range(found):
                i, d = U(violated[k]), products[k]
                m = masses[i] if len(masses) else 1.0
                squares += m * d * d
                mass += m
                distance = max(distance, abs(d) if d == d else math.inf)
                _add(A, i, gradient, m * d * inverse_norms[i])
            count += found
            start = end
    return squares, mass, count, distance


@_kernel(_EXACT)
def select(excess: Array, reach: float, chosen: Array) -> int:
    """List the rows with less slack than `reach`, without a branch; return how many."""
    count = U(0)
    for i in range(U(len(excess))):
        chosen[count] = i
        count += U(not excess[i] < -reach)
    return int(count)


@_kernel(_EXACT)
def matvec(A: Matrix, start: int, stop: int, x: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        out[i] = _dot(A, i, x, i + U(1))


@_kernel(_EXACT)
def rmatvec(A: Matrix, start: int, stop: int, y: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        if y[i] != 0:
            _add(A, i, out, y[i])


@_kernel(_EXACT)
def column_squares(A: Matrix, start: int, stop: int, row_scale: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        if row_scale[i] != 0:
            _add_squares(A, i, out, row_scale[i])


@_kernel(_EXACT)
def scaled_row_norms(A: Matrix, start: int, stop: int, column_scale: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        out[i] = math.sqrt(_squares(A, i, column_scale, 1.0))


@_kernel(_EXACT)
def _careful_norm(values: Array) -> float:
    """Return a norm whose plain sum of squares under- or overflows."""
    norm = 0.0
    for value in values:
        if value != 0:
            norm = math.hypot(norm, value)
    return norm


@_kernel(_REORDERED)
def dense_norms(A: Array, start: int, stop: int, out: Array) -> None:
    for i in range(U(start), U(stop)):
        total = 0.0
        for j in range(U(A.shape[1])):
            total += np.float64(A[i, j]) ** 2
        out[i] = math.sqrt(total) if 1e-280 < total < 1e280 else _careful_norm(A[i])


@_kernel(_REORDERED)
def sparse_norms(A: Matrix, start: int, stop: int, n: int, out: Array) -> int:
    """Find the row norms, and check the column indices without following them."""
    data, indices, indptr = A
    base, end = U(indptr[start]), U(indptr[stop])
    falls = falls_between_rows = 0
    highest = U(0)
    for i in range(U(start), U(stop)):
        first, last = U(indptr[i]), U(indptr[i + U(1)])
        total = 0.0
        for k in range(first, last):
            total += np.float64(data[k]) ** 2
        out[i] = math.sqrt(total) if 1e-280 < total < 1e280 else _careful_norm(data[first:last])
        if base < first < last:
            falls_between_rows += indices[first] <= indices[first - U(1)]
    if base < end:
        highest = U(indices[base])
    for k in range(base + U(1), end):
        falls += indices[k] <= indices[k - U(1)]
        highest = max(highest, U(indices[k]))
    if highest >= U(n):
        return OUT_OF_RANGE
    return SORTED if falls == falls_between_rows else UNSORTED


@_kernel(_EXACT)
def has_duplicates(A: Matrix, last_row: Array) -> bool:
    """`last_row` has a -1 for each column."""
    _, indices, indptr = A
    for i in range(len(indptr) - 1):
        for k in range(U(indptr[i]), U(indptr[i + 1])):
            if last_row[indices[k]] == i:
                return True
            last_row[indices[k]] = i
    return False


# The two passes of `FusedBox`. Empty `lo` and `hi` mean no bounds.


@_kernel(_EXACT)
def advance(
    lo: Array, hi: Array, x: Array, g: Array, direction: Array, t: float, moved: Array, s: Array
) -> None:
    for j in range(len(x)):
        value = x[j] + t * direction[j]
        if len(lo):
            low, high = lo[j], hi[j]
            value = x[j] if x[j] == (low if g[j] > 0 else high) else min(max(value, low), high)
        moved[j] = value
        s[j] = value - x[j]


@_kernel(_REORDERED)
def secant(
    lo: Array, hi: Array, s: Array, before: Array, x: Array, g: Array, projected: Array, y: Array
) -> tuple[float, float, float, float, float, float]:
    slope_before = slope_after = sy = yy = gg = xx = 0.0
    for j in range(len(x)):
        free = g[j]
        if len(lo):
            low, high = lo[j], hi[j]
            free = 0.0 if x[j] == (low if free > 0 else high) else free
            projected[j] = free
        change = free - before[j]
        y[j] = change
        slope_before += before[j] * s[j]
        slope_after += g[j] * s[j]
        sy += s[j] * change
        yy += change * change
        gg += free * free
        xx += x[j] * x[j]
    return slope_before, slope_after, sy, yy, gg, xx
