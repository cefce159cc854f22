"""What the stages of a question with an optimum share."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.farkas import topped_up
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.scheduler import Stage, schedule
from linfeas_gpu._search.search import Search

_LARGEST_COPY = 2**23  # positions in a matrix that may be copied to a dense one


class Estimate(NamedTuple):
    """A first-order method's guess at the optimum. Its point misses some rows by a little."""

    x: Array
    t: float
    y: Array  # for unit rows
    pressed: int  # how many rows have a multiplier
    violation: float  # a typical one, of the rows as they have shifted
    dual: float  # a typical multiplier


def gained(search: Search, end: Iterate | None) -> Iterate:
    """Return what a search on the side has to offer: its point, and any certificate as a bound."""
    x, y = (search.x, None) if end is None else (end.x, end.certificate)
    return Iterate(x, 0.0, complete=False, promising=True, multipliers=y)


class Optimisation:
    def __init__(
        self,
        bracket: Bracket,
        x: Array,
        stages: Sequence[Callable[[Optimisation], Stage]],
        for_a_solution: Sequence[Callable[[Search], Stage]],
    ) -> None:
        self.bracket, self.question, self.x0 = bracket, bracket.question, x
        self.system, self.objective = self.question.system, self.question.objective
        self.stages, self.for_a_solution = stages, for_a_solution
        self.has_t = self.objective.rates is not None
        self.moves_sides = bool(self.objective.prices or self.objective.softness)
        #: A point in what cannot move, once there is one. Until then no optimum is sought.
        self.x: Array | None = None
        self.estimate: Estimate | None = None
        self.y0: Array | None = None  # the multipliers of an answer to a similar question
        #: Whether the value has grown as if it had no end.
        self.runs_away = self.question.endless
        #: What stages have worked out for the system alone. The next linear form may take it over.
        self.prepared: dict[str, Any] = {}
        self._began = self.system.tally.work

    @property
    def work(self) -> float:
        return self.system.tally.work - self._began

    def iterates(self) -> Iterator[Iterate]:
        return schedule([make(self) for make in self.stages], self.system.tally, math.inf, True)

    @cached_property
    def newton(self) -> tuple[Block | None, NewtonSystems]:
        """A small system with no factorisation of its own is copied to a dense one that has."""
        if "newton" not in self.prepared:
            self.prepared["newton"] = self._analysed()
        found: tuple[Block | None, NewtonSystems] = self.prepared["newton"]
        return found

    def _analysed(self) -> tuple[Block | None, NewtonSystems]:
        system, systems = self.system, NewtonSystems(self.system)
        p, n = system.operator.total_rows, system.operator.shape[1]
        if systems.direct or p * n > _LARGEST_COPY or not p:
            return None, systems
        block = Block(system, system.rows.inverse_norms > 0)
        return block, NewtonSystems(block.system)

    def t_at(self, x: Array) -> float:
        return self.question.value_at(x) if self.has_t else 0.0

    def offered(self, x: Array, t: float, y: Array, distance: float, hold: bool = False) -> Iterate:
        """Return the iterate for a point, and for multipliers in the caller's scaling."""
        if self.objective.anchor is None and not hold:
            y = topped_up(self.system, self.objective, y, x, t)
        return Iterate(x, distance, False, promising=True, multipliers=y, hold=hold)

    def search(
        self, system: System, x: Array, work: float, nested: bool = False, logged: bool = False
    ) -> Search:
        return Search(system, system.project(x), self.for_a_solution, work, nested, logged)

    def solved(
        self, system: System, x: Array, work: float, nested: bool
    ) -> Generator[Iterate, None, None]:
        """Solve within the work. A solution is a better value, and a certificate a better bound."""
        search = self.search(system, x, work, nested)
        yield gained(search, (yield from search.deciding()))

    def aimed(self, x: Array, estimate: float, retreat: float, work: float) -> Iterator[Iterate]:
        """Solve for a point that attains nearly the estimate.

        With a t, `retreat` is the part of the way back to the best value at which to aim.
        """
        bracket, system = self.bracket, self.question.hard
        nested = math.isfinite(estimate)  # A mere estimate is not worth the dearer proofs.
        if self.has_t:
            estimate = min(estimate, bracket.proof.proved)
            back = max(0.9 * bracket.gap * abs(estimate), retreat * (estimate - bracket.value))
            if not bracket.value < estimate - back < math.inf:
                return
            system = self.question.moved(x, estimate - back)
        elif not nested:
            # Newton steps can drift along an optimal face, to where rounding exceeds tol.
            proved = bracket.proof.proved
            level = proved - self.question.sense * bracket.gap * abs(proved) / 2
            if (capped := self.question.attaining(level)) is not None:
                if end := (yield from self.search(capped, self.x0, work, True).deciding()):
                    yield Iterate(end.x, 0.0, complete=False, promising=True)
                return
        yield from self.solved(system, x, work, nested)

    def retreating(self, x: Array, work: float) -> Iterator[Iterate]:
        """Solve just under the bound, and ever further back. Each solve moves one end."""
        for retreat in (0.0, 0.1, 0.0, 0.3, 0.0, 0.5, 0.0):
            if self.has_t and math.isfinite(self.bracket.width) and not self.bracket.closed():
                yield from self.aimed(x, math.inf, retreat, work)


class OptimumStage(Stage):
    def __init__(self, shared: Optimisation) -> None:
        self.shared, self.system, self.bracket = shared, shared.system, shared.bracket
