"""The methods by name."""

from __future__ import annotations

from typing import Any

from linfeas_gpu._engine.method import Method
from linfeas_gpu.methods._auto import Auto
from linfeas_gpu.methods._cimmino import Cimmino
from linfeas_gpu.methods._extrapolated import Extrapolated
from linfeas_gpu.methods._richardson import Richardson

METHODS: dict[str, Method] = {
    method._name: method for method in (Auto(), Cimmino(), Richardson(), Extrapolated())
}


def checked_method(method: Any) -> Method:
    if isinstance(method, Cimmino | Richardson):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    known = ", ".join(map(repr, METHODS))
    raise ValueError(f"method must be {known}, Cimmino(...) or Richardson(...); got {method!r}")


def shared_settings(method: Method) -> dict[str, object]:
    """Return what must be the same of a method on every MPI rank."""
    relaxation = getattr(method, "relaxation", None)
    return {
        "method": method._name,
        "relaxation": "a function" if callable(relaxation) else relaxation,
        "M (given or not)": getattr(method, "M", None) is not None,
    }
