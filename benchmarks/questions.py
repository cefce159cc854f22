"""tighten, repair, project and center.

python benchmarks/questions.py [--models FOLDER ...] [--real FOLDER] [--workloads]
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
from collections import Counter
from pathlib import Path

import numpy as np

import linfeas_gpu as lf
import optima
import real
from common import SEEDS, WORKLOADS, describe_machine, header, median_seconds, peer_result, row
from judges import Arrays

LIMIT, REAL_LIMIT, HIGHS_LIMIT = 30.0, 120.0, 300.0
# At its default tolerances, HiGHS stops 0.2% short of the optimum of some models.
STRICT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def asked_of(model: lf.Problem, limit: float):
    """Yield our answer to each question, and the call that puts it to HiGHS."""
    w, ours, theirs = Arrays.of(model), {"time_limit": limit}, {"time_limit": 5.0, **STRICT}
    rates = (w.lower < w.upper) * 1.0
    rates = rates if rates.any() else 1.0
    yield lf.tighten(model, rates, rates, **ours), lambda: optima.tighten(w, rates, rates, **theirs)
    yield lf.repair(model, **ours), lambda: optima.repair(w, 1.0, **theirs)
    origin = np.zeros(model.shape[1])
    yield lf.project(model, origin, **ours), lambda: optima.project(w, origin, **theirs)
    center = lf.center(model, **ours)
    yield center, lambda: optima.center(w, center.flat, **theirs)


def models(folders: list[Path], limit: float) -> None:
    counts: dict[str, Counter] = {}
    for path in (path for folder in folders for path in sorted(folder.iterdir())):
        model = lf.read(path).relaxed()
        for found, highs in asked_of(model, limit):
            key = f"HiGHS: {found.question} {path.parent.name}/{path.name} {len(found.flat)}"
            truth = peer_result(key, lambda highs=highs: float(highs()))
            truth = -np.inf if found.question == "center" and truth < -1e-7 else truth
            count = counts.setdefault(found.question, Counter())
            faults = {
                "unverified": not lf.verify(model, found),
                "wrong": optima.wrong_side(found, truth),
            }
            count.update(
                {found.status: 1, "seconds": found.seconds, "unknown": np.isnan(truth)} | faults
            )
            if found.status == "undecided" or any(faults.values()):
                ends = f"{found.value:.8g} {found.bound:.8g}; HiGHS {truth:.8g}"
                print(path.name, found.question, found.reason, ends, *filter(faults.get, faults))
    columns = ("optimal", "infeasible", "unbounded", "undecided", "unverified", "wrong", "unknown")
    header("question", *columns[:5], "past HiGHS's optimum", "HiGHS had none", "seconds")
    for question, count in counts.items():
        row(question, *(int(count[name]) for name in columns), f"{count['seconds']:.0f}")


def _highs_seconds(question: str, w: Arrays, *arguments) -> float:
    """HiGHS can overrun its own limit, so it gets a process that can be ended."""
    options = {"solver": "ipm", "run_crossover": "off", "time_limit": HIGHS_LIMIT}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        start, job = (
            time.perf_counter(),
            pool.apply_async(getattr(optima, question), (w, *arguments), options),
        )
        job.wait(HIGHS_LIMIT)
        return time.perf_counter() - start if job.ready() and np.isfinite(job.get()) else np.inf


def on_real(folder: Path, with_highs: bool) -> None:
    unit = real.unit(folder)
    header(
        "", "status", "value", "bound", "seconds", f"units of {1e3 * unit:.0f} ms", "HiGHS, seconds"
    )

    def case(name: str, question: str, w: Arrays, *arguments) -> None:
        found = getattr(lf, question)(model := real.problem(w), *arguments, time_limit=REAL_LIMIT)
        assert lf.verify(model, found)
        highs = "not run"
        if with_highs:
            seconds = peer_result(f"HiGHS: {name}", lambda: _highs_seconds(question, w, *arguments))
            highs = f"{seconds:.0f}" if seconds < np.inf else f">{HIGHS_LIMIT:g}"
        ends = f"{found.value:.5g}", f"{found.bound:.5g}"
        row(name, found.status, *ends, f"{found.seconds:.1f}", f"{found.seconds / unit:.0f}", highs)

    for plan in ("photons", "protons"):
        w, core = (
            real.dose_plan(folder / f"{plan}.npz", 30),
            real.matrix(folder / f"{plan}.npz")[1]["core"],
        )
        case(
            f"tighten {plan}' core cap from 30",
            "tighten",
            w,
            np.isin(np.arange(len(w.upper)), core) * 1.0,
            0.0,
        )
    case(
        "tighten the tooth's band from 0.06",
        "tighten",
        real.ray_bands(folder / "tooth.npz", 0.06),
        1.0,
        1.0,
    )
    case("repair the tooth at band 0.04", "repair", real.ray_bands(folder / "tooth.npz", 0.04), 1.0)


def workloads(limit: float) -> None:
    header("cost / a plain solve", "project the origin", "center")
    for name in WORKLOADS:
        example, cells = getattr(lf.gallery, name)(seed=SEEDS[0]), []
        plain = median_seconds(lambda example=example: lf.solve(example), 3)
        origin = np.zeros(example.shape[1])
        for found in (
            lf.project(example, origin, time_limit=limit),
            lf.center(example, time_limit=limit),
        ):
            apart = abs(found.value - found.bound) / max(found.value, 1e-300)
            gap = f", gap {apart:.2g}" * (found.status == "undecided")
            cells.append(f"{found.status}{gap}, {found.seconds / plain:.0f}x")
        row(name, *cells)
    scan, rng = lf.gallery.tomography(seed=SEEDS[0]), np.random.default_rng(0)
    rays = rng.choice(np.flatnonzero(scan.lower > 20), 12, replace=False)
    shift = np.bincount(rays, rng.choice([-15.0, 15.0], 12), scan.shape[0])
    found = lf.repair(
        lf.Problem(scan.A, scan.upper + shift, lower=scan.lower + shift, bounds=(0, 1)),
        time_limit=limit,
    )
    hits = np.isin(np.argsort(-abs(found.shifts))[:12], rays).sum()
    print(
        f"\n12 faulty rays: {hits} have the largest shifts; {found.status} in {found.seconds:.0f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="of the real matrices")
    parser.add_argument("--no-highs", action="store_true", help="on the real matrices")
    parser.add_argument("--workloads", action="store_true")
    parser.add_argument(
        "--limit", type=float, default=LIMIT, help="seconds for a model or workload"
    )
    options = parser.parse_args()
    describe_machine(["highspy"])
    if options.models:
        models(options.models, options.limit)
    if options.real:
        on_real(options.real, not options.no_highs)
    if options.workloads:
        workloads(options.limit)


if __name__ == "__main__":
    main()
