"""The verdict on a model as written, and its conflict, once the relaxation has a solution."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import Tally
from linfeas_gpu._engine.verdict import check_point
from linfeas_gpu._inputs import checks
from linfeas_gpu._questions.highs.branching import Brancher
from linfeas_gpu._questions.highs.minimal import QuickXplain, neighbours_together
from linfeas_gpu._questions.highs.runner import Arrays, Runner, arrays_of
from linfeas_gpu._questions.shared.prepare import build_system, open_operator
from linfeas_gpu._questions.solve import solve
from linfeas_gpu._records.conflict import Member, Ready
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._show.log import Printer
from linfeas_gpu._show.messages import WHOLE

_SECOND_OPINION = {"presolve": "off", "random_seed": 1, "mip_max_nodes": 2000}


def require_whole_variables(problem: Problem) -> None:
    if checks.is_matrix_free(problem.A):
        raise ValueError("integer=True needs the entries of A, so it cannot be matrix-free")
    if problem._is_relaxed and not problem.integrality.any():
        raise ValueError(
            "this problem was saved without its whole variables: "
            "read the model again for integer=True"
        )


def as_problem(system: Arrays) -> Problem:
    return Problem(system.A, system.upper, lower=system.lower, bounds=np.c_[system.lo, system.hi])


@contextlib.contextmanager
def branching(problem: Problem, tol: float, deadline: float) -> Iterator[Brancher]:
    def poll() -> None:
        if time.monotonic() >= deadline:
            raise Stop("time_limit")

    def complete(fixed: Arrays, start: Array) -> Array | None:
        left = max(0.0, deadline - time.monotonic())
        found = solve(as_problem(fixed), x0=start, tol=tol, time_limit=left, progress=False)
        if found._interrupted:
            raise KeyboardInterrupt
        return found.x if found.success else None

    with Runner(poll) as runner:
        yield Brancher(runner, arrays_of(problem), problem.integrality, complete)


def with_whole_numbers(
    problem: Problem, relaxed: Result, hard: Array | None, deadline: float, verbose: Any
) -> Result:
    """`relaxed` is a solution of the relaxation. Hard rows and the bounds are background."""
    started = time.monotonic()
    tally = Tally()
    tally.listener = (Printer() if verbose is True else verbose) or None
    tally.enter("highs")
    hard = np.zeros(problem.shape[0], bool) if hard is None else hard
    search = None
    fields: dict[str, Any] = {
        "status": Status.UNDECIDED,
        "reason": "stalled",
        "message": WHOLE["stalled"],
    }
    try:
        with branching(problem, relaxed.tol, deadline) as brancher:
            A, lower, upper, _, _ = brancher.system
            stated = np.isfinite(lower) | np.isfinite(upper)
            x, is_refuted = brancher.decided(np.flatnonzero(stated))
            if x is not None:
                fields = _solution(problem, x, relaxed.tol) or fields
            elif is_refuted:
                search = _ConflictSearch(brancher, stated & hard, stated & ~hard)
                search.shrink()
    except (Stop, KeyboardInterrupt) as cause:
        reason = cause.args[0] if isinstance(cause, Stop) else "interrupted"
        fields |= {
            "reason": reason,
            "message": WHOLE[reason],
            "_interrupted": reason == "interrupted",
        }
    if search is not None and not search.is_doubted:
        cut_short = WHOLE["cut short"] * (not search.is_irreducible)
        fields |= _conflict(problem, search, lower, A)
        fields["message"] = WHOLE["infeasible"] + cut_short
    seconds = relaxed.seconds + time.monotonic() - started
    return replace(
        relaxed, **fields, stages=relaxed.stages + tally.totals(), seconds=seconds, _is_whole=True
    )


def _solution(problem: Problem, x: Array, tol: float) -> dict[str, Any] | None:
    with contextlib.ExitStack() as stack:
        operator = open_operator(stack, problem.A, problem._home, None)[0]
        system = build_system(problem, operator, tol, 0.0)[0]
        point = check_point(system, system.space.asarray(x))
        x = problem._home.give_back(point.x, system.space, system.single)
    fields = {"status": Status.FEASIBLE, "reason": "converged", "message": WHOLE["feasible"]}
    return fields | {"x": x, "max_distance": point.distance} if point.feasible else None


class _ConflictSearch:
    def __init__(self, brancher: Brancher, background: Array, members: Array) -> None:
        self._brancher = brancher
        self._background = np.flatnonzero(background)
        self.rows = np.flatnonzero(background | members)
        self._members = np.flatnonzero(members)
        self.whole = brancher.whole
        self.is_irreducible = False
        #: Whether a second run has found a solution of what the first had refuted.
        self.is_doubted = False

    def _minimal(self, members: Array, background: Array) -> Array:
        brancher = self._brancher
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
        brancher, everything = self._brancher, self.rows
        members = self._minimal(self._members, self._background)
        shown = self._minimal(self._background, members)
        if not brancher.decided(self.rows).is_refuted:
            self.rows = everything  # A part was refuted only through a tolerance.
            return
        if brancher.decided(self.rows, **_SECOND_OPINION).x is not None:
            self.is_doubted = True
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


def _conflict(problem: Problem, search: _ConflictSearch, lower: Array, A: Any) -> dict[str, Any]:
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
        "reason": "branch_and_bound",
        "irreducible": search.is_irreducible,
        "whole": tuple(columns[j] if columns else f"x[{j}]" for j in whole),
        "_find_conflict": Ready(members),
    }


def is_refuted_again(problem: Problem, result: Result) -> bool:
    """Run branch and bound afresh on a conflict's rows."""
    rows = np.array([member.position for member in result.conflict], int)
    if rows.max(initial=0) >= max(1, problem.shape[0]):
        return False
    with branching(problem, result.tol, np.inf) as brancher:
        return brancher.decided(rows, random_seed=2).is_refuted
