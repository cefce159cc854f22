"""Device matrices on the fused kernels."""

from __future__ import annotations

import math
from typing import Any

import cupy
import numpy as np

from linfeas_cupy import _transpose
from linfeas_cupy._blocks import row_blocks
from linfeas_cupy._box import FusedBox
from linfeas_cupy._buffers import Buffers
from linfeas_cupy._dual_step import DenseDualStep, SparseDualStep
from linfeas_cupy._kernels import (
    ADD_FORWARD,
    BACKWARD,
    CHOOSE,
    FLOORED,
    FORWARD,
    JUDGE,
    PLAIN,
    PREPARE,
    SQUARED,
    SWEEP,
    blocks_for,
)
from linfeas_cupy._passes import Pass, Plain, passes_for
from linfeas_cupy._plain import PlainSparse
from linfeas_cupy._propagator import CudaPropagator
from linfeas_cupy._space import Packed
from linfeas_gpu._device.matrix.box import Box
from linfeas_gpu._device.matrix.sweep import run_length
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.dual_step import DualRows, DualStep, OffersDualStep
from linfeas_gpu._device.services.factorisation import OffersRowGram
from linfeas_gpu._device.services.fusion import fuser_in
from linfeas_gpu._device.services.propagation import OffersPropagation, Propagator, host_propagator
from linfeas_gpu.backend import NewtonSolver, Operator, Rows, Sweep, Sweeper

_MOST_DOWNLOADED = 10**6  # entries
# A sum of squares between these has lost nothing to underflow or overflow.
_SAFE_SQUARES = 1e-280, 1e300
_SUMS = 5  # a sweep's four, and the entries that it read


