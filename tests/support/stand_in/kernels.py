"""The stand-in's RawModule: g++ builds the source behind shim.h, and arguments are checked."""

import ctypes
import functools
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from support.stand_in.device import ndarray, state, unwrap

_TYPES = {"float": np.float32, "double": np.float64, "int": np.int32, "long long": np.int64}
_ENTRY = 'extern "C" void run%d(unsigned b, unsigned t, void **a) { shim::launch(%s, b, t, a); }'


@functools.cache
def _build(source, expressions):
    shim = Path(__file__).with_name("shim.h").read_text()
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-strict-aliasing"]
    flags += os.environ.get("STAND_IN_FLAGS", "").split()
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        text = "\n".join([shim, source, *(_ENTRY % pair for pair in enumerate(expressions))])
        command = ["g++", *flags, "-x", "c++", "-", "-o", library]
        built = subprocess.run(command, input=text, text=True, capture_output=True)
        if built.returncode:
            raise RuntimeError(f"compilation failed: {built.stderr}")
        return ctypes.CDLL(str(library))


class RawModule:
    def __init__(self, **keywords):
        state.used["cupy.RawModule"].update(keywords)
        self._source = state.edit_source(keywords["code"])
        state.sources.add(keywords["code"])
        self._names = tuple(keywords["name_expressions"])

    def get_function(self, expression):
        state.used["cupy.RawModule.get_function"]
        return Kernel(self._source, self._names, expression)


class Kernel:
    def __init__(self, source, names, expression):
        self.library = _build(source, names)
        self._run = getattr(self.library, f"run{names.index(expression)}")
        name, entry_type = re.match(r"(\w+)<(\w+)", expression).groups()
        self._parameters = []
        for macro, body in re.findall(r"#define (\w+) ((?:.*\\\n)+.*)", source):
            source = source.replace(f"{macro}\n", body.replace("\\", ""))
        for text in re.search(rf"(?:\) |void ){name}\((.*?)\)", source, re.DOTALL)[1].split(","):
            kind, pointer = re.match(r"\s*(?:const )?(long long|\w+) (\*?)", text).groups()
            self._parameters.append(
                (text.split()[-1], _TYPES[entry_type if kind == "T" else kind], pointer)
            )

    def __call__(self, grid, block, arguments):
        values = []
        for (name, dtype, pointer), argument in zip(self._parameters, arguments, strict=True):
            if pointer:
                assert isinstance(argument, ndarray), f"{name} must be a device array"
                host = unwrap(argument)
                assert host.dtype == dtype, f"{name} is {host.dtype}"
                assert host.ndim == 2 or host.flags.c_contiguous, f"{name} has a stride"
                values.append(np.array(host.ctypes.data, np.uintp))
            else:
                assert type(argument) is dtype, f"{name} is {type(argument)}"
                values.append(np.array(argument))
        assert grid[0] > 0 and block[0] % 32 == 0
        state.launch()
        state.counts["kernels"] += 1
        self._run(
            grid[0], block[0], (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values))
        )
