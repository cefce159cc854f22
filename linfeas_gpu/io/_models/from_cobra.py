"""COBRApy: a variable for each flux, a row for each metabolite, and any added constraints.

Its solver splits a flux into a forward and a reverse part. Those appear only where an added
constraint tells them apart.
"""

from typing import Any

from linfeas_gpu.io._models.common import Builder, Converted, not_linear


def _described(item: Any) -> tuple[str, Any, Any, bool]:
    if hasattr(item, "metabolites"):
        return item.id, item.lower_bound, item.upper_bound, False
    return item.name, item.lb, item.ub, item.type != "continuous"


def convert(model: Any) -> Converted:
    if not hasattr(model, "reactions") or not hasattr(model, "solver"):
        raise TypeError(f"a COBRApy Model is needed; got a {type(model).__name__}")
    builder = Builder(_described)
    constraints = model.constraints
    for reaction in model.reactions:
        builder.column(reaction)
    for metabolite in model.metabolites:
        reactions = list(metabolite.reactions)
        row = constraints[metabolite.id]
        terms = reactions, [reaction.get_coefficient(metabolite) for reaction in reactions]
        builder.row(metabolite, metabolite.id, terms, row.lb, row.ub)
    groups = {"mass balance": range(len(builder))}
    split = {}
    added = [row for row in constraints if row.name not in model.metabolites]
    parts = (
        {v.name: r for r in model.reactions for v in (r.forward_variable, r.reverse_variable)}
        if added
        else {}
    )
    for row in added:
        if not row.is_Linear or row.indicator_variable is not None:
            raise not_linear(row.name)
        given = row.get_linear_coefficients(row.variables)
        net = {}
        for variable, value in given.items():
            if (flux := parts.get(variable.name)) is not None:
                forward, reverse = (
                    given.get(v, 0) for v in (flux.forward_variable, flux.reverse_variable)
                )
                if forward == -reverse:
                    net[flux] = float(forward)
                    continue
                split[flux.id] = flux
            net[variable] = float(value)
        builder.row(row, row.name, (net.keys(), net.values()), row.lb, row.ub)
    for name, flux in split.items():
        both = flux, flux.forward_variable, flux.reverse_variable
        builder.row(flux, f"{name} is forward less reverse", (both, (1.0, -1.0, 1.0)), 0.0, 0.0)
    return builder.finished(model.id or "", groups)
