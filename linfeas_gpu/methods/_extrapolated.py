"""Algorithm 2's direction with a step near the longest that is still Fejér monotone."""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System

_RELAXATION = 1.9


class Extrapolated:
    """``alpha = 1.9 <d, r> / ||A^T d||^2``, which needs no spectral radius."""

    _name = "extrapolated"

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        while True:
            gradient, squares, _, _, distance = system.sweeper.sweep(x)
            system.count_sweep()
            yield Iterate(x, distance)
            alpha = _RELAXATION * system.space.ratio(squares, gradient @ gradient)
            x = system.project(x - alpha * gradient)
