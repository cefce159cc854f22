"""One CUDA device. Work goes to the stream that the caller has made current on it."""

from __future__ import annotations

import contextlib
import functools
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import numpy as np
from array_api_compat import cupy as xp

from linfeas_cupy._fuser import CudaFuser
from linfeas_cupy._kernels import COUNT_SUBNORMALS, DRAW, blocks_for
from linfeas_cupy._rates import RATES
from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import Fuser, OffersFusion
from linfeas_gpu.backend import Space

_PIECE_BYTES = 2**26


def upload(values: Array, dtype: Any) -> Array:
    """Copy host values in pieces, since CuPy pins a staging copy of all that it is given."""
    by_columns = values.ndim == 2 and abs(values.strides[0]) < abs(values.strides[1])
    lines = values.T if by_columns else values
    there = cupy.empty(lines.shape, dtype=dtype)
    step = max(1, _PIECE_BYTES * len(lines) // max(1, lines.nbytes))
    for start in range(0, len(lines), step):
        there[start : start + step].set(np.ascontiguousarray(lines[start : start + step], dtype))
    return there.T if by_columns else there


def with_no_subnormal(values: Array) -> Array:
    """CuPy's conversions take a subnormal float32 for zero. If there is one, widen all by hand."""
    if values.dtype != np.float32 or not values.size or not _has_subnormal(values):
        return values
    step = max(1, _PIECE_BYTES // 16 * len(values) // values.size)
    pieces = [slice(start, start + step) for start in range(0, len(values), step)]

    wide = values.astype(np.float64)
    for piece in pieces:
        bits = values[piece].view(np.int32)
        size = bits & 0x7FFFFFFF
        exact = cupy.where(size < 0x800000, size, 0) * cupy.where(bits < 0, -(2.0**-149), 2.0**-149)
        wide[piece] = cupy.where(exact != 0, exact, wide[piece])
    return wide


def _has_subnormal(values: Array) -> bool:
    steps = [stride // values.itemsize for stride in values.strides]
    along = min(range(values.ndim), key=lambda axis: abs(steps[axis]))
    layout = values.shape[along], steps[along - 1], steps[along]
    count = cupy.zeros((), np.float64)
    size = values.size
    COUNT_SUBNORMALS.launch(
        values.device, blocks_for(size), np.int64(size), values, *map(np.int64, layout), count
    )
    return bool(count.get())


def free_bytes(device: Any) -> int:
    """The device must be the current one."""
    return int(device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())


class Packed:
    """Scalars side by side, which `CudaSpace.read` fetches without first gathering them."""

    def __init__(self, space: Any, size: int) -> None:
        self.all = cupy.zeros(size, dtype=np.float64)
        self.items = [self.all[k] for k in range(size)]
        self.places = {id(item): k for k, item in enumerate(self.items)}
        space.packs.add(self)

    def holds(self, scalar: Array) -> bool:
        return id(scalar) in self.places


class CudaSpace(Space, OffersFusion):
    batched_order = 256  # CuPy's default, by its get_batched_gesv_limit
    rates = RATES

    def __init__(self, number: int) -> None:
        super().__init__(xp, cupy.cuda.Device(number))
        self.packs: weakref.WeakSet[Packed] = weakref.WeakSet()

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

    @functools.cached_property
    def fuser(self) -> Fuser:
        return CudaFuser(self)

    def full(self, shape: int | tuple[int, ...], value: float) -> Array:
        with cupy.cuda.Device(self.device.id):
            values = cupy.empty(shape, dtype=np.float64)
            values.fill(value)
        return values

    def probe(self, size: int, seed: int) -> Array:
        return self._drawn_here(size, seed, signs=False)

    def signs(self, size: int, seed: int) -> Array:
        return self._drawn_here(size, seed, signs=True)

    def _drawn_here(self, size: int, seed: int, signs: bool) -> Array:
        values = cupy.empty(size, dtype=np.float64)
        arguments = np.int64(size), np.int64(seed), np.int32(signs), values
        DRAW.launch(self.device, blocks_for(size), *arguments)
        return values

    def asarray(self, values: Any) -> Array:
        if isinstance(values, np.ndarray) and values.nbytes > _PIECE_BYTES:
            with self.activate():
                return upload(values, np.float64)
        # Kernels ignore strides, so every vector is made contiguous here.
        return xp.asarray(values, dtype=np.float64, device=self.device, order="C")

    def matrix_from_host(self, A: Any) -> Any:
        from cupyx.scipy.sparse import csr_matrix

        return csr_matrix(A) if is_sparse(A) else super().matrix_from_host(A)

    def to_host(self, array: Array) -> Array:
        with self.activate():
            return array.get()

    def read(self, *scalars: Array) -> list[float]:
        if not scalars:
            return []
        for pack in self.packs:
            if all(map(pack.holds, scalars)):
                fetched = pack.all.get()
                return [float(fetched[pack.places[id(scalar)]]) for scalar in scalars]
        # Each goes straight to pinned memory, so that nothing has to be compiled to gather them.
        pinned = cupy.cuda.alloc_pinned_memory(8 * len(scalars))
        stream = cupy.cuda.get_current_stream()
        for k, scalar in enumerate(scalars):
            scalar.data.copy_to_host_async(pinned.ptr + 8 * k, scalar.itemsize, stream)
        stream.synchronize()
        return [float(np.frombuffer(pinned, v.dtype, 1, 8 * k)[0]) for k, v in enumerate(scalars)]

    def flatnonzero(self, mask: Array) -> Array:
        return cupy.flatnonzero(mask)

    def plus_identity(self, matrix: Array, multiple: float) -> Array:
        diagonal = matrix.diagonal()
        diagonal += multiple
        return matrix

    def cholesky_factor(self, matrix: Array, shift: float) -> Array | None:
        import cupyx

        try:  # Otherwise a failure is not reported, and need not leave a NaN.
            with cupyx.errstate(linalg="raise"):
                return cupy.linalg.cholesky(self.plus_identity(matrix.copy(), shift))
        except np.linalg.LinAlgError:
            return None

    def cholesky_solver(self, root: Array) -> Callable[[Array], Array]:
        from cupyx.scipy.linalg import solve_triangular

        root = cupy.asarray(root, order="F")  # Otherwise each solve would copy it so.

        def solve(v: Array) -> Array:
            half = solve_triangular(root, v, lower=True)
            return solve_triangular(root, half, trans="T", lower=True, overwrite_b=True)

        return solve

    def synchronize(self) -> None:
        cupy.cuda.get_current_stream().synchronize()


def space_for(array: Any, local_rank: int | None) -> CudaSpace:
    if array is not None:
        return CudaSpace((array if isinstance(array, cupy.ndarray) else array.data).device.id)
    if local_rank is not None:
        return CudaSpace(local_rank % cupy.cuda.runtime.getDeviceCount())
    return CudaSpace(cupy.cuda.runtime.getDevice())
