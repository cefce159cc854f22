"""PuLP 3 and 4. It has no families, so rows are grouped by the stems of their names.

Variables come in the order of ``model.variables()``: as declared in PuLP 4, and by name in PuLP 3,
which keeps no other.
"""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from linfeas_gpu.io._models.common import (
    Builder,
    Change,
    Converted,
    assign,
    finite_or_none,
    not_linear,
)


def _described(variable: Any) -> tuple[str, Any, Any, bool]:
    if variable.cat not in ("Continuous", "Integer", "Binary"):
        raise not_linear(variable.name, f"{variable.cat} variable")
    return variable.name, variable.lowBound, variable.upBound, variable.cat != "Continuous"


def convert(model: Any) -> Converted:
    if not hasattr(model, "constraints"):
        raise TypeError(f"a PuLP LpProblem is needed; got a {type(model).__name__}")
    with warnings.catch_warnings():  # Unnamed constraints have their names only in the mapping.
        warnings.simplefilter("ignore", DeprecationWarning)
        if hasattr(model.constraints, "items"):
            constraints = list(model.constraints.items())
            sets = [*model.sos1, *model.sos2]
            builder = Builder(_described)
        else:  # PuLP 4 makes a new object each time that it is asked for a variable.
            constraints = [(row.name, row) for row in model.constraints()]
            sets = ["without a name"] * model.has_sos()
            builder = Builder(_described, key=lambda variable: variable.id)
    builder.left_out += [not_linear(name, "special ordered set") for name in sets]
    for variable in model.variables():
        if variable.name != "__dummy":  # Solving a model with no objective leaves this behind.
            builder.column(variable)
    for name, row in constraints:
        lower, upper = (None if row.sense == sense else 0.0 - row.constant for sense in (-1, 1))
        builder.row(row, name, (row.keys(), row.values()), lower, upper)
    if (objective := model.objective) is not None:
        paid = [(v, cost) for v, cost in objective.items() if v.name != "__dummy"]
        terms = [v for v, _ in paid], [cost for _, cost in paid]
        builder.objective(terms, model.sense == -1, objective.constant)

    def edit(changes: Sequence[Change], undo: ExitStack) -> None:
        for change in changes:
            if change.kind == "row":
                row = builder.sources[change.position]
                undo.callback(row.changeRHS, -row.constant)
                row.changeRHS(change.side)
                continue
            variable = builder.variables[change.position]
            for name, old, new in zip(("lowBound", "upBound"), change.old, change.new, strict=True):
                if new != old:
                    assign(undo, variable, name, finite_or_none(new))

    return builder.finished(model.name, {}, edit)
