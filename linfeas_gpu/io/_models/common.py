"""What the converters share."""

import math
from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu.io._records import Model


class Converted(NamedTuple):
    model: Model
    groups: dict[str, Any]
    row_source: Callable[[int], Any]
    column_source: Callable[[int], Any]
    integer: bool  # whether any variable is


def not_linear(name: object, what: str = "constraint") -> ValueError:
    return ValueError(
        f"the {what} {str(name)!r:.120} is not linear, and cannot be solved or left out"
    )


def sides(senses: Sequence[str], values: Any) -> tuple[Any, Any]:
    """Return the upper and the lower sides of rows whose senses are "<", "=" or ">"."""
    kinds = np.asarray(senses, "U1")
    return np.where(kinds == ">", math.inf, values), np.where(kinds == "<", -math.inf, values)


class Builder:
    """Collects a model row by row. `describe` gives a variable's name, bounds and integrality."""

    def __init__(self, describe: Callable[[Any], tuple[str, Any, Any, bool]]) -> None:
        self._describe = describe
        self._places = dict[int, int]()
        self._variables = list[Any]()
        self._rows = list[tuple[Any, ...]]()
        self._indices = list[int]()
        self._data = list[float]()
        self._indptr = [0]

    def column(self, variable: Any) -> int:
        if (j := self._places.get(id(variable))) is None:
            j = self._places[id(variable)] = len(self._variables)
            self._variables.append(variable)
        return j

    def row(
        self, source: Any, name: str, terms: tuple[Iterable[Any], Iterable[float]], *ends: Any
    ) -> None:
        """`terms` holds the variables and their coefficients. An end that is None is absent."""
        self._indices += map(self.column, terms[0])
        self._data += terms[1]
        self._indptr.append(len(self._data))
        self._rows.append((source, name, *ends))

    def __len__(self) -> int:
        return len(self._rows)

    def finished(self, name: str, groups: dict[str, Any]) -> Converted:
        from scipy import sparse

        if not self._variables:
            raise ValueError("the model has no variables")
        shape = len(self._rows), len(self._variables)
        A = sparse.csr_array((np.array(self._data, float), self._indices, self._indptr), shape)
        A.sum_duplicates()
        A.eliminate_zeros()
        sources, row_names, lower, upper = ([row[k] for row in self._rows] for k in range(4))
        names, lo, hi, integer = zip(*map(self._describe, self._variables), strict=True)
        model = Model(A, upper, lower, SimpleNamespace(lb=lo, ub=hi), row_names, names, name)
        return Converted(
            model, groups, sources.__getitem__, self._variables.__getitem__, any(integer)
        )
