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
    NotLinear,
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
    builder = Builder(_described)
    _refuse_unknown_components(model, builder)
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            builder.column(variable)

    groups: dict[str, list[int]] = {}
    constants = []
    seen = set()  # A reference gives a constraint a second family.
    families = model.component_objects(pyo.Constraint, active=True)
    for family in sorted(families, key=lambda family: family.is_reference()):
        first = len(builder)
        for constraint in (each for each in family.values() if each.active):
            if id(constraint) in seen:
                continue
            seen.add(id(constraint))
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            try:
                terms, constant = _linear(body, constraint.name)
            except NotLinear as error:
                builder.left_out.append(error)
                continue
            ends = (_less(end, constant, None if terms[0] else body) for end in (lower, upper))
            builder.row(constraint, constraint.name, terms, *ends)
            constants.append(constant)
        if len(builder) > first:
            groups.setdefault(_INDEX.sub("", family.name), []).extend(range(first, len(builder)))

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    _keep_objective(builder, objectives)
    for objective in objectives:
        for function, argument in _restricted_arguments(objective.expr):
            name = f"domain of {function} in {objective.name}"
            terms, constant = _linear(argument, name)
            lower, upper = DOMAINS[function]
            builder.definition(objective, name, terms, lower - constant, upper - constant)
    return builder.finished(model.name, groups, partial(_edit, builder, constants, objectives))


def _described(variable: Any) -> tuple[str, Any, Any, bool]:
    """A domain must be an interval, or the whole numbers in one."""
    is_whole = not variable.is_continuous()
    if is_whole and not (_has_every_whole_number(variable.domain)):
        raise ValueError(
            f"the variable {variable.name!r} takes its values from a set with gaps, which is not "
            "linear: choose among them with binary variables"
        )
    return variable.name, variable.lb, variable.ub, is_whole


def _has_every_whole_number(domain: Any) -> bool:
    low, high, step = domain.get_interval()
    is_one_point = low is not None and low == high
    return (step == 1 or is_one_point) and (low or high or 0) % 1 == 0


def _keep_objective(builder: Builder, objectives: list[Any]) -> None:
    builder.has_lost_objective = len(objectives) > 1
    if len(objectives) == 1:
        try:
            terms, constant = _linear(objectives[0].expr, objectives[0].name)
            builder.objective(terms, not objectives[0].is_minimizing(), constant)
        except ValueError:  # A parameter of it may also lack a value.
            builder.has_lost_objective = True


def _refuse_unknown_components(model: Any, builder: Builder) -> None:
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in _KNOWN or not any(getattr(each, "active", True) for each in component.values()):
            continue
        if kind == "SOSConstraint":
            builder.left_out.append(not_linear(component.name, kind))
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


def _moved(side: Any, value: float, change: Change, undo: ExitStack, priced: set[int]) -> Any:
    """Return what is to stand for a side. A mutable parameter stays, and takes the value."""
    if expr.is_constant(side):
        return value
    if not side.is_parameter_type() or id(side) in priced:
        raise Unmovable(change)
    assign(undo, side, "value", value)
    return side


def _edit(
    builder: Builder,
    constants: list[float],
    objectives: list[Any],
    changes: Sequence[Change],
    undo: ExitStack,
) -> None:
    priced = {id(p) for each in objectives for p in expr.identify_mutable_parameters(each.expr)}
    moved = partial(_moved, undo=undo, priced=priced)
    for change in changes:
        if change.kind == "bound":
            variable = builder.variables[change.position]
            for name, old, new in zip(("lower", "upper"), change.old, change.new, strict=True):
                own = getattr(variable, name)
                if new != old:
                    assign(undo, variable, name, moved(own, new, change))
            continue
        constraint = builder.sources[change.position]
        lower, body, upper = constraint.to_bounded_expression()
        lower, upper = (
            side if new == old else moved(side, new + constants[change.position], change)
            for side, old, new in zip((lower, upper), change.old, change.new, strict=True)
        )
        undo.callback(constraint.set_value, constraint.expr)
        is_equation = change.new.lower == change.new.upper
        constraint.set_value(body == upper if is_equation else (lower, body, upper))
