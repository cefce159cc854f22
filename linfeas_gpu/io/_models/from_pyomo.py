"""Pyomo: the active constraints of all active blocks. A fixed variable is a constant."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.repn import generate_standard_repn

from linfeas_gpu.io._models.common import (
    DOMAINS,
    Builder,
    Change,
    Converted,
    Unmovable,
    assign,
    not_linear,
)

_INDEX = re.compile(r"\[[^\]]*\]")  # of a block, whose copies' constraints are one family
#: What Pyomo's own LP writer accepts, and what only builds or labels a model.
_KNOWN = {
    *("Block", "Constraint", "Var", "Param", "Expression", "Objective", "Suffix", "Port"),
    *("Set", "RangeSet", "SetOf", "ContinuousSet", "ExternalFunction", "BooleanVar"),
    *("BuildAction", "BuildCheck"),
}
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    **dict.fromkeys(("Disjunct", "Disjunction"), "gdp.bigm"),
    **dict.fromkeys(("DerivativeVar", "Integral"), "dae.finite_difference"),
    "LogicalConstraint": "core.logical_to_linear",
}
_ROUNDING = 1e-14


def convert(model: Any) -> Converted:
    if type(model).__module__.startswith("pyomo.core.kernel") or hasattr(model, "child_ctypes"):
        raise TypeError("a model of pyomo.kernel cannot be read: build it with pyomo.environ")
    if not hasattr(model, "component_objects"):
        raise TypeError(f"a Pyomo model or block is needed; got a {type(model).__name__}")
    if not model.is_constructed():
        raise ValueError("an abstract Pyomo model has no numbers: pass model.create_instance(data)")
    _refuse_unknown_components(model)
    builder = Builder(lambda v: (v.name, v.lb, v.ub, not v.is_continuous()))
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            builder.column(variable)

    groups: dict[str, list[int]] = {}
    constants = []
    for family in model.component_objects(pyo.Constraint, active=True):
        first = len(builder)
        for constraint in (each for each in family.values() if each.active):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            terms, constant = _linear(body, constraint.name)
            ends = (_less(end, constant, None if terms[0] else body) for end in (lower, upper))
            builder.row(constraint, constraint.name, terms, *ends)
            constants.append(constant)
        groups.setdefault(_INDEX.sub("", family.name), []).extend(range(first, len(builder)))

    for objective in model.component_data_objects(pyo.Objective, active=True):
        for function, argument in _restricted_arguments(objective.expr):
            name = f"domain of {function} in {objective.name}"
            terms, constant = _linear(argument, name)
            lower, upper = DOMAINS[function]
            builder.definition(objective, name, terms, lower - constant, upper - constant)
    return builder.finished(model.name, groups, partial(_edit, builder, constants))


def _refuse_unknown_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in _KNOWN or not any(getattr(each, "active", True) for each in component.values()):
            continue
        remedy = ""
        if kind in _TRANSFORMATIONS:
            remedy = f": apply a transformation such as {_TRANSFORMATIONS[kind]} first"
        raise ValueError(f"{not_linear(component.name, kind)}{remedy}")


def _linear(body: Any, name: str) -> tuple[tuple[Any, Any], float]:
    found = generate_standard_repn(body, quadratic=False)
    if not found.is_linear():
        raise not_linear(name)
    for variable in found.linear_vars:  # It may belong to a block that the walk has not entered.
        if variable.ctype is not pyo.Var:
            raise not_linear(variable.name, variable.ctype.__name__)
    return (found.linear_vars, found.linear_coefs), found.constant


def _less(side: float | None, constant: float, fixed_body: Any) -> float | None:
    """Move the constant to the side. If all is fixed, a difference of rounding size is none."""
    if side is None:
        return None
    size = abs(constant)
    if fixed_body is not None:
        size += sum(abs(v.value or 0) for v in expr.identify_variables(fixed_body))
    return 0.0 if abs(side - constant) <= _ROUNDING * size else side - constant


def _restricted_arguments(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield each function in an objective that is not defined everywhere, with its argument."""
    waiting = [] if expr.polynomial_degree(node) is not None else [node]
    while waiting:
        node = waiting.pop()
        if not getattr(node, "is_expression_type", bool)() or expr.is_fixed(node):
            continue
        waiting += node.args
        function = None
        if isinstance(node, expr.UnaryFunctionExpression | expr.ExternalFunctionExpression):
            function = node.getname()
        elif isinstance(node, expr.PowExpression):
            exponent = node.args[1]
            function = None if expr.is_fixed(exponent) and pyo.value(exponent) % 1 == 0 else "sqrt"
        if function is not None and function not in DOMAINS:
            raise not_linear(function, "domain of the objective's function")
        if function is not None and math.isfinite(DOMAINS[function][0]):
            yield function, node.args[0]


def _moved(side: Any, value: float, change: Change, undo: ExitStack) -> Any:
    """Return what is to stand for a side. A mutable parameter stays, and takes the value."""
    if expr.is_constant(side):
        return value
    if not side.is_parameter_type():
        raise Unmovable(change)
    assign(undo, side, "value", value)
    return side


def _edit(
    builder: Builder, constants: list[float], changes: Sequence[Change], undo: ExitStack
) -> None:
    for change in changes:
        if change.kind == "bound":
            variable = builder.variables[change.position]
            for name, old, new in zip(("lower", "upper"), change.old, change.new, strict=True):
                own = getattr(variable, name)
                if new != old:
                    assign(undo, variable, name, _moved(own, new, change, undo))
            continue
        constraint = builder.sources[change.position]
        lower, body, upper = constraint.to_bounded_expression()
        lower, upper = (
            side if new == old else _moved(side, new + constants[change.position], change, undo)
            for side, old, new in zip((lower, upper), change.old, change.new, strict=True)
        )
        undo.callback(constraint.set_value, constraint.expr)
        is_equation = change.new.lower == change.new.upper
        constraint.set_value(body == upper if is_equation else (lower, body, upper))
