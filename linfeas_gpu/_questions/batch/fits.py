"""`batch.least_squares` as a job."""

from typing import Any

import numpy as np

from linfeas_gpu._device.place.clock import Reason
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._inputs.per_case import PerCase
from linfeas_gpu._inputs.per_row import per_row
from linfeas_gpu._questions.batch.run import Job, Worked
from linfeas_gpu._questions.least_squares.direct import direct_fit, narrowed
from linfeas_gpu._questions.least_squares.fitting import (
    Fitting,
    fit_tolerance,
    fitted,
    without_sides,
)
from linfeas_gpu._questions.least_squares.within import fit_within
from linfeas_gpu._records.fit import LeastSquaresResult
from linfeas_gpu._run.options import Options
from linfeas_gpu._run.prepare import moved
from linfeas_gpu._search.batched.cases import Cases, dots
from linfeas_gpu._search.batched.lbfgs import descended
from linfeas_gpu._show.messages import FIT_WITHIN, FITS


class Fits(Job):
    """The job's problem is that of the constraints, or else the matrix itself with no sides."""

    success = "optimal"

    def __init__(self, A: Any, B: Any, bounds: Any, noise: Any, within: Any, tol: Any) -> None:
        self._fit = fit = without_sides(A, B, bounds).replace(b=None)
        self._tol = fit_tolerance(fit, tol)
        self._given_noise = noise
        self._is_within = within is not None
        self.problem = fit if within is None else narrowed(within, fit, noise is not None)
        self.given = {"B": PerCase("B", B, fit._rows, fit.shape[0])}
        with fit._home.space.activate():
            self._noise = None if noise is None else per_row("noise", noise, fit, 0.0)

    def prepare(self, count: int) -> int:
        p, n = self._fit.shape
        alone = not self._is_within
        if self._noise is None:
            self.steps = direct_fit(self.system, self._fit, count, alone)
        return 6 * p + (16 * n if self.steps is None else int(self.steps[0].projection.footprint))

    def work(self, first: int, last: int) -> Worked:
        system = self.system
        space = self.system.space
        xp = self.system.xp
        B = self.given["B"].chunk(first, last, space)
        x = space.full((last - first, self._fit.shape[1]), 0.0)
        passed = space.full(last - first, 0.0) > 0
        if self.steps is not None:
            fit, W, cases = self.steps
            x, passed = fit.fitted(cases, B)
            passed = passed & cases.solved(x, system.tol)[0]
            missed = x @ W.T - B
        elif not self._is_within:
            x, passed, missed = self._descended(Cases(system, B, B), x)
        else:
            missed = B
        return Worked(passed, x, {"residual": xp.sqrt(dots(system, missed, missed))})

    def _descended(self, cases: Cases, x: Array) -> tuple[Array, Array, Array]:
        """A fit that does not end at the noise is judged, and finished, by the single question."""
        system = self.system
        xp = self.system.xp
        p = self._fit.shape[0]
        noise = (
            None if self._noise is None else moved(self._noise, self._fit._home.space, system.space)
        )
        pull = system.operator.rmatvec_each(cases.upper)
        goal = self._tol**2 * dots(system, pull, pull)

        def quiet(missed: Array) -> Array:
            scaled = (
                xp.ones_like(missed) * 2
                if noise is None
                else xp.where(missed == 0, 0.0, missed / noise)
            )
            return dots(system, scaled, scaled) <= p

        def finished(places: Array, missed: Array, steep: Array) -> Array:
            return quiet(missed) | (steep <= xp.take(goal, places))

        x = cases.returned(descended(cases, x, system.space.zero + 1, finished, fits=True))
        return x, quiet(missed := cases.products(x) - cases.upper), missed

    def single(self, k: int, x: Array | None, evidence: dict[str, Array], options: Options) -> Any:
        options = options.but(x0=x if self.steps is None else None)
        b = self.one("B", k)
        if self._is_within:
            return fit_within(self._fit, b, None, self.problem, options)
        return fitted(self._fit, Fitting(b, noise=self._given_noise), options)

    def record(self, x: Array, evidence: dict[str, Array]) -> Any:
        reason = Reason.CONVERGED if self._noise is None else Reason.NOISE
        return LeastSquaresResult(
            x=x,
            success=True,
            residual=float(evidence["residual"]),
            history=np.array([float(evidence["residual"])]),
            iterations=0,
            message=FIT_WITHIN if self._is_within else FITS[reason],
            backend=self.backend,
            stages=(StageTotal("batch", 0, 0, 0.0),),
        )
