"""Many ends of ranges by the simplex method, which starts each from the last one's basis.

HiGHS only proposes. The judge takes its points and multipliers many at a time, and an end that does
not pass stays open, for our own stages.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from linfeas_gpu._device.place.child import ChildFailed
from linfeas_gpu._device.place.clock import STOPS, Reason, Stop
from linfeas_gpu._device.place.cores import core_share
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Conclusion
from linfeas_gpu._engine.criteria.linear import Greatest, Least, is_within_tol
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import (
    check_by_products,
    check_certificate,
    check_point,
    check_points,
)
from linfeas_gpu._engine.verdict.contradiction import contradiction
from linfeas_gpu._highs.client import Highs, Proposed
from linfeas_gpu._highs.program import Scaled
from linfeas_gpu._questions.integer.branching import program_of
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.result import Status
from linfeas_gpu._records.spans import Place, Spans
from linfeas_gpu._run.optimising import relaxed_remark
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.search import Reusable
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu._show.messages import describe_optimum

_TUNED = SETTINGS.highs
_ENDS_PER_REQUEST = 64  # More checks in fewer calls, and skips attained ends later.
_BYTES_TO_JUDGE = 2**26  # For the temporaries that check a set of ends.
_TOLERANCE = 1e-9  # Of the simplex method. Tighter passes our checks more often.
_KINDS = (Least, Greatest)
_SIGNS = np.array([1.0, -1.0])  # of the cost, for a lower end and an upper
_BY_HIGHS = (StageTotal("highs", 0, 0, 0.0),)
_ATTAINED = (
    1e-11  # An end that a point takes so near to what the bounds allow needs no multipliers.
)
_BYTES_PER_NUMBER = 200  # that judging takes, for each row and variable of each end
_AHEAD = 2  # requests that a child has, so that it never waits


class _Contradicted(Exception):
    """HiGHS's points pass only by their tolerance. Our own stages will give the certificate."""


