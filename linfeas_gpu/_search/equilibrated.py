"""Descent in the units that balance A's rows and columns, for variables of very different scales.

The column scale is a diagonal preconditioner and the row scale a set of masses, so A is untouched.
Masses change the minimiser of f only where there is no solution, so that way seeks no proof. Where
the scales differ wildly, a sparse matrix is copied in the new units, and searched for both.
"""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.violations import FarkasFromViolations
from linfeas_gpu._search.descent.inset import InsetDescent
from linfeas_gpu._search.descent.lbfgs import QuasiNewton
from linfeas_gpu._search.descent.stage import Descent
from linfeas_gpu._search.equilibration import Units, balance
from linfeas_gpu._search.presolve.scaling import rescaled
from linfeas_gpu._search.primal_dual.stage import PrimalDual
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Plan, Search, Stage, Steps
from linfeas_gpu._search.substitute import WayBack, solving_instead
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.descent
_EQUILIBRATION_ROUNDS = 30  # Two sweeps each, for more even columns.
_EQUILIBRATED_WINDOW = 15  # Steps at first, in which f must halve in the new units.
_EQUILIBRATED_OVERDUE = 200  # Sweeps, after which its usual length is no longer the forecast.
_COPY_OVERDUE_FACTOR = 2  # The forecast on a copy from then on, in its work so far.
_MOST_COPIED_BYTES = 2**30  # For a rescaled copy and its making.
_FIRST_ORDER = Plan([Descent, InsetDescent, FarkasFromViolations, PrimalDual])


class EquilibratedDescent(Stage):
    name = "equilibrated_lbfgs"
    _overdue_factor = _TUNED.equilibrated_overdue_factor

    def bid(self) -> Bid | None:
        search = self.search
        sweep = self.system.sweep_cost
        # Work alone would count a factorisation's analysis, which tells nothing of the descent.
        sweeps = min(search.work / sweep, self.system.tally.sweeps)
        early = search.estimate is None or sweeps < _TUNED.equilibrated_after
        if self.optimising or self.runs or early:
            return None
        # Where the units are what is wrong it ends soon. Past that, it is one more slow descent.
        overdue = self.spent > _EQUILIBRATED_OVERDUE * sweep
        forecast = (
            self._overdue_factor * self.spent if overdue else _TUNED.equilibrated_sweeps * sweep
        )
        return Bid(_EQUILIBRATED_WINDOW * sweep, forecast)

    def run(self) -> Steps:
        system = self.system
        A = system.operator
        scales = balance(system, _EQUILIBRATION_ROUNDS)
        affordable = 40 * A.entries <= min(system.tally.spare_memory, _MOST_COPIED_BYTES)
        copyable = A.has_csr and not A.is_split and affordable
        if copyable and scales.spread > _TUNED.copy_spread and (copy := rescaled(system)):
            self._overdue_factor = _COPY_OVERDUE_FACTOR
            yield from self._on_a_copy(*copy)
        elif scales.uneven:
            yield from self._preconditioned(scales)

    def _on_a_copy(self, copy: System, columns: Array) -> Steps:
        search = self.search
        inner = Search(copy, search.x0 / columns, _FIRST_ORDER, quick=search.quick, logged=False)
        back = WayBack(lambda x: x * columns, lambda y: y)
        yield from solving_instead(search, inner, back, search.best.x)

    def _preconditioned(self, scales: Units) -> Steps:
        """The way from the start was taken in bad units, and may have led further off in these."""
        search = self.search
        system = self.system
        masses = (scales.rows / system.rows.inverse_norms) ** 2
        squares = scales.columns**2
        weighted = replace(system, rows=system.rows._replace(masses=masses))
        descent = QuasiNewton(weighted, search.x0, lambda v: squares * v)
        first = descent.point
        descent.restart_at(search.best.x)
        if first.f < descent.point.f:
            descent.point = first  # There are no pairs yet, whose products would be stale.
        steps = 0
        next_check = _EQUILIBRATED_WINDOW
        f_before = descent.point.f
        while math.isfinite(f_before) and descent.step():
            yield Iterate(descent.point.x, descent.point.distance)
            steps += 1
            if steps == next_check:
                if descent.point.f > f_before / 2:
                    break
                next_check += max(_EQUILIBRATED_WINDOW, steps // 2)
                f_before = descent.point.f
                yield None
        yield search.evaluated(descent.point.x)
