"""What `check` returns."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

from linfeas_gpu._records.conflict import Sourced, end_named, ends_counted, with_rest
from linfeas_gpu._show.cards import Card, Shown, told_apart
from linfeas_gpu._show.frames import frame
from linfeas_gpu.io._records import Saved

_SHOWN = 10


class _Miss(NamedTuple):
    kind: str
    position: int
    name: str
    family: str
    side: str
    limit: float
    value: float
    distance: float


class Miss(_Miss, Sourced):
    """A side, a bound or a whole number that a point misses."""


@dataclass(frozen=True, repr=False)
class Check(Shown):
    """What a point misses. It is true if that is nothing.

    Attributes
    ----------
    misses
        Worst first, each with `kind` (``"row"``, ``"bound"`` or ``"integer"``), `position`, `name`,
        `family`, `side`, the `limit`, the point's `value`, and the Euclidean `distance`.
    objective
        The value of the problem's objective at the point, or None.
    tol
        The tolerance that applied.
    """

    misses: tuple[Miss, ...]
    objective: float | None
    tol: float

    def __bool__(self) -> bool:
        return not self.misses

    @property
    def families(self) -> dict[str, int]:
        """How many misses each family has, in the order of its worst."""
        return dict(Counter(miss.family for miss in self.misses))

    def to_frame(self) -> Any:
        """Return the misses as a pandas frame."""
        return frame({name: [m[k] for m in self.misses] for k, name in enumerate(Miss._fields)})

    def _card(self) -> Card:
        facts = {} if self.objective is None else {"objective": f"{self.objective:.10g}"}
        if not self.misses:
            return Card("holds", f"The point meets every constraint, to {self.tol:g}.", facts, {})
        fractions = sum(miss.kind == "integer" for miss in self.misses)
        what = [ends_counted(self.misses), f"{fractions:,} of its whole numbers" * bool(fractions)]
        message = f"The point misses {', and '.join(filter(None, what))}, by over {self.tol:g}."
        worst = {miss.family: miss.distance for miss in reversed(self.misses)}
        families = [
            (f"{n:,}", name, f"up to {worst[name]:.2g}") for name, n in self.families.items()
        ]
        lines = [(f"{miss.distance:.2g}", miss.name, _told(miss)) for miss in self.misses[:_SHOWN]]
        facts |= {"families": "misses, and their distance", "worst": "by distance"}
        tables = {"families": with_rest(families[:_SHOWN], len(families))}
        return Card(
            "misses", message, facts, tables | {"worst": with_rest(lines, len(self.misses))}
        )

    def _saved(self) -> Saved:
        header = {"holds": bool(self), "objective": self.objective, "tol": self.tol}
        return Saved(header | {"misses": [miss._asdict() for miss in self.misses]}, {})


def _told(miss: Miss) -> str:
    value, limit = told_apart(miss.value, miss.limit, 8)
    if miss.kind == "integer":
        return f"is {value}, and not whole"
    return f"is {value}, with the {end_named(miss)} {limit}"
