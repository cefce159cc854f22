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
from linfeas_gpu._highs.client import Highs, Proposed
from linfeas_gpu._highs.linear import stated
from linfeas_gpu._highs.program import Program
from linfeas_gpu._inputs.home import to_host
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.highs
_MOST_LEAKS = 64  # Branches of our own, on variables that are only nearly whole.
#: Takes a system whose whole variables are fixed, and a start. Gives a checked solution, or None.
Completion = Callable[[Program, Array], Array | None]
_SECOND_OPINION: dict[str, Any] = {"as_given": True, "presolve": "off", "mip_max_nodes": 2000}
# Heuristics that only pay when there is an objective, or that take long to set up.
_QUICK: dict[str, Any] = {"mip_heuristic_run_feasibility_jump": False, "mip_detect_symmetry": False}


class Decided(NamedTuple):
    """If neither holds, it is not known."""

    x: Array | None = None
    is_refuted: bool = False


def program_of(problem: Problem) -> Program:
    program = stated(to_host(problem.A), *map(to_host, problem._ends().values()))
    return program._replace(whole=problem.integrality)


def node_limit(program: Program) -> dict[str, Any]:
    """Branching on a variable with no bound need never end."""
    is_endless = (program.whole & np.isinf(program.hi - program.lo)).any()
    return {"mip_max_nodes": _TUNED.endless_nodes} if is_endless else {}


class Brancher:
    def __init__(self, highs: Highs, system: Program, complete: Completion) -> None:
        self._highs = highs
        self.system = system
        self.whole = system.whole
        self._complete = complete

    def _part(self, rows: Array, whole: Array) -> tuple[Program, Array]:
        """Return the system of these rows, on the variables that they have."""
        A, lower, upper, lo, hi, *_ = self.system
        A = A[rows]
        used = np.bincount(A.indices, minlength=len(lo)) > 0
        columns = np.flatnonzero(used | (whole & (np.ceil(lo) > hi)) | (np.arange(len(lo)) == 0))
        ends = lower[rows], upper[rows], lo[columns], hi[columns]
        return Program(A[:, columns], *ends, whole=whole[columns]), columns

    def _proposed(self, program: Program, **options: Any) -> Proposed:
        return self._highs.solve(program, **_QUICK | node_limit(program) | options)

    def is_refuted(self, rows: Array, whole: Array | None = None) -> bool:
        """Take HiGHS's word, either way. It serves to steer a search whose result is checked."""
        return self._proposed(
            self._part(rows, self.whole if whole is None else whole)[0]
        ).is_refuted

    def decided(self, rows: Array) -> Decided:
        """A refutation stands only if a run in other units, without presolve, finds no solution."""
        first = self._searched(rows)
        if first.x is not None:
            return first
        if not first.is_refuted:
            return self._searched(rows, as_given=True)
        second = self._searched(rows, **_SECOND_OPINION)
        return first if second.x is None else second

    def near(self, rows: Array, x: Array) -> Array | None:
        """Search briefly among the roundings of a solution of the relaxation (Berthold's RENS)."""
        part, columns = self._part(rows, self.whole)
        lo = np.where(part.whole, np.floor(x[columns] + _TUNED.nearly_whole), part.lo)
        hi = np.where(part.whole, np.ceil(x[columns] - _TUNED.nearly_whole), part.hi)
        part = part._replace(lo=np.maximum(lo, part.lo), hi=np.minimum(hi, part.hi))
        return self._branched(part, columns, mip_max_nodes=_TUNED.rounding_nodes).x

    def _searched(self, rows: Array, **options: Any) -> Decided:
        return self._branched(*self._part(rows, self.whole), **options)

    def _branched(self, part: Program, columns: Array, **options: Any) -> Decided:
        whole = part.whole
        weights = np.sqrt(part.A.multiply(part.A).sum(axis=0))
        waiting = [part]
        is_sure = True
        for _ in range(_MOST_LEAKS):
            if not waiting:
                return Decided(is_refuted=is_sure)
            node = waiting.pop()
            proposed = self._proposed(node, **options)
            if proposed.x is None:
                is_sure &= proposed.is_refuted
                continue
            rounded = np.where(whole, proposed.x.round() + 0.0, proposed.x)
            fixed = node._replace(
                lo=np.where(whole, rounded, node.lo), hi=np.where(whole, rounded, node.hi)
            )
            within = bool(np.all((node.lo <= fixed.lo) & (fixed.hi <= node.hi)))
            if within and (x := self._complete(fixed, rounded)) is not None:
                return Decided(self._with_the_rest(x, columns))
            leaks = abs(proposed.x - rounded) * (weights + 1) * (node.lo < node.hi)
            is_sure &= bool(leaks.any())
            waiting += _branches(node, int(leaks.argmax()), rounded) if leaks.any() else []
        return Decided()

    def _with_the_rest(self, x: Array, columns: Array) -> Array:
        lo, hi = self.system.lo, self.system.hi
        full = np.where(self.whole, np.clip(0.0, np.ceil(lo), np.floor(hi)), np.clip(0.0, lo, hi))
        full[columns] = x
        return full


def _branches(node: Program, j: int, rounded: Array) -> list[Program]:
    """Part the values of one variable into those below its rounded value, those above, and that."""
    value = rounded[j]
    nodes = []
    for low, high in ((-math.inf, value - 1), (value + 1, math.inf), (value, value)):
        lo, hi = node.lo.copy(), node.hi.copy()
        lo[j], hi[j] = max(lo[j], low), min(hi[j], high)
        if lo[j] <= hi[j]:
            nodes.append(node._replace(lo=lo, hi=hi))
    return nodes
