"""The relaxation method of Agmon (1954) and of Motzkin and Schoenberg (1954)."""

from __future__ import annotations

from collections.abc import Iterator

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System


class MostViolated:
    """An iteration projects on the one row that x is furthest from."""

    _name = "motzkin"

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        if system.operator.is_split:
            raise ValueError('method="motzkin" is sequential, and cannot be split over MPI ranks')
        return self._steps(system, x)

    def _steps(self, system: System, x: Array) -> Iterator[Iterate]:
        A = system.operator
        space = system.space
        xp = system.xp
        lower, upper, unit, _ = system.rows
        places = space.arange(A.shape[0])
        while True:
            system.count_sweep()
            activity = A.matvec(x)
            residual = space.clip(activity, lower, upper) - activity
            distances = abs(residual) * unit
            yield Iterate(x, space.largest(distances))
            chosen = xp.astype(places == xp.argmax(distances), xp.float64)
            row = A.rmatvec(chosen)
            x = system.project(x + space.ratio(chosen @ residual, row @ row) * row)
