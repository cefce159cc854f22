"""The BOUNDS section of an MPS file, and the old conventions on which readers differ."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu.io._mps.sets import Sets
from linfeas_gpu.io._text import number

_VALUE = None
_ENDS: dict[str, dict[int, float | None]] = {  # what each type sets the lower and upper end to
    **{kind: {0: _VALUE} for kind in ("LO", "LI")},
    **{kind: {1: _VALUE} for kind in ("UP", "UI")},
    "FX": {0: _VALUE, 1: _VALUE},
    "MI": {0: -math.inf},
    "PL": {1: math.inf},
    "FR": {0: -math.inf, 1: math.inf},
    "BV": {0: 0.0, 1: 1.0},
}


class Bounds:
    def __init__(self, columns: dict[str, int], sets: Sets, note: Callable[[str], None]) -> None:
        self._columns = columns
        self._sets = sets
        self._note = note
        self._given = array("d")  # two a column; NaN until given
        self._new: list[str] = []
        #: The columns that the type of a bound has made whole.
        self.integers: list[int] = []
        self._binary: set[int] = set()

    def take(self, fields: list[str], line: int) -> None:
        kind = fields[0].upper()
        rest = fields[1:]
        columns = self._columns
        if kind not in _ENDS:
            raise ValueError(f"bounds of type {kind!r:.20} are not supported")
        ends = _ENDS[kind]
        value = 0.0
        unnamed_set = len(rest) == 2 and rest[0] in columns
        if _VALUE in ends.values() or len(rest) == 3 or (unnamed_set and rest[1] not in columns):
            if len(rest) != 3 and not unnamed_set:
                raise ValueError(f"a bound of type {kind} needs a declared column and a number")
            value = number(rest.pop())
        if len(rest) not in (1, 2) or (len(rest) == 1 and rest[0] not in columns):
            raise ValueError(f"column {' '.join(rest)!r:.60} is not declared in COLUMNS")
        name = rest[-1]
        if name not in columns:
            self._new.append(name)
        j = columns.setdefault(name, len(columns))
        if not self._sets.counts("BOUNDS", rest[0] if len(rest) == 2 else None, j, line):
            return
        if kind in ("BV", "LI", "UI"):
            self.integers.append(j)
        if kind == "BV":
            self._binary.add(j)
        self._grow()
        for end, fixed in ends.items():
            new = value if fixed is None else fixed
            old = self._given[2 * j + end]
            if kind == "BV" and math.isfinite(old):  # A binary may have been fixed.
                new = min(old, new) if end else max(old, new)
            elif math.isfinite(old) and old != new and not (j in self._binary and 0 <= new <= 1):
                # An end that FR, MI or PL opened may be closed.
                which = "upper" if end else "lower"
                raise ValueError(f"the {which} bound of {name!r} is given twice, differently")
            self._given[2 * j + end] = new

    def _grow(self) -> None:
        if missing := 2 * len(self._columns) - len(self._given):
            self._given.extend(array("d", [math.nan]) * missing)

    def finished(self, integers: Array) -> Array:
        """Return a row of (low, high) for each column. `integers` lists the marked columns."""
        self._grow()
        ends = np.frombuffer(self._given).reshape(-1, 2)
        lo, hi = ends.T
        if self._new:
            more = f" and {len(self._new) - 1:,} more" * (len(self._new) > 1)
            self._note(f"In BOUNDS but in no row: column {self._new[0]!r}{more}. A misspelling?")
        if (negative := (hi < 0) & np.isnan(lo)).any():
            self._note("A negative upper bound with no lower one makes the lower one -inf.")
            lo[negative] = -math.inf
        if len(binary := integers[np.isnan(ends[integers]).all(axis=1)]):
            self._note("An integer variable with no bounds lies between 0 and 1.")
            hi[binary] = 1.0
        lo[np.isnan(lo)], hi[np.isnan(hi)] = 0.0, math.inf
        return ends
