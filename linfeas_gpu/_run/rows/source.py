"""Where more rows come from, when not all of them are stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, TypeVar

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.criteria.criterion import Asked, Criterion
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.optimum import Optimum
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result

Answer = TypeVar("Answer", Result, Optimum)


class GivesWay(Exception):
    """Row generation does not suit this problem, so all the rows are searched instead."""


class RowSource(ABC):
    #: The tolerance to which the part is solved, and the backend that is asked for.
    tol: float
    backend: str | None = None
    #: How far the latest point is from the rows that are not in the part, as far as is known.
    distance = 0.0
    #: Whether earlier proofs refer to the rows by their places, so that none may be dropped.
    keeps_all = False
    #: The margin that the latest point is known to have, if that is less than was claimed.
    proved_margin: float | None = None

    @property
    @abstractmethod
    def part(self) -> Problem:
        """The rows taken so far, with the bounds."""

    @abstractmethod
    def begin(self, criterion: type[Criterion] | None = None, asked: Asked | None = None) -> Any:
        """Get ready for a question, which may have an optimum. Return where to start."""

    @abstractmethod
    def asked_of_part(self) -> Asked:
        """Return the question's arguments for the rows of the part."""

    @abstractmethod
    def take_missed(self, answer: Result | Optimum) -> bool:
        """Add some rows that cut the answer off, and tell whether there were any."""

    @abstractmethod
    def for_the_whole(self, answer: Answer, part: Problem) -> Answer:
        """Restate an answer on a part as the caller is to have it."""

    def with_arguments(self, answer: Optimum, of_whole: Asked) -> Optimum:
        """Give an answer the arguments that belong to the rows of its proof."""
        return replace(answer, _asked=of_whole)


def far_along(answer: Optimum, factor: float) -> Array:
    x, ray = (to_host(v).astype(float) for v in (answer.x, answer.ray))
    return x + factor * (1 + abs(x).max()) / abs(ray).max() * ray
