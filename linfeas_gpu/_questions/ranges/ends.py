"""The order in which the ends of ranges are sought, by whom, and for how long."""

from __future__ import annotations

import math
import time
from functools import cached_property

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._engine.criteria.criterion import with_scaled_tolerance
from linfeas_gpu._engine.criteria.linear import Greatest, Least
from linfeas_gpu._engine.system import System
from linfeas_gpu._highs.client import Proposed
from linfeas_gpu._inputs import checks
from linfeas_gpu._questions.ranges.simplex import HotSimplex
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Status
from linfeas_gpu._records.spans import SIGNS, Place, Spans
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.rows.source import RowSource
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.search import Reusable
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.highs
_FEW_ENDS = 4  # Up to so many ends of ranges go to our own stages first.
_KINDS = (Least, Greatest)


class EndFinder:
    def __init__(self, session: Session, spans: Spans, source: RowSource | None = None) -> None:
        self._session = session
        self._spans = spans
        self._source = source
        self._reusable = Reusable()
        #: What HiGHS proposed for ends that did not pass. Our stages start from it.
        self._hints: dict[Place, Proposed] = {}

    @cached_property
    def _system(self) -> System:
        return with_scaled_tolerance(self._session.build(optimising=True)[0])

    def found_all(self) -> Reason:
        """Return why the search ended."""
        spans = self._spans
        places = spans.open_places()
        if len(places) > _FEW_ENDS and self._suits_simplex():
            is_few = len(places) < _TUNED.many_ends
            if is_few and (reason := self._by_our_stages(places, brief=True)):
                return reason
            simplex = HotSimplex(self._session, self._system, spans, self._reusable)
            self._hints = simplex.run()
        reason = self._by_our_stages(spans.open_places())
        # Easy ends have left time over, which goes to those that ran out of theirs.
        while not reason and (late := self._cut_short()):
            reason = self._by_our_stages(late)
        return reason or Reason.CONVERGED

    def _cut_short(self) -> list[Place]:
        found = self._spans.found
        places = self._spans.open_places()
        return [each for each in places if found[each].answer.reason is Reason.TIME_LIMIT]

    def _suits_simplex(self) -> bool:
        session = self._session
        if self._source is not None or checks.is_matrix_free(session.problem.A):
            return False
        system = self._system
        A = session.operator
        has_room = _TUNED.bytes_per_entry * A.entries <= system.tally.spare_memory
        like_a_model = A.entries <= _TUNED.most_entries and (system.small or system.is_sparse_model)
        return has_room and like_a_model and not (A.is_split or system.watched or system.single)

    def _by_our_stages(self, places: list[Place], brief: bool = False) -> Reason | None:
        """Give each end an equal part of the time. Return a reason, if all is to stop."""
        session = self._session
        clock = session.clock
        for done, place in enumerate(places):
            clock.watch()
            session.operator.team.read()
            allowed = clock.time_left() / (len(places) - done) / (2 if brief else 1)
            with clock.until(time.monotonic() + allowed):
                answer, ended_by = self._one_end(place, _TUNED.trial_iterations if brief else None)
            earlier = self._spans.found.get(place)
            if earlier is None or math.isfinite(answer.value) or math.isinf(earlier.answer.value):
                self._spans.take(place, answer)
            has_no_point = math.isinf(answer.value) and ended_by is Reason.STALLED and not brief
            is_stopped = ended_by in (Reason.CALLBACK, Reason.INTERRUPTED)
            if answer.status is Status.INFEASIBLE or has_no_point or is_stopped:
                return ended_by or answer.reason
        clock.watch()
        return None

    def _one_end(self, place: Place, max_iter: int | None) -> tuple[Optimum, Reason | None]:
        session = self._session
        space = session.space
        home = session.problem._home.space
        form = self._spans.form(place.k)
        with home.activate():
            question = Optimising(_KINDS[place.side], {"form": home.asarray(form)})
        best = self._spans.best_point(place)
        if self._source is not None:
            start = session.first_point() if best is None else best
            answer = question.by_rounds(session, self._source, start)
            return answer, answer.reason if answer.status is Status.UNDECIDED else None

        y = None
        if (hint := self._hints.pop(place, None)) is not None:
            y = space.asarray(hint.y)
            if best is None or SIGNS[place.side] * form @ (hint.x - best) > session.tol:
                best = hint.x
        x = space.asarray(session.x0 if best is None else best)
        criterion = question.criterion(self._system, None, {"form": space.asarray(form)})
        searched = question.search(session, criterion, x, y, self._reusable, max_iter)
        return question.report(session, searched), searched.ended_by
