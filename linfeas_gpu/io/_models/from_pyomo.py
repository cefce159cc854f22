"""Pyomo: the active constraints of all active blocks. A fixed variable is a constant."""

import re
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from linfeas_gpu.io._models.common import Builder, Converted, not_linear

_INDEX = re.compile(r"\[[^\]]*\]")  # of a block, whose copies' constraints are one family
_REFUSED = ("SOSConstraint", "LogicalConstraint", "Disjunction", "Complementarity")


def convert(model: Any) -> Converted:
    if not hasattr(model, "component_objects"):
        raise TypeError(f"a Pyomo model or block is needed; got a {type(model).__name__}")
    if not model.is_constructed():
        raise ValueError("an abstract Pyomo model has no numbers: pass model.create_instance(data)")
    builder = Builder(lambda v: (v.name, v.lb, v.ub, not v.is_continuous()))
    groups: dict[str, list[int]] = {}
    for component in model.component_objects(active=True):
        if component.ctype.__name__ in _REFUSED and len(component):
            raise not_linear(component.name)
    for family in model.component_objects(pyo.Constraint, active=True):
        first = len(builder)
        for constraint in (each for each in family.values() if each.active):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = generate_standard_repn(body, quadratic=False)
            if not terms.is_linear():
                raise not_linear(constraint.name)
            ends = (None if end is None else end - terms.constant for end in (lower, upper))
            builder.row(constraint, constraint.name, (terms.linear_vars, terms.linear_coefs), *ends)
        groups.setdefault(_INDEX.sub("", family.name), []).extend(range(first, len(builder)))
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            builder.column(variable)
    return builder.finished(model.name, groups)
