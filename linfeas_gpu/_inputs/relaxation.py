"""The relaxation parameter omega_k."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterator, Sequence, Sized
from typing import Any

Relaxation = float | Sequence[float] | Callable[[int], float]


def checked_relaxation(relaxation: Any, allow_two: bool) -> Relaxation:
    """Return a number, a tuple or a function, with every value that is known yet in range."""
    if callable(relaxation):
        function: Callable[[int], float] = relaxation
        return function
    if not isinstance(relaxation, Sized | Iterator) or getattr(relaxation, "ndim", 1) == 0:
        return _in_range("relaxation", relaxation, allow_two)
    if isinstance(relaxation, str | Iterator) or not len(relaxation):
        raise ValueError(
            "relaxation must be a number, a non-empty sequence or a function of the iteration; "
            f"got {relaxation!r}"
        )
    values: Any = relaxation
    return tuple(_in_range(f"relaxation[{k}]", values[k], allow_two) for k in range(len(values)))


def schedule(relaxation: Relaxation, allow_two: bool) -> Iterator[float]:
    """Yield omega_0, omega_1, ... The last value of a sequence goes on for ever."""
    if callable(relaxation):
        return (_in_range(f"relaxation({k})", relaxation(k), allow_two) for k in itertools.count())
    values = relaxation if isinstance(relaxation, Sequence) else (relaxation,)
    return itertools.chain(values, itertools.repeat(values[-1]))


def _in_range(name: str, value: Any, allow_two: bool) -> float:
    if not isinstance(value, numbers.Real) and getattr(value, "ndim", None) != 0:
        raise TypeError(f"{name} must be a number; got {value!r}")
    omega = float(value)
    if not (0 < omega < 2 or (allow_two and omega == 2)):
        raise ValueError(f"{name} must lie in (0, 2{']' if allow_two else ')'}; got {omega}")
    return omega
