"""Device matrices on the fused kernels."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import cupy
import numpy as np

from linfeas_cupy._kernels import BACKWARD, BLOCK, FORWARD, OPTIONS, SWEEP, Variant
from linfeas_cupy._plain import PlainDense, PlainSparse
from linfeas_gpu.backend import Array, NewtonSolver, Operator, Rows, Sweep, Sweeper

Plain = PlainDense | PlainSparse


class Launch(NamedTuple):
    """A range of rows, its kernel, and the three arguments that describe its entries."""

    variant: Variant
    rows: slice
    matrix: tuple[Any, Any, Any]


def launches_for(plain: Plain) -> list[Launch]:
    if isinstance(plain, PlainSparse):
        return [
            Launch(
                Variant.for_rows("csr", B.dtype.name, B.nnz / B.shape[0]),
                rows,
                (B.data, B.indices, B.indptr),
            )
            for rows, B in plain.blocks
        ]
    A = plain.A
    by_row, by_column = (stride // A.itemsize for stride in A.strides)
    length = A.shape[1] if abs(by_column) <= abs(by_row) else 1
    matrix = A, np.int64(by_row), np.int64(by_column)
    return [Launch(Variant.for_rows("dense", A.dtype.name, length), slice(0, A.shape[0]), matrix)]


@functools.cache
def _kernel(variant: Variant, device: int) -> Any:
    """Compile for a device, which must be the current one. CuPy caches the result on disk."""
    names = [variant.expression]
    module = cupy.RawModule(code=variant.source, options=OPTIONS, name_expressions=names)
    return module.get_function(variant.expression)


class FusedOperator(Operator):
    """Sweeps and products on our kernels; everything else, and verdicts, on `plain`."""

    always_recheck = True

    def __init__(self, plain: Plain, launches: list[Launch]) -> None:
        super().__init__(plain.space, plain.shape, plain.entries)
        self._plain, self._launches = plain, launches
        self._processors = self.space.device.attributes["MultiProcessorCount"]

    def run(self, mode: int, vector: Array, out: Array, sides: Rows | None = None) -> Array:
        vector = cupy.ascontiguousarray(vector)
        masses = None if sides is None else sides.masses
        for variant, rows, matrix in self._launches:
            if sides is None:  # These arguments are not read, but must be pointers.
                per_row = [vector] * 4
            else:
                per_row = [v[rows] for v in (*sides[:3], sides.lower if masses is None else masses)]
            count = rows.stop - rows.start
            arguments = (
                *matrix,
                np.int64(count),
                np.int64(self.shape[1]),
                np.int32(mode),
                *per_row,
                np.int32(masses is not None),
                vector[rows] if mode == BACKWARD else vector,
                out[rows] if mode == FORWARD else out,
            )
            kernel = _kernel(variant, self.space.device.id)
            kernel((variant.blocks(count, self._processors),), (BLOCK,), arguments)
        return out

    def matvec(self, x: Array) -> Array:
        return self.run(FORWARD, x, cupy.empty(self.shape[0], dtype=np.float64))

    def rmatvec(self, y: Array) -> Array:
        return self.run(BACKWARD, y, cupy.zeros(self.shape[1], dtype=np.float64))

    def sweeper(self, rows: Rows) -> Sweeper:
        return _FusedSweeper(self, rows)

    def plain(self) -> Operator:
        return self._plain._timed_with(self)

    def row_norms(self, column_scale: Array | None = None) -> Array:
        return self._plain.row_norms(column_scale)

    def column_norms(self, row_scale: Array) -> Array:
        return self._plain.column_norms(row_scale)

    def gram(self, row_scale: Array, stride: int = 1) -> Array | None:
        return self.plain().gram(row_scale, stride)

    def newton_solver(self) -> NewtonSolver | None:
        return self.plain().newton_solver()

    def _as_dense(self) -> Array:
        return self._plain._as_dense()

    def row_values(self, i: int) -> tuple[Array, Array] | None:
        return self._plain.row_values(i)


class _FusedSweeper(Sweeper):
    def __init__(self, operator: FusedOperator, rows: Rows) -> None:
        super().__init__(operator, rows)
        self._fused = operator
        self._sides = Rows(*(v if v is None else cupy.ascontiguousarray(v) for v in rows))
        self._sums = cupy.empty(operator.shape[1] + 4, dtype=np.float64)

    def sweep(self, x: Array) -> Sweep:
        self._sums.fill(0.0)
        # A method keeps what earlier sweeps found, so it gets a copy, from CuPy's memory pool.
        found = self._fused.run(SWEEP, x, self._sums, self._sides).copy()
        return Sweep(found[:-4], found[-4], found[-3], found[-2], found[-1])
