"""The methods by name."""

from __future__ import annotations

from typing import Any

from linfeas_gpu._engine.proposals import Method
from linfeas_gpu._inputs.per_row import Named
from linfeas_gpu.methods._auto import Auto
from linfeas_gpu.methods._block_iterative import BlockIterative
from linfeas_gpu.methods._cimmino import Cimmino
from linfeas_gpu.methods._extrapolated import Extrapolated
from linfeas_gpu.methods._kaczmarz import Kaczmarz
from linfeas_gpu.methods._pdhg import Pdhg
from linfeas_gpu.methods._richardson import Richardson

_SIMULTANEOUS = [BlockIterative(1, scheme) for scheme in ("landweber", "cav", "drop", "sart")]
_DEFAULTS: list[Method] = [
    Auto(),
    Cimmino(),
    Richardson(),
    Extrapolated(),
    *_SIMULTANEOUS,
    Kaczmarz(),
    Pdhg(),
]
METHODS = {method._name: method for method in _DEFAULTS}


def checked_method(method: Any) -> Method:
    if isinstance(method, Cimmino | Richardson | Kaczmarz | BlockIterative):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    known = ", ".join(map(repr, METHODS))
    classes = "Cimmino(...), Richardson(...), Kaczmarz(...) or BlockIterative(...)"
    raise ValueError(f"method must be {known}, {classes}; got {method!r}")


def for_problem(method: Method, problem: Named, has_quotas: bool) -> Method:
    if has_quotas and not isinstance(method, Auto):
        raise ValueError(f'method="{method._name}" cannot meet quotas: use method="auto"')
    return method._for(problem) if isinstance(method, BlockIterative) else method


def shared_settings(method: Method) -> dict[str, object]:
    """Return what must be the same of a method on every MPI rank."""
    relaxation = getattr(method, "relaxation", None)
    blocks = getattr(method, "blocks", 1)
    return {
        "method": method._name,
        "relaxation": "a function" if callable(relaxation) else relaxation,
        "the number of blocks": blocks if isinstance(blocks, int) else len(blocks),
        "M (given or not)": getattr(method, "M", None) is not None,
    }
