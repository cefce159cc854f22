"""The mends of an explanation. Each is a repair in which only a few ends may move."""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._questions.explain.blame import Suspects, Tier
from linfeas_gpu._questions.explain.diagnosis import Charge
from linfeas_gpu._questions.repair.repairing import Repairing
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.ends import outward
from linfeas_gpu._records.explanation import Findings
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Result
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.run import run
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.blame
_FIRST_MEND = 2.5  # Times the time so far, at which the least first mend is given up.
_OTHER_MENDS = 1.3  # The same for the alternatives.
_SHORT_MEND = 10  # So many moves are never too many to show.
_WORTH_COLLECTING = 5.0  # Seconds, by which a model has shown that it is large.


class _Mend(NamedTuple):
    answer: Optimum
    moved: Array  # the ends
    new: Array
    #: The price of a unit move of each member.
    prices: Array


class Mender:
    """`solution` holds with the blamed ends relaxed, and so is a mend already."""

    def __init__(
        self, suspects: Suspects, charges: Sequence[Charge], solution: Result, options: Options
    ) -> None:
        self._suspects = suspects
        self._ends = suspects.ends
        self._charges = charges
        self._solution = solution
        self._options = options
        self._mends: list[_Mend] = []
        self._is_interrupted = False

    def mend(self, found: Findings) -> None:
        """Put each mend in its place among the findings, as soon as it is known."""
        self._keep(self._first(self._deadline(_FIRST_MEND), found), found)
        deadline = self._deadline(_OTHER_MENDS)
        for choices in self._alternatives():
            for soft in choices:
                if time.monotonic() > min(deadline, self._options.deadline):
                    return
                if self._can_mend(soft, deadline):
                    other = self._repair(soft, deadline)
                    is_sound = other.answer.success and not self._strays(other, soft)
                    self._keep(other if is_sound else None, found)
                    break

    def _can_mend(self, soft: Array, deadline: float) -> bool:
        """A solve without these ends finds out far sooner than a repair that they are too few."""
        values = self._ends.values.copy()
        values[soft] = outward(soft) * math.inf
        options = self._options.but(deadline=min(deadline, self._options.deadline))
        verdict = run(Solving(), self._ends.at(values), options)
        if verdict._interrupted:
            raise KeyboardInterrupt
        return verdict.success

    def _deadline(self, factor: float) -> float:
        """Allow so many times the time so far, in all."""
        started = self._options.started
        return started + max(_TUNED.least_patience, factor * (time.monotonic() - started))

    def _first(self, deadline: float, found: Findings) -> _Mend | None:
        soft = np.concatenate([[charge.ranked[0], *charge.blamed] for charge in self._charges])
        least = self._repair(soft, deadline, x0=self._solution.x)
        is_sound = len(least.moved) > 0 and not self._strays(least, soft)
        if is_sound and least.answer.success:
            return least
        candidates = [least] * is_sound
        if not is_sound or len(least.moved) > len(self._charges):
            as_it_is = self._repair(soft, math.inf, x0=self._solution.x, max_iter=0)
            candidates += [as_it_is] * (len(as_it_is.moved) > 0)
        most = _SHORT_MEND + len(self._charges) + len(found.far_out)
        short = [each for each in candidates if len(each.moved) <= most]
        return min(short, key=lambda each: len(each.moved), default=None)

    def _alternatives(self) -> Iterator[list[Array]]:
        """For each other kind of end in a conflict, yield some such ends, and then all."""
        suspects = self._suspects
        kinds = suspects.kinds
        tried = {int(kinds[charge.ranked[0]]) for charge in self._charges}
        for charge in self._charges:
            worst = max(Tier.CLOSED, suspects.tiers[charge.ranked[0]])
            ranked = charge.ranked[suspects.tiers[charge.ranked] <= worst]
            leaders = ranked[np.sort(np.unique(kinds[ranked], return_index=True)[1])]
            for leader in leaders[: _TUNED.alternatives + 1].tolist():
                if (kind := int(kinds[leader])) in tried:
                    continue
                tried.add(kind)
                parts = [each.ranked[kinds[each.ranked] == kind] for each in self._charges]
                pairs = zip(parts, self._charges, strict=True)
                some = np.concatenate([part if len(part) else each.blamed for part, each in pairs])
                more = np.setdiff1d(suspects.of_kind(leader), some)
                yield [some, np.r_[some, more]] if len(more) else [some]

    def _repair(
        self, soft: Array, deadline: float, x0: Array = None, max_iter: int | None = None
    ) -> _Mend:
        """A move is priced by its relative size, in the units of the first end."""
        if self._is_interrupted:
            raise KeyboardInterrupt
        suspects = self._suspects
        ends = self._ends
        members = soft // 2
        sizes = np.where(ends.values[soft] == 0, suspects.norms[members], abs(ends.values[soft]))
        prices = np.full(len(ends.values) // 2, math.inf)
        prices[members] = sizes[0] / sizes if suspects.prices is None else suspects.prices[members]
        question = Repairing(ends.problem, prices[ends.n :], prices[: ends.n])
        deadline = min(deadline, self._options.deadline) if max_iter is None else deadline
        options = self._options.but(deadline=deadline, x0=x0, max_iter=max_iter)
        if time.monotonic() > self._options.started + _WORTH_COLLECTING:
            gc.collect()  # The last search's stages refer to each other, and hold its factors.
        answer = run(question, ends.problem, options)
        self._is_interrupted = answer._interrupted
        moves = answer.moves
        moved = np.array([ends.index(move.kind, move.position, move.side) for move in moves], int)
        return _Mend(answer, moved, np.array([move.new for move in moves]), prices)

    def _strays(self, mend: _Mend, soft: Array) -> bool:
        """A member that may move has two ends, and the wrong one may have given way."""
        values = self._ends.values
        is_equation = values[mend.moved] == values[mend.moved ^ 1]
        is_allowed = np.isin(mend.moved, soft) | (is_equation & (values[mend.moved] != 0))
        return not is_allowed.all()

    def _rank(self, mend: _Mend, found: Findings) -> tuple[float, ...]:
        """Far-out ends come first. Then data that keeps its sign, few moves, and small ones."""
        if self._suspects.prices is not None:
            return (mend.moved < 2 * self._ends.n).any(), mend.answer.value
        old = self._ends.values[mend.moved]
        far_out = np.isin(mend.moved, list(found.far_out)).sum()
        change = abs(mend.new - old) / np.where(old == 0, 1.0, abs(old))
        change *= self._suspects.kin(mend.moved)
        is_odd = ((old == 0) | (old * mend.new < 0)).any()
        has_budget = self._suspects.are_budgets(mend.moved).any()
        return -far_out, is_odd, len(old), not has_budget, float(f"{change.max():.3g}")

    def _keep(self, mend: _Mend | None, found: Findings) -> None:
        is_new = mend is not None and all(set(m.moved) != set(mend.moved) for m in self._mends)
        if mend is not None and is_new and len(mend.moved):
            self._mends.append(mend)
            self._mends.sort(key=lambda each: self._rank(each, found))
            most = max(_SHORT_MEND, 2 * len(self._mends[0].moved))
            found.mends = [each.answer for each in self._mends if len(each.moved) <= most]
            self._lead_with(self._mends[0], found)
        if self._is_interrupted:
            raise KeyboardInterrupt

    def _lead_with(self, mend: _Mend, found: Findings) -> None:
        """A summary is about an end that the first mend moves, and quotes only what is proved."""
        for clash in found.clashes:
            is_moved = np.isin(clash.members, mend.moved)
            clash.proved_move = 0.0
            if not is_moved.any():
                continue
            clash.lead = int(np.where(is_moved, abs(clash.pushes), -1).argmax())
            if len(mend.moved) == 1 and (price := mend.prices[mend.moved[0] // 2]):
                clash.proved_move = mend.answer.bound / price
