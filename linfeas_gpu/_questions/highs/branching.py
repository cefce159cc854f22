"""Decides systems with whole numbers. HiGHS branches and bounds, and our verdict checks its points.

HiGHS calls a number whole within a tolerance, which a big-M row can magnify. So a point counts only
after rounding. If it then fails, we branch on the variable that was furthest from whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._questions.highs.runner import Arrays, Runner
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.highs
#: Takes a system whose whole variables are fixed, and a start. Gives a checked solution, or None.
Completion = Callable[[Arrays, Array], Array | None]
# Heuristics that only pay when there is an objective, or that take long to set up.
_QUICK = {"mip_heuristic_run_feasibility_jump": False, "mip_detect_symmetry": False}


class Decided(NamedTuple):
    """If neither holds, it is not known."""

    x: Array | None = None
    is_refuted: bool = False


class Brancher:
    def __init__(self, runner: Runner, system: Arrays, whole: Array, complete: Completion) -> None:
        self._runner = runner
        self.system = system
        self.whole = whole
        self._complete = complete

    def _part(self, rows: Array) -> tuple[Arrays, Array]:
        """Return the system of these rows, on the variables that they have."""
        A, lower, upper, lo, hi = self.system
        A = A[rows]
        used = np.bincount(A.indices, minlength=len(lo)) > 0
        columns = np.flatnonzero(
            used | (self.whole & (np.ceil(lo) > hi)) | (np.arange(len(lo)) == 0)
        )
        return Arrays(A[:, columns], lower[rows], upper[rows], lo[columns], hi[columns]), columns

    def is_refuted(self, rows: Array, whole: Array | None = None, **options: Any) -> bool:
        """Take HiGHS's word, either way. It serves to steer a search whose result is checked."""
        part, columns = self._part(rows)
        whole = self.whole if whole is None else whole
        model = self._runner.model(part, whole=whole[columns], **_QUICK | options)
        return self._runner.solved(model) == "kInfeasible"

    def decided(self, rows: Array, **options: Any) -> Decided:
        part, columns = self._part(rows)
        whole = self.whole[columns]
        weights = np.sqrt(part.A.multiply(part.A).sum(axis=0))
        waiting = [part]
        is_sure = True
        for _ in range(_TUNED.most_leaks):
            if not waiting:
                return Decided(is_refuted=is_sure)
            node = waiting.pop()
            model = self._runner.model(node, whole=whole, **_QUICK | options)
            if (status := self._runner.solved(model)) != "kOptimal":
                is_sure &= status == "kInfeasible"
                continue
            found = np.array(model.getSolution().col_value)
            rounded = np.where(whole, found.round() + 0.0, found)
            fixed = node._replace(
                lo=np.where(whole, rounded, node.lo), hi=np.where(whole, rounded, node.hi)
            )
            within = bool(np.all((node.lo <= fixed.lo) & (fixed.hi <= node.hi)))
            if within and (x := self._complete(fixed, rounded)) is not None:
                return Decided(self._with_the_rest(x, columns))
            leaks = abs(found - rounded) * (weights + 1) * (node.lo < node.hi)
            is_sure &= bool(leaks.any())
            waiting += _branches(node, int(leaks.argmax()), rounded) if leaks.any() else []
        return Decided()

    def _with_the_rest(self, x: Array, columns: Array) -> Array:
        lo, hi = self.system.lo, self.system.hi
        full = np.where(self.whole, np.clip(0.0, np.ceil(lo), np.floor(hi)), np.clip(0.0, lo, hi))
        full[columns] = x
        return full


def _branches(node: Arrays, j: int, rounded: Array) -> list[Arrays]:
    """Part the values of one variable into those below its rounded value, those above, and that."""
    value = rounded[j]
    nodes = []
    for low, high in ((-math.inf, value - 1), (value + 1, math.inf), (value, value)):
        lo, hi = node.lo.copy(), node.hi.copy()
        lo[j], hi[j] = max(lo[j], low), min(hi[j], high)
        if lo[j] <= hi[j]:
            nodes.append(node._replace(lo=lo, hi=hi))
    return nodes
