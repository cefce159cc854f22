"""Which CUDA device the tests use, and a check of what our kernels are given."""

import ctypes
import functools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from support import emulator

_TYPES = {"float": "float32", "double": "float64", "int": "int32", "long long": "int64"}
_ASK = "from linfeas_gpu._inputs.registry import availability; print(availability()['cupy'] or '')"


@functools.cache
def why_no_gpu():
    """Asked in another process, so that this one is free to install the emulator."""
    root = Path(__file__).parents[2]
    return subprocess.check_output([sys.executable, "-c", _ASK], cwd=root, text=True).strip()


def use_any_device():
    """For a script: take a GPU if there is one, or else the emulator."""
    if why_no_gpu():
        emulator.install()
        emulator.machine.reset(devices=2)


@functools.cache
def _parameters(mangled):
    demangle = ctypes.CDLL("libstdc++.so.6")["__cxa_demangle"]
    demangle.restype = ctypes.c_char_p
    listed = re.search(r"\((.*)\)", demangle(mangled.encode(), None, None, None).decode())[1]
    return [each.replace(" const", "") for each in listed.split(", ")]


def check_arguments(name, arguments):
    """CuPy checks neither types nor strides nor devices, but a kernel's name has its signature."""
    import cupy

    for place, (kind, given) in enumerate(zip(_parameters(name), arguments, strict=True)):
        where = f"argument {place} of {name}"
        if kind.endswith("*"):
            assert isinstance(given, cupy.ndarray), f"{where} must be a device array"
            assert given.device == cupy.cuda.Device(), f"{where} is on another device"
            assert given.ndim == 2 or given.flags.c_contiguous, f"{where} has a stride"
        else:
            assert isinstance(given, np.generic | np.ndarray), f"{where} must be NumPy's"
        assert given.dtype == _TYPES.get(kind.rstrip("*"), given.dtype), f"{where} is {given.dtype}"


def checking_arguments(monkeypatch):
    from linfeas_cupy import _fuser, _kernels

    launch = _kernels.launch

    def checked(function, device, blocks, arguments):
        check_arguments(function.name, arguments)
        launch(function, device, blocks, arguments)

    for module in (_kernels, _fuser):
        monkeypatch.setattr(module, "launch", checked)
