"""gurobipy. Pending changes are applied first, as Gurobi does before it solves or writes."""

from typing import Any

import numpy as np

from linfeas_gpu.io._models.common import Converted, not_linear, sides
from linfeas_gpu.io._records import Model


def convert(model: Any) -> Converted:
    from scipy import sparse

    if not hasattr(model, "getA"):
        raise TypeError(f"a gurobipy Model is needed; got a {type(model).__name__}")
    model.update()
    others = [c.QCName for c in model.getQConstrs()] + [
        c.GenConstrName for c in model.getGenConstrs()
    ]
    for name in others + ["special ordered set"] * model.NumSOS:
        raise not_linear(name or "without a name")
    rows = model.getConstrs()
    columns = model.getVars()
    names, kinds, lo, hi = (model.getAttr(k, columns) for k in ("VarName", "VType", "LB", "UB"))
    for name in (name for name, kind in zip(names, kinds, strict=True) if kind in "SN"):
        raise not_linear(name, "semi-continuous variable")
    bounds = np.c_[lo, hi]
    binary = np.array(kinds) == "B"
    bounds[binary] = np.c_[np.maximum(lo, 0), np.minimum(hi, 1)][binary]
    row_names, senses, values = (model.getAttr(k, rows) for k in ("ConstrName", "Sense", "RHS"))
    A = sparse.csr_array(model.getA() if rows else (0, len(columns)), dtype=np.float64)
    found = Model(A, *sides(senses, values), bounds, row_names, names, model.ModelName)
    return Converted(found, {}, rows.__getitem__, columns.__getitem__, set(kinds) != {"C"})
