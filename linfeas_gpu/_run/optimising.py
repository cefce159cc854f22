"""A question with an optimum: from its criterion and its arguments to an `Optimum`."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from linfeas_gpu._device.place.clock import Reason, Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket, BracketLoop, Conclusion
from linfeas_gpu._engine.criteria.criterion import Asked, Criterion
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.proposals import Proposal
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate, check_point
from linfeas_gpu._engine.verdict.contradiction import contradiction
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.conflict import Member, conflict_fields, flat_members
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._records.shares import headline
from linfeas_gpu._run.prepare import moved
from linfeas_gpu._run.question import Question
from linfeas_gpu._run.rounds import Rounds
from linfeas_gpu._run.rows.source import RowSource
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.conflicts.thinning import thinned
from linfeas_gpu._search.search import Reusable
from linfeas_gpu._search.stages import optimisation
from linfeas_gpu._show.messages import RELAXED, describe_optimum


@dataclass
class Searched:
    """How the search for an optimum has ended."""

    outcome: Outcome
    bracket: Bracket | None = None
    #: The value and the bound at the start and after each iteration.
    history: list[tuple[float, float]] = field(default_factory=list)
    #: A limit or a stall, even if the bracket then proved to be closed.
    ended_by: Reason | None = None
    #: The hidden equations, and the multipliers that prove them.
    flat: list[Member] = field(default_factory=list)
    flat_proofs: list[Array] = field(default_factory=list)


class Optimising(Question[Optimum]):
    def __init__(self, criterion: type[Criterion], asked: Asked) -> None:
        """The vectors of `asked` live where the problem's data does."""
        self.name = criterion.name
        self.exact_norms = criterion.exact_norms
        self.criterion = criterion
        self.asked = asked

    def agreed(self) -> dict[str, Any]:
        of_rows = self.criterion.row_arguments
        return {name: to_host(v) for name, v in self.asked.items() if name not in of_rows}

    def fetches_rows(self, session: Session) -> bool:
        return True

    def by_rounds(self, session: Session, source: RowSource, x0: Array = None) -> Optimum:
        def on_part() -> Optimising:
            return self.about(**source.asked_of_part())

        start = source.begin(self.criterion, self.asked)
        found = self.rounds(session, source, on_part, start if x0 is None else x0).answer()
        return source.with_arguments(found, self._given_back(session))

    def rounds(
        self, session: Session, source: RowSource, on_part: Callable[[], Optimising], x0: Any
    ) -> Rounds[Optimum]:
        return Rounds(session, source, on_part, x0)

    def answer(self, session: Session) -> Optimum:
        system, norms = session.build(optimising=True)
        criterion = self.posed(session, system, norms)
        reusable = Reusable()
        searched = self.search(session, criterion, *self.start(session, system), reusable)
        return self.report(session, self.refined(session, searched, reusable))

    def start(self, session: Session, system: System) -> tuple[Array, Array | None]:
        """Return a point, and any multipliers."""
        return system.space.asarray(session.x0), session.y0

    def about(self, **changes: Array) -> Self:
        """Return the same question with other arguments."""
        question = copy.copy(self)
        question.asked = self.asked | changes
        return question

    def posed(self, session: Session, system: System, norms: Array) -> Criterion:
        home = session.problem._home.space
        asked = {name: moved(v, home, system.space) for name, v in self.asked.items()}
        return self.criterion.posed(system, norms, asked)

    def refined(self, session: Session, searched: Searched, reusable: Reusable) -> Searched:
        """Offer the judge points that are as good and that make a better answer."""
        return searched

    def search(
        self,
        session: Session,
        criterion: Criterion,
        x: Array,
        y0: Array | None,
        reusable: Reusable,
        max_iter: int | None = None,
    ) -> Searched:
        """Questions that differ only in a linear form may share what is `reusable`."""
        hard = criterion.hard
        loop = session.loop(BracketLoop, hard, x)
        if max_iter is not None:
            loop.max_iter = max_iter
        bracket = Bracket(criterion, session.options.gap)
        proposals = self.proposals(bracket, x, y0, reusable)
        searched = Searched(loop.ask(bracket, proposals), bracket, loop.ends)
        while self._flattens(session, searched):
            assert searched.bracket is not None
            proposals = optimisation(searched.bracket, searched.outcome.point.x).proposals()
            searched.outcome = loop.ask(searched.bracket, proposals)
            if searched.outcome.certificate is not None:  # It is not of the caller's system.
                searched.outcome = replace(
                    searched.outcome, reason=Reason.STALLED, certificate=None
                )
        searched.ended_by = loop.ended_by
        session.clock.stop_watching()

        point = searched.bracket.point if searched.bracket else None
        if point is not None and not reusable.has_solution:
            reusable.has_solution = True
            if (y := contradiction(hard, point)) is not None:
                outcome = replace(searched.outcome, reason=Reason.CERTIFICATE, certificate=y)
                return Searched(outcome, Bracket(criterion, bracket.gap), loop.ends)
        return searched

    def proposals(
        self, bracket: Bracket, x: Array, y0: Array | None, reusable: Reusable
    ) -> Iterator[Proposal]:
        search = optimisation(bracket, x)
        search.reusable = reusable
        search.y0 = y0
        return search.proposals()

    def _flattens(self, session: Session, searched: Searched) -> bool:
        """If the multipliers show hidden equations, go on to the question that has them so."""
        bracket = searched.bracket
        outcome = searched.outcome
        assert bracket is not None
        if outcome.reason not in (Reason.CONVERGED, Reason.STALLED) or bracket.multipliers is None:
            return False
        try:
            following = bracket.criterion.flattened(bracket.multipliers, outcome.point.x)
        except Stop as stop:
            searched.outcome = replace(outcome, reason=stop.reason)
            return False
        if following is None:
            return False
        criterion, signs = following
        searched.flat += flat_members(session.problem, session.space, signs)
        searched.flat_proofs.append(bracket.multipliers)
        searched.history[:] = [(value, math.inf) for value, _ in searched.history]
        searched.bracket = Bracket(criterion, bracket.gap)
        return True

    def unanswered(self, session: Session, reason: Reason) -> Optimum:
        return self.report(session, Searched(session.unstarted(reason)))

    def judged(
        self,
        session: Session,
        points: Sequence[Array],
        y: Array | None,
        reason: Reason,
        last: Array,
    ) -> Searched:
        """Put what other runs have found to the judge. `last` is shown if no point passes."""
        session.clock.stop_watching()
        system, norms = session.build(optimising=True)
        bracket = Bracket(self.posed(session, system, norms), session.options.gap)
        last = checks.real_array("x", last, system.space)
        y = None if y is None else checks.real_array("y", y, system.space)
        if reason is Reason.CERTIFICATE:
            hard = bracket.criterion.hard
            if check_certificate(hard, y, last).proved:
                return Searched(Outcome(reason, check_point(hard, last), y, []), bracket)
        elif y is not None:
            bracket.offer_multipliers(y, last)
        for x in points:
            bracket.offer_point(checks.real_array("x", x, system.space))
        if bracket.closed(finally_=reason is Reason.CONVERGED):
            reason = reason if reason is Reason.INTERRUPTED else Reason.CONVERGED
        elif reason in (Reason.CONVERGED, Reason.CERTIFICATE):
            reason = Reason.STALLED
        return Searched(
            Outcome(reason, bracket.point or check_point(system, last), None, []), bracket
        )

    def report(
        self, session: Session, searched: Searched, conclusion: Conclusion | None = None
    ) -> Optimum:
        """Have the bracket concluded, and write down what it says."""
        kind = self.criterion
        problem = session.problem
        outcome = searched.outcome
        bracket = searched.bracket
        x = outcome.point.x
        nothing = -kind.sense * math.inf
        fields: dict[str, Any] = {}
        if bracket is not None and outcome.certificate is not None:
            hard = bracket.criterion.hard
            y = thinned(hard, outcome.certificate, x)
            fields = conflict_fields(problem, hard, y) | {"certificate": session.give_back(y)}
            conclusion = Conclusion(outcome.reason, nothing, nothing)
        elif conclusion is None and bracket is not None:
            conclusion = bracket.conclusion(outcome.reason, x)
        elif conclusion is None:
            conclusion = Conclusion(outcome.reason, nothing, kind.no_bound)

        reason, value, bound, multipliers, ray, change = conclusion
        vectors = {"multipliers": multipliers, "ray": ray}
        if change is not None:
            fields |= {"problem": _with_ends(problem, change.system), "_before": problem._ends()}
            if change.shifts is not None:
                vectors |= {"shifts": change.shifts.rows, "bound_shifts": change.shifts.bounds}
        fields |= {name: session.give_back(v) for name, v in vectors.items() if v is not None}
        message = describe_optimum(
            kind, conclusion, headline(fields.get("_shares", ())), session.single
        )
        return Optimum(
            question=kind.name,
            status=Status._of(reason, Status.OPTIMAL),
            value=value,
            bound=bound,
            x=session.give_back(x, point=True),
            flat=tuple(searched.flat),
            reason=reason,
            message=message + relaxed_remark(problem, reason) + session.remark,
            history=np.reshape([*searched.history[:-1], (value, bound)], (-1, 2)),
            iterations=max(0, len(searched.history) - 1),
            sweeps=session.tally.sweeps,
            seconds=session.seconds(),
            backend=session.backend,
            tol=session.tol,
            gap=session.options.gap,
            stages=session.tally.totals(),
            _asked=self._given_back(session),
            _flat_proofs=tuple(map(session.give_back, searched.flat_proofs)),
            _column_names=problem.column_names,
            _read_from=problem._read_from,
            **fields,
        )

    def _given_back(self, session: Session) -> Asked:
        """Return copies of the arguments. One vector that was given twice is copied once."""
        home = session.problem._home
        distinct = {id(v): v for v in self.asked.values()}
        copies = {key: home.give_back(v, home.space) for key, v in distinct.items()}
        return {name: copies[id(v)] for name, v in self.asked.items()}


def relaxed_remark(problem: Problem, reason: Reason) -> str:
    return RELAXED if reason is Reason.CONVERGED and problem._is_relaxed else ""


def _with_ends(problem: Problem, system: System) -> Problem:
    """Return the caller's problem, sharing its matrix, with the system's sides and bounds."""
    changed = problem._copy()
    ends = *system.rows[:2], system.lo, system.hi
    changed.lower, changed.upper, changed.lo, changed.hi = (
        checks.frozen(moved(v, system.space, problem._home.space)) for v in ends
    )
    return changed
