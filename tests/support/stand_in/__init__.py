"""A strict stand-in for CuPy, under the real array-api-compat. It has two devices."""

import contextlib
import sys
import types
from importlib.machinery import ModuleSpec

import numpy as np
import scipy.linalg

from support.stand_in import device, kernels, sparse
from support.stand_in.device import on_device, state

__all__ = ["install", "state"]

_raising = [False]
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
        else on_device(
            f"{name}.{key}",
            value,
            launches=key not in ("reshape", "diagonal", "empty", "from_dlpack"),
        )
        for key, value in members.items()
        if not isinstance(value, types.ModuleType) and not key.startswith("_")
    }


@contextlib.contextmanager
def _errstate(*, linalg):
    state.used["cupyx.errstate"].add("linalg")
    _raising.append(linalg == "raise")
    try:
        yield
    finally:
        _raising.pop()


def cholesky_factor(matrix):
    state.counts["syncs"] += _raising[-1]
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        if _raising[-1]:
            raise
        return np.tril(matrix)  # CuPy does not wait to find out, and promises no NaN.


def _bincount(values, weights=None, minlength=0):
    assert weights is not None, "CuPy 14.0 and 14.1 fail on many bins, unless there are weights"
    return np.bincount(values, weights, minlength)


def _solve_triangular(*arguments, **keywords):
    state.counts["factors_copied"] += not arguments[0].flags.f_contiguous
    return scipy.linalg.solve_triangular(*arguments, check_finite=False, **keywords)


def _pool():
    state.used["cupy.cuda.MemoryPool.free_bytes"]
    return types.SimpleNamespace(free_bytes=lambda: 0)


def _device_count():
    if not state.devices:
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")
    return state.devices


def install():
    if "cupy" in sys.modules:
        assert sys.modules["cupy"].ndarray is device.ndarray, "the real CuPy is already imported"
        return sys.modules["cupy"]
    ours = {"ndarray": device.ndarray, "asarray": device.asarray, "RawModule": kernels.RawModule}
    ours |= {"ascontiguousarray": device.ascontiguousarray, "get_default_memory_pool": _pool}
    ours["bincount"] = on_device("cupy.bincount", _bincount)
    cupy = _module("cupy", **_wrapped("cupy", np) | ours)
    cholesky = on_device("cupy.linalg.cholesky", cholesky_factor)
    _module(
        "cupy.linalg", **_wrapped("cupy.linalg", np.linalg) | {"cholesky": cholesky, "inv": None}
    )
    _module("cupy.fft", **_wrapped("cupy.fft", np.fft))
    _module(
        "cupy.cuda", Device=device.Device, Stream=device.Stream, get_current_stream=device.Stream
    )
    _module("cupy.cuda.device", Device=device.Device)
    _module("cupy.cuda.memory", OutOfMemoryError=device.OutOfMemoryError)
    _module(
        "cupy.cuda.runtime",
        getDeviceCount=_device_count,
        getDevice=lambda: state.current,
        getDeviceProperties=lambda _: {"name": b"stand-in"},
        driverGetVersion=int,
        runtimeGetVersion=int,
    )
    cupy.__all__ = [name for name in vars(cupy) if name[0] != "_" and name not in ("linalg", "fft")]
    _module("cupyx", errstate=_errstate)
    _module("cupyx.scipy")
    triangular = on_device("cupyx.scipy.linalg.solve_triangular", _solve_triangular)
    _module("cupyx.scipy.linalg", solve_triangular=triangular)
    _module("cupyx.scipy.sparse", issparse=sparse.issparse, **sparse.CLASSES)
    return cupy
