"""Bound propagation on the device. Only a contradiction is traced back on the host."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cupy
import numpy as np

from linfeas_cupy._blocks import downloaded
from linfeas_cupy._kernels import SETTLE, blocks_for
from linfeas_cupy._passes import Pass
from linfeas_cupy._plain import PlainSparse
from linfeas_cupy._space import Packed
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.propagation import FAR, GAIN, ROUNDING, Propagator, propagator_of
from linfeas_gpu.backend import Rates
from linfeas_numpy import backend as on_host


class CudaPropagator(Propagator):
    def __init__(self, plain: PlainSparse, rows: Pass, ends: tuple[Array, ...], tol: float) -> None:
        lower, upper, lo, hi = ends
        self._given = ends
        self.space = plain.space
        self._plain = plain
        self._rows = rows._replace(variant=rows.variant._replace(file="propagate"))
        self.tol = tol
        self.refuted = None
        self.sides, self.ends = (
            cupy.reshape(cupy.stack(pair, axis=1), (-1,)) for pair in ((-lower, upper), (lo, -hi))
        )
        self._proposed, self._named, self._times = (
            cupy.zeros(len(self.ends), dtype=np.int64) for _ in range(3)
        )
        self.reasons: Any = self._named - 1
        self._found = Packed(plain.space, 2)
        self._rounds = self._moved = 0

    def price(self, rates: Rates) -> float:
        return rates.price(entries=8 * self._plain.entries, launches=3, waits=1)

    def bounds(self) -> tuple[Array, Array]:
        return self.ends[0::2] + 0, -self.ends[1::2]

    def round(self) -> int:
        rows = self._rows
        device = self.space.device
        refuted, moved = self._found.items
        numbers = map(np.float64, (ROUNDING, FAR * self.tol, GAIN * self.tol))
        given = self.sides, self.ends, *numbers
        rows.on_pieces("sum_pieces", device, self.ends)
        for naming in map(np.int32, (0, 1)):
            rows.launch("imply", device, *given, naming, self._proposed, self._named, refuted)
        self._rounds += 1
        state = self._proposed, self._named, self.ends, self.reasons, self._times
        SETTLE.launch(
            device,
            blocks_for(len(self.ends)),
            *map(np.int64, (len(self.ends), self._rounds)),
            *state,
            refuted,
            moved,
        )
        side, total = map(int, self.space.read(refuted, moved))
        before = self._moved
        self.refuted = side - 1 if side else None
        self._moved = total
        return total - before

    def certificates(self) -> Iterator[Array]:
        A = downloaded(self._plain.blocks)
        reasons = self.reasons.get()
        twin: Any = propagator_of(
            on_host.operator(A, HOST), tuple(v.get() for v in self._given), self.tol
        )
        entries, twin.refuted, twin.times = (
            np.maximum(reasons, 0) // 2,
            self.refuted,
            self._times.get(),
        )
        rows = np.searchsorted(A.indptr, entries, "right") - 1
        twin.reasons = np.where(reasons < 0, -1, 2 * rows + reasons % 2)
        twin.pivots = np.where(reasons < 0, 1.0, abs(A.data[entries].astype(float)))
        yield from twin.certificates()
