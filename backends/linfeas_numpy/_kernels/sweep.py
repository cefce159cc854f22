"""The fused sweep, and the choice of its rows."""

from __future__ import annotations

import math
from typing import Any

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import (
    EXACT,
    ORDERED,
    REORDERED,
    SIGNED,
    Matrix,
    U,
    kernel,
    prefetch,
)
from linfeas_numpy._kernels.rows import add, by_layout, dot

# Multiplies the first few of the rows `listed[start:stop]` by x, into `products`, and returns where
# it got to. `per_row` holds the vectors that the caller will then look up at those rows.


def _dense_batch(A: Matrix, batch: Any, x: Array, per_row: Any) -> Any:
    """Four rows at once keep four of the hardware's prefetch streams busy."""
    listed, k, stop, products, _ = batch
    if k + U(4) > stop:
        products[0] = dot(A, U(listed[k]), x, U(0))
        return k + U(1)
    i0 = U(listed[k])
    i1 = U(listed[k + U(1)])
    i2 = U(listed[k + U(2)])
    i3 = U(listed[k + U(3)])
    t0 = t1 = t2 = t3 = 0.0
    for j in range(U(A.shape[1])):
        t0 += A[i0, j] * x[j]
        t1 += A[i1, j] * x[j]
        t2 += A[i2, j] * x[j]
        t3 += A[i3, j] * x[j]
    products[0] = t0
    products[1] = t1
    products[2] = t2
    products[3] = t3
    return k + U(4)


def _sparse_batch(A: Matrix, batch: Any, x: Array, per_row: Any) -> Any:
    """Rows out of turn are prefetched: their entries `lead` rows early, and the rest twice that."""
    listed, start, stop, products, lead = batch
    end = min(stop, start + U(len(products)))
    last = stop - U(1)
    first = U(listed[start])
    beyond = min(end + lead, last)
    if U(listed[beyond]) - first == beyond - start:  # The list rises, so it has no gap here.
        for k in range(end - start):
            products[k] = dot(A, first + k, x, first + k + U(1))
        return end
    for k in range(start, end):
        i = U(listed[k])
        following = U(listed[min(k + lead, last)])
        soon = U(listed[min(k + U(2) * lead, last)])
        if soon != i + U(2) * lead:
            prefetch(A[2], soon)
            prefetch(per_row[0], soon)
            prefetch(per_row[1], soon)
            prefetch(per_row[2], soon)
            prefetch(per_row[3], soon)
        products[k - start] = dot(A, i, x, i + U(1) if following == i + lead else following)
    return end


_batch = by_layout(_dense_batch, _sparse_batch)


@kernel(EXACT)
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
            done = done + 1
            step = step + 1
            if step == length:
                lane = lane + 1
                step = 0
    return count


@kernel({**EXACT, "forceinline": True})
def _judge(
    listed: Array,
    start: Any,
    end: Any,
    products: Array,
    violated: Array,
    rows: tuple[Array, Array, Array, Array],
    excess: Array,
    sums: tuple[float, float, float],
) -> tuple[Any, tuple[float, float, float]]:
    """List a batch's violated rows, with their factors in the gradient in place of `products`."""
    lower, upper, inverse_norms, masses = rows
    squares, mass, distance = sums
    found = U(0)
    for k in range(start, end):
        i = U(listed[k])
        activity = products[k - start]
        over = activity - upper[i]
        under = lower[i] - activity
        d = max(over, under) * inverse_norms[i]
        excess[i] = d
        violated[found], products[found] = i, d if over > 0 else -d
        found += U(not ((over <= 0) & (under <= 0)))  # So a NaN counts, and spreads.
    for k in range(found):
        i = U(violated[k])
        d = products[k]
        m = masses[i] if len(masses) else 1.0
        squares += m * d * d
        mass += m
        distance = max(distance, abs(d) if d == d else math.inf)
        products[k] = m * d * inverse_norms[i]
    return found, (squares, mass, distance)


