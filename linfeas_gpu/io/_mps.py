"""MPS files, free or fixed: every line is checked and rewritten for `_highs`."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

from linfeas_gpu.io._highs import Draft
from linfeas_gpu.io._mps_sets import Sets
from linfeas_gpu.io._records import INTEGER_NOTE, OBJECTIVE_NOTE, Model
from linfeas_gpu.io._source import Source
from linfeas_gpu.io._text import LineError, number

_SECTIONS = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_ABOUT_THE_OBJECTIVE = {"OBJSENSE", "OBJSENS", "OBJNAME", "QUADOBJ", "QMATRIX"}
_NOT_LINEAR = {"QCMATRIX", "QSECTION", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS"}
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_ENDS = {  # which ends each type of bound sets
    **dict.fromkeys(("LO", "LI", "MI"), ("lower",)),
    **dict.fromkeys(("UP", "UI", "PL"), ("upper",)),
    **dict.fromkeys(("FX", "FR", "BV"), ("lower", "upper")),
}
_FREE_ROW = -1


def read_mps(text: str, source: Source) -> Model:
    lines = text.split("\n")
    try:
        model = _Rewriter(lines, str.split)
    except LineError as free_error:
        try:  # Names may hold spaces if the fields are in their fixed columns.
            model = _Rewriter(lines, _fixed_fields)
        except LineError as fixed_error:
            raise max(free_error, fixed_error, key=lambda error: error.line) from None
    return model.draft.finish(source, ".mps", model.lines())


def _fixed_fields(line: str) -> list[str]:
    edges = [0, *itertools.chain(*_FIXED_FIELDS), len(line)]
    if any(line[start:stop].strip() for start, stop in zip(edges[::2], edges[1::2], strict=True)):
        raise ValueError("the fields are not in their fixed columns")
    return [field for start, stop in _FIXED_FIELDS if (field := line[start:stop].strip())]


class _Rewriter:
    def __init__(self, lines: list[str], split: Callable[[str], list[str]]) -> None:
        self.draft = Draft()
        self._rows: dict[str, int] = {}
        self._out: dict[str, list[str]] = {name: [] for name in ("ROWS", "RHS", "RANGES", "BOUNDS")}
        self._entries: list[dict[int, str]] = []
        self._integer: set[int] = set()
        self._marked = False
        self._given: dict[tuple[str, int], str] = {}
        self._sets = Sets()
        self._negative: set[int] = set()
        self._section = ""
        for count, line in enumerate(lines, 1):
            self._line = count
            if line.strip() and line[0] != "*" and not line.lstrip().startswith("* "):
                try:
                    self._take(line, split)
                except ValueError as error:
                    raise LineError(count, error) from None
        if self._section != "ENDATA":
            raise LineError(
                len(lines) - (not lines[-1]), "the file ends without ENDATA: is it cut short?"
            )
        self.draft.notes.extend(self._sets.notes())

    def _take(self, line: str, split: Callable[[str], list[str]]) -> None:
        words = line.split()
        word, section = words[0].upper(), self._section
        if section == "ENDATA":
            raise ValueError("there is more text after ENDATA")
        heading = len(words) == 1 or (len(words) == 2 and not line[0].isspace())
        if word == "NAME" and not self._rows and section != "ROWS":
            self.draft.name = " ".join(words[1:2])
        elif word in _SECTIONS and len(words) == 1:
            self._section = word
        elif word in _ABOUT_THE_OBJECTIVE and heading:
            self._section = "objective"
            self.draft.notes.append(OBJECTIVE_NOTE)
        elif word == "QSECTION" and heading and self._rows.get(words[-1]) == _FREE_ROW:
            self._section = "objective"
        elif word in _NOT_LINEAR and (heading or not line[0].isspace()):
            raise ValueError(f"a {word} section is not linear, and cannot be solved or left out")
        elif not section or (
            len(words) == 1 and word not in ("MAX", "MIN", "MAXIMIZE", "MINIMIZE")
        ):
            raise ValueError(f"{words[0]!r:.40} is not a section of an MPS file")
        elif section == "COLUMNS":
            self._column(split(line), words)
        elif section == "ROWS":
            self._row(split(line))
        elif section == "BOUNDS":
            self._bound(split(line))
        elif section != "objective":
            self._sides(split(line))

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise ValueError("a row is its type (N, L, G or E) and its name")
        kind, name = fields[0].upper(), fields[1]
        if name in self._rows:
            raise ValueError(f"row {name!r} is declared twice")
        if kind == "N":
            if _FREE_ROW in self._rows.values():
                self.draft.notes.append("Further N rows are ignored: they constrain nothing.")
            self._rows[name] = _FREE_ROW
        else:
            self._rows[name] = len(self.draft.row_names)
            self._out["ROWS"].append(f" {kind} r{self._rows[name]}")
            self.draft.row_names.append(name)

    def _pairs(self, fields: list[str]) -> Iterator[tuple[str, int, float]]:
        if len(fields) not in (2, 4):
            raise ValueError("expected a name and then one or two pairs of a row and a number")
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            if name not in self._rows:
                raise ValueError(f"row {name!r} is not declared in ROWS")
            yield name, self._rows[name], number(word)

    def _column(self, fields: list[str], words: list[str]) -> None:
        if (
            len(words) == 3
            and words[1].strip("'\"").upper() == "MARKER"
            and words[1] not in self._rows
        ):
            marker = words[2].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise ValueError(f"the marker {words[2]} is not supported")
            self._marked = marker == "INTORG"
            return
        j = self.draft.columns.setdefault(fields[0], len(self._entries))
        if j == len(self._entries):
            self._entries.append({})
        if self._marked:
            self._integer.add(j)
        for name, i, value in self._pairs(fields[1:]):
            if i == _FREE_ROW:
                if value and OBJECTIVE_NOTE not in self.draft.notes:
                    self.draft.notes.append(OBJECTIVE_NOTE)
            elif i in self._entries[j]:
                raise ValueError(f"column {fields[0]!r} has a second entry in row {name!r}")
            else:
                self._entries[j][i] = (
                    f" c{j} r{i} {value!r}" if self.draft.passes(i, j, value) else ""
                )

    def _give(self, what: str, index: int, name: str, text: str) -> bool:
        """Record a value. Return false if it merely repeats an earlier one."""
        new = (what, index) not in self._given
        if self._given.setdefault((what, index), text) != text:
            raise ValueError(f"the {what} of {name!r} is given twice, differently")
        return new

    def _sides(self, fields: list[str]) -> None:
        section, set_name = self._section, fields.pop(0) if len(fields) % 2 else None
        for name, i, value in self._pairs(fields):
            counts = i != _FREE_ROW and self._sets.counts(section, set_name, i, self._line)
            if counts and self._give(f"{section} value", i, name, repr(value)):
                self._out[section].append(f" set r{i} {value!r}")

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = fields
        kind = kind.upper()
        if kind not in _ENDS:
            raise ValueError(f"bounds of type {kind!r:.20} are not supported")
        valued = kind not in ("MI", "PL", "FR", "BV")
        value = ""
        if (
            valued
            or len(rest) == 3
            or (
                len(rest) == 2
                and rest[1] not in self.draft.columns
                and rest[0] in self.draft.columns
            )
        ):
            if len(rest) not in (2, 3) or (len(rest) == 2 and rest[0] not in self.draft.columns):
                raise ValueError(f"a bound of type {kind} needs a declared column and a number")
            value = repr(number(rest.pop()))
        set_name = rest.pop(0) if len(rest) == 2 else None
        if len(rest) != 1 or rest[0] not in self.draft.columns:
            raise ValueError(f"column {' '.join(rest)!r} is not declared in COLUMNS")
        j = self.draft.columns[rest[0]]
        if not self._sets.counts("BOUNDS", set_name, j, self._line):
            return
        if kind in ("BV", "LI", "UI"):
            self.draft.notes.append(INTEGER_NOTE)
        for end in _ENDS[kind]:
            low = end == "lower"
            text = (
                value if valued else str(int(not low)) if kind == "BV" else "-inf" if low else "inf"
            )
            if self._give(f"{end} bound", j, rest[0], repr(float(text))):
                self._out["BOUNDS"].append(f" {'LO' if low else 'UP'} set c{j} {text}")
            if not low and float(text) < 0:
                self._negative.add(j)

    def _conventions(self) -> Iterator[str]:
        """Yield the bounds that old conventions imply, on which readers differ, and say so."""
        notes = self.draft.notes
        if self._integer:
            notes.append(INTEGER_NOTE)
        for j in sorted(self._negative):
            if ("lower bound", j) not in self._given:
                notes.append("A negative upper bound with no lower one makes the lower one -inf.")
                yield f" MI set c{j}"
        for j in sorted(self._integer):
            if ("lower bound", j) not in self._given and ("upper bound", j) not in self._given:
                notes.append("An integer variable with no bounds lies between 0 and 1.")
                yield f" UP set c{j} 1"

    def lines(self) -> Iterator[str]:
        yield from ("NAME model", "ROWS", " N objective", *self._out["ROWS"], "COLUMNS")
        for j, entries in enumerate(self._entries):
            yield f" c{j} objective 0"
            yield from filter(None, entries.values())
        for section in ("RHS", "RANGES", "BOUNDS"):
            yield section
            yield from self._out[section]
        yield from (*self._conventions(), "ENDATA")
