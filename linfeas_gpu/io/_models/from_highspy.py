"""highspy: a `Highs` with a model in it."""

from typing import Any

import highspy
import numpy as np

from linfeas_gpu.io._models.common import Converted, not_linear
from linfeas_gpu.io._records import Model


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
    for name in (columns[j] for j, kind in enumerate(kinds) if kind.startswith("kSemi")):
        raise not_linear(name, "semi-continuous variable")
    layout = sparse.csc_array if matrix.format_.name == "kColwise" else sparse.csr_array
    A = sparse.csr_array(layout((matrix.value_, matrix.index_, matrix.start_), (p, n), float))
    sides = np.array(lp.row_upper_), np.array(lp.row_lower_)
    return Converted(
        Model(A, *sides, np.c_[lp.col_lower_, lp.col_upper_], rows, columns, lp.model_name_),
        {},
        lambda i: highspy.highs_cons(i, model),
        lambda j: highspy.highs_var(j, model),
        any(kind != "kContinuous" for kind in kinds),
    )
