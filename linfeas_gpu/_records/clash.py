"""One conflict in a modeller's terms: its inequalities, its families, and by how much it fails."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._records.ends import Ends, outward
from linfeas_gpu._records.result import Result
from linfeas_gpu._show.cards import Table, counted, told_apart
from linfeas_gpu._show.indices import families, folded

_WRITTEN_OUT = 10
_FAMILIES = 12
_TERMS = 6
_ROUNDING = 1e-12


class Clash:
    """A certificate, read as a weight on each of some ends.

    Parameters
    ----------
    members, weights
        The rising numbers of those ends, and their weights in the ends' own units. A conflict of
        whole numbers has weights of 0.
    rows_at
        Gives the rows at some rising positions, as a CSR matrix on the host.
    """

    def __init__(
        self,
        ends: Ends,
        result: Result,
        members: Array,
        weights: Array,
        rows_at: Callable[[Array], Any],
    ) -> None:
        self.ends = ends
        self.result = result
        self.members = members
        self.weights = weights
        self.rows_at = rows_at
        self.values = ends.values[members]
        #: What each adds to the gap: a demand adds to it, and a supply takes from it.
        self.pushes = -outward(members) * weights * self.values
        self.gap = float(self.pushes.sum())
        #: The place among the members of the one that is set against the rest.
        self.lead = int(abs(self.pushes).argmax()) if len(members) else 0
        #: How far the whole model is proved to need that one moved.
        self.proved_move = 0.0

    @property
    def has_proof(self) -> bool:
        return self.result.certificate is not None

    def stands_at(self, values: Array) -> bool:
        """Tell whether this is still a conflict, with the first ends at these values."""
        known = self.members < len(values)
        moves = abs(values[self.members[known]] - self.values[known])
        if not (self.has_proof and np.isfinite(moves).all()):
            return not moves.any()
        return bool(self.weights[known] @ moves <= self.gap / 2)

    @cached_property
    def _families(self) -> Array:
        return self.ends.families[self.members // 2]

    @property
    def pattern(self) -> bytes:
        """What like conflicts have in common: how many members of each family."""
        return np.array(np.unique(self._families, return_counts=True)).tobytes()

    @property
    def summary(self) -> str:
        if not (self.has_proof and len(self.members)):
            rows = families([self.ends.name(end) for end in self.members.tolist()]) or "the bounds"
            return f"{rows} cannot hold with whole numbers for {families(self.result.whole)}"
        end = int(self.members[self.lead])
        value = float(self.values[self.lead])
        other = value + outward(end) * max(self.gap / self.weights[self.lead], self.proved_move)
        other = 0.0 if abs(other) < _ROUNDING * abs(value) else other
        words = "needs at least {}, but the rest allow at most {}"
        if end % 2:
            words = "allows at most {}, but the rest need at least {}"
        return f"{self.ends.name(end)} {words.format(*told_apart(value, other, 6))}"

    @property
    def size(self) -> str:
        rows = int(np.count_nonzero(self.members >= 2 * self.ends.n))
        counts = {"row": rows, "bound": len(self.members) - rows}
        size = " and ".join(counted(count, kind) for kind, count in counts.items() if count)
        size = (size or "no row") + ", perhaps not all needed" * (not self.result.irreducible)
        return size + "; by branch and bound, with no certificate" * (not self.has_proof)

    def inequalities(self, members: Sequence[int]) -> list[str]:
        ends = self.ends
        rows = sorted({ends.position(end) for end in members if ends.kind(end) == "row"})
        A = self.rows_at(np.array(rows, int))
        place = {i: k for k, i in enumerate(rows)}
        texts = []
        for end in members:
            left = ends.name(end)
            if ends.kind(end) == "row":
                left = _written(A, place[ends.position(end)], ends.problem.column_names)
            low = ends.values[end & ~1]
            high = ends.values[end | 1]
            if not self.has_proof and -math.inf < low < high < math.inf:
                left = f"{high + 0:.8g} >= {left}"
            texts.append(f"{left} {self._relation(end)} {ends.values[end] + 0:.8g}")
        return texts

    def _relation(self, end: int) -> str:
        is_equation = self.ends.values[end] == self.ends.values[end ^ 1]
        return "=" if is_equation else "<=" if end % 2 else ">="

    def table(self) -> Table:
        """A long conflict is folded by family, and those with the most weight come first."""
        if not len(self.members):
            return []
        others = np.delete(np.arange(len(self.members)), self.lead)
        if len(self.members) <= _WRITTEN_OUT:
            others = others[np.argsort(self.members[others] < 2 * self.ends.n, kind="stable")]
            return self._lines([self.lead, *others.tolist()])
        # Bounds of 0 that are alone in their family go together.
        is_alone = np.bincount(self._families)[self._families] == 1
        is_sign = is_alone & (self.members < 2 * self.ends.n) & (self.values == 0)
        sets = np.where(is_sign, 0, self._families + 1)
        is_listed = np.ones(len(sets), bool)
        is_listed[self.lead] = not is_alone[self.lead]
        present = np.unique(sets[is_listed])
        ranked = present[np.argsort(-np.bincount(sets, abs(self.pushes))[present], kind="stable")]
        table = self._lines([self.lead])
        for each in ranked[:_FAMILIES].tolist():
            places = np.flatnonzero(is_listed & (sets == each))
            table += (
                self._lines(places.tolist()) if len(places) == 1 else [self._fold(places, each)]
            )
        left = np.count_nonzero(is_listed & np.isin(sets, ranked[_FAMILIES:]))
        return table + [("", "", f"and {left:,} more")] * bool(left)

    def _lines(self, places: list[int]) -> Table:
        members = self.members[places].tolist()
        texts = zip(members, self.inequalities(members), strict=True)
        return [(self.ends.kind(end), self.ends.name(end), text) for end, text in texts]

    def _fold(self, places: Array, is_family: int) -> tuple[str, ...]:
        ends = self.ends
        members = self.members[places]
        values = self.values[places] + 0
        first = int(members[0])
        is_equation = values == ends.values[members ^ 1]
        one_of_each = np.unique(np.where(is_equation, 2, members % 2), return_index=True)[1]
        relations = " or ".join(sorted(map(self._relation, members[one_of_each].tolist())))
        span = f"{values.min():.6g}" + f" to {values.max():.6g}" * bool(np.ptp(values))
        names = folded([ends.name(end) for end in members.tolist()])
        family = ends.family_name(first) if is_family else "at 0"
        return counted(len(places), ends.kind(first)), family, f"{names}; {relations} {span}"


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
