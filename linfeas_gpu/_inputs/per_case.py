"""Arguments that have a row for each case of a batch. They are converted a chunk at a time."""

import math
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array, Space
from linfeas_gpu._inputs import checks
from linfeas_gpu._inputs.labels import Labels, is_labelled


class PerCase:
    """Sides have an `absent` value, and anything else must be finite. A vector serves all cases."""

    def __init__(
        self, name: str, given: Any, labels: Labels, size: int, absent: float | None = None
    ) -> None:
        if is_labelled(given):
            given = np.asarray(labels.aligned(name, given.T)).T
        elif not hasattr(given, "shape"):
            given = np.array(given, object)
            given[np.equal(given, None)] = math.nan if absent is None else absent  # type: ignore[call-overload]
        self._name = name
        self._given = given
        self._size = size
        self._absent = absent
        shape = tuple(given.shape)
        if len(shape) > 2 or (shape and shape[-1] != size):
            raise ValueError(
                f"{name} must have the shape (cases, {size}), a row for each case; got {shape}"
            )
        self.count: int | None = shape[0] if len(shape) == 2 else None

    def chunk(self, first: int, last: int, space: Space) -> Array:
        given = self._given if self.count is None else self._given[first:last, :]
        xp = space.xp
        values = checks.real_array(self._name, given, space)
        values = (
            xp.reshape(values + space.full(self._size, 0.0), (1, self._size))
            if self.count is None
            else values
        )
        bad = ~xp.isfinite(values) if self._absent is None else xp.isnan(values)
        if (place := space.first(xp.reshape(bad, (-1,)))) is not None:
            case = "" if self.count is None else f"{first + place // self._size}, "
            what = "NaN or infinite" if self._absent is None else "NaN"
            raise ValueError(f"{self._name}[{case}{place % self._size}] is {what}")
        if self._absent is None:
            return values
        huge = abs(values) >= checks.INFINITY
        return xp.where(huge, xp.where(huge, values, 1.0) * math.inf, values)


def count_of(arguments: dict[str, PerCase]) -> int:
    counts = {name: each.count for name, each in arguments.items() if each.count is not None}
    if not counts:
        raise ValueError(
            f"a batch needs cases: one of {', '.join(arguments)} must be 2-D, a row a case"
        )
    if len(set(counts.values())) > 1:
        raise ValueError(
            "the numbers of cases differ: " + ", ".join(f"{k} has {n}" for k, n in counts.items())
        )
    return max(counts.values())
