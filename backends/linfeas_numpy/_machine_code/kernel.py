"""A loop written in Python, and run as machine code. Numba is imported only to compile it."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import importlib
import struct
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from linfeas_numpy._machine_code import store
from linfeas_numpy._machine_code.policy import can_compile

F = TypeVar("F", bound=Callable[..., Any])
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_void_p)
_Results = ctypes.c_double * 8
_C_ORDER, _F_ORDER, _WRITABLE = 0x1, 0x2, 0x400
_PACKAGE = Path(__file__).parent.parent


class ArrayKind(NamedTuple):
    dtype: str
    ndim: int
    layout: str
    writable: bool


class Inlined:
    """Something that only kernels call. `make` returns it as Numba knows it."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @functools.cached_property
    def for_numba(self) -> Any:
        return self._make()


def instruction(module: str, name: str) -> Any:
    """Stand for an intrinsic, whose module cannot be imported without Numba."""
    return Inlined(lambda: getattr(importlib.import_module(module), name))


def translator() -> Any:
    return importlib.import_module("linfeas_numpy._machine_code.translate")


class Kernel(Inlined):
    """It takes arrays, numbers and tuples of those. It may not allocate, and frees the GIL."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(lambda: translator().jitted(function, options))
        self._function = function
        self._entries: dict[Any, tuple[Any, Callable[..., bytes], str]] = {}
        self.name = "_".join([function.__module__.rpartition(".")[2], function.__name__])

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        key = _flattened(arguments, words)
        if (entry := self._entries.get(key)) is None:
            if not can_compile():
                return self._function(*arguments)
            entry = self._entries[key] = self._load(_kind(arguments), words)
        function, pack, returned = entry
        results = _Results()
        if function(pack(*words), results):
            raise RuntimeError(f"the kernel {self.name} has failed")
        if not returned:
            return None
        values = [v if kind == "d" else int(v) for kind, v in zip(returned, results, strict=False)]
        return values[0] if len(values) == 1 else tuple(values)

    def _load(self, kinds: Any, words: list[Any]) -> tuple[Any, Callable[..., bytes], str]:
        address, returned = store.loaded(
            self.name,
            f"{kinds} {_sources(self._function.__code__.co_filename)}",
            lambda symbol: translator().built(self.for_numba, kinds, symbol),
        )
        layout = "".join("d" if type(word) is float else "q" for word in words)
        return _ENTRY(address), struct.Struct(layout).pack, returned


def kernel(options: dict[str, Any]) -> Callable[[F], F]:
    return lambda function: cast(Any, Kernel(function, options))


def _flattened(arguments: tuple[Any, ...], words: list[Any]) -> tuple[Any, ...]:
    """List the numbers and the arrays' addresses. Return a key for their types, made quickly."""
    key: list[Any] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            words.append(id(value))
            key += value.dtype, value.ndim, value.flags.num
        elif isinstance(value, tuple):
            key.append(_flattened(value, words))
        else:
            words.append(float(value) if isinstance(value, float | np.floating) else int(value))
            key.append(type(value))
    return tuple(key)


def _kind(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        flags = value.flags.num
        layout = "C" if flags & _C_ORDER else "F" if flags & _F_ORDER else "A"
        return ArrayKind(value.dtype.str, value.ndim, layout, bool(flags & _WRITABLE))
    if isinstance(value, tuple):
        return tuple(map(_kind, value))
    if isinstance(value, bool | np.bool_):
        return "boolean"
    return "float64" if isinstance(value, float | np.floating) else "int64"


@functools.cache
def _sources(own: str) -> str:
    """Return a digest of a kernel's file, and of the backend, any of which may be inlined."""
    paths = [path for path in (Path(own), *sorted(_PACKAGE.rglob("*.py"))) if path.is_file()]
    if not paths:  # A frozen program has no sources, so its own age stands for them.
        return str(Path(sys.executable).stat().st_mtime_ns)
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
