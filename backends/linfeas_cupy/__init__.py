"""The CUDA backend of linfeas_gpu. CuPy is imported only when it is asked for."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

from linfeas_cupy._rates import RATES
from linfeas_gpu.backend import Backend, Operator, Space

__all__ = ["backend"]

_INSTALL = 'Install CuPy for your driver: pip install "cupy-cuda12x[ctk]" or "cupy-cuda13x[ctk]"'


class _CuPyBackend(Backend):
    name = "cupy"
    accelerator = True
    rates = RATES

    def unavailable(self) -> str | None:
        try:
            import cupy
        except Exception as error:
            absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
            cause = "CuPy is not installed" if absent else f"CuPy fails to import ({_brief(error)})"
            return f"{cause}. {_INSTALL}"
        try:
            devices = cupy.cuda.runtime.getDeviceCount()
        except Exception as error:
            return f"CuPy finds no working NVIDIA driver or GPU ({_brief(error)}). {_INSTALL}"
        return None if devices else f"CuPy finds no CUDA device. {_INSTALL}"

    def owns(self, array: Any) -> bool:
        cupy = sys.modules.get("cupy")
        sparse = sys.modules.get("cupyx.scipy.sparse")
        if cupy is not None and isinstance(array, cupy.ndarray):
            return True
        return sparse is not None and bool(sparse.issparse(array))

    def space(self, array: Any = None, local_rank: int | None = None) -> Space:
        from linfeas_cupy._space import space_for

        return space_for(array, local_rank)

    def operator(self, A: Any, space: Space) -> Operator:
        from linfeas_cupy._setup import operator_for

        return operator_for(A, space)

    def _adopted(self, array: Any) -> Any:
        if self.unavailable() or not hasattr(array, "to_sparse_csr"):
            return None
        import cupy

        tensor = array.detach()
        tensor = (
            tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor
        )
        if str(tensor.layout) == "torch.strided":
            return cupy.from_dlpack(tensor)
        if tensor.ndim != 2 or not tensor.is_floating_point():
            return None
        from linfeas_cupy._blocks import csr

        tensor = tensor.to_sparse_csr()
        data, indices, indptr = map(
            cupy.from_dlpack, (tensor.values(), tensor.col_indices(), tensor.crow_indices())
        )
        with data.device:
            return csr(data, indices, indptr, tensor.shape[1])

    @contextlib.contextmanager
    def _compiling(self) -> Iterator[str | None]:
        yield os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))

    def _described(self) -> str:
        import cupy

        runtime = cupy.cuda.runtime
        device = cupy.cuda.Device()
        name = runtime.getDeviceProperties(device.id)["name"].decode()
        versions = f"driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}"
        return f"{name}, {device.mem_info[1] / 1e9:.0f} GB, {versions}"

    def _obstacle(self, A: Any, local_rank: int | None) -> str | None:
        from linfeas_cupy._setup import obstacle

        return obstacle(A, self.space(local_rank=local_rank))

    def to_host(self, A: Any) -> Any:
        with self.space(A).activate():
            return A.get()


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200]


backend = _CuPyBackend()
