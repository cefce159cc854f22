"""`linfeas backends --check`: known cases and the workloads on every backend, as a report."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import platform
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata

import numpy as np

import linfeas_gpu as lf
from linfeas_gpu._cli.probes import OTHERS, measured_rates
from linfeas_gpu._inputs import registry
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.prepare import build_system, open_operator

_PACKAGES = (
    "linfeas-gpu",
    "numpy",
    "scipy",
    "numba",
    "llvmlite",
    "pymetis",
    "qdldl",
    "array-api-compat",
)
_WORKLOADS = ("dense", "scattered", "tomography", "dose", "separation")


def _cases() -> Iterator[tuple[str, Problem, str]]:
    """Yield small problems in every layout and precision, with their true verdicts."""
    from scipy import sparse

    rng = np.random.default_rng(0)
    for p, n in ((300, 20), (12, 400)):
        entries = (rng.standard_normal((p, n)) * (rng.random((p, n)) < 0.5)).round(2)
        entries[-1] = -entries[0]
        b = entries @ rng.random(n) + 0.5
        forms = {"C order": np.array, "F order": np.asfortranarray, "CSR": sparse.csr_array}
        for (layout, form), dtype in itertools.product(forms.items(), ("float64", "float32")):
            for verdict, shift in (("feasible", 0), ("infeasible", 2)):
                sides = b - shift * (np.arange(p) == 0)
                problem = Problem(form(entries.astype(dtype)), sides, bounds=(0, 1))
                yield f"{p} x {n}, {layout}, {dtype}", problem, verdict


def _brief(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]


def _attempt(ask: Callable[[], bool]) -> str:
    try:
        return "right" if ask() else "wrong"
    except Exception as error:
        return _brief(error)


def _verdict(problem: Problem, backend: str) -> tuple[str, float]:
    """Return the verdict, rechecked on the host, or else what went wrong; and the seconds."""
    try:
        result = lf.solve(problem, backend=backend, time_limit=120, progress=False)
    except Exception as error:
        return _brief(error), math.nan
    true = result.status == "undecided" or lf.verify(problem, result)
    return f"{result.status}{'' if true else ', FALSE'}", result.seconds


def _rate(problem: Problem, backend: str) -> float:
    """Return the GB/s of a sweep at the start, where no row can be passed over."""
    A = problem.A
    times = []
    with contextlib.ExitStack() as stack:
        operator, _ = open_operator(stack, A, problem._home, backend)
        system = build_system(problem, operator, 0.0, 0.0)[0]
        x = system.project(system.space.full(A.shape[1], 0.0))
        for _ in range(5):
            sweeper = operator.sweeper(system.rows)
            operator.space.synchronize()
            start = time.perf_counter()
            operator.team.read(sweeper.sweep(x).distance)
            times.append(time.perf_counter() - start)
    size: int = A.nbytes if isinstance(A, np.ndarray) else A.data.nbytes + A.indices.nbytes
    return size / min(times) / 1e9


def check(size: float, say: Callable[[str], None]) -> bool:
    """Print the report in Markdown. Return whether every verdict was right."""
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    names = [name for name in installed if name in _PACKAGES or name.startswith(("cupy", "nvidia"))]
    say(f"- Python {platform.python_version()} on {platform.platform()}, {os.cpu_count()} cores")
    say("- " + ", ".join(f"{name} {installed[name]}" for name in sorted(names)))
    backends = []
    right = True
    for name, reason in registry.availability().items():
        say(
            f"- {name}: {f'unavailable: {reason}' if reason else registry.named(name)._described()}"
        )
        backends += [name] * (reason is None)
    for backend in backends:
        found = [(name, _verdict(problem, backend)[0], true) for name, problem, true in _cases()]
        found += [(name, _attempt(partial(ask, backend)), "right") for name, ask in OTHERS.items()]
        wrong = [f"  - {name}: {said}, not {true}" for name, said, true in found if said != true]
        say(
            "\n".join(
                [f"- {backend}: {len(found) - len(wrong)} of {len(found)} cases right", *wrong]
            )
        )
        right &= not wrong
    say("\n| seconds for one | backend | assumed | measured |\n" + "|---" * 4 + "|")
    for backend in backends:
        try:
            assumed, measured = measured_rates(backend, size)
        except Exception as error:
            say(f"| | {backend} | | {_brief(error)} |")
            right = False
            continue
        for name, *both in zip(assumed._fields, assumed, measured, strict=True):
            say("| {} | {} | {:.1e} | {:.1e} |".format(name, backend, *both))
    say(
        "\n| workload | backend | verdict | seconds, with any upload | sweep, GB/s |\n"
        + "|---" * 5
        + "|"
    )
    for name in _WORKLOADS:
        problem = getattr(lf.gallery, name)(size)
        for backend in backends:
            verdict, seconds = [_verdict(problem, backend) for _ in range(2)][-1]  # once compiled
            rate = f"{_rate(problem, backend):.1f}" if math.isfinite(seconds) else ""
            say(f"| {name} | {backend} | {verdict} | {seconds:.3g} | {rate} |")
            right &= verdict == "feasible"
    return right
