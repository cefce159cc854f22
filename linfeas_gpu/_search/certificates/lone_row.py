"""A row that the bounds rule out by themselves, such as a negative reading of a scan.

A row with no negative entry is least at the lower bounds and greatest at the upper, so one product
finds every such row. Propagation finds the others, later.
"""

from __future__ import annotations

from linfeas_gpu._engine.proposals import Multipliers
from linfeas_gpu._engine.verdict import check_certificate
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps

_SWEEPS_FIRST = 30  # An easy solve ends before the check would add a tenth to it.


class LoneRow(Stage):
    name = "lone_row"

    def bid(self) -> Bid | None:
        system = self.system
        is_due = self.search.work > _SWEEPS_FIRST * system.sweep_cost
        applies = system.bounded and not (self.optimising or system.operator.is_split)
        return Bid(0.0) if is_due and applies and not self.runs else None

    def run(self) -> Steps:
        system = self.system
        space = system.space
        xp = system.xp
        x = self.search.best.x
        lower, upper, unit, _ = system.rows
        for sign, bounds, sides in ((1.0, system.lo, upper), (-1.0, system.hi, lower)):
            if not bool(xp.any(xp.isfinite(bounds))):
                continue
            system.count_sweep()
            corner = xp.where(xp.isfinite(bounds), bounds, x)
            distances = sign * (system.operator.matvec(corner) - sides) * unit
            if space.read(space.largest(distances))[0] > system.tol:
                y = sign * xp.astype(space.arange(unit.shape[0]) == xp.argmax(distances), x.dtype)
                if check_certificate(system, y, x, plain=False).proved:
                    yield Multipliers(y, x)
                    return
