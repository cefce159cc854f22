"""The criterion of `project`: the nearest solution to a point.

For any y, half the squared distance is at least the minimum over the bounds of
``||x - point||^2 / 2 + (A^T y) @ x``, less the limit that the rows put on ``(A^T y) @ x``.
"""

from __future__ import annotations

import math
from functools import cached_property

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Asked, Bound, Criterion
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict.certificates import limits_of
from linfeas_gpu._engine.verdict.tolerances import ROUNDINGS


def dual_value(
    system: System, point: Array, y: Array, z: Array, terms: Array
) -> tuple[Array, Array]:
    """Return a safe bound on half the squared distance, and the size of what was summed for it.

    z is A^T y, and `terms` is at least the length of its terms. All may have a leading axis.
    """
    xp = system.xp
    A = system.operator
    limits = limits_of(system, y)
    nearest = system.project(point - z)
    away = nearest - point
    half = xp.sum(away * away / 2 + z * nearest, axis=-1) - A.team.total(xp.sum(limits, axis=-1))
    sizes = away * away + xp.maximum(terms, abs(z)) * (abs(nearest) + abs(away))
    magnitude = xp.sum(sizes, axis=-1) + A.team.total(xp.sum(abs(limits), axis=-1))
    return half - 2 * ROUNDINGS * A.precision * magnitude, magnitude


class Project(Criterion):
    name = "project"
    sense = -1

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        self.system = self.hard = system
        self._point = asked["point"]
        self.objective = Objective(anchor=self._point)

    @staticmethod
    def x_error(value: float, bound: float) -> float:
        return math.sqrt(max(0.0, (value - bound) * (value + bound)))

    @classmethod
    def words(cls, value: float, bound: float, has_moved: bool) -> str:
        error = cls.x_error(value, bound)
        nearly = f" x is within {error:.2g} of it." * (error > 1e-6 * value)
        return f"The nearest solution is {value:.6g} away.{nearly}"

    def value_at(self, x: Array) -> float:
        return math.sqrt(self.system.operator.team.read((x - self._point) @ (x - self._point))[0])

    def moved(self, x: Array, value: float) -> System:
        return self.system

    @cached_property
    def plain_bound(self) -> float:
        return self.value_at(self.system.project(self._point))

    def bound(self, y: Array, x: Array, plain: bool = True) -> Bound:
        A = self.system.operator
        z = ((A.plain() if plain else None) or A).rmatvec(y)
        sums = dual_value(self.system, self._point, y, z, A.column_norms(y))
        half, magnitude, give = A.team.read(*sums, self.row_tolerance(y))
        if not (self.system.certifiable and 0 < half < math.inf):
            return Bound(0.0, 0.0)
        distance = math.sqrt(2 * half)
        return Bound(distance, distance, give / distance, magnitude / distance)
