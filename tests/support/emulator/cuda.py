"""The CUDA runtime and driver, as far as CuPy uses them. The names are those of its wrappers."""

import ctypes
import itertools
import math
import time
from typing import Any, NamedTuple

from cupy_backends.cuda.api import driver, runtime

from support.emulator import ptx
from support.emulator.build import HERE, library
from support.emulator.instructions import identifier
from support.emulator.machine import machine
from support.emulator.patching import replace_functions

_OUT_OF_MEMORY, _NO_DRIVER = 2, 35
_VERSION = 13000
_ATTRIBUTES = {
    runtime.cudaDevAttrMaxThreadsPerBlock: 1024,
    runtime.cudaDevAttrMaxSharedMemoryPerBlock: ptx.STATIC_SHARED,
    runtime.cudaDevAttrWarpSize: 32,
    runtime.cudaDevAttrMultiProcessorCount: 1,
    75: 9,  # the major number of the compute capability
}
RESIDENT_BLOCKS = 3
_handles = itertools.count(16)
_objects = {}  # modules, kernels and the times of events, by their handles
_grid = ctypes.CDLL(library((HERE / "grid.c").read_text()))
_grid.run_grid.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_size_t] * 2


class _Kernel(NamedTuple):
    name: str
    function: Any
    frame_bytes: int
    shared_bytes: int


def _handle(thing=None):
    _objects[handle := next(_handles)] = thing
    return handle


def _device_count():
    if not machine.devices:
        raise runtime.CUDARuntimeError(_NO_DRIVER)
    return machine.devices


def _malloc(size):
    if machine.used + size > machine.capacity:
        raise runtime.CUDARuntimeError(_OUT_OF_MEMORY)
    return machine.allocate(size, machine.current)


def _memcpy(target, source, size, kind):
    machine.copy(target, source, size)
    if kind == runtime.memcpyDeviceToHost:
        machine.wait()


def _memset(start, value, size, stream=0):
    ctypes.memset(start, value, size)
    machine.queue(stream)


def _memory_type(address):
    is_host = machine.device_of(address) is None
    return runtime.memoryTypeUnregistered if is_host else runtime.memoryTypeDevice


def _pointer_attributes(address):
    device = machine.device_of(address) or 0
    return runtime.PointerAttributes(device, address, 0, _memory_type(address))


def _load_module(image):
    machine.counts["modules"] += 1
    module = ptx.translated(image.rstrip(b"\0").decode())
    return _handle((ctypes.CDLL(library(module.code, "-Wl,-Bsymbolic")), module.shared_bytes))


def _get_function(module, name):
    compiled, shared_bytes = _objects[module]
    machine.libraries[name] = compiled
    frame_bytes = ctypes.c_uint64.in_dll(compiled, f"frame_bytes_{identifier(name)}").value
    return _handle(_Kernel(name, compiled[identifier(name)], frame_bytes, shared_bytes))


def _launch(handle, *given):
    *shape, dynamic_bytes, stream, arguments, _ = given
    kernel = _objects[handle]
    if not all(shape) or math.prod(shape[3:]) > 1024 or max(shape[1:3]) > 65535:
        raise RuntimeError(f"CUDA_ERROR_INVALID_VALUE: {kernel.name} cannot have the shape {shape}")
    machine.queue(stream)
    shared_bytes = ptx.STATIC_SHARED + dynamic_bytes if dynamic_bytes else kernel.shared_bytes
    sizes = (ctypes.c_uint * 6)(*shape), kernel.frame_bytes, shared_bytes
    if _grid.run_grid(kernel.function, arguments, *sizes):
        raise RuntimeError(f"only part of a warp reached a shuffle in {kernel.name}")


def _nothing(*_):
    return None


def _zero(*_):
    return 0


_RUNTIME = {
    "getDeviceCount": _device_count,
    "getDevice": lambda: machine.current,
    "setDevice": lambda device: setattr(machine, "current", device),
    "getDeviceProperties": lambda _: {"name": b"an emulated GPU", "warpSize": 32},
    "deviceGetAttribute": lambda attribute, _: _ATTRIBUTES.get(attribute, 0),
    "deviceCanAccessPeer": _zero,
    "driverGetVersion": lambda: _VERSION,
    "runtimeGetVersion": lambda: _VERSION,
    "_ensure_context": _nothing,
    "malloc": _malloc,
    "free": machine.release,
    "hostAlloc": lambda size, _: machine.allocate(size),
    "freeHost": machine.release,
    "memGetInfo": lambda: (machine.capacity - machine.used, machine.capacity),
    "memcpy": _memcpy,
    "memcpyAsync": lambda to, source, size, _, stream: machine.copy(to, source, size, stream),
    "memcpyPeer": lambda target, _, source, __, size: machine.copy(target, source, size),
    "memcpyPeerAsync": lambda to, _, source, __, size, on: machine.copy(to, source, size, on),
    "memset": _memset,
    "memsetAsync": _memset,
    "pointerGetMemoryType": _memory_type,
    "pointerGetAttributes": _pointer_attributes,
    **dict.fromkeys(
        ("deviceSynchronize", "streamSynchronize", "eventSynchronize"), lambda *_: machine.wait()
    ),
    **dict.fromkeys(
        ("streamCreate", "streamCreateWithFlags", "streamCreateWithPriority"), lambda *_: _handle()
    ),
    **dict.fromkeys(("eventCreate", "eventCreateWithFlags"), lambda *_: _handle()),
    **dict.fromkeys(("streamQuery", "eventQuery", "streamIsCapturing"), _zero),
    **dict.fromkeys(("streamDestroy", "streamWaitEvent"), _nothing),
    "eventDestroy": _objects.pop,
    "eventRecord": lambda event, _: _objects.update({event: time.perf_counter()}),
    "eventElapsedTime": lambda start, end: 1000 * (_objects[end] - _objects[start]),
}
_DRIVER = {
    "moduleLoadData": _load_module,
    "moduleGetFunction": _get_function,
    "moduleUnload": _nothing,
    "launchKernel": _launch,
    # Attribute 0 is the most threads of a block.
    "funcGetAttribute": lambda attribute, _: 1024 if attribute == 0 else 0,
    "occupancyMaxActiveBlocksPerMultiprocessor": lambda *_: RESIDENT_BLOCKS,
    "ctxGetCurrent": lambda: 1,
    "ctxGetDevice": lambda: machine.current,
    "streamGetCtx": lambda _: 1,
}


def replace_runtime_and_driver():
    replace_functions(runtime, _RUNTIME)
    replace_functions(driver, _DRIVER)
    runtime._getLocalRuntimeVersion = lambda: _VERSION
