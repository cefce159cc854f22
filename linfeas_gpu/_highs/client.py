"""Puts programs to HiGHS, and brings its proposals back to the caller's units."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

from linfeas_gpu._device.place.child import ChildFailed, Children
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._highs.program import Program, Scaled


class Proposed(NamedTuple):
    """What HiGHS says of a program. None of it has been checked."""

    is_optimal: bool = False
    is_refuted: bool = False
    x: Array = None
    y: Array = None
    ray: Array = None
    bound: float = -math.inf  # from branch and bound

    @classmethod
    def of(cls, found: dict[str, Any], scaled: Scaled) -> Proposed:
        factors = {"x": scaled.columns, "y": scaled.rows * scaled.cost, "ray": scaled.columns}
        vectors = {name: found[name] * factor for name, factor in factors.items() if name in found}
        is_refuted = scaled.is_faithful and found["status"] == "kInfeasible"
        bound = found["bound"] * scaled.cost if scaled.is_faithful else -math.inf
        return cls(found["status"] == "kOptimal", is_refuted, **vectors, bound=bound)


class Highs(Children):
    """Within this context one process serves every program."""

    def __init__(self, memory_limit: float = math.inf) -> None:
        super().__init__(str(Path(__file__).with_name("jobs.py")), memory_limit)

    def solve(self, program: Program, as_given: bool = False, **options: Any) -> Proposed:
        """If HiGHS crashes, it has proposed nothing."""
        scaled = Scaled(program, as_given)
        try:
            (found,) = self.call("solve", scaled.arrays, options)
        except ChildFailed:
            return Proposed()
        return Proposed.of(found, scaled)
