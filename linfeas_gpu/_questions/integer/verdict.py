"""The verdict on a model as written, and its conflict, once the relaxation has a solution."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, Stop, reason_of
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import Checked, check_point
from linfeas_gpu._engine.verdict.contradiction import contradiction
from linfeas_gpu._highs.client import Highs
from linfeas_gpu._highs.program import Program
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.integer.branching import Brancher, program_of
from linfeas_gpu._questions.integer.minimal import QuickXplain, neighbours_together
from linfeas_gpu._records.conflict import Member, Ready
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.conflicts.irreducible import Shrinking
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.messages import WHOLE

#: Solves a problem that has no integer variables.
Solver = Callable[[Problem, Options], Result]


@contextlib.contextmanager
def highs_for(session: Session) -> Iterator[Highs]:
    spare = session.options.memory_limit - SETTINGS.highs.bytes_per_entry * session.operator.entries
    if spare < 0:
        raise Stop(Reason.MEMORY_LIMIT)
    session.tally.enter("highs")
    with Highs(spare) as highs:
        yield highs


def brancher_for(session: Session, highs: Highs, solver: Solver) -> Brancher:
    def complete(fixed: Program, start: Array) -> Array | None:
        rest = Problem(fixed.A, fixed.upper, lower=fixed.lower, bounds=np.c_[fixed.lo, fixed.hi])
        found = solver(rest, session.options.unseen(x0=start, tol=session.tol, backend=None))
        if found._interrupted:
            raise KeyboardInterrupt
        return found.x if found.success else None

    return Brancher(highs, program_of(session.problem), complete)


def decided_with_whole_numbers(
    session: Session, relaxed: Result, shrinking: Shrinking | None, solver: Solver
) -> Result:
    """`relaxed` has a solution of the relaxation."""
    problem = session.problem
    system, _ = session.build()
    reason = Reason.STALLED
    x = np.array(to_host(relaxed.x), float)
    point = _whole_solution(system, problem, x)
    search = None
    try:
        if point is None:
            with highs_for(session) as highs:
                brancher = brancher_for(session, highs, solver)
                stated = np.isfinite(brancher.system.lower) | np.isfinite(brancher.system.upper)
                rows = np.flatnonzero(stated)
                near = None if system.small else brancher.near(rows, x)
                found, is_refuted = brancher.decided(rows) if near is None else (near, False)
                point = None if found is None else _whole_solution(system, problem, found)
                if is_refuted:
                    hard = False if shrinking is None or shrinking.hard is None else shrinking.hard
                    search = _ConflictSearch(brancher, stated & hard, stated & ~(stated & hard))
                    if shrinking is not None:
                        search.shrink()
    except STOPS as cause:
        reason = reason_of(cause)
    session.clock.stop_watching()

    fields: dict[str, Any] = {
        "status": Status.UNDECIDED,
        "reason": reason,
        "message": WHOLE[reason],
    }
    if point is not None:
        fields = {"reason": Reason.CONVERGED, "message": WHOLE["feasible"]}
        fields |= {"x": session.give_back(point.x, point=True), "max_distance": point.distance}
    elif search is not None:
        is_cut_short = shrinking is not None and not search.is_irreducible
        fields = _conflict(problem, search)
        fields["message"] = WHOLE["infeasible"] + WHOLE["cut short"] * is_cut_short
        fields["irreducible"] = shrinking and search.is_irreducible
        fields["_background"] = shrinking.background if shrinking else ()
    return replace(
        relaxed,
        **fields,
        stages=relaxed.stages + session.tally.totals(),
        seconds=session.seconds(),
        _is_whole=True,
        _interrupted=reason is Reason.INTERRUPTED,
    )


def _whole_solution(system: System, problem: Problem, x: Array) -> Checked | None:
    rounded = np.where(problem.integrality, x.round() + 0.0, x)
    point = check_point(system, system.space.asarray(rounded))
    is_whole = not (system.space.to_host(point.x)[problem.integrality] % 1).any()
    return point if point.feasible and is_whole and contradiction(system, point) is None else None


class _ConflictSearch:
    def __init__(self, brancher: Brancher, background: Array, members: Array) -> None:
        self.brancher = brancher
        self._background = np.flatnonzero(background)
        self.rows = np.flatnonzero(background | members)
        self._members = np.flatnonzero(members)
        self.whole = brancher.whole
        self.is_irreducible = False

    def _minimal(self, members: Array, background: Array) -> Array:
        brancher = self.brancher
        members = neighbours_together(brancher.system.A, members)
        search = QuickXplain(members, lambda rows: brancher.is_refuted(np.r_[background, rows]))
        try:
            search.narrow()
            search.smallest = search.minimal()
        finally:
            if len(search.smallest) + len(background) <= len(self.rows):
                self.rows = np.sort(np.r_[background, search.smallest])
        return search.smallest

    def shrink(self) -> None:
        brancher, everything = self.brancher, self.rows
        members = self._minimal(self._members, self._background)
        shown = self._minimal(self._background, members)
        if not brancher.decided(self.rows).is_refuted:
            self.rows = everything  # A part was refuted only through a tolerance.
            return
        # The search took HiGHS's word that a row is needed. Now a checked point must show it.
        is_sure = True
        needed, rest = (members, self._background) if len(members) else (shown, shown[:0])
        for row in needed.tolist():
            without = brancher.decided(np.r_[rest, needed[needed != row]])
            if without.is_refuted:
                needed = needed[needed != row]
                self.rows = np.sort(np.r_[rest, needed])
            is_sure &= without.is_refuted or without.x is not None
        self.is_irreducible = is_sure

        n = len(brancher.whole)
        used = np.bincount(brancher.system.A[self.rows].indices, minlength=n) > 0
        is_empty = np.ceil(brancher.system.lo) > brancher.system.hi
        candidates = np.flatnonzero(brancher.whole & (used | is_empty))

        def suffices(columns: Array) -> bool:
            return brancher.is_refuted(self.rows, np.isin(np.arange(n), columns))

        self.whole = np.isin(np.arange(n), QuickXplain(candidates, suffices).minimal())


def _conflict(problem: Problem, search: _ConflictSearch) -> dict[str, Any]:
    A, lower, *_ = search.brancher.system
    rows = search.rows.tolist()
    names, columns = problem.row_names, problem.column_names
    members = tuple(
        Member(
            "row",
            i,
            names[i] if names else f"row {i}",
            "lower" if np.isfinite(lower[i]) else "upper",
            1 / len(rows),
        )._from(problem._source)
        for i in rows
    )
    used = np.bincount(A[search.rows].indices, minlength=problem.shape[1]) > 0
    whole = np.flatnonzero(search.whole & used if rows else search.whole).tolist()
    return {
        "status": Status.INFEASIBLE,
        "reason": Reason.BRANCH_AND_BOUND,
        "whole": tuple(columns[j] if columns else f"x[{j}]" for j in whole),
        "_find_conflict": Ready(members),
    }
