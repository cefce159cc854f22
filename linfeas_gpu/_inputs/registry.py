"""Finds the two built-in backends and any that have entry points, and picks one for a problem."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import array_api_compat
import numpy as np

from linfeas_gpu._device.place.csr import is_sparse
from linfeas_gpu._device.place.rates import HOST_RATES, Rates
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu.backend import Backend, DenseOperator, Operator, Space

_GROUP = "linfeas_gpu.backends"
_BUILT_IN = {"numpy": "linfeas_numpy:backend", "cupy": "linfeas_cupy:backend"}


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
    if find_spec("linfeas_numpy") is None:  # This is a checkout that has not been installed.
        sys.path.append(str(Path(__file__).parents[2] / "backends"))
    ours = (metadata.EntryPoint(name, value, _GROUP) for name, value in _BUILT_IN.items())
    return {point.name: point for point in (*ours, *metadata.entry_points(group=_GROUP))}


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


def is_worth_moving(A: Any, rates: Rates) -> bool:
    """Tell whether even an easy solve is priced lower on an accelerator, with its upload."""
    if not (isinstance(A, np.ndarray) or is_sparse(A)):
        return False
    easy = SETTINGS.auto
    p, n = A.shape
    entries = A.nnz if is_sparse(A) else math.prod(A.shape)
    work = easy.passes * entries, easy.iterations * (10 * p + 40 * n)
    moved = entries * (A.dtype.itemsize + 4 * is_sparse(A)) + 8 * (2 * p + 4 * n)
    there = rates.price(*work, launches=easy.launches, waits=easy.waits, moved=moved)
    return there < HOST_RATES.price(*work)


def choose(
    request: str | None, home: Backend, A: Any, local_rank: int | None
) -> tuple[Backend, str]:
    """Resolve ``backend=`` for data that lives on `home`. If "auto" finds no GPU fit, say why."""
    if request != "auto" or home.name != "numpy":
        return home if request in (None, "auto", home.name) else named(str(request)), ""
    reasons = []
    for backend in (b for b in _loadable() if b.accelerator and is_worth_moving(A, b.rates)):
        try:
            reason = backend.unavailable() or backend._obstacle(A, local_rank)
        except Exception as error:
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        if not reason:
            return backend, ""
        reasons.append(f" It ran on the CPU, as {backend.name} cannot: {reason.rstrip('.')}.")
    return home, "".join(reasons)
