"""The fused sweep of a large host matrix: all rows, a block, or a working set."""

from __future__ import annotations

import math

import numpy as np

from linfeas_gpu._device.matrix.sweep import run_length
from linfeas_gpu._device.place.space import Array
from linfeas_gpu.backend import Operator, Rows, Sweep, Sweeper
from linfeas_numpy._kernels.compiler import vector
from linfeas_numpy._kernels.rows import AHEAD
from linfeas_numpy._kernels.sweep import raise_by, select, sweep, sweep_by_columns
from linfeas_numpy._shares import Shares

_ENTRIES_PER_RUN = 16384  # Rows are dealt to blocks and threads in runs of about this size.
_ENTRIES_PER_JUMP = 80  # Going to a row out of turn takes as long as reading this many.
_STRETCHES, _SHORTEST_STRETCH = 16, 256  # for each part; and in rows
# With a larger share of the rows to read, reading all in order is as fast: by rows, and by columns.
_MOST_DOUBTFUL = 0.65, 0.15
_TILE = 512  # rows of a matrix that is stored by columns: a page of each
# Screening costs an n-vector's work a sweep, so it needs this many entries for each column.
_SCREEN_FROM_ENTRIES_PER_COLUMN = 1000


class FusedSweeper(Sweeper):
    """Multiplies by a row and, only if it is violated, adds it to the gradient while cached.

    A row with slack s cannot be violated until x has moved by s. So a full sweep that is near
    the earlier ones passes over the rows that it can prove still hold, and its result is the same.
    """

    partial = True

    def __init__(self, operator: Operator, shares: Shares, rows: Rows) -> None:
        super().__init__(operator, rows)
        self._shares = shares
        p, n = operator.shape
        masses = np.empty(0) if rows.masses is None else rows.masses
        self._rows = tuple(map(vector, (rows.lower, rows.upper, rows.inverse_norms, masses)))
        self._run = run_length(p, operator.entries, _ENTRIES_PER_RUN)
        self._by_columns = shares.transpose is not None
        if self._by_columns:
            self._run = max(self._run, min(_TILE, p // 64))
        # Distant rows stream best side by side, unless neighbours share their cache lines.
        A = shares.matrix
        lanes = 1 if isinstance(A, tuple) or abs(A.strides[0]) < abs(A.strides[1]) else 4
        self._pace = lanes, min(16, max(2, AHEAD * p // max(1, operator.entries)))
        index = np.uint32 if p < 2**32 else np.uint64
        self._runs = np.arange(0, p, self._run, dtype=index)
        self._excess = np.empty(p, np.float32)
        self._chosen = np.empty(p, index)
        self._working: Array | None = None
        self._screens = operator.entries >= _SCREEN_FROM_ENTRIES_PER_COLUMN * n
        # At `_centre`, no row's excess is above its `_ceiling`.
        self._centre: Array | None = None
        self._ceiling = np.empty(p * self._screens, np.float32)
        self._gradients = np.empty((shares.threads, n))

    def _sweep(self, x: Array, firsts: Array, run: int) -> Sweep:
        shares = self._shares
        x = vector(x)
        share = len(firsts) * run / shares.shape[0]
        if run == 1:
            entries = shares.entries_in(firsts) + len(firsts) * _ENTRIES_PER_JUMP
            share = entries / max(1, shares.entries)
        threads = shares.plan(share)[0]
        gradient = np.empty(shares.shape[1])

        def task(thread: int, part: int, parts: int) -> tuple[float, float, float, float]:
            out = self._gradients[thread] if thread else gradient
            if part < threads:
                out.fill(0.0)
            # Many stretches give every part its share of long and of violated rows.
            each = len(firsts) // parts + 1
            stretch = max(each // _STRETCHES + 1, min(_SHORTEST_STRETCH // run, each))
            if self._by_columns:
                stretch = max(1, min(_TILE // run, each))
            batch = stretch * run if self._by_columns else 4 * self._pace[1]
            scratch = np.empty(stretch * run, firsts.dtype), np.empty(batch), np.empty(batch, "u8")
            if self._by_columns:
                tiles = shares.transpose, firsts, run, (part, parts, stretch), self._rows
                return sweep_by_columns(*tiles, x, out, self._excess, scratch)
            arguments = shares.matrix, firsts, run, (part, parts, stretch), self._pace, self._rows
            return sweep(*arguments, x, out, self._excess, scratch)

        sums = np.array(shares.spread(task, share))
        for thread in range(1, threads):
            gradient += self._gradients[thread]
        squares, mass, count = sums[:, :3].sum(axis=0)
        return Sweep(gradient, squares, mass, count, sums[:, 3].max())

    def _distance_to_centre(self, x: Array) -> float:
        if self._centre is None:
            return math.inf
        distance = float(np.linalg.norm(x - self._centre))
        return distance if distance < 1e30 else math.inf  # NaN too; and excess is float32

    def sweep(self, x: Array) -> Sweep:
        if self._working is not None:
            return self._sweep(x, self._working, 1)
        moved, self._centre = self._distance_to_centre(x), None  # in case of an interruption
        doubtful: Array = None
        if moved < math.inf:
            raise_by(self._ceiling, moved * (1 + 1e-5) + 1e-12 * float(np.linalg.norm(x)) + 1e-30)
            doubtful = self._chosen[: select(self._ceiling, 0.0, self._chosen)]
        if moved < math.inf and len(doubtful) < _MOST_DOUBTFUL[self._by_columns] * len(
            self._excess
        ):
            found = self._sweep(x, doubtful, 1)
            self._ceiling[doubtful] = self._excess[doubtful]
        else:
            found = self._sweep(x, self._runs, self._run)
            self._ceiling[:] = self._excess[: len(self._ceiling)]
        if self._screens:
            self._centre = x.copy()
        return found

    def block(self, x: Array, index: int, count: int) -> Sweep:
        return self._sweep(x, self._runs[index::count].copy(), self._run)

    def narrow(self, reach: float) -> int:
        self._working = self._chosen[: select(self._excess, reach, self._chosen)]
        return len(self._working)

    def widen(self) -> None:
        self._working = None
