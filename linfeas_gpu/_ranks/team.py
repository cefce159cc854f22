"""The collective calls of a run. Each carries one more number: whether any rank wants to halt."""

from __future__ import annotations

import ctypes
import os
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.rates import Rates
from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._device.place.team import Team
from linfeas_gpu._ranks.group import Ranks


def is_cuda_aware(MPI: Any) -> bool:
    """Ask the MPI library whether it takes device pointers; LINFEAS_CUDA_AWARE_MPI overrides."""
    if setting := os.environ.get("LINFEAS_CUDA_AWARE_MPI"):
        return setting == "1"
    vendor, version = MPI.get_vendor()
    if vendor == "Open MPI" and version[0] < 5:  # It says how it was built, not whether that is on.
        return False
    try:
        return bool(ctypes.CDLL(MPI.__file__).MPIX_Query_cuda_support())
    except (OSError, AttributeError):
        return False


class RankTeam(Team):
    def __init__(self, space: Space, ranks: Ranks, rates: Rates) -> None:
        super().__init__(space)
        self._ranks = ranks
        self.rates = rates
        on_gpu = hasattr(space.zero, "__cuda_array_interface__")
        self._device_buffers = on_gpu and is_cuda_aware(ranks.MPI)

    def summed(self, *parts: Array) -> Array:
        """Sum the concatenated vectors over the ranks, in one collective call."""
        space = self.space
        ranks = self._ranks
        poll()
        mine = space.xp.concat([*parts, space.full(1, float(ranks.pending is not None))])
        if self._device_buffers:
            space.synchronize()
            total = self._allreduce(mine, space.xp.empty_like(mine))
        else:
            mine = space.to_host(mine)
            total = self._allreduce(mine, np.empty_like(mine))
        return space.asarray(total[:-1])

    def own_slice(self, size: int) -> slice:
        first, last = (size * (self._ranks.rank + k) // self._ranks.size for k in (0, 1))
        return slice(first, last)

    def _counts(self, size: int) -> list[int]:
        ranks = self._ranks.size
        return [size * (rank + 1) // ranks - size * rank // ranks for rank in range(ranks)]

    def _buffers(self, mine: Array, size: int) -> tuple[Array, Array]:
        if not self._device_buffers:
            return np.ascontiguousarray(self.space.to_host(mine)), np.empty(size)
        received = self.space.full(size, 0.0)
        self.space.synchronize()
        return mine, received

    def summed_slice(self, vector: Array) -> Array:
        """Return this rank's slice of the sum over the ranks: a reduce-scatter."""
        counts = self._counts(vector.shape[0])
        mine, part = self._buffers(vector, counts[self._ranks.rank])
        self._ranks.comm.Reduce_scatter(mine, part, counts)
        return self.space.asarray(part)

    def from_slices(self, part: Array, size: int) -> Array:
        """Return the whole vector, of which each rank has given its slice: an all-gather."""
        mine, whole = self._buffers(part, size)
        self._ranks.comm.Allgatherv(mine, [whole, self._counts(size)])
        return self.space.asarray(whole)

    def _allreduce(self, mine: Array, total: Array) -> Array:
        ranks = self._ranks
        ranks.comm.Allreduce(mine, total)
        if float(total[-1]):
            cause = ranks.pending
            ranks.pending = None
            ranks.raise_first(cause)
        return total

    def in_own_slot(self, scalar: Array) -> Array:
        """Return a vector whose sum over the ranks lists every rank's scalar."""
        mine = self.space.arange(self._ranks.size) == self._ranks.rank
        return self.space.xp.where(mine, scalar, 0.0)

    def total(self, scalar: Array) -> Array:
        return self.summed(self.space.full(1, 0.0) + scalar)[0]

    def maximum(self, scalar: Array) -> Array:
        return self.space.xp.max(self.summed(self.in_own_slot(scalar)))

    def shared(self, x: Array) -> Array:
        return self.summed(x if self._ranks.rank == 0 else self.space.xp.zeros_like(x))

    def read(self, *scalars: Array) -> list[float]:
        """All ranks take rank 0's values, so they branch alike even if their rounding differs."""
        poll()
        values = self.space.read(*scalars) if self._ranks.rank == 0 else [0.0] * len(scalars)
        mine = np.array([*values, self._ranks.pending is not None], dtype=np.float64)
        return [float(value) for value in self._allreduce(mine, np.empty_like(mine))[:-1]]

    def anywhere(self, flag: bool) -> bool:
        return any(self._ranks.comm.allgather(flag))

    def gathered(self, value: Any) -> list[Any]:
        return list(self._ranks.comm.allgather(value))

    def joined(self, part: Array) -> tuple[Array, int]:
        parts = self._ranks.comm.allgather(self.space.to_host(part))
        first = sum(map(len, parts[: self._ranks.rank]))
        return self.space.asarray(np.concatenate(parts)), first

    def replicated(self) -> Team:
        return _Replicas(self.space, self._ranks, self.rates)

    def together(self) -> AbstractContextManager[object]:
        return self._ranks.together()


class _Replicas(RankTeam):
    """Each rank's sums are whole as they are, but all must still branch and stop alike."""

    def total(self, scalar: Array) -> Array:
        return scalar

    def maximum(self, scalar: Array) -> Array:
        return scalar
