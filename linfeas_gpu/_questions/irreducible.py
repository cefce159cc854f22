"""Shrinks a conflict until no member can be left out: a deletion filter."""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._device.clock import Stop
from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Rows
from linfeas_gpu._engine.system import System
from linfeas_gpu._engine.verdict import check_certificate, check_point
from linfeas_gpu._records.conflict import bound_weights
from linfeas_gpu._search.schedule import decide


def shrink(system: System, y: Array, x: Array) -> tuple[Array, bool]:
    """Return a certificate with fewer members, and whether each was shown to be needed.

    Members are tried lightest first, in batches that grow while leaving them out succeeds.
    """
    xp, p = system.xp, system.operator.shape[0]
    proved, batch = True, 1
    try:
        weights = _weights(system, y)
        settled = xp.zeros_like(weights, dtype=xp.bool)
        while True:
            open_ = (weights != 0) & ~settled
            (count,) = system.operator.read(system.space.count(open_))
            if not count:
                return y, proved
            batch = min(batch, int(count))
            rank = xp.argsort(xp.argsort(xp.where(open_, abs(weights), math.inf)))
            tried = rank < batch
            # Were the tolerance above the conflict's depth, the rest would seem feasible anyway.
            depth = check_certificate(system, y, x).gap / float(xp.sum(abs(weights)))
            smaller, feasible = _without(system, xp.where(tried, 0.0, weights), x, p, depth / 10)
            if smaller is not None:
                y, weights, batch = smaller, _weights(system, smaller), 2 * batch
            elif batch > 1:
                batch //= 2
            else:
                settled, proved = settled | tried, proved and feasible
    except (Stop, KeyboardInterrupt):
        return y, False


def _weights(system: System, y: Array) -> Array:
    """Return the rows' weights and then the bounds'. Positive means an upper end."""
    return system.xp.concat([y / system.rows.inverse_norms, bound_weights(system, y)])


def _without(
    system: System, weights: Array, x: Array, p: int, tol: float
) -> tuple[Array | None, bool]:
    """Solve the ends that `weights` uses. Return a smaller certificate, or whether they hold."""
    xp, rows = system.xp, system.rows
    low = xp.where(weights < 0, xp.concat([rows.lower, system.lo]), -math.inf)
    high = xp.where(weights > 0, xp.concat([rows.upper, system.hi]), math.inf)
    if not system.count_rows(weights[:p] != 0):
        return None, True
    relaxed = replace(
        system,
        rows=Rows(low[:p], high[:p], rows.inverse_norms),
        lo=low[p:],
        hi=high[p:],
        tol=min(max(system.tol, 1e-9), tol),
        single=False,
    )
    part = relaxed.subsystem(weights[:p] != 0)
    end = decide(part.system, part.point(x))
    if end is None:
        return None, False
    if end.certificate is None:
        return None, check_point(part.system, end.x).feasible
    y = part.whole_weights(end.certificate)
    within = not bool(xp.any((_weights(system, y) != 0) & (weights == 0)))
    return (y if within and check_certificate(system, y, x).proved else None), False
