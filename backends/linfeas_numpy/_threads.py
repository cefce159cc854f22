"""Runs GIL-free kernels side by side.

Numba's own threading layers are each unsafe either across threads or across a fork, so the
kernels are serial and plain Python threads run them.
"""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from linfeas_gpu._device.place.cores import core_share

T = TypeVar("T")


def _blas() -> Any:
    return _libraries("scipy.linalg" in sys.modules)


@functools.cache
def _libraries(with_scipys: bool) -> Any:
    """SciPy brings a BLAS of its own, which is not there until it has been imported."""
    return ThreadpoolController().select(user_api="blas")


class _Shared:
    """What all solves of one process share. A forked child starts with its own."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.solves = 0
        self.limiter: Any = None
        self.blas_threads: int | None = None

    @functools.cached_property
    def pool(self) -> futures.Executor:
        return futures.ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="linfeas")


_shared = _Shared()


def _after_fork() -> None:
    global _shared
    if _shared.solves:
        _shared.limiter.restore_original_limits()
    _shared = _Shared()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _blas_threads() -> int | None:
    return min((library.num_threads for library in _blas().lib_controllers), default=None)


def thread_count() -> int:
    """Return the smallest count that any of the usual settings allows."""
    limits = [core_share()]
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "").split(",")[0].strip()
        if setting.isdecimal():
            limits.append(int(setting))
    parallel = sys.modules.get("numba.np.ufunc.parallel")
    if getattr(parallel, "_is_initialized", False):  # Asking sooner would start Numba's threads.
        limits.append(sys.modules["numba"].get_num_threads())
    with _shared.lock:  # threadpoolctl's limits, OPENBLAS_NUM_THREADS and MKL_NUM_THREADS
        limits.append((_shared.blas_threads if _shared.solves else _blas_threads()) or 0)
    return min(limit for limit in limits if limit > 0)


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its idle workers spin, on the cores that the sweep needs."""
    shared = _shared
    with shared.lock:
        if not shared.solves:
            shared.blas_threads = _blas_threads()
            shared.limiter = _blas().limit(limits=1)
        shared.solves += 1
    try:
        yield
    finally:
        with shared.lock:
            shared.solves -= 1
            if not shared.solves:
                shared.limiter.restore_original_limits()


@contextlib.contextmanager
def threaded_blas() -> Iterator[None]:
    """Give BLAS its threads back for some long calls. The last solve to end restores all."""
    with _blas().limit(limits=thread_count()) if _shared.solves else contextlib.nullcontext():
        yield


def run(task: Callable[[int], T], count: int) -> list[T]:
    """Return ``[task(0), ..., task(count - 1)]``, computed at once."""
    if not threading.main_thread().is_alive():  # Python then starts no work in a pool.
        return [task(part) for part in range(count)]
    started = [_shared.pool.submit(task, part) for part in range(1, count)]
    try:
        results = [task(0)]
        for part, future in enumerate(started, 1):
            # If no worker has started this part yet, doing it beats waiting for one.
            results.append(task(part) if future.cancel() else future.result())
    except BaseException:
        # They write to our buffers.
        futures.wait([future for future in started if not future.cancel()])
        raise
    return results
