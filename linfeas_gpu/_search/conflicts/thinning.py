"""Drops the light rows of a certificate, for as long as that is cheap."""

from __future__ import annotations

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.block import Block
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate
from linfeas_gpu._search.certificates.farkas import polished
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.newton.deciding_rows import step_cost
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.certificates
_READABLE_ROWS = 20  # A certificate with no more is not thinned.
_THINNING_SHARE = 0.3  # Of the work so far, that a smaller conflict is worth.


def thinned(system: System, y: Array, x: Array) -> Array:
    """Return a certificate on the heavy rows of y, if one comes for a part of the work so far."""
    A = system.operator
    tally = system.tally
    unit = system.rows.inverse_norms
    size = abs(y) / unit
    rows = system.count_rows(y != 0)
    tried = 0
    limit = (1 + _THINNING_SHARE) * tally.work + 5 * system.sweep_cost
    heaviest = A.team.maximum(system.space.largest(size))
    for cut in _TUNED.thinning_cuts if rows > _READABLE_ROWS else ():
        count = system.count_rows(keep := size > cut * heaviest)
        if count > 0.7 * rows or tally.work + step_cost(system, count, few=False) > limit:
            break
        if count > 1.3 * tried:
            tally.enter("thinning")
            block = Block(system, keep)
            tried = count
            found = polished(block.system, NewtonSystems(block.system), block.part(y / unit), x)
            if found is not None and check_certificate(system, block.whole(found) * unit, x).proved:
                return block.whole(found) * unit
    return y
