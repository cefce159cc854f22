"""Bound propagation row by row, compiled. A row sees at once what those before it found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.propagation import FAR, GAIN, ROUNDING, Propagator
from linfeas_gpu.backend import Space
from linfeas_numpy._kernels.compiler import EXACT, SIGNED, Matrix, U, kernel, prefetch
from linfeas_numpy._shares import kernel_form


@kernel(EXACT)
def _round(
    A: Matrix, sides: Array, state: tuple[Array, ...], backwards: bool, clock: int, numbers: Array
) -> tuple[int, int]:
    """Return how many bounds moved, and a side that is out of reach or -1."""
    data, indices, indptr = A
    ends, reasons, pivots, times = state
    moved = 0
    rounding = numbers[0]
    far = numbers[1]
    gain = numbers[2]
    final = U(len(indices) - 1)
    for step in range(len(sides)):
        r = U(len(sides) - 1 - step if backwards else step)
        if sides[r] == math.inf:
            continue
        first = U(indptr[r >> U(1)])
        last = U(indptr[(r >> U(1)) + U(1)])
        up = r & U(1) == U(1)
        total = 0.0
        size = abs(sides[r])
        widest = 0.0
        open_ = 0
        for k in range(first, last):
            a = abs(np.float64(data[k]))
            bound = U(2) * U(indices[k]) + U((data[k] < 0) == up)
            prefetch(ends, U(2) * U(indices[min(k + U(24), final)]))
            least = a * ends[bound]  # NaN for a stored zero on an open end
            open_ += least == -math.inf
            least = least if least > -math.inf else 0.0
            total = total + least
            size = size + abs(least)
            width = -a * (ends[bound] + ends[bound ^ U(1)])
            widest = width if width > widest else widest
        slack = sides[r] - total + rounding * size
        if open_ == 0 and slack < -far:
            return moved, SIGNED(r)
        if open_ > 1 or (open_ == 0 and slack >= widest):
            continue
        for k in range(first, last):
            a = abs(np.float64(data[k]))
            bound = U(2) * U(indices[k]) + U((data[k] < 0) == up)
            other = bound ^ U(1)
            endless = ends[bound] == -math.inf
            if -a * (ends[bound] + ends[other]) <= slack:
                continue
            if a == 0 or open_ != endless or ends[bound] > -ends[other]:
                continue
            implied = -slack / a - (0.0 if endless else ends[bound])
            if (implied - ends[other]) * max(a, 1.0) > gain:
                ends[other] = implied
                reasons[other] = r
                pivots[other] = a
                times[other] = clock + moved
                moved += 1
    return moved, -1


@kernel(EXACT)
def _lean(A: Matrix, r: Any, multiple: float, skipped: Any, weights: Array) -> None:
    """Put on the bounds of side r's other variables the weight that this multiple of it needs."""
    data, indices, indptr = A
    for k in range(U(indptr[r // 2]), U(indptr[r // 2 + 1])):
        if indices[k] != skipped:
            bound = U(2) * U(indices[k]) + U((data[k] < 0) == (r % 2 == 1))
            weights[bound] += multiple * abs(data[k])


@kernel(EXACT)
def _undo(
    A: Matrix, order: Array, state: tuple[Array, ...], weights: Array, total: Array, waiting: Array
) -> int:
    """Replace derived bounds by their reasons, latest first. Return how many there were.

    A long side is the reason for many bounds, so its multiples wait to be added all at once.
    """
    _, reasons, pivots, _ = state
    indptr = A[2]
    count = 0
    for bound in order:
        weight = weights[bound]
        if weight > 0:
            r = reasons[bound]
            multiple = weight / pivots[bound]
            weights[bound], total[r], count = 0.0, total[r] + multiple, count + 1
            if indptr[r // 2 + 1] - indptr[r // 2] > 64:
                waiting[r] += multiple
                weights[bound ^ 1] -= weight
            else:
                _lean(A, r, multiple, bound // 2, weights)
    for r in range(len(waiting)):
        if waiting[r]:
            _lean(A, r, waiting[r], -1, weights)
            waiting[r] = 0.0
    return count


class CompiledPropagator(Propagator):
    sweeps = 10.0

    def __init__(self, space: Space, A: Any, ends: tuple[Array, ...], tol: float) -> None:
        super().__init__(space, A, ends, tol)
        self.times = np.zeros(len(self.ends), np.int64)  # when each bound last moved
        self._matrix = kernel_form(A)
        self._clock = 0
        self._backwards = False

    @property
    def _state(self) -> Any:
        return self.ends, self.reasons, self.pivots, self.times

    def round(self) -> int:
        numbers = np.array([ROUNDING, FAR * self.tol, GAIN * self.tol])
        moved, side = _round(
            self._matrix, self.sides, self._state, self._backwards, self._clock, numbers
        )
        self._clock, self._backwards = self._clock + moved, not self._backwards
        self.refuted = side if side >= 0 else None
        return moved

    def certificates(self) -> Iterator[Array]:
        derived = np.flatnonzero(self.reasons >= 0)
        order = derived[np.argsort(-self.times[derived])]
        weights = np.zeros(len(self.ends))
        total, waiting = np.zeros((2, len(self.sides)))
        total[self.refuted] = 1.0
        _lean(self._matrix, self.refuted, 1.0, -1, weights)
        yield total
        while _undo(self._matrix, order, self._state, weights, total, waiting):
            yield total