@kernel(EXACT)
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
    part, parts, stretch = deal
    lanes, lead = pace
    listed, products, violated = scratch
    lower, upper, inverse_norms, _ = rows
    per_row = lower, upper, inverse_norms, excess
    sums = (0.0, 0.0, 0.0)
    count = 0.0
    for begin in range(part * stretch, len(firsts), parts * stretch):
        stop = U(_list_rows(firsts[begin : begin + stretch], run, len(lower), lanes, listed))
        start = U(0)
        while start < stop:
            end = _batch(A, (listed, start, stop, products, U(lead)), x, per_row)
            found, sums = _judge(listed, start, end, products, violated, rows, excess, sums)
            for k in range(found):
                add(A, U(violated[k]), gradient, products[k])
            count += found
            start = end
    return sums[0], sums[1], count, sums[2]


@kernel(ORDERED)
def sweep_by_columns(
    T: Array,
    firsts: Array,
    run: int,
    deal: tuple[int, int, int],
    rows: tuple[Array, Array, Array, Array],
    x: Array,
    gradient: Array,
    excess: Array,
    scratch: tuple[Array, Array, Array],
) -> tuple[float, float, float, float]:
    """As `sweep`, for a matrix stored by columns, whose transpose is T.

    Each stretch of rows is a tile. It is read down four columns at a time, and then again for its
    violated rows while it is still in the cache.
    """
    part, parts, stretch = deal
    listed, products, violated = scratch
    n = U(len(x))
    sums = (0.0, 0.0, 0.0)
    count = 0.0
    for begin in range(part * stretch, len(firsts), parts * stretch):
        size = U(_list_rows(firsts[begin : begin + stretch], run, T.shape[1], 1, listed))
        top = U(listed[0])
        gapless = U(listed[size - U(1)]) - top == size - U(1)
        products[:size] = 0.0
        for j in range(U(0), n - n % U(4), U(4)):
            a = T[j]
            b = T[j + U(1)]
            c = T[j + U(2)]
            d = T[j + U(3)]
            xa = x[j]
            xb = x[j + U(1)]
            xc = x[j + U(2)]
            xd = x[j + U(3)]
            if gapless:
                for k in range(size):
                    i = top + k
                    products[k] += a[i] * xa + b[i] * xb + c[i] * xc + d[i] * xd
            else:
                for k in range(size):
                    i = U(listed[k])
                    products[k] += a[i] * xa + b[i] * xb + c[i] * xc + d[i] * xd
        for j in range(n - n % U(4), n):
            for k in range(size):
                products[k] += T[j, U(listed[k])] * x[j]
        found, sums = _judge(listed, U(0), size, products, violated, rows, excess, sums)
        count += found
        _add_columns(T, violated, found, products, gradient)
    return sums[0], sums[1], count, sums[2]


@kernel(REORDERED)
def _add_columns(T: Array, violated: Array, found: Any, factors: Array, gradient: Array) -> None:
    n = U(len(gradient))
    for j in range(U(0), n - n % U(4), U(4)):
        a = T[j]
        b = T[j + U(1)]
        c = T[j + U(2)]
        d = T[j + U(3)]
        ta = tb = tc = td = 0.0
        for k in range(found):
            i = violated[k]
            factor = factors[k]
            ta = ta + a[i] * factor
            tb = tb + b[i] * factor
            tc = tc + c[i] * factor
            td = td + d[i] * factor
        gradient[j] += ta
        gradient[j + U(1)] += tb
        gradient[j + U(2)] += tc
        gradient[j + U(3)] += td
    for j in range(n - n % U(4), n):
        for k in range(found):
            gradient[j] += T[j, violated[k]] * factors[k]


@kernel(EXACT)
def select(excess: Array, reach: float, chosen: Array) -> int:
    """List the rows with less slack than `reach`, without a branch; return how many."""
    count = U(0)
    for i in range(U(len(excess))):
        chosen[count] = i
        count += U(not excess[i] < -reach)
    return int(count)


@kernel(EXACT)
def raise_by(ceiling: Array, distance: float) -> None:
    """Add to float32 values, and a little more, so that rounding never leaves them too low."""
    for i in range(U(len(ceiling))):
        ceiling[i] = ceiling[i] * (1 - 1e-6) + distance
