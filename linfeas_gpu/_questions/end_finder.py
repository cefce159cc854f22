"""The order in which the ends of ranges are sought, by whom, and for how long."""

from __future__ import annotations

import contextlib
import math
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.contradiction import contradiction
from linfeas_gpu._engine.linear import Greatest, Least
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_point
from linfeas_gpu._inputs import checks
from linfeas_gpu._questions.ask import Answering, posed, with_scaled_tolerance
from linfeas_gpu._questions.generation.fetched import FetchedRows, tall_operator
from linfeas_gpu._questions.generation.lazy import Lazy, LazyRows
from linfeas_gpu._questions.generation.rounds import GivesWay, RowSource
from linfeas_gpu._questions.highs.ends import HotSimplex, Judge, Passed, Proposal
from linfeas_gpu._questions.highs.runner import arrays_of
from linfeas_gpu._questions.shared.session import Session
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Status
from linfeas_gpu._records.spans import SIGNS, Place, Spans
from linfeas_gpu._search.search import Reusable
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.messages import RELAXED, describe_optimum

_TUNED = SETTINGS.highs
_KINDS = (Least, Greatest)
_BY_HIGHS = (StageTotal("highs", 0, 0, 0.0),)


class _Contradicted(Exception):
    """HiGHS's points pass only by their tolerance. Our own stages will give the certificate."""


