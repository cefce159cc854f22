"""`batch.solve` and `batch.project` as jobs."""

from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.bracket import Conclusion
from linfeas_gpu._engine.criteria import CRITERIA
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._engine.loop import Outcome
from linfeas_gpu._engine.verdict import Checked
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.per_case import PerCase
from linfeas_gpu._questions.batch.run import Job, Worked
from linfeas_gpu._questions.project.question import Projecting
from linfeas_gpu._questions.solve.solving import Solving
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result, Status
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.run import run
from linfeas_gpu._run.start import Earlier
from linfeas_gpu._search.batched.cases import Cases, dots
from linfeas_gpu._search.batched.lbfgs import descended
from linfeas_gpu._search.batched.projection import Projection, is_small
from linfeas_gpu._show.messages import RELAXED, describe, describe_optimum


class Solve(Job):
    success = "feasible"

    def __init__(self, problem: Problem, b: Any, lower: Any) -> None:
        self.problem, self.given = problem, self.sides(problem, b, lower)

    def prepare(self, count: int) -> int:
        p, n = self.problem.shape
        self.steps = Projection(self.system, count) if self._is_direct() else None
        return int(self.steps.footprint) if self.steps else 6 * p + 16 * n

    def _is_direct(self) -> bool:
        """Past the order that the library batches, descent keeps the cases together instead."""
        return is_small(self.system) and self.problem.shape[1] <= self.system.space.batched_order

    def work(self, first: int, last: int) -> Worked:
        system = self.system
        cases = self.cases(first, last)
        evidence = {}
        x = system.space.full((last - first, self.problem.shape[1]), 0.0)
        unit = system.rows.inverse_norms
        if self.steps is not None:
            x, y = self.steps.nearest(cases, x)
            evidence["y"] = self.steps.of_rows(y)
        elif self.problem.shape[0]:
            allowed = cases.allowed(0.9 * system.tol) / unit

            def finished(places: Array, missed: Array, _: Array) -> Array:
                own = allowed if allowed.shape[0] == 1 else system.xp.take(allowed, places, axis=0)
                return system.xp.all(abs(missed) <= own, axis=1)

            x = descended(cases, x, unit * unit, finished, fits=False)
        passed, evidence["distance"] = cases.solved(x := cases.returned(x), system.tol)
        return Worked(passed, x, evidence)

    def changed(self, k: int) -> Problem:
        return self.problem.replace(b=self.one("b", k), lower=self.one("lower", k))

    def single(self, k: int, x: Array | None, evidence: dict[str, Array], options: Options) -> Any:
        start = Earlier(x, evidence["y"]) if "y" in evidence else x
        return run(Solving(), self.changed(k), options.but(x0=start))

    def shared_fields(self, message: str) -> dict[str, Any]:
        return {
            "reason": Reason.CONVERGED,
            "message": message + RELAXED * (self.problem._is_relaxed),
            "iterations": 0,
            "sweeps": 0,
            "seconds": 0.0,
            "stages": (StageTotal("batch", 0, 0, 0.0),),
            "backend": self.backend,
            "tol": self.tol,
            "_column_names": self.problem.column_names,
        }

    def record(self, x: Array, evidence: dict[str, Array]) -> Any:
        point = Checked(x, distance := float(evidence["distance"]), True)
        return Result(
            status=Status.FEASIBLE,
            x=x,
            max_distance=distance,
            certificate=None,
            irreducible=None,
            history=np.array([distance]),
            method="auto",
            margin=0.0,
            **self.shared_fields(describe(Outcome(Reason.CONVERGED, point, None, []))),
        )


class Project(Solve):
    """A system that is too large for direct steps has its cases solved one by one."""

    success = "optimal"

    def __init__(self, problem: Problem, points: Any, b: Any, lower: Any, gap: Any) -> None:
        super().__init__(problem, b, lower)
        self.given = {
            "points": PerCase("points", points, problem._columns, problem.shape[1]),
            **self.given,
        }
        self._gap = checks.non_negative("gap", gap)

    def _is_direct(self) -> bool:
        return is_small(self.system)

    def work(self, first: int, last: int) -> Worked:
        system = self.system
        space = self.system.space
        xp = self.system.xp
        cases = self.cases(first, last)
        points = self.given["points"].chunk(first, last, space) + space.full((last - first, 1), 0.0)
        if self.steps is None:
            return Worked(points[:, 0] != points[:, 0], cases.returned(points), {})
        x, y = self.steps.nearest(cases, points)
        exact = xp.sqrt(dots(system, x - points, x - points))
        x = cases.returned(x)
        y = self.steps.of_rows(y)
        value = xp.sqrt(dots(system, x - points, x - points))
        bound = cases.least_distance(points, y)
        passed = cases.solved(x, self._tolerances(cases, points))[0] & (
            value - bound <= self._gap * value
        )
        # The point is wanted, not only its distance, so the gap must be down to rounding too.
        passed &= (exact - bound) * exact <= 1e-9 * (
            exact * exact + 1e-3 * dots(system, points, points)
        )
        return Worked(
            passed, x, {"y": y, "value": value, "bound": xp.minimum(bound, value), "point": points}
        )

    def _tolerances(self, cases: Cases, points: Array) -> Array:
        """As in a single call, tol shrinks with data that is all far below 1."""
        system = self.system
        xp = self.system.xp
        size = xp.max(abs(points), axis=1, keepdims=True)
        for ends in self.steps.ends(cases) if self.steps.M.shape[0] else ():
            size = xp.maximum(
                size, xp.max(xp.where(xp.isfinite(ends), abs(ends), 0.0), axis=1, keepdims=True)
            )
        return system.tol * xp.where((size > 0) & (size < 1), size, 1.0)

    def single(self, k: int, x: Array | None, evidence: dict[str, Array], options: Options) -> Any:
        point = self.one("points", k)
        start = Earlier(x, evidence["y"]) if "y" in evidence else point
        problem = self.changed(k)
        return run(Projecting(problem, point), problem, options.but(x0=start, gap=self._gap))

    def record(self, x: Array, evidence: dict[str, Array]) -> Any:
        home = self.problem._home
        value = float(evidence["value"])
        bound = float(evidence["bound"])
        return Optimum(
            question="project",
            status=Status.OPTIMAL,
            value=value,
            bound=bound,
            x=x,
            multipliers=home.give_back(evidence["y"], home.space),
            history=np.array([[value, bound]]),
            gap=self._gap,
            _asked={"point": home.give_back(evidence["point"], home.space)},
            **self.shared_fields(
                describe_optimum(CRITERIA["project"], Conclusion(Reason.CONVERGED, value, bound))
            ),
        )
