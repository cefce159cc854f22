"""`solve`'s argument `prefer`: its forms, and the second search that it asks for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from linfeas_gpu._device.place.clock import Reason, clock
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.proposals import Multipliers, Proposal
from linfeas_gpu._engine.quotas import chosen
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.prepare import moved
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.stages import search
from linfeas_gpu._search.superiorization import Measure, towards_better
from linfeas_gpu.methods._total_variation import TotalVariation

NO_ROOM_TO_PREFER = " The search for a preferred point needs more than memory_limit."


class Preference:
    """A checked `prefer`. A function gets the caller's array type, wherever the rows are solved."""

    def __init__(self, prefer: Any, problem: Problem) -> None:
        n = problem.shape[1]
        self._home = problem._home
        if isinstance(prefer, TotalVariation):
            if math.prod(prefer.shape) != n:
                raise ValueError(f"prefer has the shape {prefer.shape}, but A has {n:,} columns")
        elif not callable(prefer):
            if not isinstance(prefer, list | tuple) and not getattr(prefer, "ndim", 0):
                raise TypeError(
                    f"prefer must be a TotalVariation, a vector or a function; got {prefer!r:.60}"
                )
            with self._home.space.activate():
                given = problem._columns.aligned("prefer", prefer)
                prefer = checks.finite_vector("prefer", given, n, self._home.space, "column")
        self._prefer = prefer

    def measure(self, session: Session) -> Measure:
        if isinstance(self._prefer, TotalVariation):
            return partial(self._prefer._smoothed, session.space.xp)
        if callable(self._prefer):
            return partial(self._called, session)
        c = moved(self._prefer, self._home.space, session.space)
        return lambda x, _: (c @ x, c)

    def _called(self, session: Session, x: Array, _: Array) -> tuple[Array, Array]:
        space = session.space
        n = x.shape[0]
        with session.group.together():
            returned = self._prefer(self._home.give_back(x, space))
            if not isinstance(returned, tuple | list) or len(returned) != 2:
                raise TypeError("prefer(x) must return a value and its gradient")
            gradient = checks.real_array("prefer's gradient", returned[1], space)
            if math.prod(gradient.shape) != n:
                raise ValueError(
                    f"prefer's gradient has the shape {tuple(gradient.shape)}, not ({n},)"
                )
            return space.zero + float(returned[0]), space.xp.reshape(gradient, (n,))


def preferred(loop: Loop, system: System, first: Outcome, measure: Measure) -> tuple[Outcome, str]:
    """Return a better solution than the first, or else that one; and what to say of it."""
    x = first.point.x
    zero = system.space.zero

    def iterates() -> Iterator[Proposal]:
        plain = chosen(system, x) if system.quotas else system
        plain.widen()
        nearly = yield from towards_better(plain, x, measure)
        proposals = search(plain, nearly).proposals()
        yield from (each for each in proposals if not isinstance(each, Multipliers))

    loop.ends_by_itself = True
    second = first if loop.stopped else loop.again().run(iterates())
    clock().stop_watching()
    before, after = system.operator.team.read(*(measure(v, zero)[0] for v in (x, second.point.x)))
    if second.reason is Reason.CONVERGED and after < before:
        return second, f" The preferred measure fell from {before:.4g} to {after:.4g}."
    remark = (
        " The search for a preferred point was cut short."
        if loop.stopped
        else " No better point was found."
    )
    return replace(first, history=second.history), remark
