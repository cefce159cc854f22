"""Large host matrices, on compiled kernels and several threads. A is never copied or scaled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.box import Box
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.csr import check_indices
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.dual_step import DualRows, DualStep, OffersDualStep
from linfeas_gpu._device.services.factorisation import OffersRowGram
from linfeas_gpu._device.services.fusion import Fuser, OffersFusion
from linfeas_gpu._device.services.propagation import OffersPropagation, Propagator, propagator_of
from linfeas_gpu._device.services.sequential import (
    DualPasses,
    OffersSequentialLoops,
    Projector,
    RowByRow,
)
from linfeas_gpu.backend import NewtonSolver, Operator, Rows, Sweeper
from linfeas_numpy import _many, _shares, _threads
from linfeas_numpy._box import FusedBox
from linfeas_numpy._dual_step import FusedDualStep
from linfeas_numpy._fuser import fuser_for
from linfeas_numpy._gram import Panels
from linfeas_numpy._kernels import norms, products
from linfeas_numpy._kernels.compiler import vector
from linfeas_numpy._plain import PlainDense, PlainSparse, without_duplicates
from linfeas_numpy._shares import Shares
from linfeas_numpy._sweeper import FusedSweeper

Kernels = tuple[Callable[..., None], Callable[..., None]]


class FusedOperator(
    Operator, OffersDualStep, OffersFusion, OffersPropagation, OffersRowGram, OffersSequentialLoops
):
    """A dense or CSR matrix. Making one reads A once, for its row norms and to check it."""

    stores_rows = True

    def __init__(self, A: Any) -> None:
        super().__init__(HOST, A.shape, A.size)
        self._norms = np.empty(A.shape[0])
        order = self._adopt(A)
        if order == norms.OUT_OF_RANGE:
            check_indices("A", "indices", A.indices, A.shape[1])
        if order == norms.UNSORTED and norms.has_duplicates(
            self._shares.matrix, np.full(A.shape[1], -1)
        ):
            self._adopt(without_duplicates(A))

    def _adopt(self, A: Any) -> int:
        """Find the row norms. Return what the pass saw of a sparse matrix's indices."""
        dense = isinstance(A, np.ndarray)
        self.has_csr = not dense
        self._plain = PlainDense(A) if dense else PlainSparse(A)
        self._shares = shares = Shares(A)
        matrix = shares.matrix
        n = self.shape[1]
        out = self._norms
        if shares.transpose is not None:
            self._norms = out = np.sqrt(self._gather(products.row_squares, np.ones(n), True))
            for i in np.flatnonzero(~((out > 1e-140) & (out < 1e140))).tolist():
                norms.dense_norms(matrix, i, i + 1, out)
            return norms.SORTED
        if dense:
            shares.over_rows(lambda _, i, j: norms.dense_norms(matrix, i, j, out))
            return norms.SORTED
        return max(shares.over_rows(lambda _, i, j: norms.sparse_norms(matrix, i, j, n, out)))

    def _over_rows(self, kernels: Kernels, v: Array, outs: Any, squared: bool) -> None:
        """Run the kernel for rows, or the one for a matrix that is stored by columns."""
        shares = self._shares
        v = vector(v)
        if shares.transpose is None:
            shares.over_rows(lambda k, i, j: kernels[0](shares.matrix, i, j, v, outs[k]))
        else:
            shares.over_rows(
                lambda k, i, j: kernels[1](shares.transpose, i, j, v, outs[k], squared)
            )

    def _gather(self, kernel: Callable[..., None], x: Array, squared: bool = False) -> Array:
        out = np.empty(self.shape[0])
        self._over_rows((kernel, products.down_columns), x, [out] * self._shares.threads, squared)
        return out

    def _scatter(self, kernel: Callable[..., None], y: Array, squared: bool = False) -> Array:
        outs = np.zeros((self._shares.plan(1.0)[0], self.shape[1]))
        self._over_rows((kernel, products.across_columns), y, outs, squared)
        return outs.sum(axis=0)

    def matvec(self, x: Array) -> Array:
        return self._gather(products.matvec, x)

    def rmatvec(self, y: Array) -> Array:
        return self._scatter(products.rmatvec, y)

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if column_scale is None:
            return self._norms
        return np.sqrt(self._gather(products.row_squares, column_scale, squared=True))

    def column_norms(self, row_scale: Array) -> Array:
        return np.sqrt(self._scatter(products.column_squares, row_scale, squared=True))

    def sweeper(self, rows: Rows) -> Sweeper:
        return FusedSweeper(self, self._shares, rows)

    def box(self, lo: Array, hi: Array, bounded: bool) -> Box:
        return FusedBox(lo, hi, bounded, self._shares.threads)

    @cached_property
    def fuser(self) -> Fuser:
        return fuser_for(self.shape)

    def dual_step(self, rows: DualRows) -> DualStep:
        by_rows = self._shares.transpose is None
        return FusedDualStep(self, self._shares, rows) if by_rows else DualStep(self, rows)

    def propagator(self, ends: tuple[Array, ...], tol: float) -> Propagator | None:
        return propagator_of(self._plain, ends, tol)

    def projector(self, work: int) -> Projector | None:
        return self._plain.projector(work)

    def column_norms_each(self, Y: Array) -> Array:
        return self._plain.column_norms_each(Y)

    def matvec_each(self, X: Array) -> Array:
        return (
            _many.matmat(self._shares, X)
            if self.has_csr
            else self._on_all_cores(self._plain.matvec_each, X)
        )

    def rmatvec_each(self, Y: Array) -> Array:
        return (
            _many.rmatmat(self._shares, Y)
            if self.has_csr
            else self._on_all_cores(self._plain.rmatvec_each, Y)
        )

    def _on_all_cores(self, product: Callable[[Array], Array], V: Array) -> Array:
        parts = np.array_split(V, min(len(V), self._shares.threads))
        return np.concatenate(_threads.run(lambda k: product(parts[k]), len(parts)))

    def activate(self) -> AbstractContextManager[object]:
        return _threads.single_threaded_blas()

    def plain(self) -> Operator:
        return self._plain

    def newton_solver(self) -> NewtonSolver | None:
        return self._plain.newton_solver(self)

    @property
    def newton_compile_cost(self) -> float:
        return self._plain.newton_compile_cost

    def gram(self, row_scale: Array, stride: int = 1) -> Array | None:
        return self.plain().gram(row_scale, stride)

    def row_gram(self, column_scale: Array, dtype: Any) -> Array:
        if isinstance(self._plain, PlainDense):
            return self._plain.row_gram(column_scale, dtype)
        return self._panels.gram(column_scale, poll, dtype)

    @cached_property
    def _panels(self) -> Panels:
        return Panels(self._plain.A, self._shares.threads, _threads.run, products.add_at)

    def absolute_column_sums(self, rows: Array, power: int) -> Array:
        return self._plain.absolute_column_sums(rows, power)

    def absolute_product(self, x: Array) -> Array:
        return self._plain.absolute_product(x)

    def kaczmarz_pass(self, rows: Rows, lo: Array, hi: Array) -> RowByRow:
        return self._plain.kaczmarz_pass(rows, lo, hi)

    def hildreth_passes(self, rows: Rows, lo: Array, hi: Array) -> DualPasses:
        return self._plain.hildreth_passes(rows, lo, hi)

    def host_csr(self) -> Any:
        return self._plain.A

    def from_host_csr(self, A: Any) -> Operator:
        return FusedOperator(A) if A.nnz >= _shares.FUSE_FROM_ENTRIES else PlainSparse(A)

    def dense_entries(self) -> Array:
        return self._plain.dense_entries()

    def copy_rows(self, indices: Array) -> Operator:
        part = self._plain.copy_rows(indices)
        return FusedOperator(part.A) if part.entries >= _shares.ENTRIES_PER_THREAD else part

    def submatrix(self, keep: Array) -> tuple[Operator, Array] | None:
        rows = np.count_nonzero(keep)
        if rows > 0.4 * self.shape[0] and self.entries > 2**22:
            return None
        part, columns = self._plain.submatrix(keep)
        large = part.entries >= _shares.ENTRIES_PER_THREAD
        return (FusedOperator(part.A) if large else part), columns

    def row_values(self, i: int) -> tuple[Array, Array] | None:
        return self._plain.row_values(i)
