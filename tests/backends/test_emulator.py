"""The emulator is strict, and the GPU checks cannot pass where there is nothing to check."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import emulator
from support.devices import why_no_gpu

ROOT = Path(__file__).parents[2]


def run(*arguments, **options):
    return subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, **options)


def test_it_refuses_what_a_gpu_would(cupy, machine):
    x = cupy.ones(40)
    with cupy.cuda.Device(1), pytest.raises(ValueError, match="device"):
        x + 1
    assert np.isnan(cupy.ndarray(1, memptr=cupy.cuda.memory._malloc(8)).get())
    source = 'extern "C" __global__ void f(int *x) { if (threadIdx.x) *x = __shfl_sync(-1, 1, 0); }'
    with pytest.raises(RuntimeError, match="only part of a warp"):
        cupy.RawKernel(source, "f")((1,), (32,), (x,))


def test_a_kernels_arguments_are_checked(cupy):
    from linfeas_cupy._kernels import DRAW

    numbers = np.int64(4), np.int64(0), np.int32(0)
    for out, words in [(cupy.ones(4, np.float32), "is float32"), (cupy.ones(8)[::2], "stride")]:
        with pytest.raises(AssertionError, match=words):
            DRAW.launch(cupy.cuda.Device(), 1, *numbers, out)


def test_it_counts_waits_and_transfers(cupy, machine):
    x = cupy.ones(40)
    machine.counts.clear()
    assert bool(x[0]) and x.get().sum() == 40
    assert (machine.counts["waits"], machine.counts["vectors_to_host"]) == (2, 1)


@pytest.mark.parametrize(
    "command",
    [(sys.executable, "-m", "pytest", "-m", "gpu", "--device=gpu"), (".ci/gpu", "answers")],
)
def test_asking_for_a_gpu_where_there_is_none_fails(command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = run(*command, env=os.environ | {"CUDA_VISIBLE_DEVICES": "", "PATH": path})
    assert done.returncode and "there is no GPU" in done.stdout + done.stderr


def test_beside_a_gpu_the_emulated_tests_run_in_another_process():
    if why_no_gpu() or emulator.machine.installed or emulator.missing():
        pytest.skip("this process has the emulator, or none can have it")
    done = run(sys.executable, "-m", "pytest", "-m", "emulated", "--device=emulator")
    assert done.returncode == 0, done.stdout
