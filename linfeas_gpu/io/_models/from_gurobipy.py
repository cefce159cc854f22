"""gurobipy. Pending changes are applied first, as Gurobi does before it solves or writes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from gurobipy import GRB

from linfeas_gpu.io._models.common import DOMAINS, Change, Converted, assign, not_linear, sides
from linfeas_gpu.io._records import Model, objective_of

#: The counts of what is read or left out by name. Any other must be zero.
_KNOWN = {
    *("NumVars", "NumBinVars", "NumIntVars", "NumConstrs", "NumNZs", "NumStart"),
    *("NumObj", "NumObjPasses", "NumQNZs", "NumPWLObjVars"),
    *("NumQConstrs", "NumQCNZs", "NumGenConstrs", "NumNLConstrs", "NumSOS"),
}
#: A linear expression: the coefficient of each column, and under None the constant.
_Linear = dict[int | None, float]


def convert(model: Any) -> Converted:
    from scipy import sparse

    if not hasattr(model, "getA"):
        raise TypeError(f"a gurobipy Model is needed; got a {type(model).__name__}")
    model.update()
    left_out = list(_not_linear(model))
    _refuse_the_rest(model)
    # A user cut is a hint that Gurobi is free to ignore.
    is_binding = np.array(model.getAttr("Lazy", model.getConstrs()), int) != -1
    rows = list(itertools.compress(model.getConstrs(), is_binding))
    columns = model.getVars()
    names, kinds, lo, hi = (model.getAttr(k, columns) for k in ("VarName", "VType", "LB", "UB"))
    for name in (name for name, kind in zip(names, kinds, strict=True) if kind not in "CBI"):
        raise not_linear(name, "semi-continuous variable")
    bounds = np.c_[lo, hi]
    binary = np.array(kinds) == "B"
    bounds[binary] = np.c_[np.maximum(lo, 0), np.minimum(hi, 1)][binary]
    row_names, senses, values = (model.getAttr(k, rows) for k in ("ConstrName", "Sense", "RHS"))
    A = sparse.csr_array(model.getA()[is_binding] if rows else (0, len(columns)), dtype=np.float64)
    upper, lower = sides(senses, values)

    for function, argument in _restricted_arguments(model):
        constant = argument.pop(None, 0.0)
        row = [*argument.values()], [*argument], [0, len(argument)]
        A = sparse.vstack([A, sparse.csr_array(row, (1, len(columns)))], format="csr")
        lower = np.r_[lower, DOMAINS[function][0] - constant]
        upper = np.r_[upper, DOMAINS[function][1] - constant]
        row_names.append(f"domain of {function} in the objective")

    def edit(changes: Sequence[Change], undo: ExitStack) -> None:
        undo.callback(model.update)
        for change in changes:
            if change.kind == "row":
                assign(undo, rows[change.position], "RHS", change.side)
            else:
                assign(undo, columns[change.position], "LB", change.new.lower)
                assign(undo, columns[change.position], "UB", change.new.upper)
        model.update()

    is_lost = model.NumObj > 1 or model.NumQNZs or model.NumPWLObjVars or getattr(model, "IsNLP", 0)
    cost = np.array(model.getAttr("Obj", columns))
    objective = None if is_lost else objective_of(cost, model.ModelSense < 0, model.ObjCon)
    whole = np.array(kinds) != "C"
    found = Model(A, upper, lower, bounds, row_names, names, model.ModelName, whole, objective)
    sources = rows + [None] * (len(row_names) - len(rows))
    definitions = range(len(rows), len(row_names))
    owners = sources.__getitem__, columns.__getitem__
    return Converted(found, {}, *owners, edit, definitions, bool(is_lost), left_out)


def _not_linear(model: Any) -> Iterator[ValueError]:
    named = [(model.getQConstrs(), "QCName"), (model.getGenConstrs(), "GenConstrName")]
    named.append((getattr(model, "getNLConstrs", list)(), "NLName"))
    for constraints, attribute in named:
        for constraint in constraints:
            name = getattr(constraint, attribute, "") or "without a name"
            yield not_linear(
                name, "nonlinear constraint" if attribute == "NLName" else "constraint"
            )
    if model.NumSOS:
        yield not_linear("without a name", "special ordered set")


def _refuse_the_rest(model: Any) -> None:
    if model.NumScenarios:
        raise ValueError(
            "Gurobi solves this model's scenarios, and not the model beneath them: "
            "choose one with ScenarioNumber, and pass model.singleScenarioModel()"
        )
    for count in (name for name in dir(GRB.Attr) if name.startswith("Num")):
        if count not in _KNOWN and getattr(model, count, None):
            raise ValueError(f"the model has {count} > 0, which cannot be solved or left out")


def _restricted_arguments(model: Any) -> Iterator[tuple[str, _Linear]]:
    """Yield each function in the objective that is not defined everywhere, with its argument."""
    if not getattr(model, "IsNLP", False):
        return
    opcodes, data, parents = model.getNLObjAdv()
    names = {getattr(GRB, k): k[7:].lower() for k in dir(GRB) if k.startswith("OPCODE_")}
    operands: list[list[_Linear | None]] = [[] for _ in range(len(opcodes) + 1)]
    for node in reversed(range(len(opcodes))):  # A node comes after its parent.
        function = names[opcodes[node]]
        arguments = operands[node][::-1]
        operands[parents[node]].append(_value(function, data[node], arguments))
        if function == "pow":
            exponent = _constant(arguments[1])
            function = "square" if exponent is not None and exponent % 1 == 0 else "sqrt"
        if function in ("constant", "variable", "plus", "minus", "uminus", "multiply", "divide"):
            continue
        if function in DOMAINS and math.isinf(DOMAINS[function][0]):
            continue
        if function not in DOMAINS or arguments[0] is None:
            raise not_linear(function, "domain of the objective's function")
        yield function, dict(arguments[0])


def _constant(value: _Linear | None) -> float | None:
    return value.get(None, 0.0) if value is not None and value.keys() <= {None} else None


def _value(function: str, datum: Any, arguments: list[_Linear | None]) -> _Linear | None:
    """Return a node of the objective as a linear expression, or None if it is none."""
    if function in ("constant", "variable"):
        return {None: float(datum)} if function == "constant" else {datum.index: 1.0}
    constants = [_constant(each) for each in arguments]
    if function == "plus":
        weights = [1.0] * len(arguments)
    elif function in ("minus", "uminus"):
        weights = [1.0, -1.0][-len(arguments) :]
    elif function == "multiply" and constants.count(None) == 1:
        factor = math.prod(c for c in constants if c is not None)
        weights = [factor * (c is None) for c in constants]
    elif function == "divide" and constants[1]:
        weights = [1 / constants[1], 0.0]
    else:
        return None
    total: _Linear = {}
    for weight, argument in zip(weights, arguments, strict=True):
        if argument is None:
            return None
        for key, coefficient in argument.items():
            total[key] = total.get(key, 0.0) + weight * coefficient
    return total
