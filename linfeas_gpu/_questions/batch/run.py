"""One call of a batch: its chunks, its ranks, its clock, and the cases that are left over.

Batched steps work on a chunk, and batched judges pass what they can. Each other case, such as one
that needs a certificate, goes to the single question, which starts from where the steps ended.
"""

import bisect
import contextlib
import math
import time
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.memory import require, search_footprint
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_case import PerCase, count_of
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.prepare import build_system, moved, open_operator
from linfeas_gpu._ranks.group import join
from linfeas_gpu._records.batch import Batch
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._search.batched.cases import Cases
from linfeas_gpu._show.progress import Bar, wanted

_CHUNK = 2**25  # numbers that the cases of a chunk may hold between them


class Settings(NamedTuple):
    tol: Any
    time_limit: Any
    backend: str | None
    progress: bool | None
    comm: Any
    memory_limit: Any


class Worked(NamedTuple):
    """What the batched steps made of a chunk. Every array has a row or a number for each case."""

    passed: Array
    x: Array
    evidence: dict[str, Array]


class Job(ABC):
    """One of the three questions. `given` holds the arguments that may differ by case."""

    success: ClassVar[str]
    problem: Problem
    given: dict[str, PerCase]
    system: System
    options: Options
    backend = ""
    steps: Any = None  # the batched method, as `prepare` has set it up

    @abstractmethod
    def prepare(self, count: int) -> int:
        """Do what all cases share. Return about how many numbers a case at work holds."""

    @abstractmethod
    def work(self, first: int, last: int) -> Worked: ...

    @abstractmethod
    def single(self, k: int, x: Array | None, evidence: dict[str, Array], **options: Any) -> Any:
        """Put one case to the ordinary question."""

    @abstractmethod
    def record(self, x: Array, evidence: dict[str, Array]) -> Any:
        """Return the ordinary answer to a case that has passed."""

    def sides(self, problem: Problem, b: Any, lower: Any) -> dict[str, PerCase]:
        both = ("b", b, problem.upper, math.inf), ("lower", lower, problem.lower, -math.inf)
        return {
            name: PerCase(
                name, own if given is None else given, problem._rows, problem.shape[0], absent
            )
            for name, given, own, absent in both
        }

    def cases(self, first: int, last: int) -> Cases:
        space = self.system.space
        lower, upper = (self.given[name].chunk(first, last, space) for name in ("lower", "b"))
        crossed = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
        if (place := space.first(space.xp.reshape(crossed, (-1,)))) is not None:
            k, i = divmod(place, crossed.shape[1])
            raise ValueError(
                f"in case {first + k}, the sides of {self.problem._label('row', i)} cross"
            )
        return Cases(self.system, lower, upper)

    def one(self, name: str, k: int) -> Array:
        space = self.problem._home.space
        with space.activate():
            return self.given[name].chunk(k, k + 1, space)[0, :]


class _Chunk(NamedTuple):
    first: int
    x: Array
    status: Array
    evidence: dict[str, Array]
    singles: dict[int, Any]


