"""What the methods may ask of a matrix."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, Protocol

from linfeas_gpu._device.matrix.box import Box
from linfeas_gpu._device.matrix.sweep import Rows, Sweeper
from linfeas_gpu._device.place.space import EPSILON, Array, Space
from linfeas_gpu._device.place.team import Team

NewtonSolve = Callable[[Array, Array], tuple[Array, Array]]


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


class Operator(ABC):
    """A p x n matrix on a device. All vectors are float64, whatever the entries are.

    A backend implements the four abstract methods. The rest have working defaults. What is not
    about the matrix itself is in `_device.services`.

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

    def plain(self) -> Operator | None:
        """Return this matrix on the array library's own products, if this operator is not."""
        return None

    #: Whether a feasible verdict needs `plain` products even when a sweep leaves no doubt.
    always_recheck = False

    def product_error(self, x: Array, product: Array) -> Array:
        """Estimate generously, row by row, the rounding error of `product`, a computed A x."""
        return 2 * self.precision * (self.row_norms(x) + abs(product))

    def row_values(self, i: int) -> tuple[Array, Array] | None:
        """Return the columns and values of row i on the host, for an error message."""
        return None

    def is_adjoint(self) -> bool:
        """Tell whether `rmatvec` is the transpose of `matvec`."""
        return True

    def activate(self) -> AbstractContextManager[object]:
        """Return the context in which a solve uses this operator."""
        return contextlib.nullcontext()

    # The core and its own backends share the rest, which is not public and may change.

    #: Whether other processes hold more of the rows.
    is_split = False
    #: Whether `copy_rows` copies stored entries, so that a block is cheap and no larger than they.
    stores_rows = False
    #: Whether `host_csr` and `from_host_csr` work, as presolve needs them to.
    has_csr = False
    #: Whether a memory limit forbids a second copy of the matrix.
    is_frugal = False

    @cached_property
    def team(self) -> Team:
        """The processes that hold the rows."""
        return Team(self.space)

    @property
    def sums_in_float64(self) -> bool:
        """Whether `precision` is only that of the entries, and A^T y is summed more finely."""
        return self.stores_rows

    @property
    def total_rows(self) -> int:
        return self.shape[0]

    def column_norms_each(self, Y: Array) -> Array:
        return self.space.xp.stack([self.column_norms(Y[k, :]) for k in range(Y.shape[0])])

    @property
    def newton_compile_cost(self) -> float:
        """The work to charge for code that `newton_solver` would first have to compile."""
        return 0.0

    def copy_rows(self, indices: Array) -> Operator | None:
        """Copy these rows, which rise, with all the columns; or return None if A is not stored."""
        return None

    def dense_entries(self) -> Array | None:
        """Return all the entries as a float64 matrix, if they are stored."""
        return None

    def host_csr(self) -> Any:
        """Return the matrix as SciPy's CSR."""
        raise NotImplementedError

    def from_host_csr(self, A: Any) -> Operator:
        """Return the operator of another matrix, given as SciPy's CSR, in the same place."""
        raise NotImplementedError

    def matvec_each(self, X: Array) -> Array:
        """Return A x for each row x of X. Unless a backend knows better, one at a time."""
        return self.space.xp.stack([self.matvec(X[k, :]) for k in range(X.shape[0])])

    def rmatvec_each(self, Y: Array) -> Array:
        return self.space.xp.stack([self.rmatvec(Y[k, :]) for k in range(Y.shape[0])])

    def absolute_product(self, x: Array) -> Array:
        """Return ``|A| |x|``, or where the entries cannot be seen, something safely below it."""
        return self.row_norms(x) / self.norm_doubt

    def absolute_column_sums(self, rows: Array, power: int) -> Array | None:
        """Sum ``rows_i |a_ij|`` down each column, or with power 0 count them; or return None."""
        return None

    def require_exact_norms(self) -> None:
        """From now on give exact row norms, whatever they cost."""
        return
