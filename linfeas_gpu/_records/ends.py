"""All the sides and bounds of a problem in one vector, with their names and families."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.labels import NamedByFunction
from linfeas_gpu._records.problem import Names, Problem
from linfeas_gpu._show.indices import family_name


class Ends:
    """The members are the variables and then the rows. Member k has the ends 2 k and 2 k + 1.

    So an even end is a lower one, and more rows leave the others' numbers as they are.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.n = problem.shape[1]
        lower, upper, lo, hi = map(to_host, problem._ends().values())
        self.values: Array = np.c_[np.r_[lo, lower], np.r_[hi, upper]].ravel()

    def at(self, values: Array) -> Problem:
        """Return the problem with other values for its first ends."""
        pairs = np.r_[values, self.values[len(values) :]].reshape(-1, 2)
        lower, upper = pairs[self.n :].T
        return self.problem.replace(b=upper, lower=lower, bounds=pairs[: self.n])

    def index(self, kind: str, position: int, side: str) -> int:
        return 2 * (position + self.n * (kind == "row")) + (side == "upper")

    def kind(self, end: int) -> Literal["row", "bound"]:
        return "row" if end >= 2 * self.n else "bound"

    def position(self, end: int) -> int:
        return end // 2 - self.n * (end >= 2 * self.n)

    def name(self, end: int) -> str:
        i = self.position(end)
        if self.kind(end) == "row":
            return self.problem.row_names[i] if self.problem.row_names else f"row {i}"
        return self.problem.column_names[i] if self.problem.column_names else f"x[{i}]"

    def family_name(self, end: int) -> str:
        return self._families[1][int(self.families[end // 2])]

    @property
    def families(self) -> Array:
        """A number for each member's family: a row's group, or else its name's stem."""
        return self._families[0]

    @cached_property
    def _families(self) -> tuple[Array, list[str]]:
        problem = self.problem
        names: list[str] = []

        def by_stem(given: Names, positions: Array, unnamed: str) -> Array:
            if not given or isinstance(given, NamedByFunction):
                names.append(unnamed)
                return np.full(len(positions), len(names) - 1)
            stems: dict[str, int] = {}
            found = [
                stems.setdefault(family_name(given[i]), len(stems)) for i in positions.tolist()
            ]
            names.extend(stems)
            return len(names) - len(stems) + np.array(found, int)

        of_variables = by_stem(problem.column_names, np.arange(self.n), "x")
        of_rows = np.full(problem.shape[0], -1)
        for group, rows in problem.groups.items():
            of_rows[rows] = len(names)
            names.append(group)
        ungrouped = np.flatnonzero(of_rows < 0)
        of_rows[ungrouped] = by_stem(problem.row_names, ungrouped, "row")
        return np.r_[of_variables, of_rows], names


def outward(ends: Array) -> Array:
    """Return the sign of a move that relaxes each end."""
    return 2 * (ends % 2) - 1
