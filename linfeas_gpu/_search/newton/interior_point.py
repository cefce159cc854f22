"""Mehrotra's predictor-corrector method, on the problem that `Objective` describes.

To decide a system it minimises the proximity function: every row is soft, and its multiplier y is
its violation. That problem always has a minimum. If the minimum is zero, x solves the system; if
not, y is a Farkas vector. The barrier replaces the 0/1 selection in ``A^T M^k A`` by smooth
weights, which is what lets the violated set change quickly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.descent.stage import settling
from linfeas_gpu._search.newton.central_path import Path, Start, Step
from linfeas_gpu._search.newton.prover import Prover
from linfeas_gpu._search.newton_systems import NewtonSystems, least_cost
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import SearchStage

_MOST_STEPS = 150
_PATIENCE = 20
_USUAL_STEPS = 25
#: A small model takes a third of the usual steps, each a third as dear beside a step of descent,
#: whose time goes on calls.
_BRISK = 9
_WARM_ROOM = 1e-3
#: How far inside the bounds each attempt starts, beside the size of x. Zero starts afresh from the
#: best point, which clears the error that regularisation has left.
_SPREADS = (1.0, 0.0, 100.0, 0.0)
#: Small first duals make the early steps aim straight at the rows. Far smaller ones do so to the
#: end, which is quicker, but finds no point of least violation. A sparse model tries those first.
_SMALL_DUALS, _TINY_DUALS = 1e-6, 1e-14


def newton_bid(system: System, systems: NewtonSystems | None, steps: int, failures: int) -> Bid:
    """`systems` is None until the matrix has been analysed, which is then the next stretch."""
    if systems is None:
        analysis, step = (
            system.operator._analysis_cost(),
            least_cost(system) + 15 * system.sweep_cost,
        )
        return Bid(analysis + step, 2 * analysis + _USUAL_STEPS * step)
    steps = max(_USUAL_STEPS - steps, _USUAL_STEPS // 3) * 2**failures
    return Bid(
        systems.cost * (1 if systems.direct else 4),
        steps * systems.cost * (1 if systems.direct else 4),
    )


class InteriorPoint(SearchStage):
    name = "interior_point"
    _analysed, _steps = False, 0

    @cached_property
    def _starts(self) -> list[tuple[float, float]]:
        first = [(1.0, _TINY_DUALS)] if self.system.is_sparse_model else []
        first = [(0.0, _TINY_DUALS), *first] if first and self.system.resumed else first
        return first + [(spread, _SMALL_DUALS) for spread in _SPREADS]

    def bid(self) -> Bid | None:
        systems = self.search.newton if self._analysed else None
        attempts = 1 if systems is not None and not systems.direct else len(self._starts)
        if self.search.f == 0 or not self.system.certifiable or self.runs >= attempts:
            return None
        bid = newton_bid(self.system, systems, self._steps, self.runs)
        if self.system.small and self._starts[self.runs][1] == _TINY_DUALS and self._steps < 12:
            bid = Bid(bid.price / _BRISK, bid.forecast / _BRISK)
        near = self._starts[self.runs][0] == self.runs == 0  # A warm start takes a step or two.
        return Bid(bid.price, 0.0, urgent=True) if near and self._steps < 6 else bid

    def run(self) -> Steps:
        search, system, systems = self.search, self.system, self.search.newton
        if not self._analysed:
            self._analysed = True
            yield None
        spread, duals = self._starts[self.runs if systems.direct else -len(_SPREADS)]
        # If a point is near every row and still misses some, it is the rows' own units that count.
        near = search.f <= system.tol**2 * system.operator.total_rows
        objective = proximity(system, system.own_masses() if near else None)
        prover, start = Prover(early=duals == _TINY_DUALS), Start(search.x, spread, duals)
        if spread == self.runs == 0:
            start = start._replace(x=search.x0, rooms=_rooms_at(system, search.x0))
        for self._steps, step in enumerate(interior_point(system, systems, objective, start)):
            search.keep(step.x, step.f, step.distance, step.size)
            yield Iterate(step.x, step.distance, promising=step.distance <= system.reach)
            y = prover.attempt(system, systems, step, search.x)
            if y is not None and duals == _TINY_DUALS:
                yield from settling(search)
            yield from search.offer(y)
            yield None
        self._steps = 0


def _rooms_at(system: System, x: Array) -> tuple[Array, float]:
    """Leave an earlier answer where it is, but for a small part of its largest violation."""
    A = system.operator
    (worst,) = A.read(A.maximum(system.space.largest(abs(system.distances(x)))))
    return system.space.full(A.shape[1], room := _WARM_ROOM * worst or 1.0), room


def proximity(system: System, masses: Array | None = None) -> Objective:
    """Return the objective f, with these masses."""
    p, n = system.operator.shape
    softness = system.space.full(p, 1.0) if masses is None else 1 / masses
    return Objective(softness=PerMember(system.space.full(n, 0.0), softness))


def interior_point(
    system: System, systems: NewtonSystems, objective: Objective, start: Start
) -> Iterator[Step]:
    """Yield steps until they stop helping."""
    path, watch = Path(system, systems, objective).begun(start), Watch()
    while watch.admits(step := path.measure()):
        yield step
        if watch.spent or not path.advance():
            return


class Watch:
    """Tells when steps have stopped helping."""

    def __init__(self) -> None:
        self._count = self._fell = 0
        self._lowest = [math.inf] * 3
        self.spent = False

    def allow_more(self) -> None:
        """The problem has changed, so judge the steps afresh."""
        self._fell, self._lowest = self._count, [math.inf] * 3

    def admits(self, step: Step) -> bool:
        for k, value in enumerate((step.products, max(step.infeasibility, 1e-16), step.f)):
            if value < self._lowest[k] / 2 and (k or value > 1e-16 * step.scale):
                self._lowest[k], self._fell = value, self._count
        patience = 2 if step.products <= 1e-13 * step.scale else _PATIENCE
        self._count += 1
        self.spent = self._count > min(self._fell + patience + 1, _MOST_STEPS)
        return math.isfinite(step.f + step.products + step.infeasibility)
