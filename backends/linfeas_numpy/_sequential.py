"""Passes of Kaczmarz's and Hildreth's methods, compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from linfeas_gpu._device.place.csr import read_only
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.sequential import DualPasses, RowByRow
from linfeas_gpu.backend import Rows
from linfeas_numpy._kernels.compiler import ORDERED, REORDERED, U, kernel, vector

_ENTRIES_PER_CALL = 2**26  # A kernel cannot be interrupted.
Sides = tuple[Array, Array, Array, Array, Array]


@kernel(REORDERED)
def _dense(A: Array, order: Array, sides: Sides, omega: float, x: Array) -> None:
    lower, upper, unit, lo, hi = sides
    for i in order:
        row = A[i]
        activity = 0.0
        for j in range(len(x)):
            activity += row[j] * x[j]
        r = min(max(activity, lower[i]), upper[i]) - activity
        if r != 0:
            factor = omega * (r * unit[i]) * unit[i]
            for j in range(len(x)):
                x[j] = min(max(x[j] + factor * row[j], lo[j]), hi[j])


@kernel(REORDERED)
def _sparse(A: Any, order: Array, sides: Sides, omega: float, x: Array) -> None:
    data, indices, indptr = A
    lower, upper, unit, lo, hi = sides
    for i in order:
        activity = 0.0
        for k in range(U(indptr[i]), U(indptr[i + 1])):
            activity += data[k] * x[U(indices[k])]
        r = min(max(activity, lower[i]), upper[i]) - activity
        if r != 0:
            factor = omega * (r * unit[i]) * unit[i]
            for k in range(U(indptr[i]), U(indptr[i + 1])):
                j = U(indices[k])
                x[j] = min(max(x[j] + factor * data[k], lo[j]), hi[j])


@kernel(ORDERED)
def _dual_move(y: float, activity: float, lower: float, upper: float, step: float) -> float:
    """Return the change of one multiplier, which is positive for an upper side."""
    return min(max(-y, step * (activity - upper)), step * (activity - lower))


@kernel(REORDERED)
def _dense_dual(A: Array, span: Any, sides: Sides, omega: float, y: Array, z: Array) -> None:
    lower, upper, unit, lo, hi = sides
    first, last, passes = span[:3]
    for _ in range(passes):
        for i in range(first, last):
            row = A[i]
            activity = 0.0
            for j in range(len(z)):
                activity += row[j] * min(max(z[j], lo[j]), hi[j])
            move = _dual_move(y[i], activity, lower[i], upper[i], omega * unit[i] * unit[i])
            if move != 0:
                y[i] += move
                for j in range(len(z)):
                    z[j] -= move * row[j]


@kernel(ORDERED)
def _sparse_dual(A: Any, span: Any, sides: Sides, omega: float, y: Array, z: Array) -> None:
    data, indices, indptr = A
    lower, upper, unit, lo, hi = sides
    first, last, passes, is_bounded = span
    for _ in range(passes):
        for i in range(U(first), U(last)):
            start = U(indptr[i])
            stop = U(indptr[i + U(1)])
            activity = 0.0
            for k in range(start, stop):
                j = U(indices[k])
                activity += data[k] * (min(max(z[j], lo[j]), hi[j]) if is_bounded else z[j])
            move = _dual_move(y[i], activity, lower[i], upper[i], omega * unit[i] * unit[i])
            y[i] += move
            for k in range(start, stop):
                z[U(indices[k])] -= move * data[k]


def _for_kernels(A: Any) -> Any:
    if isinstance(A, np.ndarray):
        return read_only(A)
    return tuple(map(read_only, (A.data, A.indices, A.indptr)))


def dual_passes(A: Any, rows: Rows, lo: Array, hi: Array, poll: Callable[[], None]) -> DualPasses:
    loop = _dense_dual if isinstance(A, np.ndarray) else _sparse_dual
    matrix = _for_kernels(A)
    sides: Any = tuple(map(vector, (*rows[:3], lo, hi)))
    is_bounded = int(np.isfinite(lo).any() or np.isfinite(hi).any())
    p = A.shape[0]
    height = max(1, _ENTRIES_PER_CALL * p // max(1, A.size))
    at_once = max(1, height // max(1, p))

    def ascend(y: Array, z: Array, omega: float, passes: int) -> None:
        for done in range(0, passes, at_once):
            for start in range(0, p, height):
                poll()
                span = start, min(p, start + height), min(at_once, passes - done), is_bounded
                loop(matrix, span, sides, omega, y, z)

    return ascend


def row_by_row(A: Any, rows: Rows, lo: Array, hi: Array, poll: Callable[[], None]) -> RowByRow:
    dense = isinstance(A, np.ndarray)
    matrix = _for_kernels(A)
    sides: Any = tuple(map(vector, (*rows[:3], lo, hi)))
    height = max(1, _ENTRIES_PER_CALL * A.shape[0] // max(1, A.size))

    def project(x: Array, order: Array, omega: float) -> Array:
        x = x.copy()
        for start in range(0, len(order), height):
            poll()
            (_dense if dense else _sparse)(matrix, order[start : start + height], sides, omega, x)
        return x

    return project
