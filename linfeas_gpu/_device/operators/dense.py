"""A dense matrix of any array API library."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from linfeas_gpu._device.matrix.operator import NewtonSolver, Operator
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._device.services.factorisation import DenseNewtonSolver, OffersRowGram


class DenseOperator(Operator, OffersRowGram):
    """Plain products. Temporaries, such as float32 entries widened, are made a block at a time."""

    block_entries = 2**22
    stores_rows = True

    def __init__(self, space: Space, A: Array) -> None:
        super().__init__(space, (A.shape[0], A.shape[1]), A.shape[0] * A.shape[1])
        self.A = A
        self._wide = A.dtype == space.xp.float64

    def _blocks(self, stride: int = 1) -> Iterator[tuple[slice, Array]]:
        xp = self.space.xp
        p, n = self.shape
        height = max(1, self.block_entries // n) * stride
        for start in range(0, p, height):
            rows = slice(start, min(start + height, p), stride)
            yield rows, xp.astype(self.A[rows, :], xp.float64, copy=False)

    def _join(self, parts: list[Array]) -> Array:
        if len(parts) == 1:
            return parts[0]
        return self.space.xp.concat(parts) if parts else self.space.full(0, 0.0)

    def matvec(self, x: Array) -> Array:
        return self.A @ x if self._wide else self._join([B @ x for _, B in self._blocks()])

    def rmatvec(self, y: Array) -> Array:
        if self._wide:
            return y @ self.A
        return sum((y[rows] @ B for rows, B in self._blocks()), self.space.full(self.shape[1], 0.0))

    def matvec_each(self, X: Array) -> Array:
        if self._wide or not self.shape[0]:
            return X @ self.dense_entries().T
        return self.space.xp.concat([X @ B.T for _, B in self._blocks()], axis=1)

    def rmatvec_each(self, Y: Array) -> Array:
        if self._wide or not self.shape[0]:
            return Y @ self.dense_entries()
        return sum(Y[:, rows] @ B for rows, B in self._blocks())

    def row_norms(self, column_scale: Array | None = None) -> Array:
        xp = self.space.xp
        parts = []
        for _, B in self._blocks():
            B = B if column_scale is None else B * column_scale
            # Dividing by the largest entry keeps the squares from under- or overflowing.
            peak = xp.max(abs(B), axis=1)
            B = B / xp.where(peak > 0, peak, 1.0)[:, None]
            parts.append(peak * xp.sqrt(xp.sum(B * B, axis=1)))
        return self._join(parts)

    def column_norms(self, row_scale: Array) -> Array:
        squares = self.space.full(self.shape[1], 0.0)
        for rows, B in self._blocks():
            # On a GPU a product is far faster than a sum down the columns.
            squares = (
                squares + self.space.full(B.shape[0], 1.0) @ (B * row_scale[rows][:, None]) ** 2
            )
        return self.space.xp.sqrt(squares)

    def column_norms_each(self, Y: Array) -> Array:
        none = self.space.full((Y.shape[0], self.shape[1]), 0.0)
        return self.space.xp.sqrt(sum((Y[:, rows] ** 2 @ B**2 for rows, B in self._blocks()), none))

    def absolute_product(self, x: Array) -> Array:
        return self._join([abs(B) @ abs(x) for _, B in self._blocks()])

    def gram(self, row_scale: Array, stride: int = 1) -> Array:
        gram = self.space.full((self.shape[1],) * 2, 0.0)
        for rows, B in self._blocks(stride):
            poll()
            B = B * row_scale[rows][:, None]
            gram = gram + B.T @ B
        return gram

    def row_gram(self, column_scale: Array, dtype: Any) -> Array:
        p, n = self.shape
        xp = self.space.xp
        gram = self.space.full((p, p), 0.0)
        width = max(p // 2, self.block_entries // max(p, 1))
        for start in range(0, n, width):
            poll()
            columns = slice(start, min(start + width, n))
            B = xp.astype(self.A[:, columns], xp.float64, copy=False) * column_scale[columns]
            B = xp.astype(B, dtype, copy=False)
            gram += xp.astype(B @ B.T, xp.float64, copy=False)
        return gram

    def copy_rows(self, indices: Array) -> Operator:
        return DenseOperator(self.space, self.space.xp.take(self.A, indices, axis=0))

    def newton_solver(self) -> NewtonSolver | None:
        return DenseNewtonSolver.if_affordable(self)

    def absolute_column_sums(self, rows: Array, power: int) -> Array:
        xp = self.space.xp
        sizes = self.space.full(self.shape[1], 0.0)
        for part, B in self._blocks():
            sizes = sizes + rows[part] @ (abs(B) if power else xp.sign(abs(B)))
        return sizes

    def dense_entries(self) -> Array:
        return self.space.xp.astype(self.A, self.space.xp.float64, copy=False)

    def row_values(self, i: int) -> tuple[Array, Array]:
        return range(self.shape[1]), self.space.to_host(self.A[i, :])
