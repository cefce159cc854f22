"""A method that the caller has written: a function from the state to the next x."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import array_api_compat

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import Home


class MethodState:
    """What a method of your own is given. Its vectors are float64, and its own to change.

    Attributes
    ----------
    x
        The iterate, which is within the bounds.
    iteration
        How many steps have been taken.
    residual
        For each violated row, its nearer side less ``a_i @ x``; and 0 for each row that holds.
    violated
        The mask of the violated rows.
    row_norms
        The Euclidean norm of each row, and 1 for a row of zeros.
    xp
        The array API namespace of all these.
    """

    def __init__(
        self, system: System, home: Home, x: Array, residual: Array, iteration: int
    ) -> None:
        self._system = system
        self._export = home.export if home.space is system.space else None
        self.iteration = iteration
        self.x = self._given(system.space.copy(x))
        self.residual = self._given(residual)
        self.violated = self.residual != 0
        self.xp = array_api_compat.array_namespace(self.x)

    @cached_property
    def row_norms(self) -> Array:
        return self._given(1 / self._system.rows.inverse_norms)

    def matvec(self, x: Any) -> Array:
        """Return ``A @ x``."""
        return self._given(self._system.operator.matvec(self._taken("matvec's argument", x, 1)))

    def rmatvec(self, y: Any) -> Array:
        """Return ``A.T @ y``."""
        return self._given(self._system.operator.rmatvec(self._taken("rmatvec's argument", y, 0)))

    def _given(self, vector: Array) -> Array:
        return vector if self._export is None else self._export(vector)

    def _taken(self, name: str, values: Any, axis: int) -> Array:
        size = self._system.operator.shape[axis]
        if values is None:
            raise TypeError(f"{name} is None, and must be a vector of {size} numbers")
        vector = checks.real_array(name, values, self._system.space)
        if tuple(vector.shape) != (size,):
            raise ValueError(f"{name} must have the shape ({size},); got {tuple(vector.shape)}")
        return vector


@dataclass(frozen=True)
class OwnMethod:
    step: Callable[[MethodState], Any]
    home: Home

    @property
    def _name(self) -> str:
        return getattr(self.step, "__name__", type(self.step).__name__)

    def _iterates(self, system: System, x: Array) -> Iterator[Iterate]:
        if system.operator.is_split:
            raise ValueError("a function as the method cannot be split over MPI ranks")
        return self._steps(system, x)

    def _steps(self, system: System, x: Array) -> Iterator[Iterate]:
        space = system.space
        lower, upper, unit, _ = system.rows
        for iteration in itertools.count():
            poll()
            system.count_sweep()
            activity = system.operator.matvec(x)
            residual = space.clip(activity, lower, upper) - activity
            yield Iterate(x, space.read(space.largest(abs(residual) * unit))[0])
            state = MethodState(system, self.home, x, residual, iteration)
            x = system.project(space.copy(state._taken("the method's result", self.step(state), 1)))
