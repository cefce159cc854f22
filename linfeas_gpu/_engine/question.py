"""What a question with an optimum is to the loop: a way to judge each end of its bracket."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import CANCELLATION, Refutation, check_certificate

#: The caller's arguments, as vectors on the device: all that is needed to ask the question again.
Asked = dict[str, Array]


class Bound(NamedTuple):
    """What some multipliers say of the optimum."""

    proved: float  # the worst possible value, if they prove nothing
    estimate: float  # what they would prove if the bounds absorbed all of A^T y
    per_tol: float = 0.0  # how far the optimum may move when every row gives by a unit of tol
    magnitude: float = 0.0  # of the numbers that were summed to give it


class Question(ABC):
    """Both judges use plain products, and trust nothing that a method has computed.

    Attributes
    ----------
    system
        The rows and bounds that take part.
    hard
        Those of them that cannot move. If they conflict, the question is infeasible.
    objective
        The same question, as the methods take it.
    """

    name: ClassVar[str]
    sense: ClassVar[int]  # 1 if the value is to be large, and -1 if small
    exact_norms: ClassVar[bool] = False  # whether estimates of the row norms will not do
    no_bound: ClassVar[float] = 0.0  # what holds before anything is known
    changes_problem: ClassVar[bool] = False  # whether the answer includes the moved problem
    endless = False  # whether nothing at all limits the value
    system: System
    hard: System
    objective: Objective

    @abstractmethod
    def __init__(self, system: System, norms: Array, asked: Asked) -> None: ...

    @abstractmethod
    def value_at(self, x: Array) -> float:
        """Return the best value that x could attain."""

    @abstractmethod
    def moved(self, x: Array, value: float) -> System:
        """Return the system that x must satisfy in order to attain the value."""

    @abstractmethod
    def bound(self, y: Array, x: Array, plain: bool = True) -> Bound:
        """Judge the multipliers y, in the caller's scaling."""

    @staticmethod
    def row_rates(
        A: Operator, lower: Array, upper: Array, asked: Asked
    ) -> tuple[Array, Array] | None:
        """Return how fast the lower and upper sides move in with the value, if they do."""
        return None

    @property
    def plain_bound(self) -> float:
        """The bound that needs no multipliers."""
        return 0.0

    @property
    def plain_proof(self) -> Bound:
        return Bound(self.plain_bound, self.plain_bound)

    def reaches(self, x: Array, value: float, bound: float) -> bool:
        """Tell whether x, which attains the value, comes within tol of attaining the bound.

        As it stands this is for a value that is a distance.
        """
        system = self.system
        (size,) = system.operator.read(system.space.largest(abs(x)))
        rounding = min(system.resolution * size, 1e-2 * abs(value)) if system.single else 0.0
        return abs(bound - value) <= system.tol + rounding

    def is_blurred(self, value: float, bound: float) -> bool:
        """Tell whether only the rounding of x to float32 could pass the value for the bound."""
        near = abs(bound - value) <= 10 * self.system.tol * max(1.0, abs(value))
        return self.system.single and not near

    def leaning(self, y: Array, x: Array, value: float) -> float:
        """Estimate by how much the value owes to rows that x misses, by their multipliers."""
        moved = self.moved(x, value)
        A = self.system.operator
        missed = abs(moved.distances(x)) / moved.rows.inverse_norms
        owed, give = A.read(A.total(abs(y) @ missed), self.row_tolerance(y))
        return owed / give if give else 0.0

    def refuted(self, level: float) -> System | None:
        """Return a system whose certificates are multipliers that prove about this bound."""
        return None

    def attaining(self, value: float) -> System | None:
        """Return the system with a row added, so that its solutions attain the value."""
        return None

    def recession(self) -> System | None:
        """Return the system whose solutions are rays, or None if there can be none."""
        return None

    def from_recession(self, y: Array) -> Array:
        """Return the multipliers that a certificate of that system gives."""
        return y

    def is_ray(self, ray: Array) -> bool:
        return False

    def tidied(self, x: Array) -> Array:
        """Return x, or a point next to it that makes a neater answer."""
        return x

    def scaled(self, x: Array, value: float) -> PerMember | None:
        """Return how far the ends move for x and this value, if that is the question."""
        return None

    def flattened(self, y: Array, x: Array) -> tuple[Question, PerMember] | None:
        """If y shows that ends are hidden equations, return the next question and their signs."""
        return None

    def doubts(self, value: float) -> bool:
        """Tell whether, with no better value than this, a bound may be for the wrong question."""
        return False

    def row_tolerance(self, y: Array) -> Array:
        return self.system.operator.total(abs(y) @ self.allowance)

    @cached_property
    def allowance(self) -> Array:
        return self.system.allowance()

    def shortfall(self, y: Array, x: Array, plain: bool) -> tuple[float, Refutation]:
        """Return a safe D(y), the gap of `check_certificate`; or -infinity if there is none."""
        trial = check_certificate(self.system, y, x, plain, self.objective.cost)
        sound = self.system.certifiable and trial.leftover <= CANCELLATION
        return trial.gap - trial.noise if sound and trial.gap < math.inf else -math.inf, trial
