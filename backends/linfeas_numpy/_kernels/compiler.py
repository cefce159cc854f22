"""How a kernel is compiled and cached."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from linfeas_gpu.backend import Array, read_only
from linfeas_numpy._interrupts import interrupts_deferred

Matrix = Any
F = TypeVar("F", bound=Callable[..., Any])
U: Any = np.uint64
SIGNED: Any = np.int64

# Reassociation lets a dense row's sum vectorise; the rest of fastmath would assume away infinite
# sides. Sparse rows are vectorised by hand instead, in `intrinsics`.
EXACT: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
ORDERED = {**EXACT, "fastmath": {"contract"}}
ALLOCATING: dict[str, Any] = {"error_model": "numpy"}
REORDERED = {**EXACT, "fastmath": {"contract", "reassoc"}}


@functools.cache
def _inlined_sources() -> str:
    names = ("compiler.py", "intrinsics.py", "lanes.py", "rows.py")
    paths = (Path(__file__).with_name(name) for name in names)
    return hashlib.sha256(b"".join(p.read_bytes() for p in paths if p.is_file())).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's disk cache, made to notice changes to callees in other files, and to bear damage."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file raises many kinds.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # The cache only saves time.
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _inlined_sources())


def kernel(options: dict[str, Any]) -> Callable[[F], F]:
    def compile_lazily(function: F) -> F:
        dispatcher = numba.njit(nogil=True, **options)(function)
        if numba.config.DISABLE_JIT:
            return function
        dispatcher.compile = interrupts_deferred()(dispatcher.compile)
        with contextlib.suppress(RuntimeError):  # No writable folder: compile in every process.
            dispatcher._cache = _Cache(function)
        return cast(F, dispatcher)

    return compile_lazily


def vector(values: Array) -> Array:
    """Return input values as the one array type that the kernels are compiled for."""
    return read_only(np.ascontiguousarray(values, np.float64))
