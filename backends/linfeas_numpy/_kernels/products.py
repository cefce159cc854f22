"""Products with A and its transpose, and the norms of its scaled rows and columns."""

from __future__ import annotations

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import EXACT, REORDERED, Matrix, U, kernel
from linfeas_numpy._kernels.rows import add, add_squares, dot, squares


@kernel(EXACT)
def matvec(A: Matrix, start: int, stop: int, x: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        out[i] = dot(A, i, x, i + U(1))


@kernel(EXACT)
def rmatvec(A: Matrix, start: int, stop: int, y: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        if y[i] != 0:
            add(A, i, out, y[i])


@kernel(EXACT)
def column_squares(A: Matrix, start: int, stop: int, row_scale: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        if row_scale[i] != 0:
            add_squares(A, i, out, row_scale[i])


@kernel(EXACT)
def row_squares(A: Matrix, start: int, stop: int, column_scale: Array, out: Array) -> None:
    for i in range(U(start), U(stop)):
        out[i] = squares(A, i, column_scale, 1.0)


@kernel(EXACT)
def add_at(total: Array, rows: Array, part: Array) -> None:
    """Add a square part to the rows and columns `rows` of a matrix."""
    for i in range(len(rows)):
        line = total[U(rows[i])]
        for j in range(len(rows)):
            line[U(rows[j])] += part[i, j]


@kernel(REORDERED)
def down_columns(T: Array, start: int, stop: int, x: Array, out: Array, squared: bool) -> None:
    """Rows of A x, or the sums of its terms' squares, for a matrix whose transpose is T."""
    for top in range(start, stop, 2048):
        part = out[top : min(top + 2048, stop)]
        part[:] = 0.0
        for j in range(len(x)):
            column = T[j, top : top + len(part)]
            factor = x[j]
            for k in range(len(part)):
                value = column[k] * factor
                part[k] += value * value if squared else value


@kernel(REORDERED)
def across_columns(T: Array, start: int, stop: int, y: Array, out: Array, squared: bool) -> None:
    """The same for A^T y."""
    part = y[start:stop]
    for j in range(len(out)):
        column = T[j, start:stop]
        total = 0.0
        for k in range(len(part)):
            value = column[k] * part[k]
            total += value * value if squared else value
        out[j] += total
