"""How a matrix's rows are dealt to the kernels' threads."""

from __future__ import annotations

from typing import Any, NamedTuple

import cupy
import numpy as np

from linfeas_cupy._kernels import BLOCK, CLASSIFY, TABULATE, Variant, blocks_for
from linfeas_cupy._plain import PlainDense, PlainSparse
from linfeas_gpu._device.place.space import Array

Plain = PlainDense | PlainSparse

#: The longest rows that 2, 8, 32 and 128 threads share. Longer ones are cut into pieces.
LONGEST = (16, 64, 1024, 16384)
_PIECES_OF_LONGEST = 4
_SLOTS = 1024  # as in classes.cuh
_PARTIAL_SUMS = 6  # of a piece, at most: three for each side, in propagation
_TALL = 4096  # With fewer rows, tiles of whole rows would leave most of a device idle.


class Pass(NamedTuple):
    """A range of rows, its kernel, the arguments that describe its entries, and its blocks."""

    variant: Variant
    rows: slice
    matrix: tuple[Any, ...]
    blocks: int
    pieces: int = 0  # of long sparse rows

    def launch(self, name: str, device: Any, *arguments: Any) -> None:
        self.variant._replace(name=name).launch(device, self.blocks, *self.matrix, *arguments)

    def gather_pieces(self, device: Any, vector: Array, squared: int = 0) -> None:
        """Before a pass that multiplies rows by the vector."""
        self.on_pieces("gather_pieces", device, np.int32(squared), vector)

    def scatter_pieces(self, device: Any, out: Array, squared: int = 0) -> None:
        """After a pass that adds multiples of rows to `out`."""
        self.on_pieces("scatter_pieces", device, np.int32(squared), out)

    def on_pieces(self, name: str, device: Any, *arguments: Any) -> None:
        if self.pieces:
            self._replace(blocks=self.pieces).launch(name, device, *arguments)


def passes_for(plain: Plain) -> list[Pass]:
    if isinstance(plain, PlainSparse):
        return [sparse_pass(rows, B) for rows, B in plain.blocks]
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


def sparse_pass(rows: slice, B: Any, longest: tuple[int, ...] | None = None) -> Pass:
    """Make the tables that classes.cuh describes."""
    p, n = B.shape
    longest = longest or LONGEST
    device = B.data.device
    blocks = blocks_for(B.nnz + 8 * p, 16 * BLOCK)

    classes = cupy.empty(p, np.int32)
    counts = cupy.zeros(len(longest) + 1, np.float64)
    uses = cupy.zeros(n, np.int32)
    limits = cupy.asarray(longest, np.int32)
    CLASSIFY.launch(device, blocks, np.int64(p), B.indptr, B.indices, limits, classes, counts, uses)
    starts = np.r_[0, np.cumsum(counts.get())].astype(np.int32)

    order = cupy.empty(p, np.int32)
    spans = cupy.empty((p - int(starts[-2]), 2), np.int32)
    hot = cupy.zeros(_SLOTS, np.int32)
    given = cupy.argsort(classes), B.indptr, np.int64(starts[-2]), np.int64(n), uses
    TABULATE.launch(device, blocks_for(p + n), np.int64(p), *given, order, spans, hot)

    first_pieces, pieces = _pieces(spans.get(), longest[-1] // _PIECES_OF_LONGEST)
    tables = order, cupy.asarray(starts), hot, cupy.asarray(first_pieces), cupy.asarray(pieces)
    sums = cupy.zeros(_PARTIAL_SUMS * len(pieces)), cupy.zeros(len(spans))
    matrix = B.data, B.indices, B.indptr, *tables, *sums
    return Pass(Variant("csr", "csr_pass", B.dtype.name), rows, matrix, blocks, len(pieces))


def _pieces(spans: Array, length: int) -> tuple[Array, Array]:
    """Return where each long row's pieces start, and each piece's row, beginning and end."""
    begins, stops = spans.astype(np.int64).T
    counts = -((begins - stops) // length)
    firsts = np.r_[0, np.cumsum(counts)]
    ranks = np.repeat(np.arange(len(spans)), counts)
    starts = begins[ranks] + length * (np.arange(len(ranks)) - firsts[ranks])
    pieces = np.c_[ranks, starts, np.minimum(starts + length, stops[ranks])]
    return firsts.astype(np.int32), pieces.astype(np.int32)
