"""What each stage and each setting buys: python benchmarks/ablation.py SHARED REAL [PART ...]

alone     the default beside each stage that can decide by itself
without   the cases in which a stage runs, with that stage left out
settings  each setting halved and doubled, on some cases that read it, by priced work

Each core runs one case at a time, on one thread.
"""

import contextlib
import dataclasses
import math
import multiprocessing
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from common import describe_machine, header, row
from linfeas_gpu._engine.log import Tally
from linfeas_gpu._search import stages
from linfeas_gpu._settings import SETTINGS
from linfeas_numpy import _fuser
from systems import suite

LIMIT = 6.0
ALONE = ("lbfgs", "interior_point", "pdhg", "propagation", "active_set")
SAMPLE = 8  # cases for each setting
MATTERS = 1.2  # times the work of some case
CASES = {}


class Run(NamedTuple):
    seconds: float  # infinite if it has not decided
    work: float
    stages: set[str]
    read: set[tuple[str, str]]


def run(case, limit=LIMIT, kept=None, setting=None):
    """Run a case with only the stages that are `kept`, or with a setting changed."""
    read = set()
    work = []
    entered = set()
    names = {type(section): name for name, section in vars(SETTINGS).items()}

    def reading(section, field):
        read.add((names[type(section)], field))
        return object.__getattribute__(section, field)

    def spend(tally, price, sweeps=0, usual=Tally.spend):
        work.append(price)
        usual(tally, price, sweeps)

    def watched(kind):
        def running(stage, usual=kind.run):
            entered.add(kind.name)
            return usual(stage)

        return mock.patch.object(kind, "run", running)

    with contextlib.ExitStack() as stack:
        plan = [stage for stage in stages.STAGES if kept is None or stage.name in kept]
        changes = [mock.patch.object(kind, "__getattribute__", reading) for kind in names]
        changes += [mock.patch.object(Tally, "spend", spend), *map(watched, plan)]
        changes += [mock.patch.object(stages, "STAGES", plan), threadpool_limits(1)]
        if setting is not None:
            section, field, value = setting
            changes.append(mock.patch.dict(vars(getattr(SETTINGS, section)), {field: value}))
            _fuser._loop_of.cache_clear()  # Compiled formulas hold their settings.
            stack.callback(_fuser._loop_of.cache_clear)
        for change in changes:
            stack.enter_context(change)
        start = time.perf_counter()
        found = CASES[case](time_limit=limit)
        seconds = time.perf_counter() - start
    has_ended = np.all(found.status != "undecided") or case == "a fit"
    return Run(seconds if has_ended else math.inf, sum(work), entered, read)


def quicker_of_two(case):
    """A short run is repeated, since the first may have loaded code."""
    first = run(case)
    return first if first.seconds > 1 else min(first, run(case), key=lambda each: each.seconds)


def alone(pool, usual):
    """A stage is stopped once the default is within three times its time, plus 0.1 s."""
    jobs = [
        (case, (min(found.seconds, LIMIT) - 0.1) / 3, {stage})
        for case, found in usual.items()
        for stage in ALONE
        if found.seconds > 0.1
    ]
    header("far behind one stage", "stage", "its seconds", "the default's")
    behind = set()
    for (case, limit, (stage,)), found in zip(jobs, pool.starmap(run, jobs, 1), strict=True):
        if found.seconds < limit:
            behind.add(case)
            row(case, stage, f"{found.seconds:.2g}", f"{usual[case].seconds:.2g}")
    print(f"{len(behind)} of {len(usual)} cases")


def without(pool, usual):
    header("left out", "cases", "undecided", "time, geometric mean", "worst case", "its factor")
    everything = {stage.name for stage in stages.STAGES}
    for stage in sorted(everything):
        cases = [k for k, found in usual.items() if stage in found.stages and found.seconds < LIMIT]
        jobs = [(case, 0.3 + 4 * usual[case].seconds, everything - {stage}) for case in cases]
        times = [found.seconds for found in pool.starmap(run, jobs, 1)]
        factors = {
            case: (min(seconds, limit) + 0.002) / (usual[case].seconds + 0.002)
            for (case, limit, _), seconds in zip(jobs, times, strict=True)
        }
        worst = max(factors, key=factors.get, default="")
        mean = statistics.geometric_mean(factors.values() or [1])
        shown = f"{mean:.2f}", worst, f"{factors.get(worst, 1):.1f}"
        row(stage, len(cases), times.count(math.inf), *shown)


def nearby(value):
    """Halve and double a number, or its distance from 1 where that is what counts."""
    if isinstance(value, tuple):
        return []
    if isinstance(value, float) and 0.6 < value < 1.5 and value != 1:
        return [1 + (value - 1) * factor for factor in (0.5, 2)]
    return [max(1, value // 2) if isinstance(value, int) else value / 2, 2 * value]


def settings(pool, usual):
    header("setting", "cases", "work if halved", "if doubled", "furthest factor", "matters")
    for name, section in vars(SETTINGS).items():
        for field in dataclasses.fields(section):
            readers = [k for k, found in usual.items() if (name, field.name) in found.read]
            cases = [k for k in readers if usual[k].seconds < 0.6]
            cases = cases or [k for k in readers if usual[k].seconds < LIMIT][:2]
            cases = cases[:: -(-len(cases) // SAMPLE) or 1]
            factors = []
            for value in nearby(getattr(section, field.name)) if cases else ():
                jobs = [
                    (k, 0.3 + 3 * usual[k].seconds, None, (name, field.name, value)) for k in cases
                ]
                pairs = zip(pool.starmap(run, jobs, 1), map(usual.get, cases), strict=True)
                factors.append([_factor(*pair) for pair in pairs])
            furthest = max((max(f, 1 / f) for each in factors for f in each), default=1)
            means = [f"{statistics.geometric_mean(each):.2f}" for each in factors] or ["", ""]
            verdict = "untried" if not factors else "yes" if furthest > MATTERS else "no"
            row(f"{name}.{field.name}", len(cases), *means, f"{furthest:.2f}", verdict)


def _factor(found, usual):
    return 3.0 if found.seconds == math.inf else (found.work + 1e-3) / (usual.work + 1e-3)


def main():
    shared, folder, *parts = sys.argv[1:]
    describe_machine()
    CASES.update(suite.cases(Path(shared), Path(folder)))
    with multiprocessing.get_context("fork").Pool() as pool:
        usual = dict(zip(CASES, pool.map(quicker_of_two, CASES, 1), strict=True))
        print("undecided:", [case for case, found in usual.items() if found.seconds == math.inf])
        print(f"the others: {sum(f.seconds for f in usual.values() if f.seconds < LIMIT):.1f} s")
        for part in parts or ("alone", "without", "settings"):
            {"alone": alone, "without": without, "settings": settings}[part](pool, usual)


if __name__ == "__main__":
    main()
