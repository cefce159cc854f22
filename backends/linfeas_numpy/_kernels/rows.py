"""What is done to one row, dense or sparse. These are inlined into the loops over rows."""

from __future__ import annotations

from typing import Any, cast

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import (
    ORDERED,
    REORDERED,
    Matrix,
    U,
    add_four,
    dot_eights,
    prefetch,
)
from linfeas_numpy._machine_code.kernel import F, Inlined, translator

AHEAD = 256  # entries between the one being read and the one being prefetched


def by_layout(dense: F, sparse: F) -> F:
    """Return a function that compiles to `dense` or `sparse`, by its first argument's type."""
    return cast(F, Inlined(lambda: translator().by_layout((dense, REORDERED), (sparse, ORDERED))))


# Row i times x. `following` is the row that will be read next.


def _dense_dot(A: Matrix, i: Any, x: Array, following: Any) -> Any:
    total = 0.0
    for j in range(U(A.shape[1])):
        total += A[i, j] * x[j]
    return total


def _sparse_dot(A: Matrix, i: Any, x: Array, following: Any) -> Any:
    data, indices, indptr = A
    k = U(indptr[i])
    stop = U(indptr[i + U(1)])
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
    k = U(indptr[i])
    stop = U(indptr[i + U(1)])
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


dot = by_layout(_dense_dot, _sparse_dot)
add = by_layout(_dense_add, _sparse_add)
add_squares = by_layout(_dense_add_squares, _sparse_add_squares)
squares = by_layout(_dense_squares, _sparse_squares)
