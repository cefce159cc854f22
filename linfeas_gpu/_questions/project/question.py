"""`project`: the nearest solution to a point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, Unpack

from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._engine.bracket import Bracket
from linfeas_gpu._engine.criteria.project import Project
from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point, Proposal
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import home_of
from linfeas_gpu._questions.project.forgetting import Forgetting
from linfeas_gpu._records.from_model import as_problem
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._run.optimising import Optimising
from linfeas_gpu._run.options import OptimumKeywords, takes
from linfeas_gpu._run.rounds import Rounds
from linfeas_gpu._run.rows.lazy import LazyRows
from linfeas_gpu._run.rows.source import RowSource
from linfeas_gpu._run.run import ask
from linfeas_gpu._run.session import Session
from linfeas_gpu._search.search import Reusable
from linfeas_gpu._settings import SETTINGS
from linfeas_gpu.methods._dual import DUAL_METHODS


@takes(OptimumKeywords)
def project(
    problem: Problem | Any, point: Any, *, method: str = "auto", **options: Unpack[OptimumKeywords]
) -> Optimum:
    """Find the solution nearest to `point`. The value is their Euclidean distance.

    Parameters
    ----------
    point
        A number for each variable.
    method
        ``"auto"``, ``"hildreth"`` or ``"dykstra"``. Only the first can prove infeasibility.
    options
        With `lazy`, a solution given as `x0` is kept, and yields true points on the way. It serves
        best if it is well inside the rows.
        `gap` is how near, relatively, the value must be to the bound. The rest are as for `solve`.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> lf.project(lf.Problem([[1, 1]], 2), [3, 1]).x.round(6) + 0
    array([2., 0.])
    """

    def posed() -> tuple[Optimising, Problem]:
        checked = as_problem(problem, "project")
        if method != "auto" and method not in DUAL_METHODS:
            raise ValueError(f"method must be 'auto', 'hildreth' or 'dykstra'; got {method!r}")
        if not checked.shape[0] and (home := home_of(point)).space is not HOST:
            checked = checked._moved_to(home)
        return Projecting(checked, point, method), checked

    start = options.get("x0")
    return ask(posed, {**options, "x0": point if start is None else start})


class Projecting(Optimising):
    def __init__(self, problem: Problem, point: Any, method: str = "auto") -> None:
        space = problem._home.space
        with space.activate():
            given = problem._columns.aligned("point", point)
            point = checks.finite_vector("point", given, problem.shape[1], space, "column")
        super().__init__(Project, {"point": point})
        self._method = method

    def agreed(self) -> dict[str, Any]:
        return super().agreed() | {"method": self._method}

    def fetches_rows(self, session: Session) -> bool:
        return self._method == "auto"

    def rounds(
        self, session: Session, source: RowSource, on_part: Callable[[], Optimising], x0: Any
    ) -> Rounds[Optimum]:
        if isinstance(source, LazyRows) and self._method == "auto":
            return Forgetting(session, source, on_part, x0)
        return super().rounds(session, source, on_part, x0)

    def proposals(
        self, bracket: Bracket, x: Array, y0: Array | None, reusable: Reusable
    ) -> Iterator[Proposal]:
        if self._method == "auto":
            return super().proposals(bracket, x, y0, reusable)
        return self._of_a_named_method(bracket, y0)

    def _of_a_named_method(self, bracket: Bracket, y0: Array | None) -> Iterator[Proposal]:
        """It has stalled once its iterates no longer come nearer to the rows."""
        system = bracket.criterion.system
        system.tally.enter(self._method)
        y = system.space.full(system.operator.shape[0], 0.0) if y0 is None else y0
        steps = DUAL_METHODS[self._method](system, bracket.criterion.objective.anchor, y)
        nearest = math.inf
        improved_at = 0
        for k, (y, x) in enumerate(steps):
            (distance,) = system.operator.team.read(system.sweeper.sweep(x).distance)
            yield Multipliers(y, x)
            if distance <= system.reach:
                yield Point(x)
            yield Iterate(x, distance)
            if distance < SETTINGS.loop.improvement * nearest:
                nearest = distance
                improved_at = k
            if bracket.closed() or k > SETTINGS.loop.patience + 2 * improved_at:
                return
