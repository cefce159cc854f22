"""PDHG as a stage."""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._search.certificates.dual_bounds import point_and_bound
from linfeas_gpu._search.certificates.farkas import cleaned, topped_up, trimmed
from linfeas_gpu._search.primal_dual.halpern import Check, Halpern, applies, step_price
from linfeas_gpu._search.scheduler import Bid, extrapolated
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._search.side_solves.levels import t_at
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.primal_dual
_PRIMAL_DUAL_VECTORS = 16  # Of n + p, as measured.
_USUAL_STEPS = 3000  # The forecast. Less lets the method in sooner.
_PATIENCE = 200  # Checks in which the error must halve, beyond four times those so far.


class Progress:
    """Follows the error from check to check, for a forecast and for a stall."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._errors = [math.inf]
        self._halved_at = 0
        self._halved_to = math.inf
        self.stalled = False

    def note(self, error: float) -> None:
        self._errors.append(min(error, self._errors[-1]))
        count = len(self._errors)
        if error < self._halved_to / 2:
            self._halved_at = count
            self._halved_to = error
        self.stalled = not 0 < error < math.inf or count > _PATIENCE + 4 * self._halved_at

    def bid(self) -> Bid:
        """The error falls by fits and starts, so the usual length counts as much as the trend."""
        errors = self._errors
        count = len(errors) - 1
        check = (_TUNED.steps_per_check + 6) * self._step
        usual = max(_USUAL_STEPS * self._step, 4 * count * check)
        if count < 2:
            return Bid(5 * check, usual)
        half = count // 2
        trend = extrapolated((count - half) * check, errors[half], errors[-1], 1e-7 * errors[1])
        return Bid(check, min(trend, math.sqrt(usual * trend), 3 * usual))


class PrimalDual(Stage):
    name = "pdhg"

    @cached_property
    def _progress(self) -> Progress | None:
        usable = self.system.certifiable and applies(self.search.objective, self.system)
        return Progress(step_price(self.system)) if usable else None

    def bid(self) -> Bid | None:
        return None if self.runs or self._progress is None else self._progress.bid()

    def footprint(self) -> float:
        return 8 * _PRIMAL_DUAL_VECTORS * self.system.lines

    def run(self) -> Steps:
        search = self.search
        progress = self._progress
        assert progress is not None
        x = search.start if self.optimising else search.best.x
        t = t_at(self.bracket.criterion, x) if self.optimising else 0.0
        checks = Halpern(self.system, search.objective).checks(x, t if math.isfinite(t) else 0.0)
        next_trial = 0
        for count, check in enumerate(checks):
            due = count >= next_trial
            if not self.optimising:
                yield Iterate(check.x, check.distance, f=check.f, squared_norm=check.squared_norm)
                if due and max(check.gaps) > 0:
                    next_trial = count + 1 + count // 8
                    yield from search.certificate(self._certificate(check))
            elif due:
                next_trial = count + 1 + count // 16
                yield from point_and_bound(search, check.x, check.t, check.y)
                yield Iterate(check.x, check.distance, complete=False)
            progress.note(check.error)
            if progress.stalled:
                return
            yield None

    def _certificate(self, check: Check) -> Array | None:
        search = self.search
        system = self.system
        unit = self.system.rows.inverse_norms
        for y, gap in zip((check.y, check.change), check.gaps, strict=True):
            if gap > 0:
                y = cleaned(system, y / unit, 0.0) * unit
                y = topped_up(system, search.objective, y, check.x, 0.0)
                if (found := trimmed(system, y / unit, search.best.x, hopeful=False)) is not None:
                    return found
        return None
