"""Device matrices on CuPy's own products: the fallback, and the judge of every verdict."""

from __future__ import annotations

import copy
from typing import Any

import cupy
import numpy as np

from linfeas_cupy._blocks import BLOCK_ENTRIES, Block
from linfeas_gpu.backend import (
    Array,
    DenseNewtonSolver,
    DenseOperator,
    NewtonSolver,
    Operator,
    Space,
)


class PlainDense(DenseOperator):
    block_entries = BLOCK_ENTRIES // 2


class PlainSparse(Operator):
    """CuPy widens a float32 block for every product with a float64 vector: exact, but slow."""

    def __init__(self, space: Space, shape: tuple[int, int], blocks: list[Block]) -> None:
        super().__init__(space, shape, sum(block.A.nnz for block in blocks))
        self.blocks = blocks

    def _by_rows(self, parts: list[Array]) -> Array:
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

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if column_scale is not None:
            squares = [self._squared(B) @ column_scale**2 for _, B in self.blocks]
            return cupy.sqrt(self._by_rows(squares))
        ones, parts = self.space.full(self.shape[1], 1.0), []
        for _, B in self.blocks:
            # Dividing by the row's 1-norm keeps the squares from under- or overflowing.
            values = abs(B.data).astype(np.float64)
            size = self._with_values(B, values) @ ones
            row = cupy.searchsorted(B.indptr, cupy.arange(B.nnz, dtype=np.int32), side="right") - 1
            values = values / cupy.where(size > 0, size, 1.0).take(row)
            parts.append(size * cupy.sqrt(self._with_values(B, values * values) @ ones))
        return self._by_rows(parts)

    def column_norms(self, row_scale: Array) -> Array:
        parts = (self._squared(B).T @ row_scale[rows] ** 2 for rows, B in self.blocks)
        return cupy.sqrt(sum(parts, self.space.full(self.shape[1], 0.0)))

    def _term_sizes(self, x: Array) -> Array:
        return self._by_rows([self._with_values(B, abs(B.data)) @ abs(x) for _, B in self.blocks])

    def gram(self, row_scale: Array, stride: int = 1) -> Array:
        n = self.shape[1]
        gram, height = self.space.full((n, n), 0.0), max(1, BLOCK_ENTRIES // 2 // n) * stride
        for rows, B in self.blocks:
            for start in range(0, B.shape[0], height):
                self.poll()
                part = slice(start, min(start + height, B.shape[0]), stride)
                scaled = B[part].toarray() * row_scale[rows][part][:, None]
                gram = gram + scaled.T @ scaled
        return gram

    def newton_solver(self) -> NewtonSolver | None:
        """CuPy factors sparse matrices on the host, so only a dense factorisation is offered."""
        return DenseNewtonSolver.if_affordable(self)

    def _as_dense(self) -> Array:
        return cupy.concatenate([B.toarray().astype(np.float64) for _, B in self.blocks])

    def _row_gram(self, column_scale: Array, dtype: Any) -> Array:
        return PlainDense(self.space, self._as_dense())._row_gram(column_scale, dtype)

    def row_values(self, i: int) -> tuple[Array, Array]:
        rows, B = next(block for block in self.blocks if i < block.rows.stop)
        stored = slice(int(B.indptr[i - rows.start]), int(B.indptr[i - rows.start + 1]))
        return B.indices[stored].get(), B.data[stored].get()
