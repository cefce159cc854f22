"""This checkout beside another: python benchmarks/beside.py OTHER SHARED REAL [GROUP ...]

OTHER is a checkout of another commit. Each group runs in one and then in the other, in a process of
its own. With OTHER as "-", this checkout runs alone.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import linfeas_gpu as lf
import real
from common import WORKLOADS, header, row, without_highs
from judges import Arrays
from limits import ENERGY, GENERATED, family

solve = partial(lf.solve, time_limit=30)


def gallery(shared, folder):
    for name in WORKLOADS:
        problem = getattr(lf.gallery, name)(seed=101)
        yield name, partial(solve, problem)
        if name in ("tomography", "dose"):
            yield f"project {name}", partial(lf.project, problem, np.zeros(problem.shape[1]))


def plans(shared, folder):
    for name, caps in (("photons", (25, 11.82, 11.58)), ("protons", (25, 14.1, 13.82))):
        for cap in caps:
            yield (
                f"{name} {cap}",
                partial(solve, real.problem(real.dose_plan(folder / f"{name}.npz", cap))),
            )
        plan = real.dose_plan(folder / f"{name}.npz", 30)
        yield (
            f"tighten {name}",
            partial(lf.tighten, real.problem(plan), plan.upper == 30, time_limit=60),
        )


def tooth(shared, folder):
    def at(band):
        return real.problem(real.ray_bands(folder / "tooth.npz", band))

    for band in (0.06, 0.056, 0.055):
        yield f"tooth {band}", partial(solve, at(band))
    yield "tighten tooth", partial(lf.tighten, at(0.06), 1, 1, time_limit=60)
    yield "repair tooth", partial(lf.repair, at(0.04), time_limit=60)


def families(shared, folder):
    for name in GENERATED + ENERGY:
        for room in (1.01, 0.99):
            yield f"{name} {room}", partial(solve, real.problem(family(shared, name, room)))


def models(shared, folder):
    for name, ask in [
        ("netlib", lf.solve),
        ("infeasible", lf.solve),
        ("large", lf.solve),
        ("infeasible", lf.repair),
        (
            "netlib",
            lambda problem, **options: lf.project(problem, np.zeros(problem.shape[1]), **options),
        ),
    ]:
        problems = [
            real.problem(Arrays.of(lf.read(path))) for path in sorted((shared / name).iterdir())
        ]
        label = getattr(ask, "__name__", "").replace("<lambda>", "project")
        yield (
            f"{label} {name}",
            lambda problems=problems, ask=ask: [ask(p, time_limit=5) for p in problems],
        )


GROUPS = {group.__name__: group for group in (gallery, plans, tooth, families, models)}


def measure(group, shared, folder):
    without_highs()
    for name in GENERATED:  # Compiled code is warm.
        lf.solve(real.problem(family(shared, name, 0.99, 0.05, 1)), time_limit=5)
    for name, call in GROUPS[group](shared, folder):
        times = []
        while sum(times) < 5 and len(times) < 5:  # The first run may compile.
            start = time.perf_counter()
            found = call()
            times.append(time.perf_counter() - start)
        statuses = [str(each.status) for each in (found if isinstance(found, list) else [found])]
        verdict = statuses[0] if len(statuses) == 1 else f"{statuses.count('undecided')} undecided"
        print(json.dumps([name, min(times), verdict]), flush=True)


def in_checkout(root, group, folders):
    path = os.pathsep.join(map(str, (root, root / "backends")))
    command = [sys.executable, __file__, "--measure", *folders, group]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": path}, stdout=subprocess.PIPE, check=True
    )
    # HiGHS prints a banner among our lines.
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith(b"[")]


def main():
    other, shared, folder, *groups = sys.argv[1:]
    if other == "--measure":
        return measure(groups[0], Path(shared), Path(folder))
    roots = [Path(__file__).resolve().parents[1], *[Path(other).resolve()] * (other != "-")]
    ratios = []
    header("seconds", *("here", "there")[: len(roots)])
    for group in groups or GROUPS:
        runs = [in_checkout(root, group, (shared, folder)) for root in roots]
        for each in zip(*runs, strict=True):
            row(each[0][0], *(f"{taken:.3g}, {verdict}" for _, taken, verdict in each))
            ratios.append(each[0][1] / each[-1][1])
    print(f"\nhere / there, in the geometric mean: {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