class EndFinder:
    def __init__(self, session: Session, spans: Spans, gap: float, lazy: Lazy | None) -> None:
        self._session = session
        self._spans = spans
        self._gap = gap
        self._reusable = Reusable()
        #: What HiGHS proposed for ends that did not pass. Our stages start from it.
        self._hints: dict[Place, Proposal] = {}
        self.source: RowSource | None = None
        if lazy is not None:
            self.source = LazyRows(session, lazy)
        elif (tall := tall_operator(session)) is not None:
            self.source = FetchedRows(session, tall)

    @cached_property
    def _system(self) -> System:
        return self._session.build(optimising=True)

    def found_all(self) -> str:
        """Return why the search ended."""
        spans = self._spans
        places = spans.open_places()
        if len(places) > _TUNED.few_ends and self._suits_simplex():
            if len(places) < _TUNED.many_ends and (reason := self._tried_briefly(places)):
                return reason
            with contextlib.suppress(_Contradicted):
                self._by_highs(careful=False)
                self._by_highs(careful=True)
        reason = self._by_our_stages(spans.open_places())
        # Easy ends have left time over, which goes to those that ran out of theirs.
        while not reason and (late := self._cut_short()):
            reason = self._by_our_stages(late)
        return reason or "converged"

    def _tried_briefly(self, places: list[Place]) -> str | None:
        options = self._session.options
        self._session.options = replace(options, max_iter=_TUNED.trial_iterations)
        try:
            return self._by_our_stages(places, share=0.5)
        finally:
            self._session.options = options

    def _cut_short(self) -> list[Place]:
        found = self._spans.found
        return [
            each for each in self._spans.open_places() if found[each].answer.reason == "time_limit"
        ]

    def _suits_simplex(self) -> bool:
        session = self._session
        if self.source is not None or checks.is_matrix_free(session.problem.A):
            return False
        system, A = self._system, session.operator
        fits = A.entries <= _TUNED.most_entries and 200 * A.entries <= system.tally.spare_memory
        like_a_model = system.small or system.is_sparse_model
        return fits and like_a_model and not (A.is_split or system.watched or system.single)

    def _by_our_stages(self, places: list[Place], share: float = 1.0) -> str | None:
        """Give each end an equal part of the time. Return a reason, if all is to stop."""
        session, A = self._session, self._session.operator
        deadline = session.started + session.options.time_limit
        for done, place in enumerate(places):
            A.deadline = deadline
            A.read()
            A.deadline = time.monotonic() + share * session.time_left() / (len(places) - done)
            answer, ended_by = self._one_end(place)
            earlier = self._spans.found.get(place)
            if earlier is None or math.isfinite(answer.value) or math.isinf(earlier.answer.value):
                self._spans.take(place, answer)
            no_solution = answer.status == Status.INFEASIBLE or (
                math.isinf(answer.value) and ended_by == "stalled" and share == 1
            )
            if no_solution or ended_by in ("callback", "interrupted"):
                return ended_by or answer.reason
        A.deadline = deadline
        return None

    def _one_end(self, place: Place) -> tuple[Optimum, str]:
        session, space = self._session, self._session.operator.space
        with session.problem._home.space.activate():
            form = session.problem._home.space.asarray(self._spans.form(place.k))
        answering = Answering(session, _KINDS[place.side], self._gap, {"form": form})
        best = self._spans.best_point(place)
        if self.source is not None:
            self.source.renew()
            with contextlib.suppress(GivesWay):
                start = session.first_point() if best is None else best
                answer = answering.generated(self.source, start)
                return answer, answer.reason if answer.status == Status.UNDECIDED else ""
            self.source = None
            session.operator.deadline = session.started + session.options.time_limit
        system = self._system
        y = None
        if (hint := self._hints.pop(place, None)) is not None:
            y = space.asarray(hint.y)
            outward = SIGNS[place.side] * self._spans.form(place.k)
            if best is None or outward @ (hint.x - best) > session.options.tol:
                best = hint.x
        x = session.x0 if best is None else space.asarray(best)
        return answering.found(system, x, y, self._reusable), answering.ended_by

    def _by_highs(self, careful: bool) -> None:
        session, spans = self._session, self._spans
        if not (places := spans.open_places()):
            return
        session.tally.enter("highs")
        arrays = arrays_of(session.problem)
        system = with_scaled_tolerance(self._system)
        judge = Judge(arrays, system.tol, self._gap)

        def take(proposals: list[Proposal]) -> None:
            for passed in judge.passed(spans, [each for each in proposals if each.ray is None]):
                self._check_once(system, passed.x)
                spans.take(passed.place, self._answer(passed))
            for each in proposals:
                if each.ray is not None:
                    self._take_ray(each)
                if not spans.is_decided(each.place) and len(self._hints) < _TUNED.ends_per_check:
                    self._hints[each.place] = each
            session.show_share(len(spans.found) / (len(spans.sides) * len(spans.names)))

        HotSimplex(arrays, spans, places, careful).run(session.operator.poll, take)

    def _check_once(self, system: System, x: Array) -> None:
        """The first solution is held against propagation, as that of a solve is."""
        if not self._reusable.has_solution:
            if contradiction(system, check_point(system, system.space.asarray(x))) is not None:
                raise _Contradicted
            self._reusable.has_solution = True

    def _take_ray(self, proposal: Proposal) -> None:
        """Any known solution will do for the ray to start from."""
        session, place, space = self._session, proposal.place, self._session.operator.space
        assert proposal.ray is not None
        form = self._spans.form(place.k)
        question = posed(_KINDS[place.side], self._system, None, {"form": space.asarray(form)})
        x = self._spans.best_point(place)
        sizes = abs(proposal.ray)
        for cut in (0.0, 1e-12, 1e-9) if x is not None else ():
            ray = space.asarray(np.where(sizes > cut * sizes.max(), proposal.ray, 0.0))
            if question.is_ray(ray):
                end = Passed(place, x, None, float(form @ x), question.no_bound)
                self._spans.take(place, self._answer(end, session.give_back(ray)))
                return

    def _answer(self, end: Passed, ray: Any = None) -> Optimum:
        session, problem = self._session, self._session.problem
        name = _KINDS[end.place.side].name
        reason = "converged" if ray is None else "unbounded"
        message = describe_optimum(name, reason, end.value, end.bound, "", False)
        return Optimum(
            question=name,
            status=Status.OPTIMAL if ray is None else Status.UNBOUNDED,
            value=float(end.value),
            bound=float(end.bound),
            x=end.x,
            multipliers=end.y,
            ray=ray,
            reason=reason,
            message=message + RELAXED * (ray is None and problem._is_relaxed),
            history=np.array([[end.value, end.bound]]),
            iterations=0,
            seconds=0.0,
            backend=session.backend,
            tol=session.options.tol,
            gap=self._gap,
            stages=_BY_HIGHS,
            _column_names=problem.column_names,
        )
