"""What the functions of `batch` return."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._show.cards import Card, Shown, counted

_LISTED = 8


class Batch(Shown):
    """The answers to many cases. ``many[k]`` is the ordinary answer to one, with its proof.

    Attributes
    ----------
    x
        A row for each case, in the caller's array type.
    success, status
        For each case, as NumPy arrays: whether it is solved or optimal, and its status as text.
    seconds, backend
        The time for all of them, and where they ran.
    """

    def __init__(
        self, x: Array, status: Array, case: Callable[[int], Any], seconds: float, backend: str
    ) -> None:
        self.x = x
        self.status = status
        self._case = case
        self.seconds = seconds
        self.backend = backend
        #: For projections that all have one: the multipliers, with a row for each case.
        self._multipliers: Callable[[], Array] = tuple
        self.success: Array = (status == "feasible") | (status == "optimal")

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, k: int) -> Any:
        return self._case(range(len(self))[k])

    def __iter__(self) -> Iterator[Any]:
        return map(self._case, range(len(self)))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_case": list(self).__getitem__, "_multipliers": tuple}

    def _card(self) -> Card:
        counts = Counter(self.status.tolist())
        facts = {}
        for status in ("infeasible", "undecided"):
            if counts[status]:
                first = np.flatnonzero(self.status == status)[:_LISTED].tolist()
                facts[status] = f"cases {', '.join(map(str, first))}" + ", ..." * (
                    counts[status] > _LISTED
                )
        worst = next(iter([*reversed(facts), *counts, "feasible"]))
        facts["time"] = f"{self.seconds:.3g} s, on {self.backend}"
        summary = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        return Card(worst, f"{counted(len(self), 'case')}: {summary}.", facts, {})
