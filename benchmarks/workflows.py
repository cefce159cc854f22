"""Real plans and scans: python benchmarks/workflows.py FOLDER [--only PART ...]"""

from __future__ import annotations

import argparse
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import lsqr

import linfeas_gpu as lf
import real
from common import SEEDS, describe_machine, header, matrix_bytes, median_seconds, row, seconds
from judges import Arrays, judged
from peers import TOL, unit_rows

LIMIT = 40.0
LEAST_CAPS = {"photons": 11.70, "protons": 13.96}
MULTIPLES = (1.05, 1.01, 0.99, 0.95, 0.85)


def _plan(path: Path, *sides, **more) -> lf.Problem:
    groups = {name: real.matrix(path)[1][name] for name in ("target", "core")}
    return real.problem(real.dose_plan(path, *sides), groups=groups, **more)


def _peak(model: lf.Problem) -> float:
    tracemalloc.start()
    lf.solve(model, time_limit=LIMIT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / matrix_bytes(model.A)


def limits(folder: Path, plans: list[Path]) -> None:
    """Other plans' least caps come from `tighten`."""
    unit = real.unit(folder)
    header(f"units of {1e3 * unit:.0f} ms", "least cap", *MULTIPLES, "extra memory / A at 0.95")
    for path in plans or [folder / f"{name}.npz" for name in LEAST_CAPS]:
        lf.solve(_plan(path, 30))
        least = LEAST_CAPS.get(path.stem) or 30 - lf.tighten(_plan(path, 30), "core").value
        cells = []
        for multiple in MULTIPLES:
            result = lf.solve(model := _plan(path, multiple * least), time_limit=LIMIT)
            cells.append(f"{judged(model, result)}, {result.seconds / unit:.0f}")
        row(path.stem, f"{least:.2f}", *cells, f"{_peak(_plan(path, 0.95 * least)):.0%}")


def bands(folder: Path) -> None:
    header("the tooth's band", "verdict", "seconds")
    for band in (0.056, 0.055, 0.052, 0.05):
        model = real.problem(real.ray_bands(folder / "tooth.npz", band))
        result = lf.solve(model, time_limit=LIMIT / 2)
        row(band, judged(model, result), f"{result.seconds:.1f}")


def quotas(folder: Path) -> None:
    unit = real.unit(folder)
    wanted = [
        lf.Quota("target", lower=50, share=0.95),
        lf.Quota("target", upper=55, share=0.9),
        lf.Quota("core", upper=10, share=0.9),
    ]
    header("quotas", "verdict", f"units of {1e3 * unit:.0f} ms")
    for name in LEAST_CAPS:
        model = _plan(folder / f"{name}.npz", 25, (45, 60), 60, quotas=wanted)
        lf.solve(model, max_iter=3)
        result = lf.solve(model, time_limit=LIMIT)
        assert not result.success or lf.verify(model, result)
        row(name, result.status, f"{result.seconds / unit:.0f}")


def _superiorized(w: Arrays, measure: lf.TotalVariation, goal: float) -> str:
    """Time SupPy to the same feasibility and total variation; say where it got to if it fails."""
    from suppy.feasibility import ExtrapolatedLandweberHyperslab
    from suppy.perturbations import PowerSeriesGradientPerturbation

    w = unit_rows(w)
    method = ExtrapolatedLandweberHyperslab(w.A, w.lower, w.upper, relaxation=1.9)
    perturbation = PowerSeriesGradientPerturbation(
        lambda x: measure(x)[0], lambda x: measure(x)[1], step_size=0.98
    )
    x, start = np.zeros(len(w.lo)), time.perf_counter()
    while (spent := time.perf_counter() - start) < LIMIT / 2:
        for _ in range(5):
            x = perturbation.perturbation_step(method.project(x)).clip(w.lo, w.hi)
        values = w.A @ x
        distance = abs(values - values.clip(w.lower, w.upper)).max()
        if distance <= TOL and measure(x)[0] <= goal:
            return f"{spent:.1f}"
    return f">{LIMIT / 2:g} (distance {distance:.0e}, {measure(x)[0] / goal:.2f}x our measure)"


def preferences(folder: Path) -> None:
    scan, tv = lf.gallery.tomography(seed=SEEDS[0]), lf.TotalVariation((256, 256))
    tooth = real.problem(real.ray_bands(folder / "tooth.npz", 0.06))
    plan = _plan(folder / "photons.npz", 25)
    mean = plan.A.T @ np.full(plan.shape[0], 1 / plan.shape[0])
    header("prefer", "measure / plain", "image error / plain", "seconds", "SupPy, seconds")
    for name, model in (("tomography", scan), ("tooth", tooth), ("photons, mean dose", plan)):
        plain, result = lf.solve(model), lf.solve(model, prefer=mean if model is plan else tv)
        assert judged(model, result) == "feasible"
        before, after = (mean @ r.x if model is plan else tv(r.x)[0] for r in (plain, result))
        error = ""
        if model is scan:
            errors = [np.linalg.norm(r.x - scan.details["image"].ravel()) for r in (result, plain)]
            error = f"{errors[0] / errors[1]:.2f}"
        rival = "" if model is plan else _superiorized(Arrays.of(model), tv, after)
        row(name, f"{after / before:.2f}", error, f"{result.seconds:.1f}", rival)


def fits(folder: Path) -> None:
    """Ours stops at the residual that the peer has after 50 iterations."""
    A, parts = real.matrix(folder / "tooth.npz")
    b = parts["b"].astype(np.float64)

    def squares(x):
        return (r := A @ x - b) @ r / 2, A.T @ r

    def lbfgsb():
        options = {"maxiter": 50, "ftol": 0, "gtol": 0}
        x0, bounds = np.zeros(A.shape[1]), optimize.Bounds(0, np.inf)
        return optimize.minimize(squares, x0, jac=True, bounds=bounds, options=options).x

    header("least squares on the tooth", "residual", "its seconds", "our seconds", "ratio")
    for name, peer, bounds in (
        ("LSQR", lambda: lsqr(A, b, iter_lim=50, atol=0, btol=0)[0], None),
        ("L-BFGS-B, x >= 0", lbfgsb, (0, None)),
    ):
        start, x = time.perf_counter(), peer()
        theirs, residual = time.perf_counter() - start, np.linalg.norm(A @ x - b)
        ours = partial(lf.least_squares, A, b, bounds=bounds, noise=residual / len(b) ** 0.5)
        assert ours().residual <= residual * (1 + 1e-9)
        spent = np.median([seconds(ours) for _ in range(3)])
        row(name, f"{residual:.4g}", f"{theirs:.2f}", f"{spent:.2f}", f"{spent / theirs:.2f}")


def classics() -> None:
    """Set-up is off the clock on both sides. SupPy's DROP takes only equations."""
    from suppy import feasibility, utils

    # SupPy 0.4.0's SART calls this method, which it lacks.
    utils.LinearMapping.column_norm = lambda self, *_: abs(self.A).sum(axis=0)
    w = unit_rows(Arrays.of(lf.gallery.tomography(0.5, SEEDS[0])))
    sides, middle, p = (w.A, w.lower, w.upper), (w.lower + w.upper) / 2, len(w.upper)
    blocks = [(np.arange(p) % 8 == k) / (np.arange(p) % 8 == k).sum() for k in range(8)]
    rivals = {
        "drop": feasibility.DROPHyperplane(sparse.csr_matrix(w.A), middle),
        "sart": feasibility.SARTHyperslab(*sides),
        "kaczmarz": feasibility.SequentialAMSHyperslab(*sides),
        "8 blocks": feasibility.BlockIterativeAMSHyperslab(*sides, blocks),
    }
    header("ms an iteration", "ours", "SupPy", "ratio")
    for name, rival in rivals.items():
        same = (middle, middle) if name == "drop" else (w.lower, w.upper)
        method = lf.BlockIterative(8) if name == "8 blocks" else name
        solve = partial(lf.solve, w.A, same[1], lower=same[0], method=method)
        short, long = (median_seconds(partial(solve, max_iter=k), 3) for k in (1, 31))
        ours, x = 1e3 * (long - short) / 30, np.zeros(len(w.lo))
        theirs = 1e3 * median_seconds(lambda rival=rival, x=x: rival.project(x.copy()), 3)
        row(name, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}x")


def main() -> None:
    parts = {f.__name__: f for f in (bands, quotas, preferences, fits)}
    parts = {"limits": lambda at: limits(at, options.plans), **parts}
    parts["classics"] = lambda _: classics()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the real matrices")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--plans", nargs="+", type=Path, default=[], help="others, for `limits`")
    options = parser.parse_args()
    sys.modules["cupy"] = None  # SupPy's DROP fails beside CuPy 14.
    describe_machine(["suppy"])
    for part in options.only:
        parts[part](options.folder)


if __name__ == "__main__":
    main()
