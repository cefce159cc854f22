"""A linear objective, as a caller may give one."""

import math
from typing import Any

from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._inputs.labels import Labels


def checked_objective(given: Any, n: int, columns: Labels) -> tuple[Array, Any, float] | None:
    """Return the cost on the host, the sense and the constant."""
    if given is None:
        return None
    has_sense = isinstance(given, tuple) and len(given) > 1 and isinstance(given[1], str)
    cost, sense, constant = (*given, 0.0)[:3] if has_sense else (given, "minimize", 0.0)
    if sense not in ("minimize", "maximize"):
        raise ValueError(f"an objective's sense is 'minimize' or 'maximize'; got {sense!r}")
    if not math.isfinite(constant):
        raise ValueError(f"an objective's constant must be finite; got {constant!r}")
    cost = to_host(columns.aligned("objective", cost))
    cost = checks.finite_vector("objective", cost, n, HOST, "column")
    return checks.frozen(cost.copy()), sense, float(constant)
