"""One search: the state that its stages share, and the course that it takes.

Feasibility is optimisation with no objective, so the same state and the same stages serve both. A
stage yields candidates and progress records. The search keeps the best or the latest of each kind,
and that is all that one stage ever learns of another.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import AllRows, Block
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point, Proposal, Ray
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate, check_point
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.scheduler import Scheduler, Task
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.search
_STAGNANT_CONTRACTION = 0.8  # Lower seeks certificates sooner, and more often in vain.
_LARGEST_DENSE_COPY = 2**23  # Positions copied for exact Newton steps, against memory.
_SLIGHT_GAP = 1e-2  # Of tol. A certificate with less is taken for rounded data.


class Estimate(NamedTuple):
    """A progress record: a first-order method's guess at the minimiser and its active set."""

    x: Array
    t: float
    active: int  # how many rows have a multiplier
    violation: float  # a typical one among those rows
    dual: float  # a typical multiplier
    sweeps: int  # that the method has taken
    #: The projected gradient beside the violations. At zero they are a Farkas vector.
    stationarity: float = math.inf
    #: The part of f that the method's latest steps have left.
    contraction: float = 0.0

    @property
    def f(self) -> float:
        return self.active * self.violation**2 / 2

    @property
    def stagnant(self) -> bool:
        """Whether f has levelled off above zero, as it does if there is no solution."""
        slow = self.contraction > _STAGNANT_CONTRACTION
        return slow and self.stationarity < _TUNED.stagnant_gradient


#: What a stage yields. None marks a place where it can be paused.
Steps = Iterator[Proposal | Estimate | None]
#: How a search on the side ends: with a solution, with a certificate, or with neither.
Decision = Point | Multipliers | None


class Factorable(NamedTuple):
    """Some rows, or all, and the Newton systems on them."""

    block: AllRows
    systems: NewtonSystems


@dataclass
class Reusable:
    """What has been worked out for the system alone. The next linear objective takes it over."""

    system: System | None = None
    factorable: Factorable | None = None
    polytope: Any = None
    has_solution: bool = False


class Turn(NamedTuple):
    """A place in the opening: one run of a stage with no rival, while it needs less than this."""

    stage: type[Stage]
    most_need: float = math.inf


class Plan(NamedTuple):
    stages: Sequence[type[Stage]]
    opening: Callable[[Search], Sequence[Turn]] = lambda _: ()
    #: These run once the verdict is at hand, to improve the point that comes with it.
    ending: Sequence[type[Stage]] = ()


