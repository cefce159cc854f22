"""Rows that the caller's own function finds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason, Stop, poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Asked, Criterion
from linfeas_gpu._engine.verdict import check_by_products
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._run.prepare import build_system, open_operator
from linfeas_gpu._run.rows.source import Answer, RowSource, far_along
from linfeas_gpu._run.session import Session
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.row_generation
_FAR = (1e1, 1e4, 1e8)  # along a ray, beside the size of x


class LazyRows(RowSource):
    """Its rows have no weight or rate. They are there as they are, whatever else moves."""

    def __init__(self, session: Session) -> None:
        assert session.options.lazy is not None
        self._session = session
        self._function = session.options.lazy
        self.part = session.problem
        self.tol = session.tol
        self.backend = session.options.backend

    def begin(self, criterion: type[Criterion] | None = None, asked: Asked | None = None) -> Any:
        self._asked = asked or {}
        self._still = criterion.row_arguments if criterion else {}
        #: Whether an answer's value is the radius of a ball that must fit.
        self._keeps_margin = criterion is not None and criterion.exact_norms
        self._rounds = 0
        return self._session.options.x0

    def asked_of_part(self) -> Asked:
        space = self.part._home.space
        added = self.part.shape[0] - self._session.problem.shape[0]
        with space.activate():
            return self._asked | {
                name: space.xp.concat([self._asked[name], space.full(added, still)])
                for name, still in self._still.items()
            }

    def with_arguments(self, answer: Optimum, of_whole: Asked) -> Optimum:
        home = self.part._home
        asked = {name: home.give_back(v, home.space) for name, v in self.asked_of_part().items()}
        return replace(answer, _asked=asked)

    def take_missed(self, answer: Result | Optimum) -> bool:
        x = to_host(answer.x).astype(float)
        self.distance = 0.0
        if isinstance(answer, Optimum) and answer.ray is not None:
            if not any(self._take(far, far, 0.0) for far in (far_along(answer, f) for f in _FAR)):
                raise Stop(Reason.ENDLESS)
        else:
            margin = self._session.options.margin
            probes: Any = [x]
            if self._keeps_margin and isinstance(answer, Optimum) and answer.value > 0:
                margin = answer.value
                probes = self._round_the_ball(x, margin)
            if not any(self._take(probe, x, margin) for probe in probes):
                return False
        self._rounds += 1
        if self._rounds > _TUNED.most_lazy_rounds:
            raise Stop(Reason.ENDLESS)
        return True

    def _round_the_ball(self, x: Array, radius: float) -> Iterator[Array]:
        """The function knows only of points, so it is shown some on the ball too. x comes last."""
        directions = np.random.default_rng(0).normal(size=(_TUNED.ball_probes // 2, len(x)))
        directions *= radius / np.linalg.norm(directions, axis=1, keepdims=True)
        return iter([x, *(x + directions), *(x - directions), x])

    def _take(self, shown: Array, x: Array, margin: float) -> bool:
        """Ask for rows at one point, and take those that x misses or is too near to."""
        session = self._session
        poll()
        session.tally.sweeps += 1
        given = self._function(session.give_back(session.operator.space.asarray(shown), point=True))
        with contextlib.ExitStack() as stack:
            try:
                if (rows := self._as_problem(given)) is None:
                    return False
                operator = open_operator(stack, rows.A, rows._home, None)[0]
                system, norms = build_system(rows, operator, self.tol, 0.0)
            except (ValueError, TypeError) as error:
                raise type(error)(f"in the rows that lazy(x) returned: {error}") from error
            space, xp = system.space, system.xp
            inset = xp.where(system.rows.lower < system.rows.upper, margin * norms, 0.0)
            system.rows = system.rows._replace(
                lower=system.rows.lower + inset, upper=system.rows.upper - inset
            )
            system.single = session.single
            x = space.asarray(x)
            checked = check_by_products(system, x)
            self.distance = max(self.distance, checked.distance)
            if checked.feasible:
                return False
            activity = operator.matvec(x)
            excess = xp.maximum(activity - system.rows.upper, system.rows.lower - activity)
            excess = space.to_host(excess * system.rows.inverse_norms)
        missed = np.flatnonzero(excess >= min(excess.max(), 1e-300))
        names = rows.row_names and [rows.row_names[i] for i in missed.tolist()]
        A = to_host(rows.A)[missed]
        A = A.astype(np.float32) if session.single else A
        upper, lower = (to_host(side)[missed] for side in (rows.upper, rows.lower))
        self.part = self.part.with_rows(A, upper, lower=lower, row_names=names)
        return True

    def _as_problem(self, given: Any) -> Problem | None:
        if given is None:
            return None
        if not isinstance(given, Problem):
            if not isinstance(given, tuple | list) or len(given) not in (3, 4):
                raise TypeError(
                    f"(A, lower, upper, names), a Problem or None is needed; got {given!r:.60}"
                )
            A, lower, upper = given[:3]
            names = given[3] if len(given) == 4 else None
            if np.shape(A)[:1] == (0,):
                return None
            given = Problem(A, upper, lower=lower, row_names=names)
        n = self.part.shape[1]
        if given.shape[1] != n:
            raise ValueError(f"A has {given.shape[1]} columns, but the problem has {n} variables")
        if checks.is_matrix_free(given.A):
            raise TypeError("A must be stored, not matrix-free")
        if np.isfinite(to_host(given.lo)).any() or np.isfinite(to_host(given.hi)).any():
            raise ValueError("a Problem of rows may have no bounds: put them in the main problem")
        rows: Problem = given
        return rows if rows.shape[0] else None

    def for_the_whole(self, answer: Answer) -> Answer:
        p = self.part.shape[0]
        home = self.part._home

        def padded(y: Array) -> Array:
            """A limit may have come between taking rows and solving them."""
            host = np.pad(to_host(y), (0, p - y.shape[0]))
            return home.give_back(home.space.asarray(host), home.space)

        changes: dict[str, Any] = {}
        if isinstance(answer, Optimum) and answer.multipliers is not None:
            changes["multipliers"] = padded(answer.multipliers)
        if isinstance(answer, Result):
            changes["max_distance"] = max(answer.max_distance, self.distance * answer.success)
        has_moved_sides = isinstance(answer, Optimum) and answer.problem is not None
        return replace(answer, **changes if has_moved_sides else changes | {"problem": self.part})
