"""One conflict in a modeller's terms: its inequalities, its families, and by how much it fails."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.conflict import Member, ends_counted
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import Result
from linfeas_gpu._show.cards import Table, counted
from linfeas_gpu._show.indices import folded, split_name

_WRITTEN_OUT = 10
_FAMILIES = 12
_TERMS = 6


class Line(NamedTuple):
    member: Member
    family: str
    inequality: str
    end: float
    push: float  # what it adds to the gap: positive for a demand, and negative for a supply


class Clash:
    def __init__(self, problem: Problem, result: Result, rows_at: Callable[[Array], Any]) -> None:
        self.result = result
        y = to_host(result.certificate)
        used = np.flatnonzero(y)
        ends = {k: to_host(v) for k, v in problem._ends().items()}
        A = rows_at(used)
        place = {i: k for k, i in enumerate(used.tolist())}
        z = A.T @ y[used]
        group = np.full(len(y), "", object)
        for name, rows in problem.groups.items():
            group[rows] = name
        self.lines = list[Line]()
        self._weights = dict[Member, float]()
        for member in result.conflict:
            i = member.position
            upper = member.side == "upper"
            is_row = member.kind == "row"
            low, high = (ends[k][i] for k in (("lower", "upper") if is_row else ("lo", "hi")))
            end = float(high if upper else low)
            weight = float(y[i] if is_row else -z[i])
            left = _written(A, place[i], problem.column_names) if is_row else member.name
            text = f"{left} {'=' if low == high else '<=' if upper else '>='} {end + 0:.8g}"
            family = (is_row and group[i]) or split_name(member.name)[0]
            self.lines.append(Line(member, family, text, end, -weight * end))
            self._weights[member] = abs(weight)
        self._families: dict[tuple[str, str], list[Line]] = {}
        for line in self.lines:
            self._families.setdefault((line.member.kind, line.family), []).append(line)
        # The member to set against the rest is the chief demand, or else the weightiest number.
        demands = sum(line.push for line in self.lines if line.push > 0)
        self._lead = max(
            self.lines,
            key=lambda line: (line.push > demands / 2, abs(line.push), line.member.kind == "row"),
        )

    @property
    def summary(self) -> str:
        member = self._lead.member
        end = self._lead.end
        short = sum(line.push for line in self.lines) / self._weights[member]
        other = end + (short if member.side == "upper" else -short)
        other = 0.0 if abs(other) < 1e-12 * abs(end) else other
        digits = next((d for d in range(6, 17) if f"{end:.{d}g}" != f"{other:.{d}g}"), 17)
        words = "allows at most {}, but the rest need at least {}"
        if member.side == "lower":
            words = "needs at least {}, but the rest allow at most {}"
        return f"{member.name} " + words.format(*(f"{v + 0:.{digits}g}" for v in (end, other)))

    @property
    def size(self) -> str:
        return ends_counted(self.result.conflict) + ", perhaps not all needed" * (
            not self.result.irreducible
        )

    def table(self) -> Table:
        """A long conflict is folded. Its members with a number in them come first."""
        if len(self.lines) <= _WRITTEN_OUT:
            return [
                _row(line) for line in sorted(self.lines, key=lambda line: line is not self._lead)
            ]
        sets: dict[tuple[str, str], list[Line]] = {}
        for (kind, family), lines in self._families.items():
            if kind == "bound" and len(lines) == 1 and not lines[0].push:
                family = ""
            if lines != [self._lead]:
                sets.setdefault((kind, family), []).extend(lines)
        ranked = sorted(
            sets.items(),
            key=lambda item: -sum(abs(line.push) for line in item[1]),
        )
        table = [_row(self._lead)]
        for (kind, family), lines in ranked[:_FAMILIES]:
            if len(lines) == 1:
                table.append(_row(lines[0]))
                continue
            names = [
                line.member.name for line in sorted(lines, key=lambda line: line.member.position)
            ]
            table.append(
                (counted(len(lines), kind), family or "at 0", f"{folded(names)}{_sides(lines)}")
            )
        left = sum(len(lines) for _, lines in ranked[_FAMILIES:])
        return table + [("", "", f"and {left:,} more")] * bool(left)


def _row(line: Line) -> tuple[str, ...]:
    return line.member.kind, line.member.name, line.inequality


def _sides(lines: Sequence[Line]) -> str:
    signs = {re.findall(r" ([<>]?=) ", line.inequality)[-1] for line in lines}
    low = min(line.end for line in lines) + 0
    high = max(line.end for line in lines) + 0
    return f"; {' or '.join(sorted(signs))} {low:.6g}" + f" to {high:.6g}" * (high > low)


def _written(A: Any, k: int, names: Sequence[str] | None) -> str:
    stored = slice(*A.indptr[k : k + 2])
    columns = A.indices[stored][A.data[stored] != 0]
    values = A.data[stored][A.data[stored] != 0]
    shown = len(columns) if len(columns) <= _TERMS else _TERMS // 2
    terms = []
    for j, a in zip(columns[:shown].tolist(), values[:shown].tolist(), strict=True):
        factor = f"{abs(a):.6g} " * (abs(a) != 1)
        terms.append(f"{'-' if a < 0 else '+'} {factor}{names[j] if names else f'x[{j}]'}")
    terms += [f"+ {len(columns) - shown:,} more terms"] * (shown < len(columns))
    return " ".join(terms).removeprefix("+ ") or "0"
