"""What the converters share."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu.io._records import Model, objective_of

_EVERYWHERE = -math.inf, math.inf
#: The closed domains of the functions that an objective may use. A fractional power is like sqrt.
DOMAINS = {
    **dict.fromkeys(("log", "log2", "log10", "sqrt"), (0.0, math.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "acosh": (1.0, math.inf),
    **dict.fromkeys(("exp", "abs", "ceil", "floor", "square", "logistic", "signpow"), _EVERYWHERE),
    **dict.fromkeys(("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "asinh"), _EVERYWHERE),
}


#: Variables, and their coefficients.
Terms = tuple[Iterable[Any], Iterable[float]]


class Ends(NamedTuple):
    lower: float
    upper: float


class Change(NamedTuple):
    """New sides for a "row", or new bounds for a "bound", at a position of the converted model."""

    kind: str
    position: int
    old: Ends
    new: Ends

    @property
    def side(self) -> float:
        """The new right-hand side of a row that has only one."""
        return self.new.lower if math.isfinite(self.new.lower) else self.new.upper

    @property
    def shift(self) -> float:
        return self.side - (self.old.lower if math.isfinite(self.new.lower) else self.old.upper)


class Unmovable(Exception):
    """The argument is a `Change` that cannot be made in the tool's model."""


#: Makes changes in the tool's model, and puts what undoes each on the stack.
Editor = Callable[[Sequence[Change], ExitStack], None]


class Converted(NamedTuple):
    model: Model
    groups: dict[str, Any]
    row_source: Callable[[int], Any]
    column_source: Callable[[int], Any]
    edit: Editor
    #: The rows that only define a variable or a domain, and so are no data that could be changed.
    definitions: Sequence[int] = ()
    has_lost_objective: bool = False
    #: An error for each constraint that is not linear, and so is not among the rows.
    left_out: Sequence[ValueError] = ()


def assign(undo: ExitStack, owner: Any, name: str, value: Any) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def finite_or_none(end: float) -> float | None:
    return end if math.isfinite(end) else None


class NotLinear(ValueError):
    pass


def not_linear(name: object, what: str = "constraint") -> NotLinear:
    return NotLinear(
        f"the {what} {str(name)!r:.120} is not linear, and cannot be solved or left out"
    )


def sides(senses: Sequence[str], values: Any) -> tuple[Any, Any]:
    """Return the upper and the lower sides of rows whose senses are "<", "=" or ">"."""
    kinds = np.asarray(senses, "U1")
    return np.where(kinds == ">", math.inf, values), np.where(kinds == "<", -math.inf, values)


class Builder:
    """Collects a model row by row.

    `describe` gives a variable's name, bounds and integrality, and `key` tells variables apart.
    """

    def __init__(
        self, describe: Callable[[Any], tuple[str, Any, Any, bool]], key: Callable[[Any], Any] = id
    ) -> None:
        self._describe = describe
        self._key = key
        self._places = dict[Any, int]()
        self.variables = list[Any]()
        self.sources = list[Any]()
        self._rows = list[tuple[Any, ...]]()
        self._indices = list[int]()
        self._data = list[float]()
        self._indptr = [0]
        self._definitions = list[int]()
        self.left_out = list[ValueError]()
        self.has_lost_objective = False
        self._objective: tuple[list[int], list[float], bool, float] = [], [], False, 0.0

    def column(self, variable: Any) -> int:
        if (j := self._places.get(key := self._key(variable))) is None:
            j = self._places[key] = len(self.variables)
            self.variables.append(variable)
        return j

    def row(self, source: Any, name: str, terms: Terms, lower: Any, upper: Any) -> None:
        """A side that is None is absent."""
        self._indices += map(self.column, terms[0])
        self._data += terms[1]
        self._indptr.append(len(self._data))
        self.sources.append(source)
        self._rows.append((name, lower, upper))

    def definition(self, source: Any, name: str, terms: Terms, lower: Any, upper: Any) -> None:
        self._definitions.append(len(self))
        self.row(source, name, terms, lower, upper)

    def objective(self, terms: Terms, maximises: bool, constant: float) -> None:
        self._objective = list(map(self.column, terms[0])), list(terms[1]), maximises, constant

    def __len__(self) -> int:
        return len(self._rows)

    def finished(self, name: str, groups: dict[str, Any], edit: Editor) -> Converted:
        from scipy import sparse

        if not (self.variables or self._rows):
            raise ValueError("the model has no variables")
        # A model whose variables are all fixed still has a verdict, and a matrix needs a column.
        columns = [*map(self._describe, self.variables)] or [("(no free variable)", 0, 0, False)]
        owners = self.variables or [None]
        shape = len(self._rows), len(columns)
        A = sparse.csr_array((np.array(self._data, float), self._indices, self._indptr), shape)
        A.sum_duplicates()
        A.eliminate_zeros()
        row_names, lower, upper = ([row[k] for row in self._rows] for k in range(3))
        names, lo, hi, whole = zip(*columns, strict=True)
        bounds = SimpleNamespace(lb=lo, ub=hi)
        paid, costs, maximises, constant = self._objective
        cost = np.bincount(np.array(paid, int), np.array(costs, float), len(names)).astype(float)
        rest = np.array(whole, bool), objective_of(cost, maximises, constant)
        model = Model(A, upper, lower, bounds, row_names, names, name, *rest)
        sources = self.sources.__getitem__, owners.__getitem__
        return Converted(
            model, groups, *sources, edit, self._definitions, self.has_lost_objective, self.left_out
        )
