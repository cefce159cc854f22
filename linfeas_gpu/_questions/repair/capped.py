"""A repair whose shifts have caps. Each capped row is stated again, hard and wider by its cap."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._inputs.stacking import rows_of
from linfeas_gpu._questions.repair.repairing import Repairing
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session


class Capped(Repairing):
    def __init__(
        self, problem: Problem, weights: Any, bound_weights: Any, norm: int, most_shift: Any
    ) -> None:
        super().__init__(problem, weights, bound_weights, norm)
        with problem._home.space.activate():
            self.asked["most_shift"] = per_row("most_shift", most_shift, problem, math.inf, True)

    def fetches_rows(self, session: Session) -> bool:
        return False

    def with_whole_numbers(self, session: Session) -> Optimum:
        return self.answer(session)

    def answer(self, session: Session) -> Optimum:
        problem = session.problem
        space = problem._home.space
        p = problem.shape[0]
        caps = to_host(self.asked["most_shift"])
        A = problem.A
        again = np.arange(p) if checks.is_matrix_free(A) else np.flatnonzero(np.isfinite(caps))
        if len(again) < p:
            A = rows_of(A, space.xp.asarray(again, device=space.device), space.xp)
        lower = (to_host(problem.lower) - caps)[again]
        upper = (to_host(problem.upper) + caps)[again]
        stacked = problem._above(A, space.asarray(lower), space.asarray(upper), names=None)
        weights = np.r_[to_host(self.asked["weights"]), np.full(len(again), math.inf)]
        question = Repairing(stacked, weights, self.asked["bound_weights"], self._norm)
        found = run(question, stacked, replace(session.options, x0=session.x0))

        y = found.multipliers if found.certificate is None else found.certificate
        at_cap = np.zeros(p)
        if y is not None:
            at_cap[again] = to_host(y)[p:]
            y = to_host(y)[:p] + at_cap
        judging = self.about(at_cap=space.asarray(at_cap))
        points = [found.x] * math.isfinite(found.value)
        answer = judging.report(session, judging.judged(session, points, y, found.reason, found.x))
        if found._is_whole:  # The bound is HiGHS's word, and no multipliers stand behind it.
            names = "status", "reason", "message", "bound", "multipliers", "_is_whole"
            is_kept = answer.value <= found.value * (1 + found.gap) < math.inf
            answer = replace(answer, **{k: getattr(found, k) for k in names}) if is_kept else answer
        history = np.r_[found.history[:-1], answer.history]
        work = {name: getattr(found, name) for name in ("iterations", "sweeps", "stages")}
        return replace(answer, history=history, **work)
