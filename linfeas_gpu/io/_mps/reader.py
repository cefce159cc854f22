"""MPS files, free or fixed, read and checked in one pass."""

from __future__ import annotations

import itertools
import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from linfeas_gpu.io._mps.bounds import Bounds
from linfeas_gpu.io._mps.sets import Sets
from linfeas_gpu.io._records import (
    CUTS_NOTE,
    LINEAR_PART_NOTE,
    LOST_OBJECTIVE_NOTE,
    Model,
    objective_of,
)
from linfeas_gpu.io._source import Source
from linfeas_gpu.io._text import LineError, Text, number

_DECLARING = {"ROWS", "LAZYCONS", "USERCUTS"}
_SECTIONS = {*_DECLARING, "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_ABOUT_THE_OBJECTIVE = {"OBJSENSE", "OBJSENS", "OBJNAME", "QUADOBJ", "QMATRIX"}
_NOT_LINEAR = {"QCMATRIX", "QSECTION", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS"}
_KEYWORDS = {"NAME", *_SECTIONS, *_ABOUT_THE_OBJECTIVE, *_NOT_LINEAR}
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FREE_ROW = -1
_OBJECTIVE = -2


def read_mps(text: Text, source: Source) -> Model:
    try:
        return _Reader(fixed=False, linear_part=source.linear_part).read(text, source)
    except LineError as error:
        free_error = error.with_traceback(None)
    try:  # Names may hold spaces if the fields are in their fixed columns.
        return _Reader(fixed=True, linear_part=source.linear_part).read(text, source)
    except LineError as fixed_error:
        raise max(free_error, fixed_error, key=lambda error: error.line) from None


def _fixed_fields(line: str) -> list[str]:
    edges = [0, *itertools.chain(*_FIXED_FIELDS), len(line)]
    if any(line[start:stop].strip() for start, stop in zip(edges[::2], edges[1::2], strict=True)):
        raise ValueError("the fields are not in their fixed columns")
    return [field for start, stop in _FIXED_FIELDS if (field := line[start:stop].strip())]


class _Reader:
    def __init__(self, fixed: bool, linear_part: bool) -> None:
        self._fixed = fixed
        self._linear_part = linear_part
        self._left_out_rows: list[int] = []
        self._section = ""
        self._name = ""
        self._line = 0
        self._notes: dict[str, None] = {}
        self._rows: dict[str, int] = {}
        self._columns: dict[str, int] = {}
        self._kinds = bytearray()
        self._values = {"RHS": array("d"), "RANGES": array("d")}  # NaN until given
        self._i = array("i")
        self._j = array("i")
        self._at = array("I")
        self._data = array("d")
        self._integers = array("i")
        self._marked = False
        self._has_objective = False
        self._objective_name: str | None = None
        self._maximises = False
        self._costs = array("i"), array("d")
        self._constant = 0.0
        self._sets = Sets()
        self._bounds = Bounds(self._columns, self._sets, self._note)

    def _note(self, text: str) -> None:
        self._notes[text] = None

    def read(self, text: Text, source: Source) -> Model:
        lines = text.lines()
        for self._line, line in lines:
            if self._section == "COLUMNS" and not (self._fixed or self._marked):
                self._line, line = self._plain_entries(itertools.chain([(self._line, line)], lines))
            words = line.split()
            if not words or line[0] == "*" or (words[0] == "*" and len(words) > 1):
                self._maximises |= words == ["*SENSE:Maximize"]  # PuLP says so only here.
                continue
            try:
                if self._section == "ENDATA":
                    self._after_the_end(words)
                elif self._section in _NOT_LINEAR and line[0].isspace():
                    if self._section == "INDICATORS":
                        self._leave_out(words[1:2])
                elif not self._heading(line, words):
                    self._data_line(line, words)
            except ValueError as error:
                raise LineError(self._line, error) from None
        if self._section != "ENDATA":
            raise LineError(self._line, "the file ends without ENDATA: is it cut short?")
        return self._model(source)

    def _plain_entries(self, lines: Iterator[tuple[int, str]]) -> tuple[int, str]:
        """Take the usual lines of COLUMNS, which are most of a file. Return the first other one."""
        rows = self._rows
        columns = self._columns
        add_i, add_j, add_at, add = (v.append for v in (self._i, self._j, self._at, self._data))
        name = ""
        j = 0
        count = 0
        for count, line in lines:
            words = line.split()
            try:
                if len(words) == 3:
                    pairs: Any = ((rows[words[1]], number(words[2])),)
                else:
                    _, first, a, second, b = words
                    pairs = (rows[first], number(a)), (rows[second], number(b))
            except (KeyError, ValueError):
                return count, line
            if line[0] != " " or words[0] in "*$" or not math.isfinite(pairs[0][1] + pairs[-1][1]):
                return count, line
            if words[0] != name:
                name = words[0]
                j = columns.setdefault(name, len(columns))
            for i, value in pairs:
                if i >= 0:
                    add_i(i)
                    add_j(j)
                    add_at(count)
                    add(value)
                elif i == _OBJECTIVE:
                    self._add_cost(j, value)
        return count, ""

    def _add_cost(self, j: int, value: float) -> None:
        self._costs[0].append(j)
        self._costs[1].append(value)

    def _about_objective(self, word: str) -> None:
        if self._section == "OBJNAME":
            self._objective_name = word
            self._section = "OBJSENSE"
        elif self._section.startswith("OBJSENS"):
            self._maximises = word.upper().startswith("MAX")
        else:
            self._note(LOST_OBJECTIVE_NOTE)

    def _leave_out(self, words: list[str]) -> None:
        """The row that these words name has more to it than its linear terms."""
        if (i := self._rows.get(" ".join(words))) is None:
            raise ValueError(f"row {' '.join(words)!r} is not declared in ROWS")
        self._left_out_rows += [i] * (i >= 0)

    def _after_the_end(self, words: list[str]) -> None:
        if (words[0].upper() if len(words) == 1 else words[0]) in _KEYWORDS - {"ENDATA"}:
            raise ValueError(f"there is a {words[0]} section after ENDATA")
        self._note("The text after ENDATA is ignored.")

    def _heading(self, line: str, words: list[str]) -> bool:
        word = words[0].upper()
        section = self._section
        heading = len(words) == 1 or (len(words) == 2 and not line[0].isspace())
        if section == "OBJNAME" and (line[0].isspace() or word not in _KEYWORDS):
            self._about_objective(words[0])
        elif word == "NAME" and not self._rows and section != "ROWS":
            self._name = " ".join(words[1:2])
        elif word in _SECTIONS and (len(words) == 1 or words[1] == "$"):
            self._section = word
        elif word in _ABOUT_THE_OBJECTIVE and heading:
            self._section = word
            if len(words) > 1:
                self._about_objective(words[1])
        elif word == "QSECTION" and heading and self._rows.get(words[-1], 0) < 0:
            self._section = "QUADOBJ"
        elif word in _NOT_LINEAR and (heading or not line[0].isspace()):
            if not self._linear_part:
                raise ValueError(
                    f"a {word} section is not linear, and cannot be solved or left out"
                )
            self._section = word
            self._note(LINEAR_PART_NOTE)
            if word in ("QCMATRIX", "QSECTION"):
                self._leave_out(words[1:])
        elif word == "$" and word not in self._columns:
            pass
        elif not section or (
            len(words) == 1 and word not in ("MAX", "MIN", "MAXIMIZE", "MINIMIZE")
        ):
            raise ValueError(f"{words[0]!r:.40} is not a section of an MPS file")
        else:
            return False
        return True

    def _data_line(self, line: str, words: list[str]) -> None:
        section = self._section
        if section in _ABOUT_THE_OBJECTIVE:
            self._about_objective(words[0])
            return
        if "$" in line:
            line, words = self._without_comment(line, words)
        if section == "COLUMNS" and len(words) == 3 and words[1] not in self._rows:
            marker, kind = (word.strip("'\"").upper() for word in words[1:])
            if marker == "MARKER":
                if kind not in ("INTORG", "INTEND"):
                    raise ValueError(f"the marker {words[2]} is not supported")
                self._marked = kind == "INTORG"
                return
        fields = _fixed_fields(line) if self._fixed else words
        if section == "COLUMNS":
            self._column(fields)
        elif section in _DECLARING:
            self._row(fields)
        elif section == "BOUNDS":
            self._bounds.take(fields, self._line)
        elif section in _NOT_LINEAR:
            raise ValueError(f"a line of {section} must be indented")
        else:
            self._sides(fields)

    def _without_comment(self, line: str, words: list[str]) -> tuple[str, list[str]]:
        """A $ after a line's fields starts a comment, unless it starts a name."""
        for k in range(2, len(words)):
            word = words[k]
            if word[0] == "$" and word not in self._rows and word not in self._columns:
                if word != "$" and len(words) == k + 2 and words[-1][-1].isdigit():
                    break  # It could be a misspelt name with its value.
                after = line.split(None, k)[k]
                return line[: len(line) - len(after)], words[:k]
        return line, words

    def _row(self, fields: list[str]) -> None:
        if len(fields) == 6 and fields[0].upper() == "N":  # One of several objectives, ranked.
            fields = fields[: 6 - len([*map(number, fields[2:])])]
            if self._has_objective:
                self._note(LOST_OBJECTIVE_NOTE)
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise ValueError("a row is its type (N, L, G or E) and its name")
        kind = fields[0].upper()
        name = fields[1]
        if name in self._rows:
            raise ValueError(f"row {name!r} is declared twice")
        self._rows[name] = _FREE_ROW
        if self._section == "USERCUTS":
            self._note(CUTS_NOTE)
        elif kind != "N":
            self._rows[name] = len(self._kinds)
            self._kinds.append(ord(kind))
            for values in self._values.values():
                values.append(math.nan)
        elif self._has_objective or self._objective_name not in (None, name):
            self._note("Further N rows are ignored: they constrain nothing.")
        else:
            self._rows[name] = _OBJECTIVE
            self._has_objective = True

    def _pairs(self, fields: list[str], first: int) -> Iterator[tuple[int, float]]:
        if len(fields) - first not in (2, 4):
            raise ValueError("expected a name and then one or two pairs of a row and a number")
        for k in range(first, len(fields), 2):
            if (i := self._rows.get(fields[k])) is None:
                raise ValueError(f"row {fields[k]!r} is not declared in ROWS")
            yield i, number(fields[k + 1])

    def _column(self, fields: list[str]) -> None:
        j = self._columns.setdefault(fields[0], len(self._columns))
        if self._marked and not (self._integers and self._integers[-1] == j):
            self._integers.append(j)
        for i, value in self._pairs(fields, 1):
            if i == _OBJECTIVE:
                self._add_cost(j, value)
            elif i == _FREE_ROW:
                continue
            elif value - value:
                raise ValueError("a coefficient is infinite")
            else:
                self._i.append(i)
                self._j.append(j)
                self._at.append(self._line)
                self._data.append(value)

    def _sides(self, fields: list[str]) -> None:
        section = self._section
        named = len(fields) % 2
        values = self._values[section]
        set_name = fields[0] if named else None
        for i, value in self._pairs(fields, named):
            if i == _OBJECTIVE and section == "RHS":
                self._constant = self._constant or -value
            elif i >= 0 and self._sets.counts(section, set_name, i, self._line):
                if values[i] != value and not math.isnan(values[i]):
                    name = self._row_names()[i]
                    raise ValueError(f"the {section} value of {name!r} is given twice, differently")
                values[i] = value

    def _row_names(self) -> list[str]:
        return [name for name, i in self._rows.items() if i >= 0]

    def _matrix(self) -> Any:
        from scipy import sparse

        i, j = (np.frombuffer(index, np.intc) for index in (self._i, self._j))
        shape = len(self._kinds), len(self._columns)
        A = sparse.csr_array((np.frombuffer(self._data), (i, j)), shape)
        if A.nnz < len(i):
            order = np.lexsort((i, j))
            k = order[1:][(np.diff(i[order]) == 0) & (np.diff(j[order]) == 0)].min()
            column = list(self._columns)[j[k]]
            row = self._row_names()[i[k]]
            raise LineError(self._at[k], f"column {column!r} has a second entry in row {row!r}")
        A.eliminate_zeros()
        return A

    def _model(self, source: Source) -> Model:
        if not self._columns:
            raise ValueError("the model has no variables")
        A = self._matrix()
        bounds = self._bounds.finished(np.frombuffer(self._integers, np.intc))
        kinds = np.frombuffer(self._kinds, "S1")
        b, width = (np.frombuffer(values) for values in self._values.values())
        b = np.where(np.isnan(b), 0.0, b)
        ranged = ~np.isnan(width)
        down = (kinds == b"L") | ((kinds == b"E") & (width < 0))
        width = np.where(ranged, abs(width), np.where(kinds == b"E", 0.0, math.inf))
        with np.errstate(all="ignore"):
            other = np.where(np.isinf(width), math.inf, np.where(down, width - b, width + b))
        paid, costs = (np.frombuffer(each, each.typecode) for each in self._costs)
        cost = np.bincount(paid, costs, len(bounds)).astype(float)
        if not np.isfinite(np.r_[cost, self._constant]).all():
            self._note(LOST_OBJECTIVE_NOTE)
        is_lost = LOST_OBJECTIVE_NOTE in self._notes
        objective = None if is_lost else objective_of(cost, self._maximises, self._constant)
        for note in (*self._notes, *self._sets.notes()):
            source.note(note)
        name = self._name or source.unpacked_path.stem
        upper = np.where(down, b, other)
        lower = np.where(down, -other, b)
        lower[self._left_out_rows] = -math.inf
        upper[self._left_out_rows] = math.inf
        whole = np.zeros(len(bounds), bool)
        whole[[*self._integers, *self._bounds.integers]] = True
        names = self._row_names(), list(self._columns), name
        return Model(A, upper, lower, bounds, *names, whole, objective)
