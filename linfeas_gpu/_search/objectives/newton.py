"""The interior-point method on a question's objective: on all the rows, or on the deciding ones."""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._search.newton import deciding_rows
from linfeas_gpu._search.newton.central_path import Start, Step
from linfeas_gpu._search.newton.interior_point import interior_point, newton_bid
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.objectives.dual_bounds import mended
from linfeas_gpu._search.objectives.optimisation import Optimisation, OptimumStage
from linfeas_gpu._search.objectives.projection import on_active_set
from linfeas_gpu._search.scheduler import Bid, Steps

Found = tuple[Step, Block | None, NewtonSystems]

_STARTS = ((1.0, 1.0), (100.0, 100.0), (0.01, 1e4))  # the spread and the duals of each attempt
#: Where steps are cheap they go on to this gap, at which rows that need not move have stopped;
#: and this much further if prices that differ only slightly must settle ties among rows.
_TIDY, _TIES = 1e-10, 1e-5
_SORTED = 1e-6  # the gap at which a projection's active rows can be told from the others
_RUNAWAY = 1e5
_BLOCK_STEPS = 40  # for which a block may grow, before its bound is proved as it stands
_ROOM = 3.0  # its first slacks, beside a typical violation


def _followed(shared: Optimisation, steps: Iterator[Found], cheap: bool) -> Steps:
    """Offer each step's point and multipliers. If steps are cheap, go on to the optimum itself."""
    bracket, unit = shared.bracket, shared.system.rows.inverse_norms
    best, next_mend, first = None, math.inf, None
    aim = min(_TIDY, bracket.gap) if cheap else 0.3 * bracket.gap
    aim = min(aim, _SORTED) if shared.objective.anchor is not None else aim
    aim *= _TIES if cheap and shared.objective.prices else 1.0
    exact = shared.objective.anchor is not None  # A projection is wanted for its point.
    for found in steps:
        step, block, _ = found
        y = unit * (step.y if block is None else block.whole(step.y))
        yield shared.offered(step.x, step.t, y, step.distance, hold=cheap)._replace(
            hold=cheap or exact
        )
        if (
            best is None
            or step.products * step.infeasibility <= best[0].products * best[0].infeasibility
        ):
            best = found
        value = step.t if shared.objective.cost is None else step.scale
        first = first or abs(value) + step.products
        shared.runs_away |= value > _RUNAWAY * first
        size = max(step.scale, 1e-6 * bracket.proof.magnitude)
        if step.products < min(aim * size, next_mend) and step.infeasibility < 1e-3:
            next_mend = step.products / 5
            yield _mended(shared, found, hold=cheap and step.infeasibility > _TIDY)
        yield None
    if best is not None:
        yield _mended(shared, best, hold=False)


def _mended(shared: Optimisation, found: Found, hold: bool) -> Iterate:
    bracket, (step, block, systems) = shared.bracket, found
    if (anchor := shared.objective.anchor) is not None:
        part, unit = (
            shared.system if block is None else block.system,
            shared.system.rows.inverse_norms,
        )
        for x, y in on_active_set(part, systems, anchor, step):
            bracket.offer_multipliers(unit * (y if block is None else block.whole(y)), x)
            bracket.offer_point(x, later_is_better=True)
    tidy = 1e3 * max(_TIDY * bracket.size, step.products)
    for y in mended(bracket, step.y, step.x, block, systems):
        if bracket.closed() and (bracket.width <= tidy or not shared.system.small):
            break
        bracket.offer_multipliers(y, step.x)
    return Iterate(step.x, step.distance, complete=False, hold=hold)


class OnAllRows(OptimumStage):
    name = "interior_point"
    _analysed, _steps = False, 0

    def bid(self) -> Bid | None:
        systems = self.shared.newton[1] if self._analysed else None
        hopeless = systems is not None and not (systems.direct or self.system.small)
        if self.shared.x is None or self.runs == len(_STARTS) or hopeless:
            return None
        return newton_bid(self.system, systems, self._steps, self.runs)

    def run(self) -> Steps:
        shared, bracket = self.shared, self.bracket
        (block, systems), self._steps = shared.newton, 0
        if not self._analysed:
            self._analysed = True
            yield None
        x = shared.x if bracket.point is None or not self.runs else bracket.point.x
        part = self.system if block is None else block.system
        objective = shared.objective if block is None else shared.objective.with_rows(block.part)

        def steps() -> Iterator[Found]:
            start = Start(x, *_STARTS[self.runs], shared.t_at(x))
            for self._steps, step in enumerate(interior_point(part, systems, objective, start)):
                yield step, block, systems

        yield from _followed(shared, steps(), cheap=self.system.small)
        shared.runs_away = True  # Unless there is a bound by now, that may be why.
        if math.isfinite(bracket.proof.proved):  # It is often right before any step meets the rows.
            yield from shared.aimed(
                shared.x0 if shared.has_t else x, math.inf, 0.0, 2 * shared.work
            )


class OnDecidingRows(OptimumStage):
    name = "deciding_rows"
    _step = math.inf

    def bid(self) -> Bid | None:
        estimate = self.shared.estimate
        if self.paused:
            return Bid(self._step, urgent=True)
        if self.runs or estimate is None or not (estimate.pressed and estimate.violation):
            return None
        if self.system.is_sparse_model and not self.system.small:  # There most rows decide.
            return None
        self._step = deciding_rows.step_cost(
            self.system, deciding_rows.first_size(0.6 * estimate.pressed)
        )
        return Bid(4 * self._step, _BLOCK_STEPS * self._step) if self._step < math.inf else None

    def run(self) -> Steps:
        shared, bracket, estimate = self.shared, self.bracket, self.shared.estimate
        assert estimate is not None
        search = deciding_rows.DecidingRows(self.system, shared.objective)
        near, x = _ROOM * estimate.violation, estimate.x
        start = Start(x, 0.0, t=estimate.t, mu=near * estimate.dual)

        def steps() -> Iterator[Found]:
            nonlocal x
            size = deciding_rows.first_size(0.6 * estimate.pressed)
            for count, step in enumerate(search.steps(start, size, near)):
                yield step, search.block, search.systems
                if not search.frozen:
                    x = step.x
                elif bracket.proof.proved - step.t < bracket.gap * abs(step.t) / 10:
                    return
                # With a t, it is quicker to prove the bound on these rows, and then solve below it.
                settled = step.products < bracket.gap * step.scale
                search.frozen |= shared.has_t and (settled or count > _BLOCK_STEPS)

        yield from _followed(shared, steps(), cheap=False)
        yield from shared.retreating(x, shared.work)
