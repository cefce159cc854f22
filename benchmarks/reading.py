"""Reading model files, as whole processes, beside highspy: python benchmarks/reading.py [MODEL]

MODEL is a large MPS file, which HiGHS writes again as an LP file.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
import modellers
from common import describe_machine, header, row, seconds
from judges import Arrays
from peers import highs_model

SIZE = 65e6
READERS = (
    "import linfeas_gpu as lf; lf.read(path)",
    "import highspy; h = highspy.Highs(); h.silent(); h.readModel(path); assert h.getNumRow()",
)
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def write(path: Path, n: int) -> int:
    """Have HiGHS write a model with eight entries a column, and a third of them bounded."""
    rng = np.random.default_rng(0)
    A = sparse.random_array((n // 2, n), density=16 / n, rng=rng, format="csr")
    A.data = (100 * A.data + 0.01).round(4)
    hi = np.where(rng.random(n) < 1 / 3, 10.0, np.inf)
    w = Arrays(A, np.full(n // 2, -np.inf), rng.random(n // 2).round(6), np.zeros(n), hi)
    highs_model(w).writeModel(str(path))
    return path.stat().st_size


def measure(code: str, path: Path) -> tuple[float, float]:
    peaks, command = [], [sys.executable, "-c", f"path = {str(path)!r}; {code}; {PEAK}"]
    time = min(seconds(lambda: peaks.append(subprocess.check_output(command))) for _ in range(2))
    return time, int(peaks[-1].split()[-1]) * 1024 / 1e6  # HiGHS may print a banner first.


def files(folder: Path):
    """Yield each file's description and path, once it has been written."""
    for suffix in ("mps", "lp"):
        path = folder / f"model.{suffix}"
        write(path, int(100_000 * SIZE / write(path, 100_000)))
        yield f"random, as {suffix.upper()} by HiGHS", path
    for name in sys.argv[1:]:  # Without its names, some of which HiGHS could not read back.
        highs_model(Arrays.of(lf.read(name))).writeModel(str(path))
        yield f"{Path(name).name.partition('.')[0]}, as LP by HiGHS", path
    modellers.HOURS *= 5
    for tool in (modellers.pyomo, modellers.pulp, modellers.linopy):  # HiGHS refuses Gurobi's.
        tool()[1](str(path))
        yield f"dispatch, as LP by {tool.__name__}", path


def main() -> None:
    describe_machine(["highspy"])
    header("file", "linfeas", "highspy", "time ratio", "memory ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name, path in files(Path(folder)):
            ours, theirs = (measure(code, path) for code in READERS)
            cells = ["{:.1f} s, {:.0f} MB".format(*each) for each in (ours, theirs)]
            ratios = (f"{a / b:.1f}x" for a, b in zip(ours, theirs, strict=True))
            row(f"{name}, {path.stat().st_size / 1e6:.0f} MB", *cells, *ratios)


if __name__ == "__main__":
    main()
