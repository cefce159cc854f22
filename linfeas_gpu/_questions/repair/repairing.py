"""The question of the least repair, for continuous variables and for whole ones."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, reason_of
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.criteria.repair import Repair
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.system import System
from linfeas_gpu._highs.client import Proposed
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_row import per_row, per_variable
from linfeas_gpu._questions.integer.branching import node_limit, program_of
from linfeas_gpu._questions.integer.verdict import highs_for
from linfeas_gpu._questions.repair.by_conflicts import from_conflicts
from linfeas_gpu._questions.repair.crossover import Crossover
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._run.optimising import Optimising, Searched
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.search import Reusable
from linfeas_gpu._show.messages import WHOLE


class Repairing(Optimising):
    def __init__(self, problem: Problem, weights: Any, bound_weights: Any, norm: int = 1) -> None:
        space = problem._home.space
        with space.activate():
            of_rows = per_row("weights", weights, problem, 1.0, infinite=True)
            if len(problem._definitions):
                of_rows = of_rows.copy()
                of_rows[list(problem._definitions)] = math.inf
            of_bounds = per_variable("bound_weights", bound_weights, problem, math.inf)
            asked = {"weights": of_rows, "bound_weights": of_bounds, "norm": space.full(1, norm)}
        super().__init__(Repair, asked)
        self._norm = norm

    def start(self, session: Session, system: System) -> tuple[Array, Array | None]:
        x, y = super().start(session, system)
        is_large_model = system.is_sparse_model and not system.small and system.presolves
        if self._norm != 1 or not is_large_model or system.watched or system.resumed:
            return x, y
        return from_conflicts(self, session) or (x, y)

    def refined(self, session: Session, searched: Searched, reusable: Reusable) -> Searched:
        """Go on to a vertex, where factorisations have proved affordable."""
        bracket = searched.bracket
        if self._norm != 1 or bracket is None or searched.outcome.reason is not Reason.CONVERGED:
            return searched
        system = bracket.criterion.system
        factored = reusable.factorable is not None and reusable.factorable.systems.direct
        is_direct = reusable.polytope is not None or (
            factored and (system.small or system.is_sparse_model)
        )
        if not is_direct or system.watched or system.operator.is_split or not bracket.value > 0:
            return searched
        crossover = Crossover(bracket)
        best = crossover.improved()
        assert best.point is not None
        history = searched.history + [(best.value, best.proof.proved)] * crossover.iterations
        return Searched(replace(searched.outcome, point=best.point), best, history)

    def refuses_integers(self, session: Session) -> str | None:
        return "repair with norm=2" if self._norm == 2 else None

    def with_whole_numbers(self, session: Session) -> Optimum:
        """HiGHS chooses the whole numbers. That no repair is smaller is its word."""
        problem = session.problem
        system, norms = session.build(optimising=True)
        criterion = self.posed(session, system, norms)
        bracket = Bracket(criterion, session.options.gap)
        weights = to_host(self.asked["weights"]), to_host(self.asked["bound_weights"])
        proposed = Proposed()
        reason = Reason.STALLED
        if not (to_host(session.x0)[problem.integrality] % 1).any():
            bracket.offer_point(session.x0)
        if session.options.max_iter == 0:
            return self._whole_answer(session, bracket, proposed, Reason.MAX_ITER)
        try:
            with highs_for(session) as highs:
                elastic = program_of(problem).elastic(*weights)
                options: dict[str, Any] = {"mip_rel_gap": bracket.gap / 2, **node_limit(elastic)}
                # HiGHS keeps its best point only if it stops by itself.
                proposed = highs.solve(
                    elastic, time_limit=0.8 * session.clock.time_left(), **options
                )
            if proposed.x is not None:
                self._offer_whole(session, bracket, proposed)
        except STOPS as cause:
            reason = reason_of(cause)
        has_no_mend = bracket.point is None and reason is Reason.STALLED
        if has_no_mend and (refuted := self._if_hard_rows_conflict(session, *weights)):
            return refuted
        session.clock.stop_watching()
        return self._whole_answer(session, bracket, proposed, reason)

    def _offer_whole(self, session: Session, bracket: Bracket, proposed: Proposed) -> None:
        """If the point as it stands falls short, repair again with its whole numbers fixed."""
        problem = session.problem
        whole = problem.integrality
        x = proposed.x[: len(whole)]
        x = np.where(whole, x.round() + 0.0, x)
        bracket.offer_point(session.space.asarray(x))
        if bracket.value * (1 - bracket.gap) <= proposed.bound:
            return
        bounds = np.c_[
            np.where(whole, x, to_host(problem.lo)), np.where(whole, x, to_host(problem.hi))
        ]
        fixed = problem.relaxed().replace(bounds=bounds)
        of_bounds = np.where(whole, math.inf, to_host(self.asked["bound_weights"]))
        question = Repairing(fixed, self.asked["weights"], of_bounds)
        found = run(question, fixed, session.options.unseen(x0=x))
        session.clock.stop_watching()
        bracket.offer_point(checks.real_array("x", found.x, session.space))

    def _if_hard_rows_conflict(
        self, session: Session, of_rows: Array, of_bounds: Array
    ) -> Optimum | None:
        hard = session.problem._without(np.isfinite(of_rows), np.isfinite(of_bounds))
        verdict = run(Solving(), hard, session.options.unseen())
        if verdict.status is not Status.INFEASIBLE:
            return None
        names = (
            "status",
            "reason",
            "message",
            "certificate",
            "_shares",
            "_find_conflict",
            "_is_whole",
        )
        nothing = self.unanswered(session, Reason.STALLED)
        return replace(
            nothing, **{name: getattr(verdict, name) for name in names}, x=verdict.x, bound=math.inf
        )

    def _whole_answer(
        self, session: Session, bracket: Bracket, proposed: Proposed, reason: Reason
    ) -> Optimum:
        if (
            reason is Reason.STALLED
            and not proposed.is_optimal
            and session.clock.deadline < math.inf
        ):
            is_late = session.clock.time_left() < session.seconds() / 3
            reason = Reason.TIME_LIMIT if is_late else reason
        if (point := bracket.point) is None:
            return replace(self.unanswered(session, reason), _is_whole=True)
        conclusion = bracket.conclusion(reason, point.x)
        value = conclusion.value
        bound = min(max(0.0, proposed.bound), value)
        reason = Reason.CONVERGED if value - bound <= bracket.gap * value else reason
        conclusion = conclusion._replace(reason=reason, bound=bound, multipliers=None)
        found = self.report(
            session, Searched(Outcome(reason, point, None, []), bracket), conclusion
        )
        message = WHOLE["mend"].format(value=value, bound=bound) if value else found.message
        return replace(found, message=message, _is_whole=True)
