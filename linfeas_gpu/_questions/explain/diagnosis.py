"""Finds a conflict, relaxes the member that it blames, and so on until there is a solution."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linfeas_gpu._device.place.clock import Reason, Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._questions.explain.blame import Suspects
from linfeas_gpu._questions.explain.reading import clash_of
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.clash import Clash
from linfeas_gpu._records.ends import Ends
from linfeas_gpu._records.explanation import Findings
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.run import run
from linfeas_gpu._search.conflicts.irreducible import Shrinking
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.blame
_LEAST_SHRINKING = 2.0  # Seconds for making a conflict irreducible, or its verdict's.
_SHRINKING_SHARE = 0.3  # The most of the time that is left, for that.


class Charge(NamedTuple):
    """A conflict, its suspects in their order, and the ends that were relaxed for it."""

    clash: Clash
    ranked: Array
    blamed: Array
    is_far_out: bool


class Diagnosis:
    """It shows up to `limit` conflicts. `tell` gets the first as soon as it is known."""

    def __init__(
        self,
        suspects: Suspects,
        hard: Array,
        limit: int,
        options: Options,
        tell: Callable[[Clash], None],
    ) -> None:
        self._suspects = suspects
        self._ends = suspects.ends
        self._hard = hard
        self._limit = limit
        self._options = options
        self._tell = tell
        self._values = suspects.ends.values.copy()
        self._rounds_by_kind = Counter[int]()
        self.charges: list[Charge] = []

    def solution(self, found: Findings) -> Result | None:
        """Return a solution with the blamed ends relaxed, unless the hard rows conflict."""
        result = found.verdict
        while result.status is Status.INFEASIBLE:
            clash = self._conflict(result, found)
            if not self._charge(clash, found):
                found.has_nothing_to_move = True
                return None
            if not self._options.time_left():
                raise Stop(Reason.TIME_LIMIT)
            result = run(Solving(), self._ends.at(self._values), self._options.but())
            if result._interrupted:
                raise KeyboardInterrupt
        if not result.success:
            raise Stop(result.reason)
        found.is_closed = True
        return result

    def _conflict(self, result: Result, found: Findings) -> Clash:
        """A conflict that has a relaxed end is an earlier one again, and so is not shown."""
        ends = self._ends
        if result.problem is not None:
            with_lazy_rows = Ends(result.problem)
            ends = Ends(with_lazy_rows.at(ends.values))
        clash = clash_of(ends, result)
        if not found.clashes:
            found.clashes.append(clash)
        elif len(found.clashes) >= self._limit or self._has_relaxed_end(clash):
            return clash
        shrunk = self._shrunk(clash)
        if shrunk is None or not shrunk.stands_at(self._values):
            shrunk = None
        elif self.charges:
            found.clashes.append(shrunk)
        else:
            found.clashes[0] = shrunk
        if not self.charges:
            self._tell(found.clashes[0])
        if shrunk is not None and shrunk.result._interrupted:
            raise KeyboardInterrupt
        return shrunk or clash

    def _has_relaxed_end(self, clash: Clash) -> bool:
        return bool(np.isin(clash.members, np.flatnonzero(self._values != self._ends.values)).any())

    def _shrunk(self, clash: Clash) -> Clash | None:
        """Resume from the proof on the problem as it was given, and make it irreducible there."""
        problem = clash.ends.problem
        hard = np.pad(self._hard, (0, problem.shape[0] - len(self._hard)), constant_values=True)
        if not clash.has_proof:
            problem = Ends(problem).at(self._values)
        question = Solving(shrinking=Shrinking(hard if hard.any() else None))
        seconds = _SHRINKING_SHARE * self._options.time_left()
        if clash.has_proof:
            seconds = min(seconds, max(_LEAST_SHRINKING, clash.result.seconds))
        soon = time.monotonic() + seconds
        start = clash.result if clash.has_proof else None
        result = run(question, problem, self._options.but(x0=start, lazy=None, deadline=soon))
        if result.status is not Status.INFEASIBLE:
            if result._interrupted:
                raise KeyboardInterrupt
            return None
        if clash.result.problem is not None:
            result = replace(result, problem=problem)
        return clash_of(clash.ends, result)

    def _charge(self, clash: Clash, found: Findings) -> bool:
        """Relax what is blamed for a conflict, and tell whether anything can be."""
        suspects = self._suspects
        ranked = suspects.ranked(clash, self._values)
        ranked = ranked[np.isfinite(self._values[ranked])]
        if not len(ranked):
            return False
        first = int(ranked[0])
        kind = int(suspects.kinds[first])
        self._rounds_by_kind[kind] += 1
        is_far_out = (
            first in suspects.medians and first not in found.far_out and suspects.prices is None
        )
        blamed = ranked[:1]
        if self._rounds_by_kind[kind] > _TUNED.rounds_per_kind:
            blamed = suspects.of_kind(first)
        elif is_far_out:
            kin = suspects.of_kind(first)
            blamed = kin[suspects.are_far_out(kin)]
        elif not clash.has_proof:
            is_row = ranked >= 2 * self._ends.n
            blamed = ranked[
                (suspects.tiers[ranked] == suspects.tiers[first]) & (is_row == is_row[0])
            ]
        self._values[blamed] = suspects.relaxed(blamed, self._values)
        self.charges.append(Charge(clash, ranked, blamed, is_far_out))

        if clash.has_proof:
            clash.lead = int(np.searchsorted(clash.members, first))
        for end in blamed.tolist() if is_far_out else ():
            if end in suspects.medians:
                found.far_out[end] = self._ends.values[end] / suspects.medians[end]
        shown = np.concatenate([each.members // 2 for each in found.clashes])
        found.shows_all &= bool(np.isin(blamed // 2, shown).all())
        return True
