"""A head start for tall systems: steps on one block of rows at a time."""

from __future__ import annotations

import os
from collections.abc import Iterator

from linfeas_gpu._space import Array
from linfeas_gpu._system import System
from linfeas_gpu.methods._curvature import Preconditioner
from linfeas_gpu.methods._method import Iterate

_MOST_BLOCKS = int(os.environ.get("BLOCKS", 32))
_OMEGA = float(os.environ.get("OMEGA", 1.3))
_PASSES = int(os.environ.get("PASSES", 2))


def block_count(system: System) -> int:
    """Return how many blocks can each have about as many rows as there are variables."""
    p, n = system.operator.total_rows, system.operator.shape[1]
    count = min(_MOST_BLOCKS, int(float(os.environ.get("TALL", 1)) * p // n), system.operator.entries // 400_000)
    return count if system.sweeper.partial and count >= 4 else 0


def block_passes(system: System, x: Array, P: Preconditioner | None) -> Iterator[Iterate]:
    count = block_count(system)
    for _ in range(_PASSES):
        system.tally.sweeps += 1
        F = C = 0
        for index in range(count):
            sweep = system.sweeper.block(x, index, count)
            g = sweep.gradient
            if system.bounded:
                g = g * system.movable(x, g)
            Pg = g if P is None else P(g)
            squares, length, distance, violated = system.operator.read(sweep.squares, g @ Pg, sweep.distance, sweep.count)
            F += squares / 2; C += violated
            if length > 0:
                x = system.project(x - _OMEGA * squares / length * Pg)
        if os.environ.get("DEBUG"): print("  pass", F, squares / 2 * count, C)
        yield Iterate(x, distance, complete=False)
