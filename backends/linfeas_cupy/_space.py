"""One CUDA device. Work goes to the stream that the caller has made current on it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import cupy
import numpy as np
from array_api_compat import cupy as xp

from linfeas_gpu.backend import Array, Space


class CudaSpace(Space):
    def __init__(self, number: int) -> None:
        super().__init__(xp, cupy.cuda.Device(number))

    @contextlib.contextmanager
    def activate(self) -> Iterator[None]:
        with cupy.cuda.Device(self.device.id):
            try:
                yield
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise self.out_of_memory(f"CuPy reports: {error}") from error

    def out_of_memory(self, need: str) -> MemoryError:
        free, total = self.device.mem_info
        return MemoryError(
            f"GPU {self.device.id} is out of memory, with {free:,} of {total:,} bytes free. {need} "
            'Pass A in float32, split its rows over more GPUs with comm=, or use backend="numpy".'
        )

    def asarray(self, values: Any) -> Array:
        # Kernels ignore strides, so every vector is made contiguous here.
        return xp.asarray(values, dtype=np.float64, device=self.device, order="C")

    def to_host(self, array: Array) -> Array:
        with self.activate():
            return array.get()

    def read(self, *scalars: Array) -> list[float]:
        values: list[float] = cupy.stack(scalars).get().tolist()
        return values

    def synchronize(self) -> None:
        cupy.cuda.get_current_stream().synchronize()


def space_for(array: Any, local_rank: int | None) -> CudaSpace:
    if array is not None:
        return CudaSpace((array if isinstance(array, cupy.ndarray) else array.data).device.id)
    if local_rank is not None:
        return CudaSpace(local_rank % cupy.cuda.runtime.getDeviceCount())
    return CudaSpace(cupy.cuda.runtime.getDevice())
