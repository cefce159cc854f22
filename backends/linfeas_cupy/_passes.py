"""How a matrix's rows are dealt to the kernels' threads."""

from __future__ import annotations

from typing import Any, NamedTuple

import cupy
import numpy as np

from linfeas_cupy._kernels import BLOCK, Variant, blocks_for
from linfeas_cupy._plain import PlainDense, PlainSparse
from linfeas_gpu.backend import Array

Plain = PlainDense | PlainSparse

_LONGEST = (16, 64, 1024)  # rows that 2, 8 and 32 threads share; a whole block takes a longer one
_SLOTS = 1024  # as in csr.cu
_TALL = 4096  # With fewer rows, tiles of whole rows would leave most of a device idle.


class Pass(NamedTuple):
    """A range of rows, its kernel, the arguments that describe its entries, and its blocks."""

    variant: Variant
    rows: slice
    matrix: tuple[Any, ...]
    blocks: int


def passes_for(plain: Plain) -> list[Pass]:
    if isinstance(plain, PlainSparse):
        return [_sparse_pass(rows, B) for rows, B in plain.blocks]
    p, n = plain.shape
    A = plain.A
    by_row, by_column = (stride // A.itemsize for stride in A.strides)
    by_rows = abs(by_column) <= abs(by_row)
    return [dense_pass(A, in_pieces=not by_rows or (p < _TALL and n > 2 * BLOCK))]


def dense_pass(A: Array, in_pieces: bool) -> Pass:
    p, n = A.shape
    by_row, by_column = (np.int64(s // A.itemsize) for s in A.strides)
    if not in_pieces:
        lanes = 32 if n >= 32 else 4 if n >= 4 else 1
        variant = Variant("dense", "dense_pass", A.dtype.name)
        return Pass(
            variant, slice(0, p), (A, by_row, by_column, np.int32(lanes)), blocks_for(p, 32)
        )
    by_rows = abs(by_column) <= abs(by_row)
    strides = (by_row, by_column) if by_rows else (by_column, by_row)
    variant = Variant("dense", "dense_pieces", A.dtype.name)
    return Pass(
        variant, slice(0, p), (A, *strides, np.int32(by_rows)), blocks_for(p * n, 16 * BLOCK)
    )


def _sparse_pass(rows: slice, B: Any) -> Pass:
    lengths = B.indptr[1:] - B.indptr[:-1]
    kinds: Array = sum((lengths > longest).astype(np.int32) for longest in _LONGEST)
    order = cupy.argsort(kinds)
    starts = cupy.searchsorted(kinds[order], cupy.arange(len(_LONGEST) + 2, dtype=np.int32))
    # Without weights CuPy 14.0 and 14.1 take CUB's histogram, which fails on millions of bins.
    ones = cupy.ones(B.nnz, dtype=np.float32)
    uses = cupy.bincount(B.indices, weights=ones, minlength=blocks_for(B.shape[1], _SLOTS) * _SLOTS)
    hot = cupy.argmax(cupy.reshape(uses, (-1, _SLOTS)), axis=0) * _SLOTS + cupy.arange(_SLOTS)
    tables = (table.astype(np.int32) for table in (order, starts, hot))
    blocks = blocks_for(B.nnz + 8 * B.shape[0], 16 * BLOCK)
    return Pass(
        Variant("csr", "csr_pass", B.dtype.name),
        rows,
        (B.data, B.indices, B.indptr, *tables),
        blocks,
    )