def run(job: Job, settings: Settings) -> Batch:
    started = time.monotonic()
    problem = job.problem
    chunks = list[_Chunk]()
    home = problem._home
    space = problem._home.space
    job.options = options = Options.checked(
        problem, settings.tol, 0.0, None, settings.time_limit, None, settings.memory_limit
    )
    count = count_of(job.given)
    deadline = started + options.time_limit
    with contextlib.ExitStack() as stack:
        stack.enter_context(space.activate())
        group = join(stack, settings.comm)
        mine = [count * (group.rank + k) // group.size for k in (0, 1)]
        bar = Bar("solving", bool(settings.progress))
        shown = wanted(settings.progress) and not group.rank
        stack.callback(bar.close)
        with group.together():
            operator, job.backend = open_operator(
                stack, problem.A, home, settings.backend, group.local_rank, None, problem._kept
            )
            job.system, reason, first = (
                build_system(problem, operator, options.tol, 0.0)[0],
                "",
                mine[0],
            )
            operator.deadline = deadline
            try:
                answers = 16 * count * problem.shape[1]
                needed = answers + search_footprint(problem.shape, optimising=True)
                require(needed, options.memory_limit)
                numbers = min(_CHUNK, (options.memory_limit - answers) / 16)
                size = max(1, int(numbers // job.prepare(mine[1] - first)))
                while first < mine[1]:
                    operator.poll()
                    chunks.append(chunk := _worked(job, first, last := min(first + size, mine[1])))
                    first = last
                    for place in np.flatnonzero(chunk.status == "undecided").tolist():
                        if shown:
                            bar.show((chunk.first + place - mine[0]) / (mine[1] - mine[0]))
                        operator.poll()
                        _singly(job, chunk, place, settings, deadline)
                    if shown:
                        bar.show(
                            (first - mine[0]) / (mine[1] - mine[0]), f"{first:,} of {count:,} cases"
                        )
            except (Stop, KeyboardInterrupt) as cause:
                reason = cause.args[0] if isinstance(cause, Stop) else "interrupted"
            left = mine[1] - first
            start = space.clip(space.full((left, problem.shape[1]), 0.0), problem.lo, problem.hi)
            chunks.append(_Chunk(first, start, np.full(left, "undecided", "U10"), {}, {}))
        if settings.comm is not None:
            sent = [
                c._replace(x=to_host(c.x), evidence={k: to_host(v) for k, v in c.evidence.items()})
                for c in chunks
            ]
            counts, parts = zip(*settings.comm.allgather((count, sent)), strict=True)
            if len(set(counts)) > 1:
                raise ValueError(
                    "every MPI rank must pass all the cases, which are then shared out"
                )
            chunks = [
                c._replace(
                    x=space.asarray(c.x),
                    evidence={k: space.asarray(v) for k, v in c.evidence.items()},
                )
                for part in parts
                for c in part
            ]
        x = home.give_back(space.xp.concat([chunk.x for chunk in chunks]), space, job.system.single)
    chunks = [chunk._replace(x=None) for chunk in chunks if len(chunk.status)]
    job.steps = None  # What is on the device is not needed for the records.
    del job.system

    def case(k: int) -> Any:
        first, _, status, evidence, singles = chunks[
            bisect.bisect([c.first for c in chunks], k) - 1
        ]
        if k - first in singles:
            return singles[k - first]
        if status[k - first] == "undecided":
            found = job.single(k, None, {}, tol=settings.tol, time_limit=0, progress=False)
            return (
                replace(found, reason=reason)
                if reason and hasattr(found, "reason") and found.status == "undecided"
                else found
            )
        with space.activate():
            return job.record(x[k, :], {name: v[k - first, ...] for name, v in evidence.items()})

    status = np.concatenate([np.array([], "U10"), *(chunk.status for chunk in chunks)])
    many = Batch(x, status, case, time.monotonic() - started, job.backend)
    many._multipliers = partial(_multipliers, chunks, problem)
    return many


def _multipliers(chunks: list[_Chunk], problem: Problem) -> Array:
    space = problem._home.space
    p = problem.shape[0]
    with space.activate():
        parts = [space.full((0, p), 0.0)]
        for chunk in chunks:
            y = chunk.evidence.get("y")
            parts.append(space.full((len(chunk.status), p), 0.0) if y is None else y)
            for place, found in chunk.singles.items():
                if found.multipliers is not None:
                    parts[-1][place, :] = checks.real_array("y", found.multipliers, space)
        return space.xp.concat(parts)


def _worked(job: Job, first: int, last: int) -> _Chunk:
    passed, x, evidence = job.work(first, last)
    there = job.system.space
    here = job.problem._home.space
    status = np.where(there.to_host(passed), job.success, "undecided").astype("U10")
    x = there.xp.where(there.xp.isfinite(x), x, 0.0)
    return _Chunk(
        first,
        moved(x, there, here),
        status,
        {k: moved(v, there, here) for k, v in evidence.items()},
        {},
    )


def _singly(job: Job, chunk: _Chunk, place: int, settings: Settings, deadline: float) -> None:
    space = job.problem._home.space
    evidence = {k: v[place, ...] for k, v in chunk.evidence.items()}
    options = {"tol": settings.tol, "backend": settings.backend, "progress": False}
    options["memory_limit"] = settings.memory_limit
    left = max(0.0, deadline - time.monotonic())
    found = job.single(chunk.first + place, chunk.x[place, :], evidence, time_limit=left, **options)
    chunk.singles[place], chunk.status[place] = found, str(found.status)
    chunk.x[place, :] = checks.real_array("x", found.x, space)
    if found._interrupted:
        raise KeyboardInterrupt
