"""The stages of a question that are solves of other systems."""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.verdict import zero_row_conflict
from linfeas_gpu._search.objectives.optimisation import Estimate, OptimumStage, gained
from linfeas_gpu._search.scheduler import Bid, Steps

_NEARLY = 10  # gaps. In a bracket so narrow, the bound has often come to rest before the estimate.
_POLISHES = 6
_SWEEPS = 300  # that a solve on the side may cost at least


class FirstPoint(OptimumStage):
    """A point in what cannot move, or a proof that there is none."""

    name = "first_point"

    def bid(self) -> Bid | None:
        return None if self.runs else Bid(0.0)

    def run(self) -> Steps:
        shared, hard = self.shared, self.shared.question.hard
        x, y = hard.project(shared.x0), shared.y0
        yield Iterate(x, 0.0, complete=False, promising=True, multipliers=y, certificate=y)
        if shared.objective.cost is not None and self.bracket.point is not None:
            shared.x = x
            return
        if shared.moves_sides:  # If nothing need move, this is the quickest way to find out.
            search = shared.search(self.system, x, _SWEEPS * hard.sweep_cost + 0.5, logged=True)
            if (end := (yield from search.deciding())) is not None:
                # On a small system the proof would end the run at an untidy optimum.
                x, y = end.x, None if self.system.small else end.certificate
                yield Iterate(x, end.distance, False, promising=True, multipliers=y)
        empty = hard.operator.row_norms() == 0
        yield Iterate(x, 0.0, complete=False, certificate=zero_row_conflict(hard, empty))
        if (
            end := (yield from shared.search(hard, x, math.inf, logged=True).deciding())
        ) is not None:
            yield end._replace(complete=False, promising=end.certificate is None)
            shared.x = end.x


class Ray(OptimumStage):
    """With no bound in sight, look for a direction in which the value grows for ever."""

    name = "ray"

    def bid(self) -> Bid | None:
        if self.runs > 1 or self.shared.x is None or math.isfinite(self.bracket.proof.proved):
            return None
        hopeful = self.shared.runs_away and not self.runs
        return Bid(0.0) if hopeful else Bid(self.shared.work + _SWEEPS * self.system.sweep_cost)

    def run(self) -> Steps:
        shared, xp, x = self.shared, self.system.xp, self.shared.x
        if (recession := shared.question.recession()) is None:
            return
        work = 4**self.runs * max(shared.work, _SWEEPS * recession.sweep_cost, 0.5)
        if (end := shared.search(recession, xp.zeros_like(x), work, nested=True).decided()) is None:
            return
        if end.certificate is not None:
            yield Iterate(
                x, 0.0, complete=False, multipliers=shared.question.from_recession(end.certificate)
            )
        for cut in (0.0, 1e-12, 1e-9) if end.certificate is None else ():
            ray = xp.where(abs(end.x) > cut * xp.max(abs(end.x)), end.x, 0.0)
            yield Iterate(x, 0.0, complete=False, ray=ray)
        if end.certificate is None and shared.newton[1].direct:
            for ray in self._polished(end.x):
                yield Iterate(x, 0.0, complete=False, ray=ray)

    def _polished(self, ray: Array) -> Iterator[Array]:
        """Make the least relative change after which the rows that nearly stay put do so."""
        block, systems = self.shared.newton
        system = self.system if block is None else block.system
        A, xp, (lower, upper, _, _) = system.operator, system.xp, system.rows
        for _ in range(_POLISHES):
            change, terms = A.matvec(ray), A._term_sizes(ray)
            slight = 1e-6 * terms
            held = (xp.isfinite(upper) & (change > -slight)) | (
                xp.isfinite(lower) & (change < slight)
            )
            scale = system.space.ratio(xp.where(held, 1e6 + 0 * terms, 0.0), terms)
            try:
                u = systems.factor(scale, abs(ray), exact=True)(0 * ray, -scale * change, True)[0]
            except ArithmeticError:
                return
            kept = 1 + xp.sign(ray) * u
            yield (ray := xp.where(kept > 0.1, ray * kept, 0.0))


class Bisection(OptimumStage):
    """Solves at chosen values: near an estimate, just past the best value, and under the bound."""

    name = "bisection"
    _used: Estimate | None = None
    _at, _beyond, _retreated = 0.0, math.nan, False

    def _estimated(self, estimate: Estimate) -> float:
        return estimate.t if self.shared.has_t else self.shared.question.value_at(estimate.x)

    def _due(self) -> bool:
        """An estimate is worth a solve if it would close the bracket, or the work has doubled."""
        shared, bracket = self.shared, self.bracket
        if shared.estimate is None or shared.estimate is self._used:
            return False
        hoped = bracket.proof.proved - self._estimated(shared.estimate)
        doubled = shared.work > 2 * self._at and (
            self.system.small or not self.system.is_sparse_model
        )
        return abs(hoped) < bracket.gap * bracket.size / 2 or doubled

    def bid(self) -> Bid | None:
        if self._due():
            return Bid(0.0, 0.0, urgent=True)
        last_resort = self.shared.x is not None and self.shared.has_t and not self._retreated
        return Bid(self.shared.work) if last_resort else None

    def run(self) -> Steps:
        shared, bracket, moved = self.shared, self.bracket, self.shared.question.moved
        if not self._due() or shared.estimate is None:
            self._retreated = True
            if bracket.value < 0 <= bracket.proof.proved:  # The system as it was given comes first.
                yield from shared.solved(self.system, shared.x0, shared.work, False)
            yield from shared.retreating(shared.x0, shared.work / 2)
            return
        self._used, since = shared.estimate, shared.work - self._at
        yield from shared.aimed(self._used.x, self._estimated(self._used), 0.3, since / 3)
        if shared.has_t and bracket.width < _NEARLY * bracket.gap * bracket.size:
            yield from shared.aimed(self._used.x, math.inf, 0.0, shared.work / 10)
        # Where a handful of rows decide, the best point attains the optimum long before the
        # multipliers have gathered on those rows.
        if shared.has_t and bracket.point is not None and bracket.value != self._beyond:
            x, level = bracket.point.x, bracket.value + 0.9 * bracket.gap * abs(bracket.value)
            yield from shared.solved(moved(x, level), x, since / 3, False)
            self._beyond = bracket.value
        self._at = shared.work


class Levels(OptimumStage):
    """Bisection without an estimate, for models whose solves are much quicker than their optima.

    The system as it was given comes first. Then it tries just past the best value, which may be
    the optimum already, and half way to the bound, by turns.
    """

    name = "levels"

    def bid(self) -> Bid | None:
        shared, system = self.shared, self.system
        if shared.x is None or not shared.has_t or system.small or self._level() is None:
            return None
        price = _SWEEPS / 10 * system.sweep_cost
        return Bid(price, 2 * (self.spent + price) if system.is_sparse_model else math.inf)

    def _level(self) -> float | None:
        value, bound, gap = self.bracket.value, self.bracket.proof.proved, self.bracket.gap
        if value < 0 < bound and not self.runs:
            return 0.0
        level = value + (
            0.9 * gap * abs(value) if self.runs % 2 else min((bound - value) / 2, abs(value))
        )
        return level if value < level < bound and self.runs < 60 else None

    def run(self) -> Steps:
        shared, bracket, level = self.shared, self.bracket, self._level()
        assert level is not None and bracket.point is not None
        search = shared.search(shared.question.moved(bracket.point.x, level), shared.x0, math.inf)
        steps = search.deciding()
        while bracket.value < level < bracket.proof.proved:
            try:
                yield next(steps)
            except StopIteration as end:
                yield gained(search, end.value)
                return
            yield None
