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
from linfeas_gpu._show.cards import Table, counted, told_apart
from linfeas_gpu._show.indices import families, folded, split_name

_WRITTEN_OUT = 10
_FAMILIES = 12
_TERMS = 6


class Line(NamedTuple):
    member: Member
    family: str
    inequality: str
    end: float
    push: float  # what it adds to the gap: positive for a demand, and negative for a supply


FamilyOf = Callable[[str, int], str]


def family_finder(problem: Problem) -> FamilyOf:
    """Return what gives a "row" or a "bound" its family: its group, or else its name's stem."""
    groups = list(problem.groups)
    group_of = np.full(problem.shape[0] if groups else 0, -1)
    for k, rows in enumerate(problem.groups.values()):
        group_of[rows] = k

    def family_of(kind: str, i: int) -> str:
        if kind == "row" and groups and group_of[i] >= 0:
            return groups[int(group_of[i])]
        names = problem.row_names if kind == "row" else problem.column_names
        return split_name(names[i])[0] if names else "row" if kind == "row" else "x"

    return family_of


class Clash:
    def __init__(
        self,
        problem: Problem,
        result: Result,
        rows_at: Callable[[Array], Any],
        moves: Sequence[Any],
    ) -> None:
        """`moves` are those of the mends. A conflict of whole numbers has no weights."""
        self.result = result
        used = np.sort([m.position for m in result.conflict if m.kind == "row"]).astype(int)
        y = np.zeros(len(used)) if result.certificate is None else to_host(result.certificate)[used]
        ends = {k: to_host(v) for k, v in problem._ends().items()}
        A = rows_at(used)
        place = {i: k for k, i in enumerate(used.tolist())}
        z = A.T @ y
        family_of = family_finder(problem)
        self._mended = {(move.kind, move.position, move.side): move.new for move in moves}
        self.lines = list[Line]()
        self._weights = dict[Member, float]()
        for member in result.conflict:
            i = member.position
            upper = member.side == "upper"
            is_row = member.kind == "row"
            low, high = (ends[k][i] for k in (("lower", "upper") if is_row else ("lo", "hi")))
            end = float(high if upper else low)
            weight = float(y[place[i]] if is_row else -z[i])
            left = _written(A, place[i], problem.column_names) if is_row else member.name
            if result.certificate is None and -np.inf < low < high < np.inf:
                left = f"{high + 0:.8g} >= {left}"
            text = f"{left} {'=' if low == high else '<=' if upper else '>='} {end + 0:.8g}"
            self.lines.append(Line(member, family_of(member.kind, i), text, end, -weight * end))
            self._weights[member] = abs(weight)
        self._families: dict[tuple[str, str], list[Line]] = {}
        for line in self.lines:
            self._families.setdefault((line.member.kind, line.family), []).append(line)
        # The member to set against the rest is the chief demand, or else the weightiest number.
        demands = sum(line.push for line in self.lines if line.push > 0)
        self._lead = max(
            self.lines,
            key=lambda line: (
                line.push > demands / 2,
                abs(line.push),
                line.member.kind == "row",
                line.end != 0,
            ),
            default=None,
        )

    @property
    def pattern(self) -> tuple[Any, ...]:
        """What like conflicts have in common: how many members of each family."""
        return tuple(sorted((family, len(lines)) for family, lines in self._families.items()))

    @property
    def summary(self) -> str:
        if self.result.certificate is None or self._lead is None:
            rows = families([line.member.name for line in self.lines]) or "the bounds"
            return f"{rows} cannot hold with whole numbers for {families(self.result.whole)}"
        member = self._lead.member
        end = self._lead.end
        short = sum(line.push for line in self.lines) / self._weights[member]
        sign = 1 if member.side == "upper" else -1
        # This conflict may ask for less than the whole model, and a mend knows what is enough.
        enough = self._mended.get((member.kind, member.position, member.side), end)
        other = enough if sign * (enough - end) > (1 + 1e-7) * short else end + sign * short
        other = 0.0 if abs(other) < 1e-12 * abs(end) else other
        words = "allows at most {}, but the rest need at least {}"
        if member.side == "lower":
            words = "needs at least {}, but the rest allow at most {}"
        return f"{member.name} " + words.format(
            *told_apart(end, other, 6 if other != enough else 8)
        )

    @property
    def size(self) -> str:
        size = ends_counted(self.result.conflict) or "no row"
        size += ", perhaps not all needed" * (not self.result.irreducible)
        return size + "; by branch and bound, with no certificate" * (
            self.result.certificate is None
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
        assert self._lead is not None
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
