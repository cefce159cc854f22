"""Rows split over ranks. The cases are in support/mpi_cases.py."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import emulator

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "tests/support/mpi_cases.py"
CASES = re.findall(r"^def (\w+)\(\):", SCRIPT.read_text(), re.MULTILINE)
MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)

pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="mpiexec is not installed")


def mpiexec(ranks, *arguments):
    paths = os.pathsep.join(str(ROOT / folder) for folder in ("tests", "benchmarks"))
    # MPICH ends the ranks itself at its time-out; killing only mpiexec would leave them running.
    environment = {**os.environ, "PYTHONPATH": paths, "MPIEXEC_TIMEOUT": "280"}
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_all_cases(ranks):
    cases = [case for case in CASES if not emulator.missing() or "cuda" not in case]
    assert len(cases) >= 8
    assert mpiexec(ranks, SCRIPT, *cases).split() == cases


def test_the_example():
    assert mpiexec(2, ROOT / "docs/examples/split_rows.py").startswith("feasible")
