"""`from_model`: from a modelling tool's model to a problem."""

import importlib
from functools import partial
from typing import Any

import numpy as np

from linfeas_gpu._records.apply import applied
from linfeas_gpu._records.crossed import uncrossed
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.shares import stems
from linfeas_gpu.io._records import LINEAR_PART_NOTE, LOST_OBJECTIVE_NOTE

_TOOLS = ("pyomo", "pulp", "linopy", "cvxpy", "cobra", "highspy", "gurobipy", "pypsa")
_ROUNDING = 1e-9


def tool_of(model: Any) -> str | None:
    packages = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    return next((package for package in packages if package in _TOOLS), None)


def from_model(model: Any) -> Problem:
    """Return the constraints of a Pyomo, PuLP, linopy, CVXPY, COBRApy, highspy or gurobipy model.

    Names are kept, and each family of constraints is a group. The members of a conflict, and the
    moves of a repair, have the model's own objects as their `source`. A linear objective is kept;
    of any other, only the domain. Every question also takes such a model in place of a problem.

    Raises
    ------
    ValueError
        If a constraint is not linear. The message names it.
    """
    return converted(model)


def converted(model: Any, linear_part: bool = False) -> Problem:
    """With `linear_part`, constraints that are not linear are left out, and not refused."""
    if (tool := tool_of(model)) is None:
        raise TypeError(
            "from_model takes a model of Pyomo, PuLP, linopy, CVXPY, COBRApy, highspy or gurobipy; "
            f"got {type(model).__name__}"
        )
    if tool == "pypsa":
        raise TypeError("a PyPSA network is not a model: pass network.optimize.create_model()")
    convert = partial(importlib.import_module(f"linfeas_gpu.io._models.from_{tool}").convert, model)
    found = convert()
    if found.left_out and not linear_part:
        raise found.left_out[0]
    groups = found.groups
    names = found.model.row_names
    if not groups:
        groups = {
            k: rows for k, rows in stems(names, np.arange(len(names))).items() if len(rows) > 1
        }
    problem, origin = uncrossed(
        **found.model._asdict(),
        notes=[LOST_OBJECTIVE_NOTE] * found.has_lost_objective
        + [LINEAR_PART_NOTE] * bool(found.left_out),
        groups={name: np.asarray(rows, np.int64) for name, rows in groups.items()},
    )

    def source(kind: str, position: int) -> Any:
        kind, position = origin(kind, position)
        return (found.row_source if kind == "row" else found.column_source)(position)

    problem._source = source
    problem._apply = partial(applied, convert, origin)
    problem._definitions = found.definitions
    problem._left_out = str(found.left_out[0]) if found.left_out else ""
    return _without_rounding(problem)


def _without_rounding(problem: Problem) -> Problem:
    """A row of constants, such as ``0.1 + 0.2 == 0.3``, holds if only rounding is against it."""
    is_constant = np.diff(problem.A.indptr) == 0
    lower, upper = (
        np.where(is_constant & (abs(side) <= _ROUNDING), 0.0, side)
        for side in (problem.lower, problem.upper)
    )
    return problem.replace(b=upper, lower=lower) if is_constant.any() else problem


def as_problem(given: Any, question: str) -> Problem:
    problem = from_model(given) if tool_of(given) else given
    if not isinstance(problem, Problem):
        raise TypeError(f"{question} takes a Problem or a model; got {type(given).__name__}")
    return problem
