"""The methods by name."""

from __future__ import annotations

import dataclasses
from typing import Any

from linfeas_gpu._engine.proposals import Method
from linfeas_gpu._inputs.home import Home
from linfeas_gpu._inputs.per_row import Named
from linfeas_gpu.methods._auto import Auto
from linfeas_gpu.methods._block_iterative import BlockIterative
from linfeas_gpu.methods._cimmino import Cimmino
from linfeas_gpu.methods._extrapolated import Extrapolated
from linfeas_gpu.methods._kaczmarz import Kaczmarz
from linfeas_gpu.methods._motzkin import MostViolated
from linfeas_gpu.methods._own import OwnMethod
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
    MostViolated(),
    Pdhg(),
]
METHODS = {method._name: method for method in _DEFAULTS}
METHODS |= {"art": METHODS["kaczmarz"], "sirt": METHODS["sart"], "agmon": METHODS["motzkin"]}


def checked_method(method: Any, home: Home) -> Method:
    if callable(method) and not isinstance(method, type):
        return OwnMethod(method, home)
    if isinstance(method, Cimmino | Richardson | Kaczmarz | BlockIterative):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    known = ", ".join(map(repr, METHODS))
    classes = "Cimmino(...), Richardson(...), Kaczmarz(...), BlockIterative(...) or a function"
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


def label_of(method: Method) -> str:
    """Return a method's name, with the settings that are not its defaults."""
    if isinstance(method, OwnMethod) or not dataclasses.is_dataclass(method):
        return method._name
    settings = []
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        is_simple = isinstance(value, int | float | str)
        if value is not field.default and not (is_simple and value == field.default):
            shown = f"{value:g}" if isinstance(value, float) else value if is_simple else "given"
            settings += [f"{field.name}={shown}"] * (not field.name.startswith("_"))
    is_named = any(method is each for each in _DEFAULTS)
    return method._name + f" ({', '.join(settings)})" * bool(settings and not is_named)
