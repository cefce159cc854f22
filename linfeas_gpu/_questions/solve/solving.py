"""The question whether there is a solution."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.proposals import Method
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.unscaled import Unscaled
from linfeas_gpu._engine.verdict import check_certificate, check_point, zero_row_conflict
from linfeas_gpu._engine.verdict.contradiction import contradiction
from linfeas_gpu._questions.integer.verdict import decided_with_whole_numbers
from linfeas_gpu._questions.solve.prefer import NO_ROOM_TO_PREFER, Preference, preferred
from linfeas_gpu._questions.solve.report import report
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.question import Question
from linfeas_gpu._run.rounds import Rounds
from linfeas_gpu._run.rows.source import RowSource
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.conflicts.irreducible import Shrinking, shrink
from linfeas_gpu._search.conflicts.thinning import thinned
from linfeas_gpu._search.lean.descent import LeanDescent
from linfeas_gpu.methods._auto import Auto
from linfeas_gpu.methods._named import shared_settings

_DEFAULT = Auto()
_BEYOND_LEAN = Reason.STALLED, Reason.ROUNDING, Reason.OVERFLOW


@dataclass(frozen=True, kw_only=True)
class Solving(Question[Result]):
    name = "solve"
    takes_quotas = True

    method: Method = _DEFAULT
    shrinking: Shrinking | None = None
    preference: Preference | None = None
    quotas: Sequence[tuple[Any, ...]] = ()

    def agreed(self) -> dict[str, Any]:
        others = {"quotas": self.quotas, "prefer (given or not)": self.preference is not None}
        return shared_settings(self.method) | others

    def unanswered(self, session: Session, reason: Reason) -> Result:
        return report(session, None, session.unstarted(reason), self.method)

    def fetches_rows(self, session: Session) -> bool:
        has_background = self.shrinking is not None and self.shrinking.hard is not None
        return isinstance(self.method, Auto) and not has_background

    def by_rounds(self, session: Session, source: RowSource) -> Result:
        return Rounds(session, source, lambda: self._on_part(source), source.begin()).answer()

    def _on_part(self, source: RowSource) -> Solving:
        """Lazy rows join any background."""
        if self.shrinking is None or (hard := self.shrinking.hard) is None:
            return self
        hard = np.pad(hard, (0, source.part.shape[0] - len(hard)), constant_values=True)
        return replace(self, shrinking=self.shrinking._replace(hard=hard))

    def refuses_integers(self, session: Session) -> str | None:
        used = {
            "margin=": session.options.margin,
            "prefer=": self.preference,
            "a quota": self.quotas,
        }
        return next((f"solve with {name}" for name, value in used.items() if value), None)

    def with_whole_numbers(self, session: Session) -> Result:
        def continuous(problem: Problem, options: Options) -> Result:
            return run(Solving(), problem, options)

        relaxed = run(self, session.problem.relaxed(), session.options)
        if not relaxed.success:
            return relaxed
        return decided_with_whole_numbers(session, relaxed, self.shrinking, continuous)

    def answer(self, session: Session) -> Result:
        x = session.x0
        loop = None
        if (lean := self._lean_system(session)) is not None:
            loop = session.loop(Loop, lean, x)
            loop.ends_by_itself = True
            outcome = loop.run(LeanDescent(lean).solving(x))
            if (result := self._ended_lean(session, outcome)) is not None:
                return result
            x = outcome.point.x if math.isfinite(outcome.point.distance) else x
            session.clock.watch()

        system, norms = session.build()
        x = system.project(system.space.asarray(x))
        outcome, remark = self._searched(session, system, norms, x, loop)
        shrunk = None
        y = outcome.certificate
        if y is not None and self.shrinking is not None:
            shrunk = shrink(system, y, outcome.point.x, self.shrinking)
            y = shrunk.y
        elif y is not None:
            with contextlib.suppress(*STOPS):
                y = thinned(system, y, outcome.point.x)
        return report(session, system, replace(outcome, certificate=y), self.method, shrunk, remark)

    def _lean_system(self, session: Session) -> Unscaled | None:
        """An earlier answer's multipliers are worth trying before any descent."""
        problem = session.problem
        has_proof = session.earlier is not None and session.earlier.y is not None
        if not isinstance(self.method, Auto) or session.options.margin or self.quotas or has_proof:
            return None
        return session.unscaled(problem.lower, problem.upper)

    def _ended_lean(self, session: Session, outcome: Outcome) -> Result | None:
        """Return the result, unless the search is to go on in float64."""
        has_to_prefer = outcome.reason is Reason.CONVERGED and self.preference is not None
        if session.can_widen and (has_to_prefer or outcome.reason in _BEYOND_LEAN):
            return None
        if outcome.reason in _BEYOND_LEAN:
            outcome = replace(outcome, reason=Reason.MEMORY_LIMIT)
        return report(session, None, outcome, self.method, remark=NO_ROOM_TO_PREFER * has_to_prefer)

    def _searched(
        self, session: Session, system: System, norms: Array, x: Array, loop: Loop | None
    ) -> tuple[Outcome, str]:
        """Return how the search has ended, and what to say of any preference."""
        # No step changes a zero row. One that cannot hold settles the verdict, but the caller still
        # wants the point that best meets the other rows.
        failing = zero_row_conflict(system, norms)
        is_settled = failing is not None and check_certificate(system, failing, x).proved
        y = failing if is_settled else None
        rest = system.without_zero_rows(norms, kept=None if is_settled else failing)
        if y is None and session.y0 is not None:
            system.tally.enter("resume")
            if check_certificate(system, session.y0, x).proved:
                point = check_point(system, x)
                return Outcome(Reason.CERTIFICATE, point, session.y0, [point.distance]), ""

        method = self.method
        loop = session.loop(Loop, rest, x) if loop is None else loop.again(rest, x)
        loop.ends_by_itself = getattr(method, "_ends_by_itself", False)
        system.tally.enter("" if loop.ends_by_itself else method._name)
        outcome = loop.run(method._iterates(rest, x))
        if y is None and outcome.reason is Reason.CONVERGED:
            with contextlib.suppress(Stop):
                y = contradiction(replace(rest, quotas=()), outcome.point)
        if y is not None:
            session.clock.stop_watching()
            point = check_point(system, outcome.point.x)
            return replace(outcome, reason=Reason.CERTIFICATE, point=point, certificate=y), ""
        if self.preference is not None and outcome.reason is Reason.CONVERGED:
            return preferred(loop, rest, outcome, self.preference.measure(session))
        return outcome, ""
