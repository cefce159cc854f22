"""The options that every question takes, checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from linfeas_gpu._inputs import checks
from linfeas_gpu._records.problem import Problem
from linfeas_gpu._records.result import State


@dataclass(frozen=True)
class Options:
    tol: float
    margin: float
    max_iter: int | None
    time_limit: float
    callback: Callable[[State], object] | None
    memory_limit: float = math.inf

    @classmethod
    def checked(
        cls,
        problem: Problem,
        tol: Any,
        margin: Any,
        max_iter: Any,
        time_limit: Any,
        callback: Any,
        memory_limit: Any = None,
    ) -> Options:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable; got {callback!r}")
        margin = checks.non_negative("margin", margin)
        if tol is None:
            tol = min(1e-4 if checks.is_single(problem.A) else 1e-6, margin / 100 or math.inf)
        time_limit = math.inf if time_limit is None else time_limit
        return cls(
            checks.non_negative("tol", tol),
            margin,
            None if max_iter is None else checks.count("max_iter", max_iter),
            checks.non_negative("time_limit", time_limit, infinite=True),
            callback,
            checks.non_negative(
                "memory_limit", math.inf if memory_limit is None else memory_limit, True
            ),
        )