class FusedOperator(Operator, OffersDualStep, OffersPropagation, OffersRowGram):
    """Sweeps and products on our kernels; everything else, and verdicts, on `plain`."""

    always_recheck = stores_rows = True

    def __init__(self, plain: Plain, passes: list[Pass]) -> None:
        super().__init__(plain.space, plain.shape, plain.entries)
        self._plain = plain
        self.passes = passes
        self.has_csr = isinstance(plain, PlainSparse)
        self._fuse = fuser_in(plain.space)
        self._back_products = 0
        self._by_columns: list[Pass] = []
        # A product does not read a sweep's arguments, but they must be there.
        wide = cupy.zeros(3, dtype=np.float64)
        narrow = cupy.zeros(1, dtype=np.float32)
        self._no_sides = (
            *[wide] * 4,
            np.int32(0),
            narrow,
            narrow,
            *choice(),
            wide,
            wide,
            np.int32(0),
        )

    def run(
        self, mode: int, vector: Array, out: Array, sides: tuple[Any, ...] = (), power: int = PLAIN
    ) -> Array:
        vector = cupy.ascontiguousarray(vector)
        for each in self.passes:
            shape = each.rows.start, each.rows.stop - each.rows.start, self.shape[1]
            self._run(each, shape, mode, power, vector, out, sides)
        return out

    def _run(
        self,
        one: Pass,
        shape: tuple[int, int, int],
        mode: int,
        power: int,
        vector: Array,
        out: Array,
        sides: tuple[Any, ...] = (),
    ) -> None:
        device = self.space.device
        task = *map(np.int64, shape), np.int32(mode), np.int32(power), vector, out
        if mode != BACKWARD:
            one.gather_pieces(device, vector, power)
        one.launch(one.variant.name, device, *task, *(sides or self._no_sides))
        if mode in (SWEEP, BACKWARD):
            one.scatter_pieces(device, out, power)

    def add_by_columns(self, y: Array, out: Array, power: int = PLAIN) -> Array:
        """Add A^T y to `out`, by the stored transpose."""
        y = cupy.ascontiguousarray(y)
        for each in self._by_columns:
            part = y[each.rows]
            self._run(each, (0, self.shape[1], len(part)), ADD_FORWARD, power, part, out)
        return out

    def uses_transpose(self) -> bool:
        """Count a product with A^T, and say how to take it. In time, both ways are tried."""
        plain = self._plain
        self._back_products += 1
        is_due = self._back_products == _transpose.AFTER_PRODUCTS and not self.is_frugal
        if is_due and isinstance(plain, PlainSparse) and self.entries >= _transpose.FEWEST_ENTRIES:
            self._by_columns = _transpose.transposed_passes(plain)
            y = self.space.probe(self.shape[0], 0)
            out = self.space.full(self.shape[1], 0.0)
            by_columns = _transpose.seconds(lambda: self.add_by_columns(y, out))
            if _transpose.seconds(lambda: self.run(BACKWARD, y, out)) <= by_columns:
                self._by_columns = []
        return bool(self._by_columns)

    def _forward(self, x: Array, power: int = PLAIN) -> Array:
        out = (cupy.empty if self.has_csr else cupy.zeros)(self.shape[0], dtype=np.float64)
        return self.run(FORWARD, x, out, power=power)

    def _backward(self, y: Array, power: int = PLAIN) -> Array:
        out = cupy.zeros(self.shape[1], dtype=np.float64)
        if self.uses_transpose():
            return self.add_by_columns(y, out, power)
        return self.run(BACKWARD, y, out, power=power)

    def matvec(self, x: Array) -> Array:
        return self._forward(x)

    def rmatvec(self, y: Array) -> Array:
        return self._backward(y)

    def row_norms(self, column_scale: Array | None = None) -> Array:
        """One pass does, unless some row's squares leave float64's range."""
        if column_scale is not None:
            return self._fuse(_roots, self._forward(column_scale, SQUARED))[0]
        squares = self._forward(self.space.full(self.shape[1], 1.0), FLOORED)
        norms, safe = self._fuse(_roots, squares)
        return norms if self.space.read(safe)[0] == self.shape[0] else self._plain.row_norms()

    def column_norms(self, row_scale: Array) -> Array:
        return self._fuse(_roots, self._backward(row_scale, SQUARED))[0]

    def sweeper(self, rows: Rows) -> Sweeper:
        return FusedSweeper(self, rows)

    def box(self, lo: Array, hi: Array, bounded: bool) -> Box:
        return FusedBox(self._fuse, lo, hi, bounded)

    def dual_step(self, rows: DualRows) -> DualStep:
        return (SparseDualStep if self.has_csr else DenseDualStep)(self, rows)

    def propagator(self, ends: tuple[Array, ...], tol: float) -> Propagator | None:
        if isinstance(self._plain, PlainSparse) and len(self.passes) == 1:
            return CudaPropagator(self._plain, self.passes[0], ends, tol)
        return host_propagator(self, ends, tol) if self.entries <= _MOST_DOWNLOADED else None

    def column_norms_each(self, Y: Array) -> Array:
        return self._plain.column_norms_each(Y)

    def matvec_each(self, X: Array) -> Array:
        return self._plain.matvec_each(X)

    def rmatvec_each(self, Y: Array) -> Array:
        return self._plain.rmatvec_each(Y)

    def plain(self) -> Plain:
        return self._plain

    def _like(self, part: Plain) -> Operator:
        """Put part of the matrix on the kernels, if it needs only those that passed the test."""
        passes = passes_for(part)
        ours = {each.variant for each in self.passes}
        tested = part.entries and all(each.variant in ours for each in passes)
        found = FusedOperator(part, passes) if tested else part
        found.is_frugal = self.is_frugal
        return found

    def copy_rows(self, indices: Array) -> Operator:
        return self._like(self._plain.copy_rows(indices))

    def submatrix(self, keep: Array) -> tuple[Operator, Array] | None:
        if (found := self._plain.submatrix(keep)) is None:
            return None
        return self._like(found[0]), found[1]

    def gram(self, row_scale: Array, stride: int = 1) -> Array | None:
        return self.plain().gram(row_scale, stride)

    def row_gram(self, column_scale: Array, dtype: Any) -> Array:
        return self.plain().row_gram(column_scale, dtype)

    def newton_solver(self) -> NewtonSolver | None:
        return self._plain.newton_solver(self)

    def absolute_column_sums(self, rows: Array, power: int) -> Array:
        return self._plain.absolute_column_sums(rows, power)

    def absolute_product(self, x: Array) -> Array:
        return self._plain.absolute_product(x)

    def host_csr(self) -> Any:
        return self._plain.host_csr()

    def from_host_csr(self, A: Any) -> Operator:
        plain = PlainSparse(self.space, A.shape, row_blocks(A, self.space))
        plain.on_host = A
        return self._like(plain)

    def dense_entries(self) -> Array:
        return self._plain.dense_entries()

    def row_values(self, i: int) -> tuple[Array, Array] | None:
        return self._plain.row_values(i)


