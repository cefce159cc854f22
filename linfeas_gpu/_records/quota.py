"""Quotas: sides that only a share of some rows must meet."""

from __future__ import annotations

import math
import numbers
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.groups import Groups, row_set
from linfeas_gpu._inputs.labels import Labels
from linfeas_gpu._show.cards import counted


@dataclass(frozen=True, eq=False)
class Quota:
    """At least `share` of these rows must meet the side: a dose-volume constraint, for one.

    Parameters
    ----------
    rows
        A group's name, positions, or a mask.
    lower, upper
        The side, a number. With both, a row counts if it lies between them.
    share
        In (0, 1]. The rows' own sides still hold for every one of them.

    Examples
    --------
    >>> import linfeas_gpu as lf
    >>> most = lf.Quota([0, 1, 2], lower=1, share=0.6)
    >>> result = lf.solve(lf.Problem([[1], [2], [-1]], quotas=[most]))
    >>> result.success, result.quotas[0].let_off.tolist()
    (True, [2])
    """

    rows: Any
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    share: float

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "share"):
            value = getattr(self, name)
            if value is not None or name == "share":
                if isinstance(value, bool) or not isinstance(value, numbers.Real):
                    raise TypeError(f"a quota's {name} must be a number; got {value!r:.60}")
                if not abs(float(value)) < checks.INFINITY:
                    raise ValueError(f"a quota's {name} must be finite; got {value}")
                object.__setattr__(self, name, float(value))
        if not 0 < self.share <= 1:
            raise ValueError(
                f"a quota's share must lie in (0, 1], not in percent; got {self.share}"
            )
        if self.lower is None and self.upper is None:
            raise ValueError("a quota needs a side: pass lower, upper or both")
        if self._sides[0] > self._sides[1]:
            raise ValueError(
                f"a quota's lower side, {self.lower}, is above its upper, {self.upper}"
            )

    @property
    def _sides(self) -> tuple[float, float]:
        low = self.lower
        high = self.upper
        return -math.inf if low is None else low, math.inf if high is None else high

    def _resolved(self, k: int, groups: Groups, p: int, labels: Labels) -> Quota:
        """Return this quota with its rows as a known group's name, or else as positions."""
        if not isinstance(self.rows, str):
            return replace(self, rows=row_set(f"quota {k}", self.rows, p, labels))
        if self.rows not in groups:
            known = ", ".join(map(repr, groups)) or "none"
            raise ValueError(
                f"quota {k} names {self.rows!r}, which is no group; the groups are {known}"
            )
        return self

    def _positions(self, groups: Groups) -> Array:
        return groups[self.rows] if isinstance(self.rows, str) else self.rows

    def _name(self, k: int) -> str:
        return self.rows if isinstance(self.rows, str) else f"quota {k}"


class QuotaReport(NamedTuple):
    """How a point stands with one quota."""

    name: str
    lower: float | None
    upper: float | None
    share: float  # that was asked for
    reached: float
    let_off: Array  # the positions of the rows that miss the side, as a NumPy array

    def _line(self) -> tuple[str, str, str]:
        sides = [
            f"{sign} {v:g}" for sign, v in ((">=", self.lower), ("<=", self.upper)) if v is not None
        ]
        asked = f"{100 * self.share:.4g}% asked, {counted(len(self.let_off), 'row')} let off"
        return f"{self.reached:.1%}", f"{self.name} {' and '.join(sides)}", asked
