"""Reading 65 MB model files, as whole processes, beside highspy: python benchmarks/reading.py"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from common import describe_machine, header, row, seconds
from judges import Arrays
from peers import highs_model

SIZE = 65e6
READERS = (
    "import linfeas_gpu as lf; lf.read(path)",
    "import highspy; h = highspy.Highs(); h.silent(); h.readModel(path)",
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
    return time, int(peaks[-1]) * 1024 / 1e6


def main() -> None:
    describe_machine(["highspy"])
    header("file", "linfeas", "highspy", "time ratio", "memory ratio")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("mps", "lp"):
            path = Path(folder, f"model.{suffix}")
            size = write(path, int(100_000 * SIZE / write(path, 100_000)))
            ours, theirs = (measure(code, path) for code in READERS)
            cells = ["{:.1f} s, {:.0f} MB".format(*each) for each in (ours, theirs)]
            ratios = (f"{a / b:.1f}x" for a, b in zip(ours, theirs, strict=True))
            row(f"{suffix.upper()}, {size / 1e6:.0f} MB", *cells, *ratios)


if __name__ == "__main__":
    main()
