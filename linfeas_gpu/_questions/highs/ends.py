"""Many ends of ranges by the simplex method, which starts each from the last one's basis.

HiGHS only proposes. Each point and each bound is judged here, many at a time, by tests that are no
weaker than a single end's. An end that fails them stays open, for our own stages.
"""

from __future__ import annotations

import math
import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from linfeas_gpu._device.place.cores import core_share
from linfeas_gpu._device.place.space import EPSILON, Array
from linfeas_gpu._engine.verdict import CANCELLATION
from linfeas_gpu._questions.highs.runner import Arrays, Runner
from linfeas_gpu._records.spans import Place, Spans
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.highs
_SIGNS = (1.0, -1.0)  # of the cost, for a lower end and an upper
_ANSWERS = ("kOptimal", "kUnbounded")


class Proposal(NamedTuple):
    place: Place
    x: Array
    y: Array  # with our signs: positive for an upper side
    ray: Array | None = None


class Passed(NamedTuple):
    place: Place
    x: Array
    y: Array
    value: float
    bound: float


class Judge:
    def __init__(self, system: Arrays, tol: float, gap: float) -> None:
        self._system = system
        self._tol = tol
        self._gap = gap
        self._squares = system.A.multiply(system.A).tocsr()
        self._sizes = abs(system.A)
        norms = np.sqrt(self._squares.sum(axis=1))
        self._norms = np.where(norms > 0, norms, 1.0)

    def are_solutions(self, X: Array) -> Array:
        """Each row must be near, and hold in its own units, with its sum's rounding against it."""
        A, lower, upper, _, _ = self._system
        activity = X @ A.T
        error = 4 * EPSILON * (abs(X) @ self._sizes.T)
        passed = np.isfinite(X).all(axis=1)
        for excess, side in ((activity - upper, upper), (lower - activity, lower)):
            allowed = self._tol * np.minimum(self._norms, np.maximum(abs(side), 1.0))
            passed &= ~(excess + error > allowed).any(axis=1)
        return passed

    def least_costs(self, costs: Array, Y: Array, X: Array) -> Array:
        """Return the bound that each y proves, as `check_certificate` finds it with a cost."""
        A, lower, upper, lo, hi = self._system
        limits = Y * np.where(Y > 0, upper, np.where(Y < 0, lower, 0.0))
        Z = Y @ A + costs
        terms = np.sqrt((Y * Y) @ self._squares + costs * costs)
        error = 16 * EPSILON * np.maximum(terms, abs(Z))
        left = np.maximum(np.isinf(lo) * (Z + error), np.isinf(hi) * (error - Z)).clip(0)
        lo, hi = (np.where(np.isinf(v), 0.0, v) for v in (lo, hi))
        floors = [z * np.where(z > 0, lo, hi) for z in (Z - error, Z, Z + error)]
        floor = np.minimum(np.minimum(floors[0], floors[1]), floors[2])
        magnitude = abs(floor).sum(axis=1) + abs(limits).sum(axis=1)
        noise = 2e-13 * magnitude + 100 * (left * np.maximum(abs(X), 1.0)).sum(axis=1)
        bound = floor.sum(axis=1) - limits.sum(axis=1) - 2 * noise
        sound = (left <= CANCELLATION * terms).all(axis=1) & (bound < math.inf)
        return np.where(sound, bound, -math.inf)

    def are_closed(self, value: Array, bound: Array, length: Array) -> Array:
        size = np.maximum(abs(value), abs(bound))
        allowed = np.maximum(
            self._gap * size, self._tol * np.minimum(length, np.maximum(1, abs(value)))
        )
        return np.isfinite(bound) & (abs(value - bound) <= allowed)

    def passed(self, spans: Spans, proposals: list[Proposal]) -> list[Passed]:
        if not proposals:
            return []
        _, lower, upper, lo, hi = self._system
        signs = np.array([_SIGNS[each.place.side] for each in proposals])
        costs = signs[:, None] * spans.forms[[each.place.k for each in proposals]].toarray()
        X = np.clip([each.x for each in proposals], lo, hi)
        Y = np.array([each.y for each in proposals])
        Y[np.isinf(np.where(Y > 0, upper, lower))] = 0.0
        bounds = self.least_costs(costs, Y, X)
        if len(unproved := np.flatnonzero(np.isinf(bounds))):  # Rounding may be all that is left.
            weights = abs(Y[unproved]) * self._norms
            Y[unproved] *= weights > 1e-12 * weights.max(axis=1, keepdims=True, initial=0)
            bounds[unproved] = self.least_costs(costs[unproved], Y[unproved], X[unproved])
        values = (costs * X).sum(axis=1)
        good = self.are_solutions(X) & self.are_closed(
            values, bounds, np.linalg.norm(costs, axis=1)
        )
        bounds = np.minimum(bounds, values)
        return [
            Passed(
                proposals[i].place,
                X[i],
                Y[i],
                signs[i] * values[i] + 0.0,
                signs[i] * bounds[i] + 0.0,
            )
            for i in np.flatnonzero(good).tolist()
        ]


