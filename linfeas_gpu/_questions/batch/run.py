"""One call of a batch: its chunks, its ranks, its clock, and the cases that are left over.

Batched steps work on a chunk, and batched judges pass what they can. Each other case, such as one
that needs a certificate, goes to the single question, which starts from where the steps ended.
"""

import bisect
import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, poll, reason_of
from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._engine.memory import require, search_footprint
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_case import PerCase, count_of
from linfeas_gpu._records.batch import Batch
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.prepare import build_system, moved
from linfeas_gpu._run.run import checked_options
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.batched.cases import Cases
from linfeas_gpu._show.progress import Bar, wanted

_CHUNK = 2**25  # numbers that the cases of a chunk may hold between them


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
    tol: float
    backend = ""
    steps: Any = None  # the batched method, as `prepare` has set it up

    @abstractmethod
    def prepare(self, count: int) -> int:
        """Do what all cases share. Return about how many numbers a case at work holds."""

    @abstractmethod
    def work(self, first: int, last: int) -> Worked: ...

    @abstractmethod
    def single(self, k: int, x: Array | None, evidence: dict[str, Array], options: Options) -> Any:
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


def run_batch(job: Job, keywords: Mapping[str, Any]) -> Batch:
    problem = job.problem
    home = problem._home
    space = home.space
    count = count_of(job.given)
    with checked_options(keywords) as options, space.activate():
        group = options.group
        mine = range(*(count * (group.rank + k) // group.size for k in (0, 1)))
        alone = options.unseen(group=group.by_itself())
        with group.together():
            chunks, reason = _worked_through(job, mine, count, alone, options)
        if group.comm is not None:
            chunks = _of_all_ranks(chunks, count, group.comm, space)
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
            found = job.single(k, None, {}, alone.but(deadline=0.0, backend=None))
            return (
                replace(found, reason=reason)
                if reason and hasattr(found, "reason") and found.status == "undecided"
                else found
            )
        with space.activate():
            return job.record(x[k, :], {name: v[k - first, ...] for name, v in evidence.items()})

    status = np.concatenate([np.array([], "U10"), *(chunk.status for chunk in chunks)])
    many = Batch(x, status, case, time.monotonic() - options.started, job.backend)
    many._multipliers = partial(_multipliers, chunks, problem)
    return many


def _worked_through(
    job: Job, mine: range, count: int, alone: Options, given: Options
) -> tuple[list[_Chunk], Reason | None]:
    """Return this rank's chunks, the last of them for the cases that were not reached."""
    problem = job.problem
    n = problem.shape[1]
    chunks: list[_Chunk] = []
    reason = None
    first = mine.start
    bar = Bar("solving", bool(given.progress))
    is_shown = wanted(given.progress) and not given.group.rank

    def show(case: int) -> None:
        poll()
        if is_shown:
            bar.show((case - mine.start) / len(mine), f"{case:,} of {count:,} cases")

    with Session(problem, alone) as session, contextlib.closing(bar):
        session.clock.stop_watching()
        session.open({})
        job.backend = session.backend
        job.system = build_system(problem, session.operator, session.tol, 0.0)[0]
        job.tol = session.tol
        session.clock.watch()
        try:
            answers = 16 * count * n
            require(answers + search_footprint(problem.shape, optimising=True), alone.memory_limit)
            numbers = min(_CHUNK, (alone.memory_limit - answers) / 16)
            size = max(1, int(numbers // job.prepare(len(mine))))
            while first < mine.stop:
                show(first)
                last = min(first + size, mine.stop)
                chunks.append(chunk := _worked(job, first, last))
                first = last
                for place in np.flatnonzero(chunk.status == Status.UNDECIDED).tolist():
                    show(chunk.first + place)
                    _singly(job, chunk, place, alone)
        except STOPS as cause:
            reason = reason_of(cause)
    space = problem._home.space
    left = mine.stop - first
    start = space.clip(space.full((left, n), 0.0), problem.lo, problem.hi)
    return [*chunks, _Chunk(first, start, np.full(left, "undecided", "U10"), {}, {})], reason


def _of_all_ranks(chunks: list[_Chunk], count: int, comm: Any, space: Space) -> list[_Chunk]:
    def converted(chunk: _Chunk, convert: Callable[[Array], Array]) -> _Chunk:
        evidence = {name: convert(v) for name, v in chunk.evidence.items()}
        return chunk._replace(x=convert(chunk.x), evidence=evidence)

    counts, parts = zip(
        *comm.allgather((count, [converted(c, to_host) for c in chunks])), strict=True
    )
    if len(set(counts)) > 1:
        raise ValueError("every MPI rank must pass all the cases, which are then shared out")
    return [converted(chunk, space.asarray) for part in parts for chunk in part]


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


def _singly(job: Job, chunk: _Chunk, place: int, options: Options) -> None:
    space = job.problem._home.space
    evidence = {k: v[place, ...] for k, v in chunk.evidence.items()}
    found = job.single(chunk.first + place, chunk.x[place, :], evidence, options)
    chunk.singles[place], chunk.status[place] = found, str(found.status)
    chunk.x[place, :] = checks.real_array("x", found.x, space)
    if found._interrupted:
        raise KeyboardInterrupt
