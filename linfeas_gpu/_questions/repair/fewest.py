"""The fewest rows to give up, which leaves a maximum feasible subsystem. That is NP-hard.

The rows come from 1-norm repairs whose prices fall where the last one has moved far (Candes, Wakin
and Boyd, 2008), and then from putting rows back one at a time. The bound comes from conflicts.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, Stop, poll, reason_of
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.criteria.fewest import Fewest
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.repair.capped import Capped
from linfeas_gpu._questions.repair.repairing import Repairing
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.conflicts.irreducible import Shrinking

_REWEIGHTINGS = 30  # The most 1-norm repairs, for the fewest rows.
_LEAST_SECONDS = 2.0  # for the bound, and for putting rows back
_SHARE = 0.25  # of the time of the repairs, for each of those


class GivingUp(Optimising):
    def __init__(self, problem: Problem, weights: Any, bound_weights: Any, most_shift: Any) -> None:
        asked = Capped(problem, weights, bound_weights, 0, most_shift).asked
        if np.isfinite(to_host(asked["bound_weights"])).any():
            raise ValueError("norm=0 counts rows, so it takes no bound_weights")
        super().__init__(Fewest, asked)

    def unanswered(self, session: Session, reason: Reason) -> Optimum:
        nothing = session.problem._home.space.full(session.problem.shape[0], 0.0)
        return Optimising.unanswered(self.about(conflict_of=nothing), session, reason)

    def fetches_rows(self, session: Session) -> bool:
        return False

    def refuses_integers(self, session: Session) -> str | None:
        return None

    def with_whole_numbers(self, session: Session) -> Optimum:
        return self.answer(session)

    def answer(self, session: Session) -> Optimum:
        system, norms = session.build(optimising=True)
        bracket = Bracket(self.posed(session, system, norms), session.options.gap)
        search = _Search(session, bracket, self.asked, system.space.to_host(norms))
        reason = Reason.STALLED
        try:
            search.run()
        except STOPS as cause:
            reason = reason_of(cause)
        y: Array = search.y
        if search.refuted is not None:
            reason = Reason.CERTIFICATE
            y = search.refuted.certificate
        judging = self.about(conflict_of=session.problem._home.space.asarray(search.conflict_of))
        points = [] if bracket.point is None else [bracket.point.x]
        searched = judging.judged(session, points, y, reason, session.x0)
        searched.history = [*search.history, (math.nan, math.nan)]
        found = judging.report(session, searched)
        return replace(found, _is_whole=session.problem._has_integers and bool(points))


class _Search:
    def __init__(
        self, session: Session, bracket: Bracket, asked: dict[str, Array], norms: Array
    ) -> None:
        self._session = session
        self._problem = session.problem
        self._bracket = bracket
        self._weights = to_host(asked["weights"])
        self._caps = to_host(asked["most_shift"])
        self._norms = np.where(norms > 0, norms, 1.0)
        self.y = np.zeros(len(norms))
        self.conflict_of = np.zeros(len(norms))
        self.refuted: Optimum | None = None
        self.history = [(math.inf, 0.0)]
        self._bound = 0.0

    def run(self) -> None:
        session = self._session
        # The bound has its share, even if the repairs would take all the time.
        session.tally.enter("reweighting")
        with contextlib.suppress(_OutOfTime):
            self._reweight(time.monotonic() + (1 - _SHARE) * session.clock.time_left())
        seconds = max(_LEAST_SECONDS, _SHARE * session.seconds())
        if self._bracket.point is None:
            raise Stop(Reason.STALLED if session.clock.deadline == math.inf else Reason.TIME_LIMIT)
        for name, step in (("conflicts", self._pack_conflicts), ("putting_back", self._put_back)):
            session.tally.enter(name)
            with contextlib.suppress(_OutOfTime):
                step(time.monotonic() + min(seconds, session.clock.time_left() * 0.9))

    def _asked(self, question: Any, problem: Problem, deadline: float, x0: Any = None) -> Any:
        session = self._session
        poll()
        if time.monotonic() > deadline:
            raise _OutOfTime
        found = run(question, problem, session.options.unseen(deadline=deadline, x0=x0))
        if found._interrupted:
            raise KeyboardInterrupt
        return found

    def _note(self, found: Optimum | Result | None) -> None:
        session = self._session
        bracket = self._bracket
        if found is not None:
            bracket.offer_point(checks.real_array("x", found.x, session.space))
        ends = bracket.value, self._bound
        self.history.append(ends)
        session.tally.note(True, 0.0, *ends)
        count = len(self.history) - 1
        if bracket.point is not None and session.observer()(count, bracket.point.x, 0.0, *ends):
            raise Stop(Reason.CALLBACK)
        if session.options.max_iter is not None and count >= session.options.max_iter:
            raise Stop(Reason.MAX_ITER)

    def _reweight(self, deadline: float) -> None:
        prices = self._weights / self._norms
        idle = 0
        for k in range(_REWEIGHTINGS):
            question = Repairing(self._problem, prices, math.inf)
            if np.isfinite(self._caps).any():
                question = Capped(self._problem, prices, math.inf, 1, self._caps)
            found = self._asked(question, self._problem, deadline)
            if found.status is Status.INFEASIBLE:
                self.refuted = found if found.certificate is not None else None
            if found.shifts is None:
                return
            before = self._bracket.value
            self._note(found)
            idle = 0 if self._bracket.value < before else idle + 1
            distances = abs(to_host(found.shifts)) / self._norms
            if idle == 3 or not distances.any():
                return
            typical = np.median(distances[distances > 0])
            prices = self._weights / self._norms / (distances / typical + 0.5 ** (1 + k / 2))

    def _pack_conflicts(self, deadline: float) -> None:
        relaxed = self._problem.relaxed()
        is_free = self._weights == 0
        for number in itertools.count(1):
            if self._bound >= self._bracket.value:
                return
            rest = relaxed._without(is_free | (self.conflict_of > 0))
            found = self._asked(Solving(shrinking=Shrinking()), rest, deadline)
            if found.certificate is None:
                return
            y = to_host(found.certificate)
            self.y += y
            self.conflict_of[y != 0] = number
            self._bound += self._weights[y != 0].min()
            self._note(None)

    def _put_back(self, deadline: float) -> None:
        """Try the rows that are given up, the nearest first."""
        bracket = self._bracket
        criterion = bracket.criterion
        assert isinstance(criterion, Fewest)
        tried = self._weights == 0
        while bracket.point is not None and self._bound < bracket.value:
            x = bracket.point.x
            distances = abs(self._session.space.to_host(criterion.shifts(x).rows)) / self._norms
            if not (left := np.flatnonzero((distances > 0) & ~tried)).size:
                return
            row = left[distances[left].argmin()]
            tried[row] = True
            distances[row] = 0
            give = np.where((distances > 0) | (self._weights == 0), self._caps, 0.0)
            lower, upper = (to_host(v) for v in (self._problem.lower, self._problem.upper))
            rest = self._problem.replace(b=upper + give, lower=lower - give)
            if (found := self._asked(Solving(), rest, deadline, x)).success:
                self._note(found)


class _OutOfTime(Exception):
    """One part of the search has had its share."""
