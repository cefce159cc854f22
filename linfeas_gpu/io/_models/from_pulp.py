"""PuLP. It has no families, so rows are grouped by the stems of their names."""

import warnings
from typing import Any

from linfeas_gpu.io._models.common import Builder, Converted, not_linear


def convert(model: Any) -> Converted:
    if not hasattr(model, "constraints"):
        raise TypeError(f"a PuLP LpProblem is needed; got a {type(model).__name__}")
    for name in (*model.sos1, *model.sos2):
        raise not_linear(name, "special ordered set")
    builder = Builder(lambda v: (v.name, v.lowBound, v.upBound, v.cat != "Continuous"))
    with warnings.catch_warnings():  # Unnamed constraints have their names only in the mapping.
        warnings.simplefilter("ignore", DeprecationWarning)
        constraints = list(model.constraints.items())
    for name, row in constraints:
        ends = (None if row.sense == sense else 0.0 - row.constant for sense in (-1, 1))
        builder.row(row, name, (row.keys(), row.values()), *ends)
    for variable in model.objective or ():
        builder.column(variable)
    return builder.finished(model.name, {})
