"""A preconditioner for tall systems with correlated columns, from a sample of the rows."""

from __future__ import annotations
import os
from linfeas_gpu._cholesky import inverse_of
from linfeas_gpu._system import System
from linfeas_gpu.methods._curvature import Preconditioner

_ROWS_PER_VARIABLE = int(os.environ.get("WHITE", 0))


def whitening(system: System) -> Preconditioner | None:
    operator = system.operator
    p, n = operator.total_rows, operator.shape[1]
    if not _ROWS_PER_VARIABLE or n > 300: return None
    gram = operator.gram(system.rows.inverse_norms, max(1, p // (_ROWS_PER_VARIABLE * n)))
    return None if gram is None else inverse_of(operator, gram, 1e-8)
