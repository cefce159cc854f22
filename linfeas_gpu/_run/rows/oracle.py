"""The caller's `lazy` function: what it is shown, and the checks on what it returns."""

from __future__ import annotations

import contextlib
import inspect
import math
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_by_products
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.labels import labels_of
from linfeas_gpu._inputs.stacking import placed
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.prepare import checked_norms
from linfeas_gpu._run.rows.taken import Taken
from linfeas_gpu._run.session import Session

_KEY_SEED = 40


class Reply(NamedTuple):
    """The rows that the function has returned."""

    rows: Taken
    operator: Operator

    def excess(self, x: Array, margin: float = 0.0) -> Array:
        """Return how far x is beyond each row, or beyond a margin inside it, as a distance."""
        xp = self.operator.space.xp
        lower, upper = self.sides(margin)
        activity = self.operator.matvec(x)
        return xp.maximum(activity - upper, lower - activity) / self.rows.norms

    def sides(self, margin: float) -> tuple[Array, Array]:
        _, lower, upper, norms, *_ = self.rows
        if not margin:
            return lower, upper
        inset = self.operator.space.xp.where(lower < upper, margin * norms, 0.0)
        return lower + inset, upper - inset


class Oracle:
    """Its vectors are in the space of the problem's data."""

    def __init__(self, session: Session) -> None:
        assert session.options.lazy is not None
        self._session = session
        self._function: Any = session.options.lazy
        self._problem = session.problem
        self._space = space = session.problem._home.space
        self._probe = space.random(session.problem.shape[1], _KEY_SEED)
        #: Whether every row so far is float32, so that x is too.
        self.single = session.single
        self.checks_balls = False
        with contextlib.suppress(ValueError, TypeError):  # Not all that can be called has one.
            self.checks_balls = "margin" in inspect.signature(self._function).parameters

    def ask(self, x: Array, margin: float = 0.0) -> Reply | None:
        poll()
        self._session.tally.sweeps += 1
        home = self._problem._home
        xp = self._space.xp
        is_float32 = self.single and bool(xp.all(xp.astype(x, xp.float32) == x))
        shown = home.give_back(x, self._space, is_float32)
        given = self._function(shown, margin=margin) if self.checks_balls else self._function(shown)
        try:
            return self._checked(given)
        except (ValueError, TypeError) as error:
            raise type(error)(f"in the rows that lazy(x) returned: {error}") from error

    def passes(self, reply: Reply, x: Array, distance: float, margin: float = 0.0) -> bool:
        """Put x to the judge on these rows, unless its largest `distance` settles the matter."""
        tol = self._session.tol
        if distance <= 0 or not distance <= tol:
            return distance <= 0
        anywhere = self._space.full(x.shape[0], math.inf)
        rows = Rows(*reply.sides(margin), 1 / reply.rows.norms)
        system = System(reply.operator, rows, -anywhere, anywhere, tol, self.single)
        return check_by_products(system, x).feasible

    def _checked(self, given: Any) -> Reply | None:
        if (found := self._as_problem(given)) is None:
            return None
        home = self._problem._home
        space = self._space
        A = placed(found.A, home)
        self.single &= checks.is_single(A)
        operator = home.backend.operator(A, space)
        norms = checked_norms(operator)
        norms = space.xp.where(norms > 0, norms, 1.0)
        lower, upper = (checks.real_array("b", side, space) for side in (found.lower, found.upper))
        keys = operator.matvec(self._probe) / norms
        y = space.full(A.shape[0], 0.0)
        return Reply(Taken(A, lower, upper, norms, keys, y, found.row_names), operator)

    def _as_problem(self, given: Any) -> Problem | None:
        if given is None:
            return None
        if isinstance(given, Problem):
            rows = self._in_our_order(given)
        elif isinstance(given, tuple | list) and len(given) in (3, 4):
            A, lower, upper = given[:3]
            names = given[3] if len(given) == 4 else None
            if np.shape(A)[:1] == (0,):
                return None
            if labels_of(A)[1].binding:
                A = self._problem._columns.aligned_columns(A)
            rows = Problem(A, upper, lower=lower, row_names=names)
        else:
            wanted = "(A, lower, upper, names), a Problem or None"
            raise TypeError(f"{wanted} is needed; got {given!r:.60}")
        n = self._problem.shape[1]
        if rows.shape[1] != n:
            raise ValueError(f"A has {rows.shape[1]} columns, but the problem has {n} variables")
        if checks.is_matrix_free(rows.A):
            raise TypeError("A must be stored, not matrix-free")
        return rows if rows.shape[0] else None

    def _in_our_order(self, rows: Problem) -> Problem:
        if np.isfinite(to_host(rows.lo)).any() or np.isfinite(to_host(rows.hi)).any():
            raise ValueError("a Problem of rows may have no bounds: put them in the main problem")
        ours = self._problem.column_names
        theirs = rows.column_names
        if not (ours and theirs) or ours == theirs or checks.is_matrix_free(rows.A):
            return rows
        places = {name: j for j, name in enumerate(theirs)}
        if len(places) != len(ours) or places.keys() != set(ours):
            raise ValueError("its column names are not those of the problem")
        A = to_host(rows.A)[:, [places[name] for name in ours]]
        return Problem(A, to_host(rows.upper), lower=to_host(rows.lower), row_names=rows.row_names)