class Search:
    """A search of a system: for a solution, or with a bracket, for its question's optimum.

    Parameters
    ----------
    work
        The most that it may spend.
    quick
        Whether to leave out the dearer ways to a proof, because the search only serves a guess.
    logged
        Whether its stages appear in the log under their own names.

    Attributes
    ----------
    best
        The iterate with the least proximity function.
    start
        Where an optimisation starts: the last point of the opening.
    estimate, ray
        The latest that any stage has yielded, or None.
    """

    def __init__(
        self,
        system: System,
        x: Array,
        plan: Plan,
        bracket: Bracket | None = None,
        *,
        work: float = math.inf,
        quick: bool = False,
        logged: bool = True,
    ) -> None:
        self.system = system
        self.x0 = x
        self.plan = plan
        self.bracket = bracket
        self.objective = Objective() if bracket is None else bracket.criterion.objective
        self.quick = quick
        self.logged = logged
        self.reusable = Reusable()
        #: The multipliers of an answer to a similar question.
        self.y0: Array | None = None
        self.best = Iterate(x, math.inf)
        self.start = x
        self.estimate: Estimate | None = None
        self.ray: Ray | None = None
        self._allowed_work = work
        self._began = system.tally.work
        self._scheduler = Scheduler(system.tally, self.work_left, self._is_done, logged)
        self._slight_certificate: Array | None = None

    @property
    def work(self) -> float:
        return self.system.tally.work - self._began

    def work_left(self) -> float:
        return self._allowed_work - self.work

    @cached_property
    def newton(self) -> NewtonSystems:
        return NewtonSystems(self.system)

    @property
    def factorable(self) -> Factorable:
        """An optimum needs accurate steps, so a small system that has no factors is copied."""
        if self.reusable.factorable is None:
            system = self.system
            found = Factorable(AllRows(system), self.newton)
            positions = system.operator.total_rows * system.operator.shape[1]
            copyable = self.bracket is not None and 0 < positions <= _LARGEST_DENSE_COPY
            if copyable and not found.systems.direct:
                block = Block(system, system.rows.inverse_norms > 0)
                found = Factorable(block, NewtonSystems(block.system))
            self.reusable.factorable = found
        return self.reusable.factorable

    def evaluated(self, x: Array) -> Iterate:
        """Sweep a point, and return its progress record."""
        system = self.system
        system.count_sweep()
        sweep = system.sweeper.sweep(x)
        squares, distance, squared_norm = system.operator.team.read(
            sweep.squares, sweep.distance, x @ x
        )
        return Iterate(x, distance, f=squares / 2, squared_norm=squared_norm)

    def certificate(self, y: Array | None) -> Iterator[Multipliers]:
        """Yield a Farkas vector that was found for unit rows, if one was."""
        if y is not None:
            yield Multipliers(y * self.system.rows.inverse_norms, self.best.x)

    def on_the_side(
        self, system: System, x: Array, work: float, quick: bool = False, logged: bool = False
    ) -> Search:
        """Return a search for a solution of another system, by the same plan."""
        return Search(system, system.project(x), self.plan, work=work, quick=quick, logged=logged)

    def successor(self, system: System, x: Array, bracket: Bracket | None = None) -> Search:
        """Return a search that carries this one on, on a system that stands for its own."""
        work = self.work_left()
        return Search(
            system, x, self.plan, bracket, work=work, quick=self.quick, logged=self.logged
        )

    def proposals(self) -> Iterator[Proposal]:
        return (proposal for proposal in self.steps() if proposal is not None)

    def steps(self) -> Iterator[Proposal | None]:
        """Take the opening, share the work, and take the ending. Yield None at each pause."""
        stages = {kind: kind(self) for kind in self.plan.stages}
        for turn in self.plan.opening(self):
            if turn.stage in stages and not self._needs_no_refining():
                for proposal in self._kept(
                    self._scheduler.alone(stages[turn.stage], turn.most_need)
                ):
                    if isinstance(proposal, Point):
                        self.start = proposal.x
                    yield proposal
        yield from self._kept(self._scheduler.share(list(stages.values())))
        if self._slight_certificate is not None:
            yield Multipliers(self._slight_certificate, self.best.x)
        elif self.bracket is not None and self.bracket.closed():
            yield from self._ending()

    def deciding(self) -> Generator[Iterate | None, None, Decision]:
        """Search for another's sake, to whom these iterates are only a sign of life."""
        system = self.system
        for proposal in self.steps():
            if isinstance(proposal, Multipliers):
                return proposal
            if isinstance(proposal, Iterate):
                yield Iterate(proposal.x, proposal.distance, complete=False)
                if not (proposal.complete and proposal.distance <= system.reach):
                    continue
            if isinstance(proposal, Iterate | Point) and check_point(system, proposal.x).feasible:
                return Point(proposal.x)
            if proposal is None:
                yield None
        return None

    def pausing(self) -> Generator[None, None, Decision]:
        """Decide a system whose points would mean nothing to the caller, and yield only pauses."""
        steps = self.deciding()
        while True:
            try:
                if next(steps) is None:
                    yield None
            except StopIteration as end:
                decision: Decision = end.value
                return decision

    def decided(self) -> Decision:
        """Decide in one go."""
        steps = self.pausing()
        while True:
            try:
                next(steps)
            except StopIteration as end:
                decision: Decision = end.value
                return decision

    def _is_done(self) -> bool:
        return self.work_left() < 0 or (self.bracket is not None and self.bracket.closed())

    def _needs_no_refining(self) -> bool:
        """On a small system the opening goes on past the gap, since an exact optimum is cheap."""
        if self.bracket is None:
            return False
        return self.bracket.exact if self.system.small else self.bracket.closed()

    def _kept(self, steps: Steps) -> Iterator[Proposal | None]:
        """Keep what the stages share, and pass on what the loop is to see."""
        tally = self.system.tally
        for item in steps:
            if item is None:
                paused_at = tally.work
                self.system.widen()  # A stage that ran out of memory may have left a working set.
                yield None
                self._began += tally.work - paused_at
            elif isinstance(item, Estimate):
                self.estimate = item
            elif isinstance(item, Multipliers) and self.bracket is None:
                yield from self._refuting(item.y)
            else:
                if isinstance(item, Ray):
                    self.ray = item
                elif isinstance(item, Iterate) and item.complete and item.f < self.best.f:
                    self.best = item
                yield item

    def _refuting(self, y: Array) -> Iterator[Proposal | None]:
        """Pass on a certificate with the least violating point, unless it is only slight.

        A gap that a small part of tol would close says only that the data were rounded. The search
        then goes on for a while, in case a point passes.
        """
        system = self.system
        A = self.system.operator
        if not self.quick:
            gap = check_certificate(system, y, self.best.x, plain=False).gap
            (tolerated,) = A.team.read(A.team.total(abs(y) @ system.allowance()))
            if not gap > _SLIGHT_GAP * system.tol * tolerated:
                self._slight_certificate = y
                extended = (1 + _TUNED.second_thoughts) * self.work + _TUNED.least_second_thoughts
                self._allowed_work = min(self._allowed_work, extended)
                return
            yield from self._ending()
        yield Multipliers(y, self.best.x)

    def _ending(self) -> Iterator[Proposal | None]:
        for kind in self.plan.ending:
            for proposal in self._kept(self._scheduler.alone(kind(self))):
                if proposal is not None:
                    yield proposal


class Stage(Task):
    """One algorithm, as it takes part in a search."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.system = search.system

    @abstractmethod
    def run(self) -> Steps: ...

    @property
    def optimising(self) -> bool:
        return self.search.bracket is not None

    @property
    def bracket(self) -> Bracket:
        assert self.search.bracket is not None
        return self.search.bracket
