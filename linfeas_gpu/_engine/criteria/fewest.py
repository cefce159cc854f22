"""The weighted number of rows that a repair gives up, as a criterion.

Every conflict loses a row. So conflicts that share no row prove a bound: the sum of each one's
least weight. Their certificates are one vector, and the argument `conflict_of` numbers its parts.
"""

from __future__ import annotations

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Asked, Bound
from linfeas_gpu._engine.criteria.repair import Repair
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate


class Fewest(Repair):
    stalled_words = "The bound counts conflicts that share no row, and is seldom tight."

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        super().__init__(system, norms, asked)
        self._conflict_of = asked.get("conflict_of")

    @classmethod
    def words(cls, value: float, bound: float, has_moved: bool) -> str:
        if not value:
            return super().words(value, bound, has_moved)
        return f"The fewest rows to give up have a weight of {value:.6g} in all."

    def size(self, shifts: PerMember) -> float:
        xp = self.system.xp
        return float(xp.sum(xp.where(shifts.rows != 0, self.weights.rows, 0.0)))

    def reaches(self, x: Array, value: float, bound: float) -> bool:
        return False

    @property
    def plain_proof(self) -> Bound:
        return Bound(0.0, 0.0)

    def bound(self, y: Array, x: Array, plain: bool = True) -> Bound:
        system = self.system
        xp = system.xp
        weights = xp.where(self.weights.rows > 0, self.weights.rows, math.inf)
        total = 0.0
        count = 0 if self._conflict_of is None else int(system.space.largest(self._conflict_of))
        for number in range(1, count + 1):
            part = xp.where(self._conflict_of == number, y, 0.0)
            if check_certificate(system, part, x, plain).proved:
                least = float(xp.min(xp.where(part != 0, weights, math.inf)))
                total += least if least < math.inf else 0.0
        return Bound(total, total)
