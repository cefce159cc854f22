"""`from_model`: from a modelling tool's model to a problem."""

import importlib
from typing import Any

import numpy as np

from linfeas_gpu._records.crossed import uncrossed
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.shares import stems
from linfeas_gpu.io._records import INTEGER_NOTE, OBJECTIVE_NOTE

_TOOLS = ("pyomo", "pulp", "linopy", "cvxpy", "cobra", "highspy", "gurobipy", "pypsa")


def tool_of(model: Any) -> str | None:
    packages = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    return next((package for package in packages if package in _TOOLS), None)


def from_model(model: Any) -> Problem:
    """Return the constraints of a Pyomo, PuLP, linopy, CVXPY, COBRApy, highspy or gurobipy model.

    Names are kept, and each family of constraints is a group. The members of a conflict, and the
    moves of a repair, have the model's own objects as their `source`. The objective is ignored,
    and integrality is relaxed. Every question also takes such a model in place of a problem.

    Raises
    ------
    ValueError
        If a constraint is not linear. The message names it.
    """
    if (tool := tool_of(model)) is None:
        raise TypeError(
            "from_model takes a model of Pyomo, PuLP, linopy, CVXPY, COBRApy, highspy or gurobipy; "
            f"got {type(model).__name__}"
        )
    if tool == "pypsa":
        raise TypeError("a PyPSA network is not a model: pass network.optimize.create_model()")
    found = importlib.import_module(f"linfeas_gpu.io._models.from_{tool}").convert(model)
    groups = found.groups
    names = found.model.row_names
    if not groups:
        groups = {
            k: rows for k, rows in stems(names, np.arange(len(names))).items() if len(rows) > 1
        }
    return uncrossed(
        lambda kind, i: (found.row_source if kind == "row" else found.column_source)(i),
        **found.model._asdict(),
        notes=[OBJECTIVE_NOTE] + [INTEGER_NOTE] * found.integer,
        groups={name: np.asarray(rows, np.int64) for name, rows in groups.items()},
    )


def as_problem(given: Any, question: str, convex: bool = False) -> Problem:
    problem = from_model(given) if tool_of(given) else given
    if not isinstance(problem, Problem):
        raise TypeError(f"{question} takes a Problem or a model; got {type(given).__name__}")
    if convex and problem.quotas:
        raise ValueError(f"{question} cannot take a problem with quotas, which is not convex")
    return problem
