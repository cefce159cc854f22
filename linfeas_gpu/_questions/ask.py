"""What the questions with an optimum share: from the arguments to an `Optimum`."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.operators.matrix_free import MatrixFreeOperator
from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket, BracketLoop
from linfeas_gpu._engine.contradiction import contradiction
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.question import Asked, Question
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.from_model import as_problem
from linfeas_gpu._questions.generation.fetched import FetchedRows, Rates, tall_operator
from linfeas_gpu._questions.generation.lazy import LazyRows, checked_lazy
from linfeas_gpu._questions.generation.rounds import GivesWay, RowSource, generated
from linfeas_gpu._questions.shared.options import Options
from linfeas_gpu._questions.shared.prepare import moved
from linfeas_gpu._questions.shared.report import conflict_fields
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._records.conflict import flat_members
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._records.shares import headline
from linfeas_gpu._search.conflicts.thinning import thinned
from linfeas_gpu._search.search import Reusable
from linfeas_gpu._search.stages import optimisation
from linfeas_gpu._show.messages import RELAXED, describe_optimum

_STATUS = {
    "converged": Status.OPTIMAL,
    "certificate": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}


class Settings(NamedTuple):
    gap: Any
    tol: Any
    x0: Any
    max_iter: Any
    time_limit: Any
    backend: str | None
    callback: Any
    progress: bool | None
    comm: Any
    verbose: Any
    memory_limit: Any = None
    lazy: Any = None


def posed(kind: type[Question], system: System, norms: Array, asked: Asked) -> Question:
    return kind(with_scaled_tolerance(system, asked.get("point")), norms, asked)


def with_scaled_tolerance(system: System, point: Array | None = None) -> System:
    """If all the data is far below 1, tol would swallow the question, so it shrinks with them."""
    A = system.operator
    space = system.space
    xp = system.xp
    rows = system.rows
    lengths = [
        rows.lower * rows.inverse_norms,
        rows.upper * rows.inverse_norms,
        system.lo,
        system.hi,
    ]
    lengths = xp.concat([*lengths, system.lo if point is None else point])
    (size,) = A.read(A.maximum(space.largest(xp.where(xp.isfinite(lengths), abs(lengths), 0.0))))
    unit = min(1.0, size or 1.0)
    return replace(system, tol=system.tol * unit, unit_length=unit)


def ask(
    kind: type[Question], problem: Any, arguments: Callable[[Problem], Asked], settings: Settings
) -> Optimum:
    with Session(settings.comm, settings.verbose) as session:
        answer = None
        try:
            with session.together():
                problem, gap, options = checked(kind.name, problem, settings)
                with problem._home.space.activate():
                    asked = arguments(problem)
                lazy = checked_lazy(settings.lazy, settings.comm)
                answer = Answering(session, kind, gap, asked)
                session.open(problem, options, settings.backend, settings.x0)
            shared = {k: problem._home.space.to_host(v) for k, v in asked.items() if k in _SHARED}
            session.start({"gap": gap, **shared}, settings.progress, kind.exact_norms)
            if lazy is not None:
                source = LazyRows(session, lazy, keeps_margin=kind.exact_norms)
                return answer.generated(source, settings.x0, settings.backend)
            if (tall := tall_operator(session)) is not None:
                with contextlib.suppress(GivesWay):
                    return answer.generated(answer.fetched_rows(tall), session.first_point())
            return answer.found(session.build(optimising=True), session.x0, session.y0)
        except (Stop, KeyboardInterrupt) as cause:
            outcome = session.unstarted(cause)
            assert answer is not None
            return answer.optimum(outcome, None)


def checked(name: str, given: Any, settings: Settings) -> tuple[Problem, float, Options]:
    problem = as_problem(given, name, convex=True)
    gap = checks.non_negative("gap", settings.gap)
    limits = settings.max_iter, settings.time_limit, settings.callback, settings.memory_limit
    return problem, gap, Options.checked(problem, settings.tol, 0.0, *limits)


_SHARED = ("point", "bound_weights", "norm", "form")  # by all rows, and so by all MPI ranks


class Answering:
    ended_by = ""

    def __init__(self, session: Session, kind: type[Question], gap: float, asked: Asked) -> None:
        self._session = session
        self._kind = kind
        self._gap = gap
        self._asked = asked
        self._fields: dict[str, Any] = {}
        self._ends: list[tuple[float, float]] = []

    def fetched_rows(self, A: MatrixFreeOperator) -> FetchedRows:
        """Return the source of rows for this question. A value needs some rows to limit it."""
        session, problem = self._session, self._session.problem
        of_rows = {
            name: moved(vector, problem._home.space, A.space)
            for name, vector in self._asked.items()
            if name not in _SHARED
        }
        lower, upper = (
            moved(v, problem._home.space, A.space) for v in (problem.lower, problem.upper)
        )
        rates = self._kind.row_rates(A, lower, upper, of_rows)
        source = FetchedRows(session, A, of_rows, rates and Rates(*rates))
        if rates is not None and not source.take_nearest(session.first_point()):
            raise GivesWay
        return source

    def generated(self, source: RowSource, x0: Any, backend: str | None = None) -> Optimum:
        def on_part(part: Problem, x0: Any, tol: float, **options: Any) -> Optimum:
            asked = self._asked
            if isinstance(source, FetchedRows):
                asked = {k: to_host(v) for k, v in asked.items() if k in _SHARED}
                asked |= source.asked_of_part()
            options |= {"max_iter": None, "callback": None, "comm": None, "verbose": False}
            settings = Settings(self._gap, tol, x0, backend=backend, **options)
            return ask(self._kind, part, lambda _: asked, settings)

        found = generated(self._session, source, on_part, x0)
        return replace(found, _asked=self._given_back())

    def _given_back(self) -> Asked:
        """Return copies of the arguments. One vector that was given twice is copied once."""
        home = self._session.problem._home
        copies = {id(v): v for v in self._asked.values()}
        copies = {key: home.give_back(v, home.space) for key, v in copies.items()}
        return {name: copies[id(v)] for name, v in self._asked.items()}

    def found(
        self, system: System, x: Array, y0: Array | None, reusable: Reusable | None = None
    ) -> Optimum:
        """Questions that differ only in a linear form may share what is `reusable`."""
        session = self._session
        home = self._session.problem._home
        asked = {k: moved(v, home.space, system.space) for k, v in self._asked.items()}
        reusable = reusable or Reusable()
        if reusable.system is None:
            question = posed(self._kind, system, session.norms, asked)
            reusable.system = question.system
        else:
            question = self._kind(reusable.system, session.norms, asked)
        first = question
        loop = session.loop(question.hard, x, BracketLoop)
        self._ends = loop.ends
        flat = []
        proofs: list[Array] = []
        while True:
            session.bracket = bracket = Bracket(question, self._gap)
            run = optimisation(bracket, x)
            if not proofs:
                run.reusable = reusable
                run.y0 = y0
            outcome = loop.ask(bracket, run.proposals())
            x = outcome.point.x
            y = bracket.multipliers
            if proofs and outcome.certificate is not None:  # It is not of the caller's system.
                outcome.reason = "stalled"
                outcome.certificate = None
            try:
                ended = outcome.reason in ("converged", "stalled") and y is not None
                if not ended or (following := question.flattened(y, x)) is None:
                    break
            except Stop as stop:
                outcome.reason = stop.args[0]
                break
            question = following[0]
            flat += flat_members(session.problem, system.space, following[1])
            proofs.append(y)
            self._ends[:] = [(value, math.inf) for value, _ in self._ends]
        self.ended_by = loop.ended_by
        system.operator.stop_watching()
        y = None
        if bracket.point is not None and not reusable.has_solution:
            reusable.has_solution = True
            y = contradiction(first.hard, bracket.point)
        if y is not None:
            outcome.reason, outcome.certificate, flat, proofs = "certificate", y, [], []
            bracket = Bracket(first, self._gap)
        self._fields = {"flat": tuple(flat), "sweeps": system.tally.sweeps}
        factored = reusable.factorable is not None and reusable.factorable.systems.direct
        self._fields["_is_direct"] = reusable.polytope is not None or (
            factored and (system.small or system.is_sparse_model)
        )
        self._fields["_flat_proofs"] = tuple(map(session.give_back, proofs))
        return self.optimum(outcome, bracket)

    def optimum(self, outcome: Outcome, bracket: Bracket | None) -> Optimum:
        session = self._session
        kind = self._kind
        problem = self._session.problem
        fields = self._fields
        lead = ""
        value = -kind.sense * math.inf
        bound = kind.no_bound
        if bracket is not None and outcome.certificate is not None:
            hard = bracket.question.hard
            y = outcome.certificate
            y = thinned(hard, y, outcome.point.x)
            bound = value
            fields |= conflict_fields(session, hard, y) | {"certificate": session.give_back(y)}
            lead = headline(fields["_shares"])
        elif bracket is not None:
            value, bound = self._ends_of(bracket, outcome)
        shifts = (fields[k] for k in ("shifts", "bound_shifts") if k in fields and not value)
        free = any(to_host(each).any() for each in shifts)
        return Optimum(
            question=kind.name,
            status=_STATUS.get(outcome.reason, Status.UNDECIDED),
            value=value,
            bound=bound,
            x=session.give_back(outcome.point.x, point=True),
            reason=outcome.reason,
            message=describe_optimum(
                kind.name, outcome.reason, value, bound, lead, session.single, free
            )
            + RELAXED * (outcome.reason == "converged" and problem._is_relaxed)
            + "".join(session.remarks),
            history=np.reshape([*self._ends[:-1], (value, bound)], (-1, 2)),
            iterations=max(0, len(self._ends) - 1),
            seconds=time.monotonic() - session.started,
            backend=session.backend,
            tol=session.options.tol,
            gap=self._gap,
            stages=session.tally.totals(),
            _asked=self._given_back(),
            _column_names=problem.column_names,
            **fields,
        )

    def _ends_of(self, bracket: Bracket, outcome: Outcome) -> tuple[float, float]:
        """Return the value and the bound, and note their evidence among the fields."""
        session = self._session
        question = bracket.question
        fields = self._fields
        bracket.restate(x := outcome.point.x)
        if outcome.reason == "converged" and not bracket.closed(finally_=True):
            outcome.reason = "stalled"
        value = bracket.value
        bound = bracket.proof.proved
        y = bracket.multipliers
        if question.doubts(bound if bound < 0 else value):
            bound = math.inf
            y = None
            outcome.reason = "stalled" if outcome.reason == "converged" else outcome.reason
        if math.isfinite(bound):
            y = question.system.space.full(session.problem.shape[0], 0.0) if y is None else y
            fields["multipliers"] = session.give_back(y)
        if bracket.ray is not None:
            fields["ray"] = session.give_back(bracket.ray)
        if question.changes_problem and y is not None and bracket.point is not None:
            # The changed problem must have a solution outright, not only within tol.
            fields["_leaning"] = leaning = question.leaning(y, x, value)
            owed = 4 * bracket.proof.per_tol * leaning
            safe = (
                question.sense * min(question.sense * value, question.sense * bound)
                - question.sense * owed
            )
            if value and question.sense * (bound - safe) <= 0.999 * max(
                bracket.gap * bracket.size, bracket.width
            ):
                value = safe
        # A point that uses tol can pass the bound. The weaker claim then stands for both.
        if question.sense * (value - bound) > 0:
            value = bound = value if question.objective.cost is not None else min(value, bound)
        if bracket.point is not None:
            if (shifts := question.scaled(x, value)) is not None:
                fields["bound_shifts"], fields["shifts"] = map(session.give_back, shifts)
            if question.changes_problem:
                fields["problem"] = _with_ends(session, question.moved(x, value))
                fields["_before"] = session.problem._ends()
        return value, bound


def _with_ends(session: Session, system: System) -> Problem:
    """Return the caller's problem, sharing its matrix, with the system's sides and bounds."""
    problem = session.problem._copy()
    space = system.space
    xp = system.xp
    lower = system.rows.lower
    upper = system.rows.upper
    ends = xp.minimum(lower, upper), xp.maximum(lower, upper), system.lo, system.hi
    home = problem._home.space
    problem.lower, problem.upper, problem.lo, problem.hi = (
        checks.frozen(moved(v, space, home)) for v in ends
    )
    return problem
