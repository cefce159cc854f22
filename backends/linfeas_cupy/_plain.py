"""Device matrices on CuPy's own products: the fallback, and the judge of every verdict."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import cupy
import numpy as np

from linfeas_cupy import _blocks
from linfeas_cupy._blocks import Block, csr, downloaded, with_an_entry
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.factorisation import DenseNewtonSolver, OffersRowGram
from linfeas_gpu.backend import DenseOperator, NewtonSolver, Operator, Space
from linfeas_numpy.sparse_newton import cheaper_solver

_PANEL_ENTRIES = 2**22  # of a sparse matrix that is spread out for a dense product


class PlainDense(DenseOperator):
    block_entries = _blocks.BLOCK_ENTRIES // 2

    def copy_rows(self, indices: Array) -> PlainDense:
        return PlainDense(self.space, cupy.take(self.A, indices, axis=0))

    def submatrix(self, keep: Array) -> tuple[PlainDense, Array] | None:
        if not _worth_copying(self, indices := cupy.flatnonzero(keep)):
            return None
        return self.copy_rows(indices), cupy.ones(self.shape[1], dtype=bool)

    def newton_solver(self, operator: Operator | None = None) -> NewtonSolver | None:
        return DenseNewtonSolver.if_affordable(operator or self)


def _worth_copying(operator: Operator, indices: Array) -> bool:
    rows = indices.shape[0]
    return bool(rows and (rows <= 0.4 * operator.shape[0] or operator.entries <= _PANEL_ENTRIES))


def _row_of_each_entry(indptr: Array, first: int, last: int) -> Array:
    return cupy.searchsorted(indptr, cupy.arange(first, last, dtype=np.int32), side="right") - 1


class PlainSparse(Operator, OffersRowGram):
    """CuPy widens a float32 block for every product with a float64 vector: exact, but slow."""

    stores_rows = True
    #: The matrix that this is a copy of, which spares presolve and the analysis a download.
    on_host: Any = None

    def __init__(self, space: Space, shape: tuple[int, int], blocks: list[Block]) -> None:
        super().__init__(space, shape, sum(block.A.nnz for block in blocks))
        self.blocks = blocks

    def _by_rows(self, parts: list[Array]) -> Array:
        if len(parts) == 1:
            return parts[0]
        return cupy.concatenate(parts) if parts else self.space.full(0, 0.0)

    def _with_values(self, B: Any, values: Array) -> Any:
        twin = copy.copy(B)  # The constructor would wait for the device, to check the indices.
        twin.data = values
        return twin

    def _squared(self, B: Any) -> Any:
        return self._with_values(B, B.data.astype(np.float64) ** 2)

    def matvec(self, x: Array) -> Array:
        return self._by_rows([B @ x for _, B in self.blocks])

    def rmatvec(self, y: Array) -> Array:
        return sum((B.T @ y[rows] for rows, B in self.blocks), self.space.full(self.shape[1], 0.0))

    def matvec_each(self, X: Array) -> Array:
        parts = [B @ X.T for _, B in self.blocks]
        return cupy.concatenate(parts).T if parts else X[:, :0]

    def rmatvec_each(self, Y: Array) -> Array:
        none = self.space.full((self.shape[1], Y.shape[0]), 0.0)
        return sum((B.T @ Y[:, rows].T for rows, B in self.blocks), none).T

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if column_scale is not None:
            squares = [self._squared(B) @ column_scale**2 for _, B in self.blocks]
            return cupy.sqrt(self._by_rows(squares))
        ones = self.space.full(self.shape[1], 1.0)
        parts = []
        for _, B in self.blocks:
            # Dividing by the row's 1-norm keeps the squares from under- or overflowing.
            values = abs(B.data).astype(np.float64)
            size = self._with_values(B, values) @ ones
            row = _row_of_each_entry(B.indptr, 0, B.nnz)
            values = values / cupy.where(size > 0, size, 1.0).take(row)
            parts.append(size * cupy.sqrt(self._with_values(B, values * values) @ ones))
        return self._by_rows(parts)

    def column_norms(self, row_scale: Array) -> Array:
        parts = (self._squared(B).T @ row_scale[rows] ** 2 for rows, B in self.blocks)
        return cupy.sqrt(sum(parts, self.space.full(self.shape[1], 0.0)))

    def column_norms_each(self, Y: Array) -> Array:
        parts = (self._squared(B).T @ Y[:, rows].T ** 2 for rows, B in self.blocks)
        return cupy.sqrt(sum(parts, self.space.full((self.shape[1], Y.shape[0]), 0.0))).T

    def host_csr(self) -> Any:
        return downloaded(self.blocks) if self.on_host is None else self.on_host

    def absolute_column_sums(self, rows: Array, power: int) -> Array:
        sizes = self.space.full(self.shape[1], 0.0)
        for part, B in self.blocks:
            values = abs(B.data) if power else cupy.sign(abs(B.data))
            sizes = sizes + self._with_values(B, values).T @ rows[part]
        return sizes

    def absolute_product(self, x: Array) -> Array:
        return self._by_rows([self._with_values(B, abs(B.data)) @ abs(x) for _, B in self.blocks])

    def copy_rows(self, indices: Array) -> PlainSparse:
        blocks = []
        start = 0
        edges = cupy.searchsorted(indices, cupy.asarray([rows.stop for rows, _ in self.blocks]))
        for (rows, B), stop in zip(self.blocks, edges.get().tolist(), strict=True):
            if stop > start:
                local = indices[start:stop] - rows.start
                firsts = B.indptr[local]
                indptr = cupy.zeros(stop - start + 1, dtype=np.int32)
                indptr[1:] = cupy.cumsum(B.indptr[local + 1] - firsts)
                row = _row_of_each_entry(indptr, 0, int(indptr[-1]))
                stored = (firsts - indptr[:-1])[row] + cupy.arange(row.shape[0])
                part = csr(B.data[stored], B.indices[stored], indptr, self.shape[1])
                blocks.append(Block(slice(start, stop), with_an_entry(part)))
            start = stop
        return PlainSparse(self.space, (indices.shape[0], self.shape[1]), blocks)

    def submatrix(self, keep: Array) -> tuple[PlainSparse, Array] | None:
        if not _worth_copying(self, indices := cupy.flatnonzero(keep)):
            return None
        part = self.copy_rows(indices)
        used = cupy.zeros(self.shape[1], dtype=bool)
        for _, B in part.blocks:
            used[B.indices] = True
        places = cupy.cumsum(used).astype(np.int32) - 1
        n = int(places[-1]) + 1
        blocks = [Block(r, csr(B.data, places[B.indices], B.indptr, n)) for r, B in part.blocks]
        return PlainSparse(self.space, (part.shape[0], n), blocks), used

    @cached_property
    def _row_of_entries(self) -> list[Array]:
        return [_row_of_each_entry(B.indptr, 0, B.nnz) + rows.start for rows, B in self.blocks]

    def _panel(self, start: int, stop: int) -> Array:
        """Spread out some of the columns. The other entries go to one more, which is dropped."""
        panel = self.space.full((self.shape[0], stop - start + 1), 0.0)
        for (_, B), rows in zip(self.blocks, self._row_of_entries, strict=True):
            inside = (B.indices >= start) & (B.indices < stop)
            panel[rows, cupy.where(inside, B.indices - start, stop - start)] = B.data
        return panel[:, :-1]

    def dense_entries(self) -> Array:
        return self._panel(0, self.shape[1])

    def row_gram(self, column_scale: Array, dtype: Any) -> Array:
        p, n = self.shape
        gram = self.space.full((p, p), 0.0)
        width = max(p // 2, _PANEL_ENTRIES // max(p, 1))
        for start in range(0, n, width):
            poll()
            stop = min(start + width, n)
            B = (self._panel(start, stop) * column_scale[start:stop]).astype(dtype, copy=False)
            gram += B @ B.T
        return gram

    def gram(self, row_scale: Array, stride: int = 1) -> Array:
        p, n = self.shape
        gram = self.space.full((self.shape[1],) * 2, 0.0)
        height = max(n // 2, _PANEL_ENTRIES // n) * stride
        for start in range(0, p, height):
            poll()
            rows = cupy.arange(start, min(start + height, p), stride)
            whole = stride == 1 and height >= p
            B = (self if whole else self.copy_rows(rows)).dense_entries() * row_scale[rows][:, None]
            gram += B.T @ B
        return gram

    def newton_solver(self, operator: Operator | None = None) -> NewtonSolver | None:
        """CuPy has no sparse Cholesky, so that is done on the host, and only vectors travel."""
        if not self.blocks:
            return DenseNewtonSolver.if_affordable(operator or self)
        return cheaper_solver(operator or self, self.host_csr, self.entries)

    def row_values(self, i: int) -> tuple[Array, Array]:
        rows, B = next(block for block in self.blocks if i < block.rows.stop)
        stored = slice(int(B.indptr[i - rows.start]), int(B.indptr[i - rows.start + 1]))
        return B.indices[stored].get(), B.data[stored].get()
