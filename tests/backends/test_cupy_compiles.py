"""The real CuPy and NVRTC, on a machine that need not have a GPU."""

import re
from importlib import metadata

import pytest

from linfeas_cupy._kernels import VARIANTS
from support.devices import why_no_gpu
from support.places import python

INSTALLED = {distribution.name for distribution in metadata.distributions()}

COMPILE = """
import sys
from cupy_backends.cuda.libs import nvrtc
from linfeas_cupy._kernels import OPTIONS, VARIANTS
for source in {variant.source for variant in VARIANTS}:
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    for variant in VARIANTS:
        if variant.source == source:
            nvrtc.addNameExpression(program, variant.expression)
    flags = [*OPTIONS, "-ftz=true", f"-arch=sm_{sys.argv[1]}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, flags)
    finally:
        print(nvrtc.getProgramLog(program), file=sys.stderr)
    assert nvrtc.getCUBIN(program)
"""


@pytest.mark.skipif("nvidia-cuda-nvrtc" not in INSTALLED, reason="needs the group cuda-checks")
@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_every_instantiation_compiles_without_spills(architecture):
    log = python(COMPILE, architecture)
    spills = re.findall(r"(\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert spills == [("0", "0")] * len(VARIANTS), log
    assert "warning" not in log


NO_GPU = """
import sys
if sys.argv[1] == "absent":
    sys.modules["cupy"] = None
import linfeas_gpu as lf
from linfeas_gpu import _cli
from linfeas_gpu._inputs import registry
registry.is_worth_moving = lambda *_: True
assert lf.solve([[1]], -1, backend="auto").backend == "numpy"
try:
    lf.solve([[1]], -1, backend="cupy")
except lf.BackendError as error:
    print(error)
_cli.main(["backends"])
"""


@pytest.mark.parametrize(("case", "cause"), [("absent", "not installed"), ("present", "driver")])
def test_without_a_gpu_solving_is_quiet_and_asking_for_one_says_why(case, cause):
    if case == "present" and "driver" not in why_no_gpu():
        pytest.skip("needs CuPy without a driver")
    error, numpy, cupy = python(NO_GPU, case).splitlines()
    assert numpy.split() == ["numpy", "available"]
    for line in (error, cupy):
        assert cause in line
        assert 'pip install "cupy-cuda12x[ctk]"' in line
