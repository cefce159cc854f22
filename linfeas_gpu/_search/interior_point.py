"""Mehrotra's predictor-corrector method, on the problem that `Objective` describes.

To decide a system it minimises the proximity function: every row is soft, and its multiplier y is
its violation. That problem always has a minimum. If the minimum is zero, x solves the system; if
not, y is a Farkas vector. The barrier replaces the 0/1 selection in ``A^T M^k A`` by smooth
weights, which is what lets the violated set change quickly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.newton_systems import NewtonSystems
from linfeas_gpu._search.path import Path, Start, Step

_MOST_STEPS = 150
_PATIENCE = 20


def proximity(system: System, masses: Array | None = None) -> Objective:
    """Return the objective f, with these masses."""
    p, n = system.operator.shape
    softness = system.space.full(p, 1.0) if masses is None else 1 / masses
    return Objective(softness=PerMember(system.space.full(n, 0.0), softness))


def interior_point(
    system: System, systems: NewtonSystems, objective: Objective, start: Start
) -> Iterator[Step]:
    """Yield steps until they stop helping."""
    path, watch = Path(system, systems, objective).begun(start), Watch()
    while watch.admits(step := path.measure()):
        yield step
        if watch.spent or not path.advance():
            return


class Watch:
    """Tells when steps have stopped helping."""

    def __init__(self) -> None:
        self._count = self._fell = 0
        self._lowest = [math.inf] * 3
        self.spent = False

    def allow_more(self) -> None:
        """The problem has changed, so judge the steps afresh."""
        self._fell, self._lowest = self._count, [math.inf] * 3

    def admits(self, step: Step) -> bool:
        for k, value in enumerate((step.products, max(step.infeasibility, 1e-16), step.f)):
            if value < self._lowest[k] / 2 and (k or value > 1e-16 * step.scale):
                self._lowest[k], self._fell = value, self._count
        patience = 2 if step.products <= 1e-13 * step.scale else _PATIENCE
        self._count += 1
        self.spent = self._count > min(self._fell + patience + 1, _MOST_STEPS)
        return math.isfinite(step.f + step.products + step.infeasibility)
