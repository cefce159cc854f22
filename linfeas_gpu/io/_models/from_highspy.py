"""highspy: a `Highs` with a model in it."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import highspy
import numpy as np

from linfeas_gpu.io._models.common import Change, Converted, not_linear
from linfeas_gpu.io._records import Model, objective_of

_KNOWN = ("kContinuous", "kInteger", "kImplicitInteger")


def _names(given: list[str], size: int, unnamed: str) -> list[str]:
    return [(k < len(given) and given[k]) or unnamed.format(k) for k in range(size)]


def convert(model: Any) -> Converted:
    from scipy import sparse

    if not hasattr(model, "getLp"):
        raise TypeError(f"a highspy.Highs is needed; got a {type(model).__name__}")
    lp = model.getLp()
    matrix = lp.a_matrix_
    p, n = (lp.num_row_, lp.num_col_)
    rows = _names(lp.row_names_, p, "row {}")
    columns = _names(lp.col_names_, n, "x[{}]")
    kinds = [kind.name for kind in lp.integrality_]
    for name in (columns[j] for j, kind in enumerate(kinds) if kind not in _KNOWN):
        raise not_linear(name, "semi-continuous variable")
    layout = sparse.csc_array if matrix.format_.name == "kColwise" else sparse.csr_array
    A = sparse.csr_array(layout((matrix.value_, matrix.index_, matrix.start_), (p, n), float))
    sides = np.array(lp.row_upper_), np.array(lp.row_lower_)
    bounds = np.c_[lp.col_lower_, lp.col_upper_]
    whole = np.array(kinds) != "kContinuous" if kinds else None
    cost = np.array(lp.col_cost_)
    is_lost = model.getHessianNumNz() or model.getNumLinearObjectives() or np.isinf(cost).any()
    objective = None if is_lost else objective_of(cost, lp.sense_.name == "kMaximize", lp.offset_)

    def edit(changes: Sequence[Change], undo: ExitStack) -> None:
        for change in changes:
            set_ends = model.changeRowBounds if change.kind == "row" else model.changeColBounds
            undo.callback(set_ends, change.position, *change.old)
            set_ends(change.position, *change.new)

    return Converted(
        Model(A, *sides, bounds, rows, columns, lp.model_name_, whole, objective),
        {},
        lambda i: highspy.highs_cons(i, model),
        lambda j: highspy.highs_var(j, model),
        edit,
        has_lost_objective=bool(is_lost),
    )
