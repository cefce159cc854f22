"""COBRApy. The model is read from `model.solver`, since that is what COBRApy solves.

The solver splits a flux into a forward and a reverse part. Here a flux is one variable, and its
parts appear only where some constraint tells them apart.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from linfeas_gpu.io._models.common import (
    Builder,
    Change,
    Converted,
    Terms,
    finite_or_none,
    not_linear,
)


class _Flux(NamedTuple):
    reaction: Any
    forward: Any
    reverse: Any


def _ends(item: Any) -> tuple[float, float]:
    return -math.inf if item.lb is None else item.lb, math.inf if item.ub is None else item.ub


def _described(item: Any) -> tuple[str, Any, Any, bool]:
    if not isinstance(item, _Flux):
        if item.type not in ("continuous", "integer", "binary"):
            raise not_linear(item.name, f"{item.type} variable")
        return item.name, item.lb, item.ub, item.type != "continuous"
    least, most = _ends(item.forward)
    least_back, most_back = _ends(item.reverse)
    return item.reaction.id, least - most_back, most - least_back, False


def convert(model: Any) -> Converted:
    if not hasattr(model, "reactions") or not hasattr(model, "solver"):
        raise TypeError(f"a COBRApy Model is needed; got a {type(model).__name__}")
    model.solver.update()
    variables = {variable.name: variable for variable in model.solver.variables}
    builder = Builder(_described)
    fluxes: dict[str, _Flux] = {}  # by the name of either part
    split: dict[str, _Flux] = {}
    for reaction in model.reactions:
        if reaction.id in variables and reaction.reverse_id in variables:
            flux = _Flux(reaction, variables.pop(reaction.id), variables.pop(reaction.reverse_id))
            fluxes[reaction.id] = fluxes[reaction.reverse_id] = flux
            builder.column(flux)
            if not flux.forward.type == flux.reverse.type == "continuous":
                split[reaction.id] = flux
    for variable in variables.values():
        builder.column(variable)

    def terms_of(linear: Any) -> Terms:
        given = linear.get_linear_coefficients(linear.variables)
        terms: dict[int, Any] = {}
        for variable, value in given.items():
            if (owner := fluxes.get(variable.name)) is not None:
                forward = given.get(owner.forward, 0)
                if forward == -given.get(owner.reverse, 0):
                    terms[id(owner)] = owner, float(forward)
                    continue
                split[owner.reaction.id] = owner
            terms[id(variable)] = variable, float(value)
        return [term[0] for term in terms.values()], [term[1] for term in terms.values()]

    rows = []
    balances = []
    for row in model.solver.constraints:
        if not row.is_Linear or row.indicator_variable is not None:
            builder.left_out.append(not_linear(row.name))
            continue
        source = row
        if row.name in model.metabolites:
            balances.append(len(builder))
            source = model.metabolites.get_by_id(row.name)
        rows.append(row)
        builder.row(source, row.name, terms_of(row), row.lb, row.ub)
    objective = model.solver.objective
    if objective.is_Linear:
        constant = objective.expression.as_coefficients_dict().get(1, 0)
        builder.objective(terms_of(objective), objective.direction == "max", float(constant))
    builder.has_lost_objective = not objective.is_Linear
    for name, flux in split.items():
        parts = (flux, flux.forward, flux.reverse), (1.0, -1.0, 1.0)
        builder.definition(flux.reaction, f"{name} is forward less reverse", parts, 0.0, 0.0)

    def owner_of(j: int) -> Any:
        return getattr(builder.variables[j], "reaction", builder.variables[j])

    edit = partial(_edit, rows, builder.variables)
    found = builder.finished(model.id or "", {"mass balance": balances}, edit)
    return found._replace(column_source=owner_of)


def _set_ends(item: Any, lower: float, upper: float) -> None:
    """optlang refuses ends that cross, even in passing."""
    ends = [("lb", lower), ("ub", upper)]
    for name, end in ends[::-1] if lower > _ends(item)[1] else ends:
        setattr(item, name, finite_or_none(end))


def _edit(rows: list[Any], columns: list[Any], changes: Sequence[Change], undo: ExitStack) -> None:
    for change in changes:
        item = (rows if change.kind == "row" else columns)[change.position]
        if isinstance(item, _Flux):
            for part in (item.forward, item.reverse):
                undo.callback(_set_ends, part, *_ends(part))
            undo.callback(setattr, item.reaction, "bounds", item.reaction.bounds)
            item.reaction.bounds = tuple(change.new)
        else:
            undo.callback(_set_ends, item, *change.old)
            _set_ends(item, *change.new)
