"""Projections onto a small polytope by Goldfarb and Idnani's dual active-set method, compiled.

From the point itself, the most violated end joins a working set, and ends whose multipliers reach
zero on the way leave it. L is the Cholesky factor of the Gram matrix of that set's normals N.
"""

from collections.abc import Callable

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_numpy import _threads
from linfeas_numpy._kernels.compiler import REORDERED, kernel, vector

_WORK_PER_CALL = 2e8  # A kernel cannot be interrupted.


@kernel(REORDERED)
def _dot(a: Array, b: Array, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += a[j] * b[j]
    return total


@kernel(REORDERED)
def _add(out: Array, factor: float, a: Array, size: int) -> None:
    for j in range(size):
        out[j] += factor * a[j]


@kernel(REORDERED)
def _solve(L: Array, size: int, r: Array) -> None:
    """Turn r into ``(L L^T)^-1 r``, and leave ``L^-1 r`` as the next row of L."""
    for i in range(size):
        r[i] = L[size, i] = (r[i] - _dot(L[i], r, i)) / L[i, i]
    for i in range(size - 1, -1, -1):
        r[i] /= L[i, i]
        _add(r, -r[i], L[i], i)


@kernel(REORDERED)
def _drop(L: Array, size: int, k: int) -> None:
    """Take out row k, and rotate what is left back to a triangle."""
    for i in range(k, size - 1):
        for j in range(i + 2):
            L[i, j] = L[i + 1, j]
    for j in range(k, size - 1):
        length = (L[j, j] ** 2 + L[j, j + 1] ** 2) ** 0.5
        c = L[j, j] / length
        s = L[j, j + 1] / length
        for i in range(j, size - 1):
            L[i, j], L[i, j + 1] = c * L[i, j] + s * L[i, j + 1], c * L[i, j + 1] - s * L[i, j]


@kernel(REORDERED)
def _project(
    M: Array, low: Array, high: Array, x: Array, y: Array, room: tuple[Array, ...]
) -> None:
    """Change x and y, which starts as zero. With no solution, y ends as a Farkas vector."""
    m, n = M.shape
    L, members, r, d, signs = room
    size = 0
    for _ in range(50 + 10 * (m + n)):
        new = -1
        sign = 1.0
        missed = 1e-13 * _dot(x, x, n) ** 0.5
        for i in range(m):
            value = _dot(M[i], x, n) if y[i] == 0 else np.nan
            if value - high[i] > missed:
                new = i
                sign = 1.0
                missed = value - high[i]
            elif low[i] - value > missed:
                new = i
                sign = -1.0
                missed = low[i] - value
        if new < 0:
            break
        while True:
            d[:] = 0.0
            _add(d, sign, M[new], n)
            for k in range(size):
                r[k] = _dot(M[members[k]], d, n)
            _solve(L, size, r)
            leaving = -1
            step = np.inf
            for k in range(size):
                i = members[k]
                _add(d, -r[k], M[i], n)
                if signs[i] * r[k] > 1e-13 and low[i] < high[i] and y[i] / r[k] < step:
                    leaving = k
                    step = max(0.0, y[i] / r[k])
            squares = _dot(d, d, n)
            if size < n and squares > 1e-18 and missed <= step * squares:
                leaving = -1
                step = missed / squares
            if step == np.inf:
                y[:] = 0.0
                y[new] = sign
                for k in range(size):
                    y[members[k]] = -r[k] if abs(r[k]) > 1e-13 else 0.0
                return
            _add(x, -step, d, n)
            y[new], missed = y[new] + sign * step, missed - step * squares
            for k in range(size):
                y[members[k]] -= step * r[k]
            if leaving < 0:
                for k in range(size):
                    L[size, k] *= sign
                L[size, size] = squares**0.5
                members[size] = new
                signs[new] = sign
                size += 1
                break
            y[members[leaving]] = 0.0
            _drop(L, size, leaving)
            size -= 1
            for k in range(leaving, size):
                members[k] = members[k + 1]
    for k in range(size):  # One refinement clears the rounding of the way.
        i = members[k]
        r[k] = _dot(M[i], x, n) - (high[i] if signs[i] > 0 else low[i])
    _solve(L, size, r)
    for k in range(size):
        _add(x, -r[k], M[members[k]], n)
        y[members[k]] += r[k]


@kernel(REORDERED)
def _project_all(
    M: Array, low: Array, high: Array, x: Array, y: Array, room: tuple[Array, ...]
) -> None:
    for k in range(len(x)):
        _project(M, low[k % len(low)], high[k % len(high)], x[k], y[k], room)


def nearest_points(
    poll: Callable[[], None], M: Array, low: Array, high: Array, points: Array
) -> tuple[Array, Array]:
    m, n = M.shape
    threads = min(_threads.thread_count(), len(points))
    M, low, high = map(vector, (M, low, high))
    x = np.array(points, order="C")
    y = np.zeros((len(points), m))
    step = min(-(-len(x) // threads), int(1 + _WORK_PER_CALL // (m * n * min(m, n) + 1)))

    def part(first: int) -> None:
        cases = slice(first, first + step)
        room = (
            np.zeros((n + 1, n + 1)),
            np.zeros(n + 1, np.intp),
            np.zeros(n + 1),
            np.zeros(n),
            np.zeros(m),
        )
        lows, highs = (v if len(v) == 1 else v[cases] for v in (low, high))
        _project_all(M, lows, highs, x[cases], y[cases], room)

    for first in range(0, len(x), step * threads):
        poll()
        _threads.run(lambda k, first=first: part(first + k * step), threads)  # type: ignore[misc]
    return x, y
