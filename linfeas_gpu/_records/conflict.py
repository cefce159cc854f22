"""Reads a certificate as a list of rows and bounds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar

import numpy as np

from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import bound_weights
from linfeas_gpu._records.problem import Names, Problem
from linfeas_gpu._records.shares import Share, label, shares_of
from linfeas_gpu._show.cards import Table, counted
from linfeas_gpu._show.indices import folded

T = TypeVar("T")
_MEMBERS_SHOWN = 10
_GROUPS_SHOWN = 6


@dataclass(frozen=True)
class Ready(Generic[T]):
    """Stands in for a deferred computation whose value is known. Unlike a lambda, it pickles."""

    value: T

    def __call__(self) -> T:
        return self.value


class Sourced:
    """Gives a named tuple a `source` that is none of its items, and is not saved or pickled."""

    _find_source: Callable[[str, int], Any] | None = None

    @cached_property
    def source(self) -> Any:
        """The object of a modelling tool that this came from, if there was a model."""
        return self._find_source and self._find_source(*self[:2])  # type: ignore[index]

    def _from(self, source: Callable[[str, int], Any] | None) -> Self:
        if source is not None:
            self._find_source = source
        return self

    def __getstate__(self) -> None:
        return None


class _Member(NamedTuple):
    kind: Literal["row", "bound"]
    position: int
    name: str
    side: Literal["lower", "upper"]
    weight: float


class Member(_Member, Sourced):
    """One row or bound of a conflict."""


def deferred_conflict(
    system: System, y: Array, problem: Problem
) -> Callable[[], tuple[Member, ...]]:
    row_names = problem.row_names
    column_names = problem.column_names
    source = problem._source
    space = system.space
    rows = y / system.rows.inverse_norms
    bounds = bound_weights(system, y)
    (total,) = system.operator.team.read(
        system.operator.team.total(system.xp.sum(abs(rows))) + system.xp.sum(abs(bounds))
    )

    def conflict() -> tuple[Member, ...]:
        with space.activate():
            members = _members("row", space.to_host(rows) / total, row_names, "row {}")
            members += _members("bound", space.to_host(bounds) / total, column_names, "x[{}]")
        return tuple(sorted((m._from(source) for m in members), key=lambda member: -member.weight))

    return conflict


def conflict_fields(problem: Problem, system: System, y: Array) -> dict[str, Any]:
    """Return what an answer holds of a certificate's members and groups."""
    members = deferred_conflict(system, y, problem)
    return {"_shares": shares_of(problem, system, y), "_find_conflict": members}


def flat_members(problem: Problem, space: Space, signs: PerMember) -> list[Member]:
    """List the ends whose sign is not zero."""
    rows = _members("row", space.to_host(signs.rows), problem.row_names, "row {}")
    bounds = _members("bound", space.to_host(signs.bounds), problem.column_names, "x[{}]")
    return [member._from(problem._source) for member in rows + bounds]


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


def end_named(end: Any) -> str:
    return f"{end.side} {'side' if end.kind == 'row' else 'bound'}"


def ends_counted(ends: Sequence[Any]) -> str:
    counts = Counter(end.kind for end in ends)
    return " and ".join(counted(counts[kind], kind) for kind in ("row", "bound") if counts[kind])


def with_rest(shown: Sequence[tuple[str, ...]], count: int) -> Table:
    return [*shown, *[("", "", f"and {count - len(shown):,} more")] * (count > len(shown))]


def described(
    conflict: tuple[Member, ...], shares: Sequence[Share], irreducible: bool | None
) -> tuple[dict[str, str], dict[str, Table]]:
    """Return a card's facts and tables: the groups, and the heaviest members."""
    facts: dict[str, str] = {}
    tables: dict[str, Table] = {}
    rows = [member for member in conflict if member.kind == "row"]
    if any(share.is_group or share.rows > 1 for share in shares):
        facts["groups"] = "share of the rows' weight in the proof"
        tables["groups"] = [
            (f"{share.weight:.1%}", label(share), counted(share.rows, "row"))
            for share in shares[:_GROUPS_SHOWN]
        ]
        tables["groups"] += _the_others(shares[:_GROUPS_SHOWN], len(rows))
    shrunk = {None: "", True: ", irreducible", False: ", not shown to be irreducible"}
    facts["conflict"] = ends_counted(conflict) + shrunk[irreducible]
    listed = conflict if len(conflict) - len(rows) <= _MEMBERS_SHOWN else rows
    shown = [(f"{m.weight:.1%}", end_named(m), m.name) for m in listed[:_MEMBERS_SHOWN]]
    tables["conflict"] = with_rest(shown, len(listed))
    if listed is rows:
        bounds = sorted((m for m in conflict if m.kind == "bound"), key=lambda m: m.position)
        weight = sum(member.weight for member in bounds)
        names = folded([member.name for member in bounds])
        tables["conflict"].append((f"{weight:.1%}", counted(len(bounds), "bound"), names))
    return (facts, tables) if conflict else ({}, {})


def _the_others(shown: Sequence[Share], rows: int) -> Table:
    """Account for the rest of the rows. Groups that overlap may count more than there are."""
    weight = 1 - sum(share.weight for share in shown)
    rest = rows - sum(share.rows for share in shown)
    return [(f"{weight:.1%}", "the others", counted(rest, "row"))] * (rest > 0 and weight > 0)
