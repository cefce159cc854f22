"""Certificates from the multipliers of Newton steps."""

from __future__ import annotations

import math

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.farkas import cleaned, polished, trial_of, trimmed
from linfeas_gpu._search.newton.central_path import Step
from linfeas_gpu._search.newton_systems import NewtonSystems

_SETTLING = 0.3  # the duality gap beside 2 f, below which y is near to the violations
_GROWN = 1e3  # times their least squared length
_MENDABLE = 0.1  # a leftover that a projection can remove without undoing y


class Prover:
    """Tries the multipliers of successive Newton steps as certificates."""

    def __init__(self, early: bool = False) -> None:
        """If `early`, a certificate is wanted even before the point has its least violation."""
        self._polishes, self._least, self._growth = 0, math.inf, _GROWN if early else math.inf
        self._pause = 0

    def attempt(self, system: System, systems: NewtonSystems, step: Step, x: Array) -> Array | None:
        """Return a certificate for unit rows, if the step has one or is near to one."""
        # With no solution, the duals grow along a certificate long before they settle.
        self._least = min(self._least, step.scale)
        if not (step.products < _SETTLING * step.scale or step.scale > self._growth * self._least):
            return None
        trial = trial_of(system, cleaned(system, step.y, 0.0), x)
        if not (step.settled or trial.gap > 0):
            return None
        y = trimmed(system, step.y, x)
        self._pause -= 1
        if y is None and self._pause < 0 and (step.settled or trial.leftover < _MENDABLE):
            y = polished(system, systems, step.y, x, self._polishes)
            self._polishes += 1
            self._pause = self._polishes // 3  # Each costs several steps.
        return y
