"""What the child process runs. This file imports nothing of the package.

A program is a dictionary of arrays. Multipliers have our signs: positive for an upper side.
"""

from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np

_ANSWERS = ("kOptimal", "kUnbounded")
_kept: dict[str, Any] = {}  # the model of `start`, for `ends`


def _model(program: dict[str, Any], options: dict[str, Any]) -> Any:
    model = highspy.Highs()
    limits = {"small_matrix_value": 1e-12, "large_matrix_value": 1e20}
    for name, value in ({"output_flag": False} | limits | options).items():
        model.setOptionValue(name, value)
    lp = highspy.HighsLp()
    lp.num_row_ = len(program["lower"])
    lp.num_col_ = len(program["lo"])
    lp.col_cost_ = program["cost"]
    lp.row_lower_ = program["lower"]
    lp.row_upper_ = program["upper"]
    lp.col_lower_ = program["lo"]
    lp.col_upper_ = program["hi"]
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_ = program["indptr"]
    lp.a_matrix_.index_ = program["indices"]
    lp.a_matrix_.value_ = program["data"]
    if program["whole"].any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[each] for each in program["whole"].tolist()]
    if model.passModel(lp) == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the model")
    return model


def _run(model: Any) -> str:
    model.run()
    return str(model.getModelStatus().name)


def _found(model: Any, status: str) -> dict[str, Any]:
    solution = model.getSolution()
    info = model.getInfo()
    found = {"status": status, "bound": info.mip_dual_bound}
    if status in _ANSWERS or info.primal_solution_status == highspy.kSolutionStatusFeasible:
        found["x"] = np.array(solution.col_value)
    if solution.dual_valid:
        found["y"] = -np.array(solution.row_dual)
    if status == "kUnbounded":
        found["ray"] = np.array(model.getPrimalRay()[2])
    return found


def solve(program: dict[str, Any], options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    model = _model(program, options)
    yield _found(model, _run(model))


def start(program: dict[str, Any], options: dict[str, Any], careful: bool) -> Iterator[Any]:
    """Find a first basis, from which the primal simplex method takes one cost after another."""
    model = _model(program, options)
    _kept.update(model=model if _run(model) == "kOptimal" else None, careful=careful)
    model.setOptionValue("simplex_strategy", 4)
    model.setOptionValue("presolve", "off")
    if not careful:  # Most ends are a pivot or two away, and undoing this takes more.
        model.setOptionValue("primal_simplex_bound_perturbation_multiplier", 0.0)
    size = len(program["lower"]) + len(program["lo"])
    model.setOptionValue("simplex_iteration_limit", 1000 + 10 * size)
    yield from ()


def ends(costs: list[tuple[Any, Any, Any, float]]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Minimise each sparse cost, unless the last point has taken it to its floor.

    Updated factors gather errors, so a careful run factors each final basis afresh.
    """
    model = _kept["model"]
    x = None
    for key, columns, cost, floor in costs if model is not None else ():
        if x is not None and cost @ x[columns] <= floor:
            continue
        scale = abs(cost).max(initial=0) or 1.0
        model.changeColsCost(len(columns), columns, cost / scale)
        status = _run(model)
        if _kept["careful"] or status not in _ANSWERS:
            basis = model.getBasis()
            model.clearSolver()
            model.setBasis(basis)
            status = _run(model)
        if status in _ANSWERS:
            found = _found(model, status)
            x = found["x"]
            yield key, found | {"y": scale * found.get("y", np.zeros(model.getNumRow()))}
        model.changeColsCost(len(columns), columns, 0 * cost)
