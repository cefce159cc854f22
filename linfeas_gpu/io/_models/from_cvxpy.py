"""CVXPY: piecewise-linear equations and inequalities, with parameters at their present values.

The matrix is that of a copy on plain variables, so that CVXPY adds no rows for their attributes.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.leaf import Leaf

from linfeas_gpu.io._models.common import (
    Change,
    Converted,
    NotLinear,
    Unmovable,
    assign,
    not_linear,
)
from linfeas_gpu.io._models.cvxpy_epigraphs import Epigraphs, Unknown
from linfeas_gpu.io._records import Model, objective_of

_LINEAR = ("Equality", "Inequality", "Zero", "NonNeg", "NonPos")
_CONSTRAINED_ATOMS = ("perspective", "SuppFuncAtom")  # They hold constraints that they do not list.
_PLAIN = ("nonneg", "pos", "nonpos", "neg", "boolean", "integer", "bounds")


def _names(name: str, shape: tuple[int, ...]) -> list[str]:
    """CVXPY's order is by columns."""
    places = (", ".join(map(str, place[::-1])) for place in np.ndindex(shape[::-1]))
    return [f"{name}[{place}]" if shape else name for place in places]


def _bounds(variable: Any) -> Any:
    given = variable.attributes
    if any(
        value is not None and value is not False for k, value in given.items() if k not in _PLAIN
    ):
        raise ValueError(f"the variable {variable.name()!r} has an attribute that is not a bound")
    ends = np.empty((2, *variable.shape))
    for k, (end, sign) in enumerate(zip(given["bounds"] or (None, None), (-1, 1), strict=True)):
        ends[k] = sign * math.inf if end is None else getattr(end, "value", end)
    binary = _marked(variable, "boolean")
    low = np.maximum(ends[0], np.where(binary | given["nonneg"] | given["pos"], 0.0, -math.inf))
    high = np.minimum(
        ends[1], 0.0 if given["nonpos"] or given["neg"] else np.where(binary, 1.0, math.inf)
    )
    return np.c_[np.ravel(low, "F"), np.ravel(high, "F")]


def _marked(variable: Any, kind: str) -> Any:
    """Mark the "boolean" or the "integer" entries. Versions of CVXPY list them differently."""
    given = variable.attributes[kind]
    if isinstance(given, bool):
        return np.full(variable.shape, given)
    twin = cp.Variable(variable.shape, **{kind: given})
    return twin.project(np.full(variable.shape, 0.25)) != 0.25


def _whole(variable: Any) -> Any:
    return np.ravel(_marked(variable, "boolean") | _marked(variable, "integer"), "F")


class _Block(NamedTuple):
    """Rows ``lower <= expression <= upper``."""

    name: str
    group: str
    source: Any
    expression: Any
    lower: float
    upper: float
    is_definition: bool


def _is_turned(constraint: Any) -> bool:
    """CVXPY holds ``x >= 3`` as ``3 <= x``, and we show it as it was written."""
    return type(constraint).__name__ == "Inequality" and not constraint.args[0].variables()


def _blocks(
    constraint: Any, name: str, source: Any, epigraphs: Epigraphs, is_definition: bool
) -> Iterator[_Block]:
    kind = type(constraint).__name__
    real = all(part.is_real() for part in constraint.args)
    if kind not in _LINEAR or not real or not constraint.is_dcp():
        raise not_linear(f"{name}: {constraint}")
    try:
        expression = epigraphs.affine(constraint.expr)
    except Unknown as error:
        raise not_linear(f"{name}, with {error}: {constraint}") from None
    lower = -math.inf if kind in ("Inequality", "NonPos") else 0.0
    upper = math.inf if kind == "NonNeg" else 0.0
    if _is_turned(constraint):
        expression, lower, upper = -expression, 0.0, math.inf
    yield _Block(name, name, source, expression, lower, upper, is_definition)
    for k, (function, piece) in enumerate(epigraphs.definitions, 1):
        yield _Block(f"{name} ({function} {k})", name, source, piece, 0.0, math.inf, True)
    epigraphs.definitions.clear()


