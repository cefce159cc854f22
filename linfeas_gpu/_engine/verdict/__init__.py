"""The judge, which stands between a method and a verdict. No claim is made without it.

It serves single answers, batches with a leading axis, and `verify`.
"""

from linfeas_gpu._engine.verdict.certificates import (
    Refutation,
    bound_weights,
    check_certificate,
    zero_row_conflict,
)
from linfeas_gpu._engine.verdict.points import (
    Checked,
    as_returned,
    check_by_products,
    check_point,
    check_points,
)
from linfeas_gpu._engine.verdict.tolerances import CANCELLATION

__all__ = [
    "CANCELLATION",
    "Checked",
    "Refutation",
    "as_returned",
    "bound_weights",
    "check_by_products",
    "check_certificate",
    "check_point",
    "check_points",
    "zero_row_conflict",
]
