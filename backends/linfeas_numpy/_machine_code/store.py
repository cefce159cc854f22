"""Object code on disk, and loaded into this process. This needs LLVM, but no compiler in Python.

Code is kept in NUMBA_CACHE_DIR if that is set. Otherwise it is kept beside the package, or where
that cannot be written, in the user's cache folder.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from linfeas_gpu._device.place.atomic import replacing
from linfeas_numpy._interrupts import interrupts_deferred

#: Where NumPy's C structure of an array has its data, shape and strides, in words from its start.
DATA, SHAPE, STRIDES = (object.__basicsize__ // 8 + k for k in (0, 2, 3))

_lock = threading.RLock()


class Built(NamedTuple):
    module: Any  # of LLVM
    note: str = ""  # whatever the caller needs to know of the function
    portable: bool = True  # false if it calls something that another process may lack


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "linfeas")]
    own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    own = own or os.path.expanduser("~/.cache")
    return [Path(__file__).with_name("__pycache__"), Path(own, "linfeas")]


def writable_folder() -> Path:
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    raise OSError(f"no code can be kept in {folders()[-1]}; set NUMBA_CACHE_DIR to another folder")


@functools.cache
def llvm() -> Any:
    with interrupts_deferred():
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
    return binding


@functools.cache
def _processor() -> tuple[str, str, str]:
    binding = llvm()
    features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _target_machine() -> Any:
    triple, name, features = _processor()
    return llvm().Target.from_triple(triple).create_target_machine(name, features, opt=2, jit=True)


@functools.cache
def _engine() -> Any:
    return llvm().create_mcjit_compiler(llvm().parse_assembly(""), _target_machine())


def _symbol(name: str, source: str) -> str:
    """Return a name that changes with anything that the code depends on."""
    facts = source, _processor(), llvm().llvm_version_info, DATA
    return f"{name}_{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}"


def any_kept(name: str) -> bool:
    return any(any(folder.glob(f"{name}_*.code")) for folder in folders())


def _read(symbol: str) -> bytes | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            content = (folder / f"{symbol}.code").read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return content[32:]
    return None


def _write(symbol: str, content: bytes) -> None:
    """The cache only saves time, so a folder that cannot be written is no error."""
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / f"{symbol}.code") as file:
                file.write(hashlib.sha256(content).digest() + content)
            return


_loaded: dict[str, tuple[int, str]] = {}


def loaded(name: str, source: str, build: Callable[[str], Built]) -> tuple[int, str]:
    """Return a function's address and its note. If none is kept, `build` gets its symbol."""
    with _lock, interrupts_deferred():
        symbol = _symbol(name, source)
        if symbol not in _loaded:
            if (content := _read(symbol)) is None:
                built = build(symbol)
                content = f"{built.note}\n".encode() + _target_machine().emit_object(built.module)
                if built.portable:
                    _write(symbol, content)
            note, code = content.split(b"\n", 1)
            _engine().add_object_file(llvm().ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _loaded[symbol] = _engine().get_function_address(symbol), note.decode()
        return _loaded[symbol]
