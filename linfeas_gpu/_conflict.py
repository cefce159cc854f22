"""Reads a certificate as a list of rows and bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np

from linfeas_gpu._problem import Names
from linfeas_gpu._result import Member
from linfeas_gpu._space import Array
from linfeas_gpu._system import System
from linfeas_gpu._verdict import CANCELLATION

T = TypeVar("T")


@dataclass(frozen=True)
class Ready(Generic[T]):
    """Stands in for a deferred computation whose value is known. Unlike a lambda, it pickles."""

    value: T

    def __call__(self) -> T:
        return self.value


def bound_weights(system: System, y: Array) -> Array:
    """Return the bounds' part of a certificate, with the rows' signs: positive for upper."""
    xp, operator = system.xp, system.operator
    z = operator.rmatvec(y)
    used = xp.isfinite(xp.where(z > 0, system.lo, system.hi))
    return xp.where(used & (abs(z) > CANCELLATION * operator.column_norms(y)), -z, 0.0)


def deferred_conflict(
    system: System, y: Array, row_names: Names, column_names: Names
) -> Callable[[], tuple[Member, ...]]:
    space, rows, bounds = system.space, y / system.rows.inverse_norms, bound_weights(system, y)
    (total,) = system.operator.read(
        system.operator.total(system.xp.sum(abs(rows))) + system.xp.sum(abs(bounds))
    )

    def conflict() -> tuple[Member, ...]:
        with space.activate():
            members = _members("row", space.to_host(rows) / total, row_names, "row {}")
            members += _members("bound", space.to_host(bounds) / total, column_names, "x[{}]")
        return tuple(sorted(members, key=lambda member: -member.weight))

    return conflict


def _members(
    kind: Literal["row", "bound"], weights: Array, names: Names, unnamed: str
) -> list[Member]:
    used = np.flatnonzero(weights)
    return [
        Member(
            kind, i, names[i] if names else unnamed.format(i), "upper" if w > 0 else "lower", abs(w)
        )
        for i, w in zip(used.tolist(), weights[used].tolist(), strict=True)
    ]
