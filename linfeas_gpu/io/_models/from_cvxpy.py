"""CVXPY: affine equations and inequalities, with parameters at their present values.

The matrix is that of a copy on plain variables, so that CVXPY adds no rows for their attributes.
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from linfeas_gpu.io._models.common import Converted, not_linear
from linfeas_gpu.io._records import Model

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
    binary = np.full(variable.shape, given["boolean"] is True)
    if not isinstance(given["boolean"], bool):
        binary[tuple(variable.boolean_idx)] = True
    low = np.maximum(ends[0], np.where(binary | given["nonneg"] | given["pos"], 0.0, -math.inf))
    high = np.minimum(
        ends[1], 0.0 if given["nonpos"] or given["neg"] else np.where(binary, 1.0, math.inf)
    )
    return np.c_[np.ravel(low, "F"), np.ravel(high, "F")]


def _expression(constraint: Any, name: str) -> tuple[Any, float, float]:
    """Return an affine expression, and the ends between which it must lie."""
    kind = type(constraint).__name__
    parts = constraint.args
    if kind not in ("Equality", "Inequality", "Zero", "NonNeg", "NonPos") or not all(
        part.is_affine() and part.is_real() for part in parts
    ):
        raise not_linear(f"{name}: {constraint}")
    if kind == "Inequality" and parts[0].is_constant():  # as ``x >= 3`` is held
        return parts[1] - parts[0], 0.0, math.inf
    low = -math.inf if kind in ("Inequality", "NonPos") else 0.0
    return constraint.expr, low, math.inf if kind == "NonNeg" else 0.0


def convert(model: Any) -> Converted:
    from scipy import sparse

    if not isinstance(model, cp.Problem):
        raise TypeError(f"a CVXPY Problem is needed; got a {type(model).__name__}")
    if not (variables := model.variables()):
        raise ValueError("the model has no variables")
    for parameter in (p for c in model.constraints for p in c.parameters() if p.value is None):
        raise ValueError(f"the parameter {parameter.name()!r} has no value")
    bounds = np.vstack([_bounds(variable) for variable in variables])
    plain = {id(variable): cp.Variable(variable.shape) for variable in variables}
    # A leading row of all the variables fixes their order, and keeps those that no row uses.
    every = cp.hstack([cp.vec(variable, order="F") for variable in plain.values()])
    copies = [every <= 0]
    ends = []
    names = list[str]()
    sources = []
    groups = dict[str, list[int]]()
    for k, constraint in enumerate(model.constraints):
        name = getattr(constraint, "label", None) or f"constraint {k}"
        expression, *both = _expression(constraint, name)
        copies.append(cp.vec(expression.tree_copy(plain), order="F") + 0 * every[0] <= 0)
        groups.setdefault(name, []).extend(range(len(names), len(names) + expression.size))
        names += _names(name, expression.shape)
        sources += [constraint] * expression.size
        ends += [both] * expression.size
    data = cp.Problem(cp.Minimize(0), copies).get_problem_data(cp.SCS, ignore_dpp=True)[0]
    whole = sparse.csr_array(data["A"])
    n = every.size
    own = data["dims"].zero
    whole.eliminate_zeros()
    # For a cumulative sum, CVXPY puts in variables and equations of its own. They go last.
    order = whole[own : own + n].indices
    order = np.r_[order, added := np.setdiff1d(np.arange(whole.shape[1]), order)]
    rows = np.r_[own + n : whole.shape[0], :own]
    sides = np.r_[np.reshape(ends, (-1, 2)), np.zeros((own, 2))]
    lower, upper = np.where(np.isinf(sides), sides, data["b"][rows, None]).T
    owners = [variable for variable in variables for _ in range(variable.size)] + [None] * len(
        added
    )
    columns = [name for variable in variables for name in _names(variable.name(), variable.shape)]
    columns = columns + _names("auxiliary", added.shape)
    sources = sources + [None] * own
    bounds = np.r_[bounds, np.tile([-math.inf, math.inf], (len(added), 1))]
    A = sparse.csr_array(whole[rows][:, order]).sorted_indices()
    found = Model(A, upper, lower, bounds, names + _names("definition", (own,)), columns)
    return Converted(
        found, groups, sources.__getitem__, owners.__getitem__, model.is_mixed_integer()
    )
