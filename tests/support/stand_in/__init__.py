"""A strict stand-in for CuPy, under the real array-api-compat. It has two devices."""

import sys
import types
from importlib.machinery import ModuleSpec

import numpy as np

from support.stand_in import device, kernels, sparse
from support.stand_in.device import on_device, state

__all__ = ["install", "state"]

_ON_THE_HOST = ("finfo", "iinfo", "isdtype", "issubdtype")


def _module(name, **members):
    module = sys.modules[name] = types.ModuleType(name)
    module.__path__, module.__spec__ = [], ModuleSpec(name, None)
    vars(module).update(members)
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(sys.modules[parent], child, module)
    return module


def _wrapped(name, namespace):
    members = {key: getattr(namespace, key) for key in namespace.__all__}
    return {
        key: value
        if isinstance(value, type) or not callable(value) or key in _ON_THE_HOST
        else on_device(f"{name}.{key}", value, launches=key not in ("reshape", "diagonal"))
        for key, value in members.items()
        if not isinstance(value, types.ModuleType) and not key.startswith("_")
    }


def _cholesky(matrix):
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # CuPy does not wait to find out.
        return np.full_like(matrix, np.nan)


def _device_count():
    if not state.devices:
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")
    return state.devices


def install():
    if "cupy" in sys.modules:
        assert sys.modules["cupy"].ndarray is device.ndarray, "the real CuPy is already imported"
        return sys.modules["cupy"]
    ours = {"ndarray": device.ndarray, "asarray": device.asarray, "RawModule": kernels.RawModule}
    cupy = _module("cupy", **_wrapped("cupy", np) | ours)
    cholesky = on_device("cupy.linalg.cholesky", _cholesky)
    _module("cupy.linalg", **_wrapped("cupy.linalg", np.linalg) | {"cholesky": cholesky})
    _module("cupy.fft", **_wrapped("cupy.fft", np.fft))
    _module(
        "cupy.cuda", Device=device.Device, Stream=device.Stream, get_current_stream=device.Stream
    )
    _module("cupy.cuda.device", Device=device.Device)
    _module("cupy.cuda.memory", OutOfMemoryError=device.OutOfMemoryError)
    _module("cupy.cuda.runtime", getDeviceCount=_device_count, getDevice=lambda: state.current)
    cupy.__all__ = [name for name in vars(cupy) if name[0] != "_" and name not in ("linalg", "fft")]
    _module("cupyx")
    _module("cupyx.scipy")
    formats = {"csr_matrix": sparse.csr_matrix, "csc_matrix": sparse.csc_matrix}
    _module("cupyx.scipy.sparse", issparse=sparse.issparse, **formats)
    return cupy
