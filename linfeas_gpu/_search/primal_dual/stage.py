"""PDHG as a stage of the search for a solution, and as a method of its own."""

from __future__ import annotations

import math

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._search.certificates.farkas import cleaned, topped_up, trimmed
from linfeas_gpu._search.descent.stage import settling
from linfeas_gpu._search.primal_dual.halpern import STEPS, Halpern, Look, step_price
from linfeas_gpu._search.scheduler import Bid, Steps, extrapolated
from linfeas_gpu._search.search import SearchStage

_USUAL_STEPS = 3000
_PATIENCE = 200  # looks, or three times as many as there were, in which the error must halve


class Progress:
    """Watches the error from look to look, for a forecast and for a stall."""

    def __init__(self, step: float) -> None:
        self._step, self._errors, self._halved = step, [math.inf], (0, math.inf)
        self.stalled = False

    def note(self, error: float) -> None:
        self._errors.append(min(error, self._errors[-1]))
        count = len(self._errors)
        if error < self._halved[1] / 2:
            self._halved = count, error
        self.stalled = not 0 < error < math.inf or count > _PATIENCE + 4 * self._halved[0]

    def bid(self) -> Bid:
        """The error falls by fits and starts, so the usual length counts as much as the trend."""
        count, look = len(self._errors) - 1, (STEPS + 6) * self._step
        usual = max(_USUAL_STEPS * self._step, 4 * count * look)
        if count < 2:
            return Bid(5 * look, usual)
        first, earlier, last = self._errors[1], self._errors[count // 2], self._errors[-1]
        trend = extrapolated((count - count // 2) * look, earlier, last, 1e-7 * first)
        return Bid(look, min(trend, math.sqrt(usual * trend), 3 * usual))


class PrimalDual(SearchStage):
    name = "pdhg"
    _progress: Progress | None = None

    def bid(self) -> Bid | None:
        if self.runs or not self.system.certifiable:
            return None
        return (self._progress or Progress(step_price(self.system))).bid()

    def run(self) -> Steps:
        search, system = self.search, self.system
        self._progress = progress = Progress(step_price(system))
        next_try = 0
        for count, look in enumerate(Halpern(system, Objective()).looks(search.x)):
            search.keep(look.x, look.f, look.distance, look.size)
            yield Iterate(look.x, look.distance)
            if max(look.gaps) > 0 and count >= next_try:
                next_try = count + 1 + count // 8
                if (y := self._certificate(look)) is not None:
                    yield from settling(search)
                    yield from search.offer(y)
            progress.note(look.error)
            if progress.stalled:
                return
            yield None

    def _certificate(self, look: Look) -> Array | None:
        system, unit, x = self.system, self.system.rows.inverse_norms, self.search.x
        for y, gap in zip((look.y, look.change), look.gaps, strict=True):
            if gap > 0:
                y = topped_up(
                    system, Objective(), cleaned(system, y / unit, 0.0) * unit, look.x, 0.0
                )
                if (found := trimmed(system, y / unit, x, hopeful=False)) is not None:
                    return found
        return None