def _domain(objective: Any) -> Iterator[tuple[str, Any]]:
    """Yield the constraints that an objective brings with it, each with its function's name."""
    waiting = [objective.expr]
    while waiting:
        node = waiting.pop()
        name = type(node).__name__
        if not isinstance(node, Atom | Leaf) or name in _CONSTRAINED_ATOMS:
            what = "partial_optimize" if name == "PartialProblem" else name
            raise not_linear(what, "objective's")
        if isinstance(node, Atom) and node.variables():
            for constraint in node._domain():
                if not (type(constraint).__name__ == "Inequality" and constraint.expr.is_nonpos()):
                    yield name, constraint
        waiting += node.args


def convert(model: Any) -> Converted:
    from scipy import sparse

    if not isinstance(model, cp.Problem):
        raise TypeError(f"a CVXPY Problem is needed; got a {type(model).__name__}")
    domain = list(_domain(model.objective))
    if not (variables := sorted(model.variables(), key=lambda variable: variable.id)):
        raise ValueError("the model has no variables")
    plain = {variable.id: cp.Variable(variable.shape) for variable in variables}
    epigraphs = Epigraphs(plain)
    blocks: list[_Block] = []
    left_out = []
    for k, constraint in enumerate(model.constraints):
        name = getattr(constraint, "label", None) or f"constraint {k}"
        try:
            blocks += list(_blocks(constraint, name, constraint, epigraphs, False))
        except NotLinear as error:
            left_out.append(error)
            epigraphs.definitions.clear()
    for function, constraint in domain:
        name = f"domain of {function} in the objective"
        blocks += _blocks(constraint, name, model.objective, epigraphs, True)

    columns = [name for variable in variables for name in _names(variable.name(), variable.shape)]
    owners = [variable for variable in variables for _ in range(variable.size)]
    for k, (function, variable) in enumerate(epigraphs.variables, 1):
        columns += _names(f"{function} {k}", variable.shape)
    added = [variable for _, variable in epigraphs.variables]
    is_affine = model.objective.expr.is_affine() and model.objective.expr.is_real()
    has_values = all(each.value is not None for each in model.objective.parameters())
    expressions = [block.expression for block in blocks]
    if keeps_objective := is_affine and has_values:
        with contextlib.suppress(Unknown):
            expressions.insert(0, epigraphs.affine(model.objective.expr))
        keeps_objective = len(expressions) > len(blocks)
    A, constants = _matrix([*plain.values(), *added], expressions)
    objective = None
    if keeps_objective:
        maximises = isinstance(model.objective, cp.Maximize)
        objective = objective_of(A[[0]].toarray()[0], maximises, -constants[0])
        A = A[1:]
        constants = constants[1:]
    columns += _names("auxiliary", (A.shape[1] - len(columns),))
    extra = len(columns) - len(owners)
    bounds = np.vstack([*map(_bounds, variables), np.tile([-math.inf, math.inf], (extra, 1))])
    whole = np.concatenate([*map(_whole, variables), np.zeros(extra, bool)])

    rows = [(block, k) for block in blocks for k in range(block.expression.size)]
    names = [name for block in blocks for name in _names(block.name, block.expression.shape)]
    groups = dict[str, list[int]]()
    for i, (block, _) in enumerate(rows):
        groups.setdefault(block.group, []).append(i)
    own = A.shape[0] - len(rows)
    ends = np.reshape([(block.lower, block.upper) for block, _ in rows] + [(0, 0)] * own, (-1, 2))
    lower, upper = np.where(np.isinf(ends), ends, constants[:, None]).T
    sources = [block.source for block, _ in rows] + [None] * own
    definitions = [i for i, (block, _) in enumerate(rows) if block.is_definition]
    definitions += range(len(rows), A.shape[0])

    names += _names("definition", (own,))
    found = Model(
        sparse.csr_array(A).sorted_indices(),
        upper,
        lower,
        bounds,
        names,
        columns,
        "",
        whole,
        objective,
    )
    edit = partial(_edit, model, rows, owners)
    owners = owners + [None] * extra
    origins = sources.__getitem__, owners.__getitem__
    return Converted(found, groups, *origins, edit, definitions, not keeps_objective, left_out)