def _roots(xp: Any, squares: Array) -> tuple[Array, Array]:
    is_safe = (squares == 0) | ((squares > _SAFE_SQUARES[0]) & (squares < _SAFE_SQUARES[1]))
    return xp.sqrt(squares), xp.count(is_safe)


def choice(
    reach: float = math.inf, run: int = 1, index: int = 0, count: int = 1
) -> tuple[Any, ...]:
    """Return the arguments that say which rows a sweep reads."""
    return np.float64(reach), np.int64(run), np.int32(index), np.int32(count)


class FusedSweeper(Sweeper):
    """The kernels pass over rows outside a block or a working set, so no list of rows is made.

    They also pass over a row that provably still holds: one with more slack, when it was last read,
    than the length of the path that x has taken since.
    """

    partial = True

    def __init__(self, operator: FusedOperator, rows: Rows) -> None:
        super().__init__(operator, rows)
        p, n = operator.shape
        full = operator.space.full
        self._fused = operator
        self._outputs = Buffers(n + _SUMS)
        self._reach = math.inf
        masses = rows.lower if rows.masses is None else rows.masses
        self._sides = (
            *map(cupy.ascontiguousarray, (*rows[:3], masses)),
            np.int32(rows.masses is not None),
        )
        self._excess, self._chosen_by = (cupy.zeros(p, dtype=np.float32) for _ in range(2))
        self._safe_until = full(p, 0.0)
        self._odometer = full(3, 0.0)
        self._last = full(n, 0.0)
        self._counts = Packed(operator.space, 2)
        self._sweeps = 0
        self._choices = 0
        in_pieces = operator.passes[0].variant.name == "dense_pieces"
        self._per_row = (full(p, 0.0), full(p, 0.0)) if in_pieces else None

    def _sweep(self, x: Array, chosen: tuple[Any, ...]) -> Sweep:
        operator = self._fused
        p, n = self._fused.shape
        device = self._fused.space.device
        x = cupy.ascontiguousarray(x)
        out = self._outputs.take()
        parity = np.int32(self._sweeps % 2)
        self._sweeps += 1
        cleared = x, self._last, out, np.int32(_SUMS), self._odometer, parity
        PREPARE.launch(device, blocks_for(n), np.int64(n), *cleared)
        sides = (
            *self._sides,
            self._excess,
            self._chosen_by,
            *chosen,
            self._safe_until,
            self._odometer,
            parity,
        )
        if self._per_row is None:
            operator.run(SWEEP, x, out, sides)
        else:
            operator.run(SWEEP, x, self._per_row[0], sides)
            task = *map(np.int64, (0, p, n)), np.int32(SWEEP), np.int32(0), x, out
            JUDGE.launch(device, blocks_for(p), *self._per_row, *task, *sides)
            operator.run(BACKWARD, self._per_row[1], out)
        #: How many entries the latest sweep multiplied by x, as a 0-d array.
        self.entries_read = out[n + 4]
        return Sweep(out[:n], out[n], out[n + 1], out[n + 2], out[n + 3])

    def sweep(self, x: Array) -> Sweep:
        return self._sweep(x, choice(self._reach))

    def block(self, x: Array, index: int, count: int) -> Sweep:
        run = run_length(self._fused.shape[0], self._fused.entries)
        return self._sweep(x, choice(math.inf, run, index, count))

    def narrow(self, reach: float) -> int:
        space = self._fused.space
        p = self._fused.shape[0]
        parity = self._choices % 2
        self._reach, self._choices = reach, self._choices + 1
        arguments = self._excess, self._chosen_by, np.float64(reach), self._counts.all
        CHOOSE.launch(space.device, blocks_for(p), np.int64(p), *arguments, np.int32(parity))
        return int(space.read(self._counts.items[parity])[0])

    def widen(self) -> None:
        self._reach = math.inf
