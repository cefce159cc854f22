"""The real CuPy wheel, on two emulated GPUs.

CuPy's own Python and Cython run unchanged, and so do its memory pool and NVRTC. What is replaced:

- the CUDA runtime and driver, by `machine`, whose device memory is the host's;
- the execution of a kernel, whose PTX `ptx` translates to C;
- cuBLAS, cuSOLVER, cuSPARSE and Thrust, by SciPy, in `libraries`.

So dtype rules, sparse classes, argument packing and the compiled kernels are the real ones. Nothing
is asynchronous, threads never race, CUB is off, and no time says anything of a GPU.
"""

import os
import shutil
import sys
from importlib import metadata

from support.emulator.build import CACHE
from support.emulator.machine import machine

__all__ = ["install", "machine", "missing"]


def missing():
    """Say what the emulator lacks here, or return None."""
    installed = {each.name for each in metadata.distributions()}
    if not {"cupy-cuda13x", "nvidia-cuda-nvrtc"} <= installed:
        return "the emulator needs the dependency group cuda-checks"
    return None if shutil.which("gcc") else "the emulator needs gcc"


def install():
    """Call this before anything imports CuPy. The machine starts with no device switched on."""
    if machine.installed:
        return
    assert "cupy" not in sys.modules, "CuPy was imported before the emulator was installed"
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_ACCELERATORS"] = ""
    os.environ["CUPY_CACHE_DIR"] = str(CACHE / "ptx")

    from support.emulator import cuda, libraries

    cuda.replace_runtime_and_driver()
    libraries.replace_numerical_libraries()
    libraries.replace_thrust()
    machine.count_allocations()
    machine.installed = True
