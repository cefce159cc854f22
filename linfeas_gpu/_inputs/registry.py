"""Finds backends by their entry points, and picks one for a problem."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import array_api_compat
import numpy as np

from linfeas_gpu.backend import Backend, DenseOperator, Operator, Space

# A solve reads A about ten times, 6 ns an entry on a CPU, and the upload alone takes about 1.2 ns.
# Against that gain stand some 1,500 launches and 60 waits, about 25 ms. These are estimates.
_ACCELERATE_FROM_ENTRIES = 5_000_000


class BackendError(RuntimeError):
    """The backend that was asked for cannot run here."""


class _AnyLibrary(Backend):
    """Dense arrays of any array API library, on the generic sweep."""

    name = "array_api"

    def owns(self, array: Any) -> bool:
        dense = not array_api_compat.is_pydata_sparse_array(array)
        return dense and hasattr(array, "device") and bool(array_api_compat.is_array_api_obj(array))

    def to_host(self, A: Any) -> Any:
        space = self.space(A)
        narrow = any(name in str(A.dtype) for name in ("bfloat16", "float8"))  # NumPy has neither.
        return space.to_host(space.xp.astype(A, space.xp.float32) if narrow else A)

    def space(self, array: Any = None, local_rank: int | None = None) -> Space:
        return Space(array_api_compat.array_namespace(array), array_api_compat.device(array))

    def operator(self, A: Any, space: Space) -> Operator:
        return DenseOperator(space, A)


ANY_LIBRARY = _AnyLibrary()


@functools.cache
def _entry_points() -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group="linfeas_gpu.backends")}


@functools.cache
def _load(name: str) -> Backend:
    if name not in _entry_points():
        known = ", ".join(map(repr, [*sorted(_entry_points()), "auto"]))
        raise ValueError(f"backend must be one of {known}; got {name!r}")
    try:
        backend: Backend = _entry_points()[name].load()
    except Exception as error:
        raise BackendError(f"backend {name!r} failed to load: {error}") from error
    return backend


def named(name: str) -> Backend:
    """Return a backend that works, or raise an error that says why it does not."""
    backend = _load(name)
    if reason := backend.unavailable():
        raise BackendError(f"backend {name!r} cannot run: {reason}")
    return backend


def _loadable() -> Iterator[Backend]:
    for name in _entry_points():
        try:
            yield _load(name)
        except BackendError:
            continue  # One broken plug-in must not stop the others; `availability` reports it.


def availability() -> dict[str, str | None]:
    """Map each backend's name to the reason that it cannot run, or to None."""
    reasons: dict[str, str | None] = {}
    for name in sorted(_entry_points(), key=lambda name: (name != "numpy", name)):
        try:
            reasons[name] = _load(name).unavailable()
        except BackendError as error:
            reasons[name] = str(error)
    return reasons


def owner(array: Any) -> Backend | None:
    """Return the backend whose array this is, or None if it is no array."""
    if isinstance(array, np.ndarray):
        return _load("numpy")
    return next((b for b in (*_loadable(), ANY_LIBRARY) if b.owns(array)), None)


def adopted(array: Any) -> Any:
    """Return a tensor on a GPU as an array of a backend that works there, or else unchanged."""
    offers = (
        (b._adopted(array) for b in _loadable()) if getattr(array, "is_cuda", False) is True else ()
    )
    return next((offer for offer in offers if offer is not None), array)


def choose(
    request: str | None, home: Backend, A: Any, entries: int, local_rank: int | None
) -> tuple[Backend, str]:
    """Resolve ``backend=`` for data that lives on `home`. If "auto" finds no GPU fit, say why."""
    if request != "auto" or home.name != "numpy" or entries < _ACCELERATE_FROM_ENTRIES:
        return home if request in (None, "auto", home.name) else named(str(request)), ""
    reasons = []
    for backend in (backend for backend in _loadable() if backend.accelerator):
        try:
            reason = backend.unavailable() or backend._obstacle(A, local_rank)
        except Exception as error:
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        if not reason:
            return backend, ""
        reasons.append(f" It ran on the CPU, as {backend.name} cannot: {reason.rstrip('.')}.")
    return home, "".join(reasons)
