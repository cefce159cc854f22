"""Takes a repair in the 1-norm from the inside of the optimal face to a vertex of it.

Interior-point steps end at the centre of that face, where every row that could move does. So the
repair is solved again, at prices that favour the larger moves by less than the gap. That problem
has one optimum, a vertex (Megiddo and Chandrasekaran, 1989). If the steps' own error still leaves
trifling moves, a plain solve finds a point that needs only the others.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from linfeas_gpu._device.place.clock import STOPS, Reason, clock
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Bracket, BracketLoop
from linfeas_gpu._engine.criteria.repair import Repair
from linfeas_gpu._engine.loop import Loop, Outcome
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._search.stages import optimisation, search
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.mends
_CROSSOVER_ROUNDS = 4  # A solve each, for fewer moves.
_CROSSOVER_GAP = 1e-9  # Tighter leaves less noise, in more steps.
_CROSSOVER_ITERATIONS = 100  # In a round. More finishes a slow one, which seldom pays.
_TIE_BREAK = 0.5  # Of the gap. More parts ties sooner, and may cost that much.
_UNMOVED_ROWS = 1e-4  # Of tol, that they may be missed by. Less takes a solve more often.
_ROOM = 1e-6  # Of a move, for a plain solve. More is easier, and less exact.


class Crossover:
    """It proposes points. The proof stays, and each is judged with it at the caller's prices.

    Its vectors are on the host, with the bounds first and then the rows.
    """

    def __init__(self, bracket: Bracket) -> None:
        assert isinstance(bracket.criterion, Repair)
        self._criterion = bracket.criterion
        self._system = bracket.criterion.whole
        self._weights = self._joined(bracket.criterion.weights)
        self._best = bracket
        self._cleared: Bracket | None = None
        self.iterations = 0

    def improved(self) -> Bracket:
        self._system.tally.enter("crossover")
        with contextlib.suppress(*STOPS):
            for _ in range(_CROSSOVER_ROUNDS):
                has_gained = self._count(self._best) > 1 and self._takes(self._at_uneven_prices())
                self._clear_trifles()
                if not has_gained:
                    break
            self._stop_leaning()
        clock().stop_watching()
        return self._best

    def _stop_leaning(self) -> None:
        """Many rows that are missed by a little add up to a mend that other solvers find short."""
        leaning = self._best.leaning()
        if leaning <= _UNMOVED_ROWS * self._system.tol:
            return
        other = self._best.with_point(self._without(False))
        is_better = other.closed(finally_=True) and other.leaning() < leaning
        if is_better and self._count(other) <= self._count(self._best):
            self._best = other

    def _clear_trifles(self) -> None:
        if self._best is self._cleared:
            return
        for trifle in _TUNED.trifles:
            costs = self._costs(self._best)
            trifling = (costs > 0) & (costs <= trifle * costs.max())
            if trifling.any():
                self._takes(self._without(trifling))
        self._cleared = self._best

    def _takes(self, x: Array) -> bool:
        """Keep x if it is optimal with fewer moves."""
        other = self._best.with_point(x)
        if fewer := other.closed(finally_=True) and self._count(other) < self._count(self._best):
            self._best = other
        return fewer

    def _joined(self, vectors: PerMember) -> Array:
        return np.concatenate([self._system.space.to_host(v) for v in vectors])

    def _parted(self, vector: Array) -> PerMember:
        n = self._system.operator.shape[1]
        return PerMember(*map(self._system.space.asarray, (vector[:n], vector[n:])))

    def _shifts(self, bracket: Bracket) -> Array:
        return self._joined(self._criterion.shifts(_point(bracket)))

    def _costs(self, bracket: Bracket) -> Array:
        sizes = abs(self._shifts(bracket))
        return np.where(sizes > 0, self._weights, 0.0) * sizes

    def _count(self, bracket: Bracket) -> int:
        return int(np.count_nonzero(self._costs(bracket)))

    def _at_uneven_prices(self) -> Array:
        best = self._best
        costs = self._costs(best)
        large = costs > _TUNED.trifles[0] * costs.max()
        ranks = np.argsort(np.argsort(-costs, kind="stable"))
        surcharge = _TIE_BREAK * best.gap * np.sqrt(ranks / np.count_nonzero(large))
        prices = self._weights * np.where(large, 1 + surcharge, _TUNED.price_of_others)

        criterion = self._criterion.at_prices(self._parted(prices))
        criterion.system.resumed = criterion.system.watched = True
        bracket = Bracket(criterion, min(best.gap, _CROSSOVER_GAP))
        again = optimisation(bracket, _point(best), logged=False)
        again.y0 = best.multipliers
        loop = BracketLoop(criterion.hard, _point(best), _CROSSOVER_ITERATIONS)
        clock().watch()
        return self._ended(loop.ask(bracket, again.proposals()))

    def _without(self, trifling: Array) -> Array:
        """The other moves get a little room, since at their least the solutions have no inside."""
        shifts = np.where(trifling, 0.0, (1 + _ROOM) * self._shifts(self._best))
        mended = self._criterion.shifted(self._parted(shifts))
        mended = replace(mended, tol=_UNMOVED_ROWS * mended.tol, resumed=False, watched=True)
        x = mended.project(_point(self._best))
        loop = Loop(mended, x, 3 * _CROSSOVER_ITERATIONS)
        loop.ends_by_itself = True
        clock().watch()
        return self._ended(loop.run(search(mended, x, logged=False).proposals()))

    def _ended(self, outcome: Outcome) -> Array:
        self.iterations += len(outcome.history) - 1
        if outcome.reason is Reason.INTERRUPTED:
            raise KeyboardInterrupt
        return outcome.point.x


def _point(bracket: Bracket) -> Array:
    assert bracket.point is not None
    return bracket.point.x
