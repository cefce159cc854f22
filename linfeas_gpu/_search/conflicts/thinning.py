"""Drops the light rows of a certificate, for as long as that is cheap."""

from __future__ import annotations

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate
from linfeas_gpu._search.certificates.farkas import polished
from linfeas_gpu._search.newton.deciding_rows import step_cost
from linfeas_gpu._search.newton_systems import NewtonSystems

_READABLE = 20  # rows
_CUTS = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)  # beside the heaviest row
_SHARE_OF_WORK = 0.3


def thinned(system: System, y: Array, x: Array) -> Array:
    """Return a certificate on the heavy rows of y, if one comes for a part of the work so far."""
    A, tally, unit = system.operator, system.tally, system.rows.inverse_norms
    size, rows, tried = abs(y) / unit, system.count_rows(y != 0), 0
    limit = (1 + _SHARE_OF_WORK) * tally.work + 5 * system.sweep_cost
    heaviest = A.maximum(system.space.largest(size))
    for cut in _CUTS if rows > _READABLE else ():
        count = system.count_rows(keep := size > cut * heaviest)
        if count > 0.7 * rows or tally.work + step_cost(system, count, few=False) > limit:
            break
        if count > 1.3 * tried:
            tally.enter("thinning")
            block, tried = Block(system, keep), count
            found = polished(block.system, NewtonSystems(block.system), block.part(y / unit), x)
            if found is not None and check_certificate(system, block.whole(found) * unit, x).proved:
                return block.whole(found) * unit
    return y
