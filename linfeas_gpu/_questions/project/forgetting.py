"""A projection onto lazy rows that keeps the multipliers, forgets slack rows, and asks often.

After Sonthalia and Gilbert, "Project and Forget", JMLR 23 (2022). Any multipliers prove a bound.
The iterates miss the rows, so true points come from aiming inside them, and from drawing an iterate
towards a known solution. Where few rows decide, or the ascent drags on, rounds are solved in full.

What the caller's function costs is known only by the clock, so here the clock sets the pace.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.clock import Reason, Stop
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.project import Project
from linfeas_gpu._engine.memory import search_footprint
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Status
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.prepare import checked_norms, moved, open_operator
from linfeas_gpu._run.rounds import Rounds
from linfeas_gpu._run.rows.lazy import LazyRows
from linfeas_gpu._run.rows.oracle import Reply
from linfeas_gpu._run.rows.taken import Taken
from linfeas_gpu._run.run import run
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.dual_ascent import ascended
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.dual_ascent
_DRAWS = 4  # towards the known solution, each with the rows that the one before has missed


class Forgetting(Rounds[Optimum]):
    """`_kept` has the best bound, and `_best` is the nearest point that has passed every row."""

    _source: LazyRows

    def __init__(
        self, session: Session, source: LazyRows, on_part: Callable[[], Optimising], x0: Any
    ) -> None:
        super().__init__(session, source, on_part, x0)
        self._space = space = source.space
        self._point = source.asked_of_part()["point"]
        stated = session.problem
        self._bounds = stated.lo, stated.hi
        norms = moved(checked_norms(session.operator), session.space, space)
        self._stated_norms = space.xp.where(norms > 0, norms, 1.0)
        self._stated_y = space.full(stated.shape[0], 0.0)
        self._x = space.clip(self._point, *self._bounds)
        self._z: Array = None  # point - A^T y, while the ascent goes on
        self._best: Array = None
        self._value = math.inf
        self._inset = 0.0
        self._passes = _TUNED.least_passes
        self._next_check = 0.0
        self._all_passes = 0
        self._next_trial = _TUNED.first_trial
        self._solves_in_full = False

    def _advance(self) -> bool:
        if self._kept is None:
            return self._begin()
        if self._is_small:
            return self._full_round(math.inf)
        if self._solves_in_full or self._all_passes > self._next_trial:
            return self._full_round(_TUNED.trial * self._session.seconds())
        return self._dual_round()

    @property
    def _is_small(self) -> bool:
        taken = self._source.taken
        has_few = taken is None or (taken.size <= _TUNED.fewest_rows and self._z is None)
        return has_few or checks.is_matrix_free(self._session.problem.A)

    def _begin(self) -> bool:
        source = self._source
        start = moved(self._session.x0, self._session.space, self._space)
        if not bool(self._space.xp.all(start == self._point)):
            self._judge([] if source.take(source.oracle.ask(start), start) else [start])
        if source.inside is None:
            source.inside = self._best
        return self._full_round(math.inf) if self._is_small else self._dual_round()

    # Rounds of either kind.

    def _full_round(self, seconds: float) -> bool:
        session = self._session
        source = self._source
        session.tally.enter("row_generation")
        self._x0 = self._x
        answer = self._solved(min(session.clock.deadline, time.monotonic() + seconds))
        if answer.status is Status.INFEASIBLE:
            return True
        self._solves_in_full = answer.success and seconds < math.inf
        if not answer.success:
            if seconds == math.inf or answer._interrupted:
                raise Stop(answer.reason)
            self._next_trial = 2 * self._all_passes
            return False
        self._x = source.vector(answer.x)
        self._keep_multipliers(source.vector(answer.multipliers))
        self._z = None
        if not source.take_missed(answer):
            return True
        if source.inside is not None and session.seconds() > self._next_check:
            self._check()
        return False

    def _dual_round(self) -> bool:
        source = self._source
        self._session.tally.enter("dual_ascent")
        began = time.monotonic()
        assert source.taken is not None
        ascending = self._ascend()
        bound = self._estimate()
        source.taken = source.taken.where(source.taken.y != 0, self._space)
        source.distance = 0.0
        reply = source.oracle.ask(self._x)
        misses = source.take(reply, self._x)

        asking = time.monotonic() - began - ascending
        wanted = self._passes * _TUNED.passes_per_call * asking / max(ascending, 1e-6)
        if source.known_distance < _TUNED.settled * source.distance:
            wanted = min(wanted, self._passes / 2)
        self._passes = int(min(max(wanted, _TUNED.least_passes), 2 * self._passes))
        value = self._distance(self._drawn(reply)) if misses else self._distance(self._x)
        may_end = min(value, self._value) * (1 - self._session.options.gap) <= bound
        may_end &= not misses or source.inside is not None
        is_due = self._session.seconds() > self._next_check
        return (may_end or is_due) and self._check(has_passed=not misses)

    # The ascent.

    def _all_rows(self) -> tuple[Problem, Array, Array]:
        """Return the part, with its rows' norms and multipliers."""
        source = self._source
        if (taken := source.taken) is None:
            return source.part, self._stated_norms, self._stated_y
        concat = self._space.xp.concat
        return (
            source.part,
            concat([self._stated_norms, taken.norms]),
            concat([self._stated_y, taken.y]),
        )

    def _keep_multipliers(self, y: Array) -> None:
        p = self._stated_y.shape[0]
        self._stated_y = y[:p]
        if self._source.taken is not None:
            self._source.taken = self._source.taken._replace(y=y[p:])

    def _ascend(self) -> float:
        """Take some passes, aiming inside the rows. Return the seconds that they took."""
        session = self._session
        xp = self._space.xp
        part, norms, y = self._all_rows()
        limit = session.options.memory_limit
        if search_footprint(part.shape, True) > limit:
            raise Stop(Reason.MEMORY_LIMIT)
        inset = xp.minimum(self._inset * norms, (part.upper - part.lower) / 4)
        with contextlib.ExitStack() as stack:
            A = open_operator(stack, part.A, part._home, self._source.backend)[0]
            vectors = part.lower + inset, part.upper - inset, 1 / norms, *self._bounds, y
            lower, upper, unit, lo, hi, y = (moved(v, self._space, A.space) for v in vectors)
            system = System(A, Rows(lower, upper, unit), lo, hi, session.tol, tally=session.tally)
            if self._z is None:
                z = moved(self._point, self._space, A.space) - A.rmatvec(y)
            else:
                z = moved(self._z, self._space, A.space)
            began = time.monotonic()
            y, z = ascended(system, y, z, self._passes, _TUNED.relaxation)
            A.space.synchronize()
            seconds = time.monotonic() - began
            self._all_passes += self._passes
            self._z = moved(z, A.space, self._space)
            self._keep_multipliers(moved(y, A.space, self._space))
        self._x = self._space.clip(self._z, *self._bounds)
        return seconds

    def _estimate(self) -> float:
        """Return about what the multipliers prove, and choose how far inside to aim next."""
        xp = self._space.xp
        stated = self._session.problem
        taken = self._source.taken
        assert taken is not None
        away = self._x - self._point
        half = away @ away / 2 + (self._point - self._z) @ self._x
        force = self._space.zero
        for rows, norms, y in (
            (stated, self._stated_norms, self._stated_y),
            (taken, taken.norms, taken.y),
        ):
            half = half - y @ xp.where(y > 0, rows.upper, xp.where(y < 0, rows.lower, 0.0))
            force = force + abs(y) @ norms
        squared, per_inset = self._space.read(2 * half, force)
        if squared > 0 and per_inset:
            self._inset = _TUNED.inset * self._session.options.gap * squared / per_inset
        return math.sqrt(max(squared, 0.0))

    # True points, and the judge.

    def _distance(self, x: Array) -> float:
        return float(self._space.xp.linalg.vector_norm(x - self._point))

    def _stated(self) -> Reply | None:
        stated = self._session.problem
        if not stated.shape[0] or checks.is_matrix_free(stated.A):
            return None
        norms = self._stated_norms
        rows = Taken(stated.A, stated.lower, stated.upper, norms, norms, self._stated_y)
        return Reply(rows, stated._home.backend.operator(stated.A, self._space))

    def _drawn(self, reply: Reply | None, x: Array = None) -> Array:
        """Draw x towards the known solution, until these rows and the stated ones hold."""
        x = self._x if x is None else x
        if (inside := self._source.inside) is None:
            return x
        space = self._space
        share = 0.0
        for rows in filter(None, (reply, self._stated())):
            excess = rows.excess(x)
            needed = excess - self._source.tol / 2 / space.xp.maximum(
                rows.rows.norms, space.zero + 1
            )
            fall = abs(rows.operator.matvec(x - inside)) / rows.rows.norms
            share = max(share, float(space.largest(space.ratio(needed, fall))))
        return x + min(share, 1.0) * (inside - x)

    def _check(self, has_passed: bool = False) -> bool:
        """Look for a true point near x, and have it judged with the multipliers."""
        source = self._source
        distance = source.distance
        points = [self._x] * has_passed
        if source.inside is not None and (taken := source.taken) is not None:
            x = self._drawn(Reply(taken, source.part._home.backend.operator(taken.A, self._space)))
            for _ in range(_DRAWS):
                if not self._distance(x) < self._value:
                    break
                reply = source.oracle.ask(x)
                if not source.take(reply, x):
                    points.append(x)
                    break
                x = self._drawn(reply, x)
        source.distance = distance
        is_optimal = self._judge(points).success
        self._next_check = _TUNED.between_checks * self._session.seconds()
        return is_optimal

    def _judge(self, points: Sequence[Array], reason: Reason = Reason.MAX_ITER) -> Optimum:
        """The points have passed the caller's function."""
        source = self._source
        points = [*points, *[self._best] * (self._best is not None)]
        part, _, y = self._all_rows()
        answer = self._judged(part, points, y, reason)
        if self._kept is not None and answer.bound < self._kept[0].bound:
            before, part = self._kept
            answer = self._judged(part, points, source.vector(before.multipliers), reason)
        if answer.value < self._value:
            self._best = source.vector(answer.x)
            self._value = answer.value
        self._kept = answer, part
        return answer

    def _judged(self, part: Problem, points: Sequence[Array], y: Array, reason: Reason) -> Optimum:
        question = _Judging(self._point, points, y, reason, self._x)
        answer = run(question, part, self._options(deadline=math.inf, memory_limit=math.inf))
        if answer._interrupted and reason is not Reason.INTERRUPTED:
            raise KeyboardInterrupt
        return answer

    def _so_far(self) -> tuple[Any, Any]:
        assert self._kept is not None
        return self._x, (self._value, min(self._value, self._kept[0].bound))

    def _concluded(self, reason: Reason | None) -> tuple[Optimum, Problem]:
        if reason is not None:
            self._judge([], reason=reason)
        return super()._concluded(None)


class _Judging(Optimising):
    """It searches for nothing, and only has what was found judged."""

    def __init__(
        self, point: Array, points: Sequence[Array], y: Array, reason: Reason, latest: Array
    ) -> None:
        super().__init__(Project, {"point": point})
        self._found = points, y, reason, latest

    def answer(self, session: Session) -> Optimum:
        return self.report(session, self.judged(session, *self._found))
