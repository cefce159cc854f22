"""The criterion of `tighten`: how far can these sides move in, or how far must they move out?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Asked, Change
from linfeas_gpu._engine.criteria.inset import Inset
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_by_products


class Tighten(Inset):
    name = "tighten"
    changes_problem = True
    row_arguments: ClassVar = {"upper": 0.0, "lower": 0.0}
    infeasible_words = "that may not move"

    @classmethod
    def words(cls, value: float, bound: float, has_moved: bool) -> str:
        if value < 0:
            return f"The sides must move out by {-value:.6g} times their rates."
        return f"The sides can move in by {value:.6g} times their rates, and no further."

    def __init__(self, system: System, norms: Array, asked: Asked) -> None:
        still = system.space.full(system.operator.shape[1], 0.0)
        self._set_rates(system, PerMember(still, asked["lower"]), PerMember(still, asked["upper"]))
        if not self.moves_something:
            raise ValueError("upper and lower move nothing: give a positive rate to a finite side")

    @staticmethod
    def row_rates(A: Operator, lower: Array, upper: Array, asked: Asked) -> tuple[Array, Array]:
        return asked["lower"], asked["upper"]

    def changes(self, x: Array, value: float) -> Iterator[Change]:
        """Where two sides meet, rounding may cross them."""
        xp = self.system.xp
        system = self.moved(x, value)
        lower, upper = system.rows[:2]
        rows = system.rows._replace(lower=xp.minimum(lower, upper), upper=xp.maximum(lower, upper))
        yield Change(value, replace(system, rows=rows))

    def reaches(self, x: Array, value: float, bound: float) -> bool:
        attains = check_by_products(self.moved(x, bound), x).feasible
        return attains and not self.is_blurred(value, bound)
