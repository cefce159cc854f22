"""Takes a repair in the 1-norm from the inside of the optimal face to a vertex of it.

Interior-point steps end at the centre of that face, where every row that could move does. So the
repair is solved again, at prices that favour the larger moves by less than the gap. That problem
has one optimum, a vertex (Megiddo and Chandrasekaran, 1989). If the steps' own error still leaves
trifling moves, a plain solve finds a point that needs only the others.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import StageTotal, Stretch
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._questions.ask import Settings, ask
from linfeas_gpu._questions.mending.size import Repair
from linfeas_gpu._questions.shared.start import Earlier
from linfeas_gpu._questions.solve import solve
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.log import Printer

_TUNED = SETTINGS.mends


def at_a_vertex(problem: Problem, found: Optimum, settings: Settings) -> Optimum:
    """The proof stays. Each round's point is judged afresh with it, and must still be optimal."""
    if not (found.success and found._is_direct and found.value > 0):
        return found
    crossover = _Crossover(problem, found, settings)
    best = crossover.run()
    stage = crossover.total()
    if settings.verbose:
        tell = settings.verbose if callable(settings.verbose) else Printer(headed=True)
        tell(Stretch(*stage, 0.0, best.value, best.bound))
    return replace(
        best,
        stages=(*found.stages, stage),
        seconds=found.seconds + stage.seconds,
        iterations=found.iterations + stage.iterations,
        sweeps=found.sweeps + stage.sweeps,
        history=np.r_[found.history, np.tile([best.value, best.bound], (stage.iterations, 1))],
    )


def _shifts(answer: Optimum) -> Array:
    return np.r_[to_host(answer.shifts), to_host(answer.bound_shifts)]


class _AtExactPrices(Repair):
    """Prices that are uneven already need no more, which would keep so small a gap from closing."""

    tie_break = 0.0


class _Crossover:
    """Its vectors have the rows first, and then the bounds."""

    def __init__(self, problem: Problem, found: Optimum, settings: Settings) -> None:
        self._problem = problem
        self._found = found
        self._settings = settings._replace(verbose=False)
        self._started = time.monotonic()
        self._weights = np.r_[*(to_host(found._asked[k]) for k in ("weights", "bound_weights"))]
        self._solves: list[Optimum | Result] = []
        self._best = found
        self._cleared: Optimum | None = None

    def total(self) -> StageTotal:
        iterations = sum(each.iterations for each in self._solves)
        sweeps = sum(each.sweeps for each in self._solves)
        return StageTotal("crossover", iterations, sweeps, time.monotonic() - self._started)

    def run(self) -> Optimum:
        for _ in range(_TUNED.crossover_rounds):
            has_gained = not self._is_over() and self._takes(self._at_uneven_prices())
            self._clear_trifles()
            if not has_gained:
                break
        self._stop_leaning()
        return self._best

    def _stop_leaning(self) -> None:
        """Many rows that are missed by a little add up to a mend that other solvers find short."""
        if self._is_stopped() or self._best._leaning <= _TUNED.unmoved_rows * self._found.tol:
            return
        other = self._judged(self._without(False))
        leans_less = other.success and other._leaning < self._best._leaning
        if leans_less and self._count(other) <= self._count(self._best):
            self._best = other

    def _clear_trifles(self) -> None:
        if self._best is self._cleared:
            return
        for trifle in _TUNED.trifles:
            costs = self._costs(self._best)
            trifling = (costs > 0) & (costs <= trifle * costs.max())
            if trifling.any() and not self._is_over():
                self._takes(self._without(trifling))
        self._cleared = self._best

    def _is_stopped(self) -> bool:
        return any(each.reason in ("time_limit", "interrupted") for each in self._solves)

    def _is_over(self) -> bool:
        return self._is_stopped() or self._count(self._best) <= 1

    def _count(self, answer: Optimum) -> int:
        return int(np.count_nonzero(self._costs(answer)))

    def _costs(self, answer: Optimum) -> Array:
        sizes = abs(_shifts(answer))
        return np.where(sizes > 0, self._weights, 0.0) * sizes

    def _judged(self, x: Array) -> Optimum:
        return self._repaired(Repair, self._weights, x, self._settings.gap, 0)

    def _takes(self, x: Array) -> bool:
        """Judge x at the caller's prices, and keep it if it is optimal with fewer moves."""
        other = self._judged(x)
        if fewer := other.success and self._count(other) < self._count(self._best):
            self._best = other
        return fewer

    def _at_uneven_prices(self) -> Array:
        costs = self._costs(self._best)
        large = costs > _TUNED.trifles[0] * costs.max()
        ranks = np.argsort(np.argsort(-costs, kind="stable"))
        surcharge = _TUNED.tie_break * self._found.gap * np.sqrt(ranks / np.count_nonzero(large))
        prices = self._weights * np.where(large, 1 + surcharge, _TUNED.price_of_others)
        gap = min(self._found.gap, _TUNED.crossover_gap)
        iterations = _TUNED.crossover_iterations
        return self._repaired(_AtExactPrices, prices, self._best.x, gap, iterations).x

    def _without(self, trifling: Array) -> Array:
        """The other moves get a little room, since at their least the solutions have no inside."""
        problem = self._problem
        p = problem.shape[0]
        shifts = np.where(trifling, 0.0, (1 + _TUNED.room) * _shifts(self._best))
        lower, upper, lo, hi = map(to_host, problem._ends().values())
        low = np.r_[lower, lo] + np.minimum(shifts, 0.0)
        high = np.r_[upper, hi] + np.maximum(shifts, 0.0)
        mended = problem.replace(b=high[:p], lower=low[:p], bounds=np.c_[low[p:], high[p:]])
        found = solve(
            mended,
            tol=_TUNED.unmoved_rows * self._found.tol,
            x0=self._best.x,
            max_iter=3 * _TUNED.crossover_iterations,
            time_limit=self._time_left(),
            backend=self._settings.backend,
            progress=False,
            memory_limit=self._settings.memory_limit,
        )
        self._solves.append(found)
        return found.x

    def _repaired(
        self, kind: type[Repair], prices: Array, x: Array, gap: Any, iterations: int
    ) -> Optimum:
        def asked(problem: Problem) -> dict[str, Array]:
            p = problem.shape[0]
            vectors = {"weights": prices[:p], "bound_weights": prices[p:], "norm": np.ones(1)}
            return {name: problem._home.space.asarray(v) for name, v in vectors.items()}

        start = Earlier(x, self._found.multipliers)
        settings = self._settings._replace(
            gap=gap, x0=start, max_iter=iterations, time_limit=self._time_left()
        )
        self._solves.append(found := ask(kind, self._problem, asked, settings))
        return found

    def _time_left(self) -> float:
        limit = self._settings.time_limit
        spent = self._found.seconds + time.monotonic() - self._started
        return max(0.0, float(math.inf if limit is None else limit) - spent)