def _matrix(variables: list[Any], expressions: list[Any]) -> tuple[Any, Any]:
    """Return A and b of the affine expressions ``A x - b``.

    For a cumulative sum, CVXPY puts in variables and equations of its own. They go last.
    """
    from scipy import sparse

    # A leading row of all the variables fixes their order, and keeps those that no row uses.
    every = cp.hstack([cp.vec(variable, order="F") for variable in variables])
    copies = [every <= 0, *(cp.vec(each, order="F") + 0 * every[0] <= 0 for each in expressions)]
    data = cp.Problem(cp.Minimize(0), copies).get_problem_data(cp.SCS, ignore_dpp=True)[0]
    whole = sparse.csr_array(data["A"])
    whole.eliminate_zeros()
    own = data["dims"].zero
    order = whole[own : own + every.size].indices
    order = np.r_[order, np.setdiff1d(np.arange(whole.shape[1]), order)]
    rows = np.r_[own + every.size : whole.shape[0], :own]
    return whole[rows][:, order], data["b"][rows]


def _edit(
    model: Any,
    rows: list[tuple[_Block, int]],
    owners: list[Any],
    changes: Sequence[Change],
    undo: ExitStack,
) -> None:
    """CVXPY has no way to change a constraint, so each is built again in the same object."""
    undo.callback(_forget, model)
    shifts: dict[int, tuple[Any, Any, Change]] = {}
    for change in changes:
        if change.kind == "bound":
            variable = owners[change.position]
            first = next(j for j, owner in enumerate(owners) if owner is variable)
            _move_bounds(variable, change.position - first, change, undo)
        else:
            block, k = rows[change.position]
            entry = block.source, np.zeros(block.expression.size), change
            shifts.setdefault(id(block.source), entry)[1][k] = change.shift
    priced = {each.id for each in model.objective.parameters()}
    for constraint, shift, change in shifts.values():
        if any(isinstance(side, cp.Parameter) and side.id in priced for side in constraint.args):
            raise Unmovable(change)
        _move_side(constraint, shift.reshape(constraint.shape, order="F"), change, undo)
    _forget(model)


def _forget(model: Any) -> None:
    model._cache.invalidate()
    model._solver_cache.clear()
    # An expression remembers the bounds that it has worked out from its variables.
    waiting = [model.objective, *model.constraints]
    while waiting:
        node = waiting.pop()
        waiting += node.args
        for name in [name for name in vars(node) if "get_bounds" in name]:
            delattr(node, name)


def _move_side(constraint: Any, shift: Any, change: Change, undo: ExitStack) -> None:
    arguments = list(constraint.args)
    on_the_left = len(arguments) == 1 or not arguments[0].variables()
    k = 0 if on_the_left else 1
    side = arguments[k]
    shift = -shift if on_the_left and not _is_turned(constraint) else shift
    if isinstance(side, cp.Parameter) and side.shape == shift.shape:
        assign(undo, side, "value", side.value + shift)
        return
    if side.parameters() and not side.variables():
        raise Unmovable(change)
    arguments[k] = side + shift if side.variables() else cp.Constant(side.value + shift)
    label = getattr(constraint, "label", None)
    undo.callback(vars(constraint).update, dict(vars(constraint)))
    constraint.__init__(*arguments, constraint.id)
    if label is not None:
        constraint.label = label


def _move_bounds(variable: Any, k: int, change: Change, undo: ExitStack) -> None:
    given = variable.attributes["bounds"]
    if given is None or any(isinstance(end, cp.Expression) for end in given):
        raise Unmovable(change)
    pairs = _bounds(variable)
    pairs[k] = change.new
    ends = [end.reshape(variable.shape, order="F") for end in pairs.T]
    undo.callback(variable.attributes.__setitem__, "bounds", given)
    variable.attributes["bounds"] = ends
    assign(undo, variable, "bounds", ends)