class HotSimplex:
    """Each thread has a model of its own, and takes the next end that no point has attained.

    Updated factors gather errors. A `careful` run factors each final basis afresh.
    """

    def __init__(self, system: Arrays, spans: Spans, places: list[Place], careful: bool) -> None:
        self._careful = careful
        self._system = system
        self._spans = spans
        self._waiting = places[::-1]
        self._lock = threading.Lock()
        self._proposals: queue.SimpleQueue[Proposal] = queue.SimpleQueue()
        self._is_open = np.zeros(spans.outer.shape, bool)
        self._is_open[tuple(np.transpose(places))] = True
        self._reached = spans.outer.copy()

    def run(self, poll: Callable[[], None], take: Callable[[list[Proposal]], None]) -> None:
        """Hand the proposals to `take` as they come, even if the run is cut short."""
        threads = min(core_share(), 1 + len(self._waiting) // _TUNED.ends_per_check)

        def drain(least: int) -> None:
            while (size := min(self._proposals.qsize(), _TUNED.ends_per_check)) >= least:
                take([self._proposals.get() for _ in range(size)])

        try:
            with Runner(poll, threads) as runner:
                jobs = [runner.started(partial(self._work, runner, k)) for k in range(threads)]
                while not runner.wait(jobs):
                    drain(_TUNED.ends_per_check)
        finally:
            drain(1)

    def _next(self, thread: int) -> Place | None:
        """Neighbouring ends have like bases, so threads start from opposite ends of the list."""
        with self._lock:
            while self._waiting:
                place = self._waiting.pop(-1 if thread % 2 == 0 else 0)
                if self._is_open[place]:
                    self._is_open[place] = False
                    return place
        return None

    def _work(self, runner: Runner, thread: int) -> None:
        forms = self._spans.forms
        p, n = self._system.A.shape
        tolerances = {
            f"{each}_feasibility_tolerance": _TUNED.tolerance for each in ("primal", "dual")
        }
        model = runner.model(self._system, solver="simplex", **tolerances)
        if runner.run(model) != "kOptimal":
            return
        model.setOptionValue("simplex_strategy", 4)  # The primal method keeps a feasible basis.
        model.setOptionValue("presolve", "off")
        if not self._careful:  # Most ends are a pivot or two away, and undoing this takes more.
            model.setOptionValue("primal_simplex_bound_perturbation_multiplier", 0.0)
        model.setOptionValue("simplex_iteration_limit", 1000 + 10 * (p + n))
        while not runner.stopped and (place := self._next(thread)) is not None:
            stored = slice(*forms.indptr[place.k : place.k + 2])
            columns, cost = forms.indices[stored], _SIGNS[place.side] * forms.data[stored]
            scale = abs(cost).max(initial=0) or 1.0
            model.changeColsCost(len(columns), columns, cost / scale)
            status = runner.run(model)
            if self._careful or status not in _ANSWERS:
                basis = model.getBasis()
                model.clearSolver()
                model.setBasis(basis)
                status = runner.run(model)
            if status in _ANSWERS:
                solution = model.getSolution()
                x = np.array(solution.col_value)
                ray = np.array(model.getPrimalRay()[2]) if status == "kUnbounded" else None
                self._proposals.put(Proposal(place, x, -scale * np.array(solution.row_dual), ray))
                self._skip_attained(x)
            model.changeColsCost(len(columns), columns, 0 * cost)

    def _skip_attained(self, x: Array) -> None:
        """An end that a point takes to what the bounds alone allow needs no multipliers."""
        with self._lock:
            attained = self._is_open & (abs(self._spans.forms @ x - self._reached) <= 1e-11)
            self._is_open &= ~attained
        for side, k in np.argwhere(attained).tolist():
            self._proposals.put(Proposal(Place(side, k), x, np.zeros(self._system.A.shape[0])))
