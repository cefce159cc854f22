"""What a question with an optimum is to the loop: a way to judge each end of its bracket."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import (
    Refutation,
    check_by_products,
    check_certificate,
)
from linfeas_gpu._engine.verdict.tolerances import REORDERING

#: The caller's arguments, as vectors on the device: all that is needed to ask the question again.
Asked = dict[str, Array]


class Bound(NamedTuple):
    """What some multipliers say of the optimum."""

    proved: float  # the worst possible value, if they prove nothing
    estimate: float  # what they would prove if the bounds absorbed all of A^T y
    per_tol: float = 0.0  # how far the optimum may move when every row gives by a unit of tol
    magnitude: float = 0.0  # of the numbers that were summed to give it


class Change(NamedTuple):
    """The system that an answer proposes in place of the caller's, and its value."""

    value: float
    system: System
    shifts: PerMember | None = None


def with_scaled_tolerance(system: System, point: Array | None = None) -> System:
    """If all the data is far below 1, tol would swallow the question, so it shrinks with them."""
    team = system.operator.team
    xp = system.xp
    lower, upper, unit, _ = system.rows
    others = system.lo, system.hi, system.lo if point is None else point
    lengths = xp.concat([lower * unit, upper * unit, *others])
    largest = system.space.largest(xp.where(xp.isfinite(lengths), abs(lengths), 0.0))
    unit_length = min(1.0, team.read(team.maximum(largest))[0] or 1.0)
    return replace(system, tol=system.tol * unit_length, unit_length=unit_length)


class Criterion(ABC):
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
    lists_moves: ClassVar[bool] = False  # whether the answer lists each end that it moves
    #: The arguments that have a number for each row, with that of a row which cannot move.
    row_arguments: ClassVar[dict[str, float]] = {}
    optimal_words: ClassVar[str]
    infeasible_words: ClassVar[str] = "at once"  # in "No point meets all the constraints ..."
    stalled_words = "The two ends stopped closing. Raise gap, or rescale the variables."
    endless = False  # whether nothing at all limits the value
    system: System
    hard: System
    objective: Objective

    @abstractmethod
    def __init__(self, system: System, norms: Array, asked: Asked) -> None: ...

    @classmethod
    def posed(cls, system: System, norms: Array, asked: Asked) -> Self:
        return cls(with_scaled_tolerance(system, asked.get("point")), norms, asked)

    @classmethod
    def words(cls, value: float, bound: float, has_moved: bool) -> str:
        """Say what the optimum is."""
        return cls.optimal_words.format(value=value)

    @staticmethod
    def x_error(value: float, bound: float) -> float | None:
        """Return how far a point with this value can be from the best one, if that is known."""
        return None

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
        (size,) = system.operator.team.read(system.space.largest(abs(x)))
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
        owed, give = A.team.read(A.team.total(abs(y) @ missed), self.row_tolerance(y))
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

    def changes(self, x: Array, value: float) -> Iterator[Change]:
        """Yield ways to state the changed problem, the neatest first and `moved` last."""
        yield Change(value, self.moved(x, value))

    def attains(self, x: Array, change: Change) -> bool:
        """Judge the claim that x solves the changed system, and that this has such a value."""
        system = change.system
        solves = check_by_products(system, x, plain=system.operator.always_recheck).feasible
        return solves and self._is_worth(x, change)

    def _is_worth(self, x: Array, change: Change) -> bool:
        """A value that is to be small is measured at x. Any other has moved the system."""
        return self.sense > 0 or self.value_at(x) <= change.value + REORDERING * abs(change.value)

    def flattened(self, y: Array, x: Array) -> tuple[Criterion, PerMember] | None:
        """If y shows that ends are hidden equations, return the next question and their signs."""
        return None

    def doubts(self, value: float) -> bool:
        """Tell whether, with no better value than this, a bound may be for the wrong criterion."""
        return False

    def row_tolerance(self, y: Array) -> Array:
        return self.system.operator.team.total(abs(y) @ self.allowance)

    @cached_property
    def allowance(self) -> Array:
        return self.system.allowance()

    def shortfall(self, y: Array, x: Array, plain: bool) -> tuple[float, Refutation]:
        """Return a safe D(y), the gap of `check_certificate`; or -infinity if there is none."""
        trial = check_certificate(self.system, y, x, plain, self.objective.cost)
        return trial.gap - trial.noise if trial.is_sound else -math.inf, trial