class HotSimplex:
    def __init__(self, session: Session, system: System, spans: Spans, reusable: Reusable) -> None:
        self._session = session
        self._system = system
        self._spans = spans
        self._reusable = reusable
        self._hints: dict[Place, Proposed] = {}
        room = min(system.tally.spare_memory / 2, _BYTES_TO_JUDGE)
        self._at_once = int(max(1, room // (_BYTES_PER_NUMBER * system.lines)))

    def run(self) -> dict[Place, Proposed]:
        """Return what was proposed for some of the ends that are still open."""
        session = self._session
        session.tally.enter("highs")
        self._scaled = Scaled(program_of(session.problem))
        try:
            with Highs(self._system.tally.spare_memory / 2) as highs:
                self._sweep(highs, careful=False)
                self._sweep(highs, careful=True)
        except Stop as stop:
            if stop.reason is not Reason.MEMORY_LIMIT:
                raise
        except (_Contradicted, ChildFailed):
            pass
        return self._hints

    def _sweep(self, highs: Highs, careful: bool) -> None:
        """Neighbouring ends have like bases, so children start from opposite ends of the list."""
        waiting = deque(self._spans.open_places())
        if not waiting:
            return
        children = min(core_share(), 1 + len(waiting) // _TUNED.ends_per_child)
        tolerances = {f"{k}_feasibility_tolerance": _TOLERANCE for k in ("primal", "dual")}
        for child in range(children):
            highs.send(
                child, "start", self._scaled.arrays, {"solver": "simplex", **tolerances}, careful
            )
        unanswered = [1] * children
        proposals: list[tuple[Place, Proposed]] = []
        try:
            while any(unanswered):
                child, item = highs.receive()
                if item is not None:
                    proposals.append((Place(*item[0]), Proposed.of(item[1], self._scaled)))
                unanswered[child] -= item is None
                if len(proposals) >= self._at_once or item is None:
                    self._take(proposals)
                while unanswered[child] < _AHEAD and (costs := self._next_costs(waiting, child)):
                    highs.send(child, "ends", costs)
                    unanswered[child] += 1
        except STOPS:
            self._session.clock.stop_watching()
            self._take(proposals)
            raise

    def _next_costs(self, waiting: deque[Place], child: int) -> list[Any]:
        spans = self._spans
        forms = spans.forms
        costs: list[Any] = []
        while waiting and len(costs) < min(_ENDS_PER_REQUEST, self._at_once):
            place = waiting.pop() if child % 2 else waiting.popleft()
            if not spans.is_decided(place):
                stored = slice(*forms.indptr[place.k : place.k + 2])
                columns = forms.indices[stored]
                sign = _SIGNS[place.side]
                cost = sign * forms.data[stored] * self._scaled.columns[columns]
                costs.append((tuple(place), columns, cost, sign * spans.outer[place] + _ATTAINED))
        return costs

    def _take(self, proposals: list[tuple[Place, Proposed]]) -> None:
        """Judge the proposals, and empty the list."""
        spans = self._spans
        taken = proposals[:]
        proposals.clear()
        if optimal := [each for each in taken if each[1].ray is None]:
            self._take_optima(*zip(*optimal, strict=True))
        for place, proposed in taken:
            if proposed.ray is not None:
                self._take_ray(place, proposed.ray)
            if not spans.is_decided(place) and len(self._hints) < self._at_once:
                self._hints[place] = proposed
        for place in spans.attained(_ATTAINED):
            ends = spans.inner[place], spans.outer[place]
            spans.take_attained(place, self._answer(place, *ends))
        self._session.show_share(len(spans.found) / (len(spans.sides) * len(spans.names)))

    def _take_optima(self, places: Sequence[Place], proposals: Sequence[Proposed]) -> None:
        system = self._system
        space = system.space
        lower, upper, unit, lo, hi = map(space.to_host, (*system.rows[:3], system.lo, system.hi))
        signs = _SIGNS[[place.side for place in places]]
        costs = signs[:, None] * self._spans.forms[[place.k for place in places]].toarray()
        X = np.clip([each.x for each in proposals], lo, hi)
        Y = np.array([each.y for each in proposals])
        Y[np.isinf(np.where(Y > 0, upper, lower))] = 0.0

        bounds = self._least_costs(costs, Y, X)
        if len(unproved := np.flatnonzero(np.isinf(bounds))):  # Rounding may be all that is left.
            weights = abs(Y[unproved]) / unit
            Y[unproved] *= weights > 1e-12 * weights.max(axis=1, keepdims=True, initial=0)
            bounds[unproved] = self._least_costs(costs[unproved], Y[unproved], X[unproved])
        values = (costs * X).sum(axis=1)
        within_gap = values - bounds <= self._session.options.gap * np.maximum(
            abs(values), abs(bounds)
        )
        within_tol = is_within_tol(system, values, bounds, np.linalg.norm(costs, axis=1), 0.0)
        is_closed = np.isfinite(bounds) & (within_gap | within_tol)

        is_sure = space.to_host(check_points(system, space.asarray(X))[0])
        for i in np.flatnonzero(is_closed).tolist():
            if is_sure[i] or check_by_products(system, space.asarray(X[i])).feasible:
                self._check_once(X[i])
                ends = signs[i] * values[i], signs[i] * bounds[i]
                self._spans.take(
                    places[i], self._answer(places[i], *ends, x=X[i], multipliers=Y[i])
                )

    def _least_costs(self, costs: Array, Y: Array, X: Array) -> Array:
        """The noise counts twice, so that the bound also holds with sums in another order."""
        space = self._system.space
        found = check_certificate(
            self._system, space.asarray(Y), space.asarray(X), False, space.asarray(costs)
        )
        return space.to_host(space.xp.where(found.is_sound, found.gap - 2 * found.noise, -math.inf))

    def _check_once(self, x: Array) -> None:
        """The first solution is held against propagation, as that of a solve is."""
        system = self._system
        if not self._reusable.has_solution:
            if contradiction(system, check_point(system, system.space.asarray(x))) is not None:
                raise _Contradicted
            self._reusable.has_solution = True

    def _take_ray(self, place: Place, proposed: Array) -> None:
        """Any known solution will do for the ray to start from."""
        space = self._system.space
        form = self._spans.form(place.k)
        criterion = _KINDS[place.side](self._system, None, {"form": space.asarray(form)})
        x = self._spans.best_point(place)
        sizes = abs(proposed)
        for cut in (0.0, 1e-12, 1e-9) if x is not None else ():
            ray = space.asarray(np.where(sizes > cut * sizes.max(), proposed, 0.0))
            if criterion.is_ray(ray):
                ends = form @ x, criterion.no_bound
                self._spans.take(
                    place, self._answer(place, *ends, x=x, ray=self._session.give_back(ray))
                )
                return

    def _answer(self, place: Place, value: float, bound: float, **vectors: Any) -> Optimum:
        session = self._session
        kind = _KINDS[place.side]
        reason = Reason.UNBOUNDED if "ray" in vectors else Reason.CONVERGED
        value = float(value) + 0.0
        bound = kind.sense * max(kind.sense * value, kind.sense * float(bound)) + 0.0
        message = describe_optimum(kind, Conclusion(reason, value, bound))
        return Optimum(
            question=kind.name,
            status=Status._of(reason, Status.OPTIMAL),
            value=value,
            bound=bound,
            reason=reason,
            message=message + relaxed_remark(session.problem, reason),
            history=np.array([[value, bound]]),
            iterations=0,
            seconds=0.0,
            backend=session.backend,
            tol=session.tol,
            gap=session.options.gap,
            stages=_BY_HIGHS,
            _column_names=session.problem.column_names,
            x=vectors.pop("x", None),
            **vectors,
        )
