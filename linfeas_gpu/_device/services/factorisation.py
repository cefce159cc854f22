"""Newton systems by the array library's dense Cholesky factorisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from linfeas_gpu._device.matrix.operator import NewtonSolve, NewtonSolver, Operator
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.rates import HOST_RATES
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import fuser_of

LARGEST_ORDER = 5000
_SHIFTS = 1e-15, 3e-7  # in float64, and in float32
_ROUGH_FROM_SECONDS = 0.05


class OffersRowGram(ABC):
    """An operator that `DenseNewtonSolver` can serve however wide it is."""

    @abstractmethod
    def row_gram(self, column_scale: Array, dtype: Any) -> Array:
        """Return ``B B^T`` as a dense matrix, for ``B = A diag(column_scale)``.

        The products are taken in `dtype`, and summed in float64.
        """


def analysis_cost(A: Operator) -> float:
    """Return a rough time for `newton_solver`, which for a sparse matrix finds an order."""
    if not A.has_csr:
        return 0.0
    download = A.space.rates.price(moved=12 * A.entries)
    return download + HOST_RATES.price(elements=150 * A.entries + 9000 * min(A.shape), launches=50)


def inverse_of(operator: Operator, matrix: Array, shift: float) -> Callable[[Array], Array]:
    """Return the product with the inverse of a positive semidefinite matrix, which is used up.

    The diagonal grows by the fraction `shift`, and by more if the factorisation needs it.
    """
    space = operator.space
    xp = operator.space.xp
    diagonal = xp.linalg.diagonal(matrix)
    scale = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1.0))
    matrix *= scale[:, None]
    matrix *= scale[None, :]
    while shift < 1:
        poll()
        root = space.cholesky_factor(matrix, shift)
        if not operator.team.anywhere(root is None):
            solve = space.cholesky_solver(root)
            return lambda v: (
                scale * solve(scale * v)
                if v.ndim == 1
                else scale[:, None] * solve(scale[:, None] * v)
            )
        shift *= 100
    raise ArithmeticError("the matrix has no Cholesky factor")


def dense_cost(operator: Operator, rows: int | None = None) -> float:
    """Return a rough time to form and factor the smaller of the two Gram matrices."""
    short, long = sorted((operator.total_rows if rows is None else rows, operator.shape[1]))
    return operator.team.rates.price(flops=short**2 * (long + short))


class DenseNewtonSolver:
    """Factors ``I + B^T B`` if the matrix is tall and ``I + B B^T`` if it is wide."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._by_rows = operator.shape[0] < operator.shape[1] and not operator.is_split
        self.cost = dense_cost(operator)
        self.footprint = 32.0 * operator.shape[0 if self._by_rows else 1] ** 2  # bytes
        #: Whether products are taken in float32, at twice the speed, for refinement to mend.
        self.single_precision = False
        self.gains_by_float32 = self._by_rows and self.cost > _ROUGH_FROM_SECONDS

    @classmethod
    def if_affordable(cls, operator: Operator) -> NewtonSolver | None:
        solver = cls(operator)
        return solver if operator.shape[0 if solver._by_rows else 1] <= LARGEST_ORDER else None

    def _gram(self, row_scale: Array, column_scale: Array) -> Array:
        operator = self._operator
        xp = self._operator.space.xp
        gram: Array
        if self._by_rows:
            # The largest scale is taken out, since float32's range is narrow.
            peak = xp.max(column_scale) + 1e-300
            assert isinstance(operator, OffersRowGram)
            gram = operator.row_gram(
                column_scale / peak, xp.float32 if self.single_precision else xp.float64
            )
            outer = row_scale * peak
        else:
            gram = operator.gram(row_scale)
            outer = column_scale
        gram *= outer[:, None]
        gram *= outer[None, :]
        return gram

    def factor(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        operator = self._operator
        matrix = operator.space.plus_identity(self._gram(row_scale, column_scale), 1.0)
        inverse = inverse_of(operator, matrix, _SHIFTS[self.single_precision])
        return eliminated(operator, row_scale, column_scale, inverse, self._by_rows)


def eliminated(
    operator: Operator,
    row_scale: Array,
    column_scale: Array,
    inverse: Callable[[Array], Array],
    by_rows: bool,
) -> NewtonSolve:
    """Solve a Newton system given the inverse of ``I + B B^T`` (by rows) or ``I + B^T B``."""
    fuse = fuser_of(operator)

    def solve(f: Array, h: Array) -> tuple[Array, Array]:
        def less(a: Array, b: Array, c: Array, sign: float) -> Array:
            return fuse(_less_product, a, b, c, sign)[0]

        if by_rows:
            v = inverse(less(h, row_scale, operator.matvec(column_scale * f), -1.0))
            return less(f, column_scale, operator.rmatvec(row_scale * v), 1.0), v
        u = inverse(fuse(_plus_product, f, column_scale, operator.rmatvec(row_scale * h))[0])
        return u, less(h, row_scale, operator.matvec(column_scale * u), -1.0)

    return solve


def _less_product(xp: Any, a: Array, b: Array, c: Array, sign: float) -> tuple[Array]:
    return (sign * (a - b * c),)


def _plus_product(xp: Any, a: Array, b: Array, c: Array) -> tuple[Array]:
    return (a + b * c,)
