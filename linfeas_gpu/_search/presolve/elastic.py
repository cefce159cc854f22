"""A repair in which few ends may move, as a linear program with a variable for each shift."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.objective import PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._highs.program import Program

_FEW = 0.05  # of the rows and variables. With more, the shifts leave presolve little to remove.


def has_few_soft_ends(system: System, prices: PerMember) -> bool:
    counts = system.space.read(*(system.space.count(system.xp.isfinite(v)) for v in prices))
    return sum(counts) <= _FEW * system.lines


def elastic(system: System, prices: PerMember) -> tuple[System, Array]:
    """Return the system and its cost. The first rows and variables are the given system's."""
    space = system.space
    ends = map(space.to_host, (*system.rows[:2], system.lo, system.hi))
    of_rows = space.to_host(prices.rows * system.rows.inverse_norms)
    program = Program(system.operator.host_csr(), *ends)
    program = program.elastic(of_rows, space.to_host(prices.bounds))
    A = system.operator.from_host_csr(program.A.astype(np.float64))
    lower, upper, lo, hi, cost = map(space.asarray, program[1:6])
    norms = A.row_norms()
    rows = Rows(lower, upper, 1 / space.xp.where(norms > 0, norms, 1.0))
    return replace(system, operator=A, rows=rows, lo=lo, hi=hi, single=False), cost
