"""Newton systems by the array library's dense Cholesky factorisation."""

from __future__ import annotations

import math
from collections.abc import Callable

from linfeas_gpu._device.operator import NewtonSolve, NewtonSolver, Operator
from linfeas_gpu._device.space import Array, Space

LARGEST_ORDER = 5000
_LARGEST_COPY = 2**26  # entries of a wide matrix, which is scaled as a whole
FLOPS_PER_SECOND = 2e10


def inverse_of(operator: Operator, matrix: Array, shift: float) -> Callable[[Array], Array]:
    """Return the product with the inverse of a positive semidefinite matrix.

    The diagonal grows by the fraction `shift`, and by more if the factorisation needs it.
    """
    space, xp = operator.space, operator.space.xp
    diagonal = xp.linalg.diagonal(matrix)
    scale = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1.0))
    unit = matrix * scale[:, None] * scale[None, :]
    while shift < 1:
        root = cholesky(space, unit + shift * space.identity(matrix.shape[0]))
        if root is not None and math.isfinite(operator.read(xp.sum(root))[0]):
            solve = space.cholesky_solver(root)
            return lambda v: scale * solve(scale * v)
        shift *= 100
    raise ArithmeticError("the matrix has no Cholesky factor")


def cholesky(space: Space, matrix: Array) -> Array | None:
    """Return the lower factor. On failure, some libraries give None here and others NaN."""
    try:
        return space.xp.linalg.cholesky(matrix)
    except (ValueError, RuntimeError):
        return None


def dense_cost(operator: Operator) -> float:
    """Return a rough time to form and factor the smaller of the two Gram matrices."""
    short, long = sorted((operator.total_rows, operator.shape[1]))
    return short**2 * (long + short) / FLOPS_PER_SECOND


class DenseNewtonSolver:
    """Factors ``I + B^T B`` if the matrix is tall and ``I + B B^T`` if it is wide."""

    def __init__(self, operator: Operator, wide: Array | None) -> None:
        self._operator = operator
        self._wide = wide
        self.cost = dense_cost(operator)

    @classmethod
    def if_affordable(cls, operator: Operator, dense: Callable[[], Array]) -> NewtonSolver | None:
        """`dense` gives the whole matrix; a tall one needs only the operator's `gram`."""
        p, n = operator.shape
        if p < n and p <= LARGEST_ORDER and p * n <= _LARGEST_COPY:
            return cls(operator, dense())
        return cls(operator, None) if n <= LARGEST_ORDER else None

    def factor(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        operator, space = self._operator, self._operator.space
        if self._wide is None:
            gram = operator.gram(row_scale) * column_scale[:, None] * column_scale[None, :]
        else:
            B = space.xp.astype(self._wide, space.xp.float64) * column_scale * row_scale[:, None]
            gram = B @ B.T
        inverse = inverse_of(operator, gram + space.identity(gram.shape[0]), 1e-16)
        return eliminated(operator, row_scale, column_scale, inverse, self._wide is not None)


def eliminated(
    operator: Operator,
    row_scale: Array,
    column_scale: Array,
    inverse: Callable[[Array], Array],
    by_rows: bool,
) -> NewtonSolve:
    """Solve a Newton system given the inverse of ``I + B B^T`` (by rows) or ``I + B^T B``."""

    def solve(f: Array, h: Array) -> tuple[Array, Array]:
        if by_rows:
            v = inverse(row_scale * operator.matvec(column_scale * f) - h)
            return f - column_scale * operator.rmatvec(row_scale * v), v
        u = inverse(f + column_scale * operator.rmatvec(row_scale * h))
        return u, row_scale * operator.matvec(column_scale * u) - h

    return solve
