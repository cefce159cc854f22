"""What is measured at an interior-point step, and the tests of whether the steps get anywhere."""

from __future__ import annotations

import math
from typing import NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.interior_point
_PAST_JAMMING = 1e-4  # Of the residuals. With less left, a fresh start loses too much.
_MOST_WIDENINGS = 3  # More helps a start that was far too small, and delays a stall.
_SETTLED_GAP = 0.01  # Below this, multipliers are tried as a certificate in any case.
_PATIENCE_WHEN_CONVERGED = 2  # Steps that are allowed once the gap is rounding.
_MOST_STEPS = 150  # More finishes a crawl; fewer restarts sooner.


class Step(NamedTuple):
    """An iterate, and what was measured there."""

    x: Array
    y: Array  # for unit rows
    t: float
    f: float
    distance: float
    squared_norm: float  # of x
    gap: float  # the complementarity, which is the duality gap once the residuals are gone
    infeasibility: float  # the part of the first residuals that is left
    scale: float  # the size of the objective

    @property
    def settled(self) -> bool:
        """Whether y has become the rows' violation, as it does when f's minimum is not zero."""
        return self.gap < _SETTLED_GAP * self.scale


class StallDetector:
    """Steps have stalled once neither the gap, the infeasibility nor f has halved for a while."""

    def __init__(self) -> None:
        self._count = 0
        self.stalled = False
        self.restart()

    def restart(self) -> None:
        """Judge the steps afresh, because the problem has changed."""
        self._halved_at = self._count
        self._converged = False
        self._lowest = [math.inf] * 3

    def admits(self, step: Step) -> bool:
        """Take in a step, and tell whether its numbers are finite."""
        # Once the residuals are gone, what is left of f is rounding, which no smaller gap mends.
        size = max(step.scale, step.f) if step.infeasibility <= 1e-16 else step.scale
        gap = step.gap if step.gap > 1e-16 * size else math.inf
        for k, error in enumerate((gap, max(step.infeasibility, 1e-16), step.f)):
            if error < self._lowest[k] / 2:
                self._lowest[k] = error
                self._halved_at = self._count
        self._converged |= step.gap <= 1e-13 * size
        patience = _PATIENCE_WHEN_CONVERGED if self._converged else _TUNED.patience
        self._count += 1
        self.stalled = self._count > min(self._halved_at + patience + 1, _MOST_STEPS)
        return math.isfinite(step.f + step.gap + step.infeasibility)


class JamDetector:
    """A start that is small beside the optimum shows in short steps while much is infeasible."""

    def __init__(self) -> None:
        self._infeasibilities: list[float] = []
        self._jams = 0

    def sees_jam(self, step: Step) -> bool:
        seen = self._infeasibilities
        seen.append(step.infeasibility)
        if len(seen) <= _TUNED.jam_steps or self._jams == _MOST_WIDENINGS:
            return False
        if not step.infeasibility > max(seen[-1 - _TUNED.jam_steps] / 2, _PAST_JAMMING):
            return False
        self._jams += 1
        seen.clear()
        return True
