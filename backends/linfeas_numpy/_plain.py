"""Host matrices on NumPy's and SciPy's own products."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cached_property, partial
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.csr import check_indices, csr_view
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.factorisation import DenseNewtonSolver, OffersRowGram
from linfeas_gpu._device.services.fusion import Fuser, OffersFusion
from linfeas_gpu._device.services.propagation import OffersPropagation, Propagator, host_propagator
from linfeas_gpu._device.services.sequential import (
    DualPasses,
    OffersSequentialLoops,
    Projector,
    RowByRow,
)
from linfeas_gpu.backend import DenseOperator, NewtonSolver, Operator, Rows
from linfeas_numpy._fuser import fuser_for
from linfeas_numpy._gram import Panels
from linfeas_numpy._machine_code.policy import pays
from linfeas_numpy.sparse_newton import cheaper_solver, compile_cost

_BLOCK_ENTRIES = 2**19
# OpenBLAS shares longer dot products among threads, which stall if another process has a core.
_BLAS_THREADS_FROM = 10_000
_COMPILE_FROM = 100_000  # entries, for propagation and projections
_PROJECTIONS_PAY, _PROPAGATION_PAYS = 1e7, 2e6  # Sizes at which one use saves the compile time.
_EXTENDED_EPSILON = float(np.finfo(np.longdouble).eps)


def checked_plain_operator(A: Any) -> PlainDense | PlainSparse:
    if isinstance(A, np.ndarray):
        return PlainDense(A)
    check_indices("A", "indices", A.indices, A.shape[1])
    return PlainSparse(A if A.has_canonical_format else without_duplicates(A))


def without_duplicates(A: Any) -> Any:
    """Return a copy with duplicates summed, in float64 so that the sums are not rounded."""
    from scipy import sparse

    arrays = A.data.astype(np.float64), A.indices.copy(), A.indptr.copy()
    merged = sparse.csr_array(arrays, A.shape)
    merged.sum_duplicates()
    return merged


def _measured_error(operator: PlainDense | PlainSparse, x: Array, product: Array) -> Array:
    """Measure the error of A x against extended precision, where the platform has it."""
    extended = x.astype(np.longdouble)
    parts = (B.astype(np.longdouble) @ extended for _, B in operator._blocks())
    precise = np.concatenate([extended[:0], *parts])
    return abs(precise - product).astype(np.float64) + 4 * _EXTENDED_EPSILON * operator.row_norms(x)


def _compiled_projector(work: int, poll: Callable[[], None]) -> Projector | None:
    if work < _COMPILE_FROM or not pays("_projector", work / _PROJECTIONS_PAY):
        return None
    from linfeas_numpy._projector import nearest_points

    return partial(nearest_points, poll)


class PlainDense(DenseOperator, OffersFusion, OffersSequentialLoops):
    block_entries = _BLOCK_ENTRIES

    def __init__(self, A: Array) -> None:
        super().__init__(HOST, A)

    @cached_property
    def fuser(self) -> Fuser:
        return fuser_for(self.shape)

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if self._wide and column_scale is None:
            squares = np.einsum("ij,ij->i", self.A, self.A)
            if not np.count_nonzero(~((squares > 1e-280) & (squares < 1e280))):
                return np.sqrt(squares)
        return super().row_norms(column_scale)

    def product_error(self, x: Array, product: Array) -> Array:
        return _measured_error(self, x, product)

    def newton_solver(self, operator: Operator | None = None) -> NewtonSolver | None:
        """`operator` is this matrix on other products, which the solver is to use."""
        # A small or mostly empty matrix can afford the sparse solver, which squares nothing.
        if self.entries <= 10_000 or np.count_nonzero(self.A) <= 0.05 * self.entries:
            from scipy import sparse

            A = sparse.csr_array(self.A, dtype=np.float64)
            return cheaper_solver(operator or self, lambda: A, A.nnz)
        return DenseNewtonSolver.if_affordable(operator or self)

    def kaczmarz_pass(self, rows: Rows, lo: Array, hi: Array) -> RowByRow:
        from linfeas_numpy._sequential import row_by_row

        return row_by_row(self.A, rows, lo, hi, poll)

    def hildreth_passes(self, rows: Rows, lo: Array, hi: Array) -> DualPasses:
        from linfeas_numpy._sequential import dual_passes

        return dual_passes(self.A, rows, lo, hi, poll)

    def projector(self, work: int) -> Projector | None:
        return _compiled_projector(work, poll)

    def copy_rows(self, indices: Array) -> PlainDense:
        return PlainDense(self.A[indices])

    def submatrix(self, keep: Array) -> tuple[PlainDense, Array]:
        return PlainDense(self.A[keep]), np.ones(self.shape[1], dtype=bool)


class PlainSparse(Operator, OffersFusion, OffersPropagation, OffersRowGram, OffersSequentialLoops):
    """A CSR matrix with valid indices and no duplicate entries."""

    stores_rows = has_csr = True

    def __init__(self, A: Any) -> None:
        super().__init__(HOST, A.shape, len(A.data))
        self.A = A
        self._wide = A.dtype == np.float64
        self._transpose = _transposed(A)

    def activate(self) -> AbstractContextManager[object]:
        if self.entries <= _BLAS_THREADS_FROM:
            return super().activate()
        from linfeas_numpy._threads import single_threaded_blas

        return single_threaded_blas()

    @cached_property
    def fuser(self) -> Fuser:
        return fuser_for(self.shape)

    def _blocks(self) -> Iterator[tuple[slice, Any]]:
        """Yield float64 row blocks, so that no temporary is as large as the matrix."""
        A = self.A
        start = 0
        if self._wide and 0 < self.entries <= _BLOCK_ENTRIES:
            yield slice(None), A
            return
        while start < self.shape[0]:
            first = int(A.indptr[start])
            limit = A.indptr.dtype.type(min(first + _BLOCK_ENTRIES, self.entries))
            stop = max(start + 1, int(np.searchsorted(A.indptr, limit, "right")) - 1)
            stored = slice(first, A.indptr[stop])
            data = A.data[stored].astype(np.float64)
            pointers = A.indptr[start : stop + 1] - first
            shape = (stop - start, self.shape[1])
            yield slice(start, stop), csr_view(data, A.indices[stored], pointers, shape)
            start = stop

    def matvec(self, x: Array) -> Array:
        if self._wide or self.entries <= _BLOCK_ENTRIES:
            return self.A @ x
        return np.concatenate([B @ x for _, B in self._blocks()])

    def rmatvec(self, y: Array) -> Array:
        if self._wide or self.entries <= _BLOCK_ENTRIES:
            return self._transpose @ y
        return sum(_transposed(B) @ y[rows] for rows, B in self._blocks())

    @cached_property
    def _squares(self) -> tuple[Any, Any] | None:
        """The squared entries and their transpose, if they are few and far from float64's ends."""
        if self.entries > _BLOCK_ENTRIES:
            return None
        data = self.A.data.astype(np.float64) ** 2
        if ((data > 1e60) | ((data < 1e-60) & (self.A.data != 0))).any():
            return None
        return (squares := csr_view(data, self.A.indices, self.A.indptr, self.shape)), _transposed(
            squares
        )

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if column_scale is not None and self._squares is not None:
            return np.sqrt(self._squares[0] @ (column_scale * column_scale))
        norms = np.zeros(self.shape[0])
        for rows, B in self._blocks():
            values = abs(B.data if column_scale is None else B.data * column_scale[B.indices])
            lengths = np.diff(B.indptr)
            filled = np.flatnonzero(lengths)
            # Dividing by the largest entry keeps the squares from under- or overflowing.
            peaks = np.maximum.reduceat(values, B.indptr[filled])
            values /= np.repeat(np.where(peaks > 0, peaks, 1.0), lengths[filled])
            norms[rows][filled] = peaks * np.sqrt(np.add.reduceat(values**2, B.indptr[filled]))
        return norms

    def column_norms(self, row_scale: Array) -> Array:
        if self._squares is not None:
            return np.sqrt(self._squares[1] @ (row_scale * row_scale))
        squares = np.zeros(self.shape[1])
        for rows, B in self._blocks():
            values = B.data * np.repeat(row_scale[rows], np.diff(B.indptr))
            squares += np.bincount(B.indices, values**2, self.shape[1])
        return np.sqrt(squares)

    def absolute_product(self, x: Array) -> Array:
        sizes = np.zeros(self.shape[0])
        for rows, B in self._blocks():
            sizes[rows] = csr_view(abs(B.data), B.indices, B.indptr, B.shape) @ abs(x)
        return sizes

    def gram(self, row_scale: Array, stride: int = 1) -> Array:
        n = self.shape[1]
        gram = np.zeros((n, n))
        rows = stride * np.flatnonzero(row_scale[::stride])
        height = max(n // 4, _BLOCK_ENTRIES // n)
        for start in range(0, len(rows), height):
            poll()
            chosen = rows[start : start + height]
            B = self.A[chosen].toarray() * row_scale[chosen, None]
            gram += B.T @ B
        return gram

    def product_error(self, x: Array, product: Array) -> Array:
        return _measured_error(self, x, product)

    def newton_solver(self, operator: Operator | None = None) -> NewtonSolver | None:
        return cheaper_solver(operator or self, lambda: self.A, self.entries)

    @cached_property
    def newton_compile_cost(self) -> float:
        return compile_cost(self.A)

    @cached_property
    def _panels(self) -> Panels:
        return Panels(self.A)

    def row_gram(self, column_scale: Array, dtype: Any) -> Array:
        return self._panels.gram(column_scale, poll, dtype)

    def kaczmarz_pass(self, rows: Rows, lo: Array, hi: Array) -> RowByRow:
        from linfeas_numpy._sequential import row_by_row

        return row_by_row(self.A, rows, lo, hi, poll)

    def hildreth_passes(self, rows: Rows, lo: Array, hi: Array) -> DualPasses:
        from linfeas_numpy._sequential import dual_passes

        return dual_passes(self.A, rows, lo, hi, poll)

    def absolute_column_sums(self, rows: Array, power: int) -> Array:
        sizes = np.zeros(self.shape[1])
        for part, B in self._blocks():
            values = (abs(B.data) if power else B.data != 0) * np.repeat(
                rows[part], np.diff(B.indptr)
            )
            sizes += np.bincount(B.indices, values, self.shape[1])
        return sizes

    def projector(self, work: int) -> Projector | None:
        return _compiled_projector(work, poll)

    def column_norms_each(self, Y: Array) -> Array:
        A = self.A.astype(np.float64, copy=False)
        return np.sqrt((Y * Y) @ A.multiply(A))

    def matvec_each(self, X: Array) -> Array:
        return (self.A @ X.T).T

    def rmatvec_each(self, Y: Array) -> Array:
        return (self._transpose @ Y.T).T

    def host_csr(self) -> Any:
        return self.A

    def from_host_csr(self, A: Any) -> Operator:
        return PlainSparse(A)

    def propagator(self, ends: tuple[Array, ...], tol: float) -> Propagator | None:
        if self.entries < _COMPILE_FROM or not pays(
            "_propagator", self.entries / _PROPAGATION_PAYS
        ):
            return host_propagator(self, ends, tol)
        from linfeas_numpy._propagator import CompiledPropagator

        return CompiledPropagator(HOST, self.A, ends, tol)

    def dense_entries(self) -> Array:
        return self.A.toarray().astype(np.float64, copy=False)

    def copy_rows(self, indices: Array) -> PlainSparse:
        return PlainSparse(self.A[indices])

    def submatrix(self, keep: Array) -> tuple[PlainSparse, Array]:
        rows = self.A[np.flatnonzero(keep)]
        used = np.zeros(self.shape[1], dtype=bool)
        used[rows.indices] = True
        used[0] |= not used.any()
        indices = (np.cumsum(used) - 1)[rows.indices].astype(rows.indices.dtype)
        shape = (rows.shape[0], int(used.sum()))
        return PlainSparse(csr_view(rows.data, indices, rows.indptr, shape)), used

    def row_values(self, i: int) -> tuple[Array, Array]:
        stored = slice(self.A.indptr[i], self.A.indptr[i + 1])
        return self.A.indices[stored], self.A.data[stored]


def _transposed(A: Any) -> Any:
    """Return a CSC view. `A.T` may copy the indices to narrow them."""
    from scipy import sparse

    transpose = sparse.csc_array(A.shape[::-1], dtype=A.dtype)
    transpose.data, transpose.indices, transpose.indptr = A.data, A.indices, A.indptr
    return transpose
