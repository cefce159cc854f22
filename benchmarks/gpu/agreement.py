"""Real input on the fused CUDA kernels, beside NumPy's answers. It fails unless all agree.

DATA holds small copies of the public data, which `--thin SHARED REAL` makes.
"""

from __future__ import annotations

import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

import linfeas_gpu as lf
import real
from common import header, row
from gpu import device
from judges import Arrays, judged
from systems import grids, miplib

MODELS = ("afiro", "adlittle", "agg", "bandm", "sc205", "scsd1", "share2b", "ship04s")
GRID = "case118_ieee.m.gz"
#: Gives a verdict and a value for a problem.
Ask = Callable[[lf.Problem], tuple[str, float]]


def _save(path: Path, A, **parts) -> None:
    A = sparse.csr_array(A, dtype=np.float32)
    np.savez_compressed(
        path, data=A.data, indices=A.indices, indptr=A.indptr, shape=A.shape, **parts
    )


def thin(shared: Path, folder: Path, out: Path) -> None:
    """Keep every 40th voxel of a plan, and the tooth's every 7th ray on pixels 8 times as wide."""
    out.mkdir(parents=True, exist_ok=True)
    for path in (shared / "pglib" / GRID, *(shared / "netlib" / f"{m}.mps.gz" for m in MODELS)):
        shutil.copyfile(path, out / path.name)
    for name in ("photons.npz", "protons.npz"):
        A, parts = real.matrix(folder / name)
        rows = {key: parts[key][parts[key] % 40 == 0] // 40 for key in ("target", "core")}
        _save(out / name, A[::40], **rows)
    A, parts = real.matrix(folder / "tooth.npz")
    merged = sparse.kron(sparse.eye_array(parts["image_shape"][0] // 8), np.ones((8, 1)))
    _save(out / "tooth.npz", A[::7] @ sparse.kron(merged, merged), b=parts["b"][::7])


def verdict(w: Arrays) -> Ask:
    def ask(problem: lf.Problem) -> tuple[str, float]:
        result = lf.solve(problem)
        for name in ("x", "certificate"):
            vector = getattr(result, name)
            object.__setattr__(result, name, vector.get() if hasattr(vector, "get") else vector)
        return judged(w, result), 0.0

    return ask


def optimum(question: Callable[[lf.Problem], lf.Optimum]) -> Ask:
    def ask(problem: lf.Problem) -> tuple[str, float]:
        found = question(problem)
        return str(found.status) if lf.verify(problem, found) else "FALSE", found.value

    return ask


def cases(data: Path) -> Iterator[tuple[str, Arrays, Ask]]:
    for cap in (25, 0):
        w = real.dose_plan(data / "photons.npz", cap)
        yield f"photons, core cap {cap}", w, verdict(w)
    for band in (0.5, 0.05):
        w = real.ray_bands(data / "tooth.npz", band)
        yield f"tooth, band {band}", w, verdict(w)
    grid = grids.Grid(grids.read_case(data / GRID))
    A, lower, upper, bounds = grids.secure_dispatch(grid, 1.0)
    w = Arrays(A @ np.eye(A.shape[1]), lower, upper, *bounds.T)
    rates = grids.factor_rates(grid)
    yield "case118, the least rating factor", w, optimum(lambda p: lf.tighten(p, rates, rates))
    for name in MODELS:
        w, cost, _ = miplib.read(data / f"{name}.mps.gz")
        least = optimum(lambda p, cost=cost: lf.ranges(p, of=cost, ends="lower")[0].lower)
        yield f"{name}, the least cost", w, least


def main() -> None:
    parser = device.parser(__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--thin", type=Path, nargs=2, metavar=("SHARED", "REAL"))
    options = parser.parse_args()
    if options.thin:
        return thin(*options.thin, options.data)
    print(device.start(options.emulate))
    header("", "CuPy", "NumPy", "fused kernels", "agree")
    all_agree = True
    for name, w, ask in cases(options.data):
        there = device.problem(w)
        home = there._home
        is_fused = home.backend.operator(there.A, home.space).plain() is not None
        (status, value), (expected_status, expected) = both = ask(there), ask(real.problem(w))
        agree = status == expected_status and abs(value - expected) <= 2e-3 * abs(expected)
        agree &= status not in ("undecided", "FALSE")
        row(name, *(f"{s} {v:.6g}" if v else s for s, v in both), is_fused, agree)
        all_agree &= agree and is_fused
    return sys.exit(not all_agree)


if __name__ == "__main__":
    main()
