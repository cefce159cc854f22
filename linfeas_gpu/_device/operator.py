"""What the methods may ask of a matrix."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, Protocol

from linfeas_gpu._device.box import Box
from linfeas_gpu._device.csr import compressed
from linfeas_gpu._device.dual_step import DualRows, DualStep
from linfeas_gpu._device.fusion import Fuser
from linfeas_gpu._device.participant import Participant
from linfeas_gpu._device.propagator import Propagator
from linfeas_gpu._device.rates import HOST_RATES, Rates
from linfeas_gpu._device.space import EPSILON, Array, Space
from linfeas_gpu._device.sweep import Rows, Sweeper

NewtonSolve = Callable[[Array, Array], tuple[Array, Array]]
RowByRow = Callable[[Array, Array, float], Array]

Projector = Callable[[Array, Array, Array, Array], tuple[Array, Array]]
_MOST_PROPAGATED = 1_000_000  # entries of a dense matrix, whose long rows seldom imply a bound


class NewtonSolver(Protocol):
    """Solves ``u + B^T v = f, B u - v = h`` for ``B = diag(row_scale) A diag(column_scale)``.

    Without v that is ``(I + B^T B) u = f + B^T h``: a shifted and scaled ``A^T M^k A``.
    """

    @property
    def cost(self) -> float:
        """A rough cost of one `factor`, in seconds where it runs. It only steers scheduling."""

    def factor(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        """Return the map from (f, h) to (u, v). Raise ArithmeticError on a breakdown."""
        ...


class Operator(Participant, ABC):
    """A p x n matrix on a device. All vectors are float64, whatever the entries are.

    A backend implements the four abstract methods. The rest have working defaults.

    Attributes
    ----------
    entries
        How many numbers one product reads.
    precision
        The machine epsilon of the arithmetic in the products.
    norm_doubt
        How many times too large a row norm may be: 1 unless norms are estimated.
    """

    precision = EPSILON
    norm_doubt = 1.0

    def __init__(self, space: Space, shape: tuple[int, int], entries: int) -> None:
        self.space = space
        self.shape = shape
        self.entries = entries

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """Return A x."""

    @abstractmethod
    def rmatvec(self, y: Array) -> Array:
        """Return A^T y."""

    @abstractmethod
    def row_norms(self, column_scale: Array | None = None) -> Array:
        """Return the Euclidean norms of the rows of ``A diag(column_scale)``."""

    @abstractmethod
    def column_norms(self, row_scale: Array) -> Array:
        """Return the Euclidean norms of the columns of ``diag(row_scale) A``."""

    # What a backend may do better.

    def sweeper(self, rows: Rows) -> Sweeper:
        return Sweeper(self, rows)

    def box(self, lo: Array, hi: Array, bounded: bool) -> Box:
        return Box(self.space, lo, hi, bounded)

    def newton_solver(self) -> NewtonSolver | None:
        """Return a direct solver, or None where its fill is not affordable."""
        return None

    def gram(self, row_scale: Array, stride: int = 1) -> Array | None:
        """Return ``B^T B`` as a dense matrix, B being every stride-th scaled row; or None."""
        return None

    def submatrix(self, keep: Array) -> tuple[Operator, Array] | None:
        """Copy the rows in the mask `keep`, if that is cheap, without their empty columns.

        Returns the copy and the mask of the columns that it has.
        """
        return None

    def _rows(self, indices: Array) -> Operator | None:
        """Copy these rows, which rise, with all the columns; or return None if A is not stored."""
        return None

    #: Whether the next two work, as presolve needs them to.
    _has_sparse_form = False

    def _sparse_form(self) -> Any:
        """Return the matrix as SciPy's CSR."""
        raise NotImplementedError

    def _sibling(self, A: Any) -> Operator:
        """Return the operator of another matrix, given as SciPy's CSR, in the same place."""
        raise NotImplementedError

    def _column_sizes(self, rows: Array, power: int) -> Array | None:
        """Sum ``rows_i |a_ij|`` down each column, or with power 0 count them; or return None."""
        return None

    @cached_property
    def _fused(self) -> Fuser:
        """Runs elementwise formulas on this matrix's vectors."""
        return Fuser(self.space)

    def _dual_step(self, rows: DualRows) -> DualStep:
        return DualStep(self, rows)

    def _matmat(self, X: Array) -> Array:
        """Return A x for each row x of X. Unless a backend knows better, one at a time."""
        return self.space.xp.stack([self.matvec(X[k, :]) for k in range(X.shape[0])])

    def _rmatmat(self, Y: Array) -> Array:
        return self.space.xp.stack([self.rmatvec(Y[k, :]) for k in range(Y.shape[0])])

    def _projector(self, work: int) -> Projector | None:
        """Return a compiled `nearest_points`, if there is one and this much work is worth it."""
        return None

    def _propagator(self, ends: tuple[Array, ...], tol: float) -> Propagator | None:
        """Return bound propagation from these sides and bounds, if the entries are at hand."""
        if self._has_sparse_form:
            return Propagator(self.space, self._sparse_form(), ends, tol)
        if self.entries > _MOST_PROPAGATED or (dense := self._as_dense()) is None:
            return None
        return Propagator(self.space, compressed(self.space.to_host(dense)), ends, tol)

    @property
    def _rates(self) -> Rates:
        return self.space.rates

    def _analysis_cost(self) -> float:
        """Return a rough time for `newton_solver`, which for a sparse matrix finds an order."""
        ordering = self.space.rates.price(moved=12 * self.entries) + HOST_RATES.price(
            elements=400 * self.entries + 9000 * min(self.shape), launches=50
        )
        return ordering if self._has_sparse_form else 0.0

    def _row_by_row(self, rows: Rows, lo: Array, hi: Array) -> RowByRow | None:
        """Return a compiled pass of Kaczmarz's method, from x, an order of rows and omega to x."""
        return None

    def _measure_exactly(self) -> None:
        """From now on give exact row norms, whatever they cost."""
        return

    def _as_dense(self) -> Array | None:
        """Return all the entries as a float64 matrix, if they are stored."""
        return None

    def _row_gram(self, column_scale: Array, dtype: Any) -> Array | None:
        """Return ``B B^T`` as a dense matrix, for ``B = A diag(column_scale)``; or None.

        The products are taken in `dtype`, and summed in float64.
        """
        return None

    def plain(self) -> Operator | None:
        """Return this matrix on the array library's own products, if this operator is not."""
        return None

    #: Whether `_rows` copies stored entries, so that a block is cheap and no larger than they.
    _copies_rows = False

    #: Whether a feasible verdict needs `plain` products even when a sweep leaves no doubt.
    always_recheck = False

    def product_error(self, x: Array, product: Array) -> Array:
        """Estimate generously, row by row, the rounding error of `product`, a computed A x."""
        return 2 * self.precision * (self.row_norms(x) + abs(product))

    def _term_sizes(self, x: Array) -> Array:
        """Return ``|A| |x|``, or where the entries cannot be seen, something safely below it."""
        return self.row_norms(x) / self.norm_doubt

    def row_values(self, i: int) -> tuple[Array, Array] | None:
        """Return the columns and values of row i on the host, for an error message."""
        return None

    def is_adjoint(self) -> bool:
        """Tell whether `rmatvec` is the transpose of `matvec`."""
        return True

    def activate(self) -> AbstractContextManager[object]:
        """Return the context in which a solve uses this operator."""
        return contextlib.nullcontext()
