"""Upper bounds that rows imply, as ``x_1 + ... + x_k <= 1`` does for binaries.

Each one costs a Newton step as much as any inequality, and bends the central path for nothing.
"""

from __future__ import annotations

import numpy as np

from linfeas_gpu._device.place.rates import HOST_RATES
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System


def without_implied_bounds(system: System) -> Array:
    """Return the upper bounds, with infinity for those that a row and the lower bounds imply.

    Only rows whose entries have one sign are used, so no dropped bound rests on another.
    """
    A = system.operator.host_csr()
    system.tally.spend(HOST_RATES.price(elements=10 * A.nnz))
    lower, upper, lo, hi = map(system.space.to_host, (*system.rows[:2], system.lo, system.hi))
    filled = np.flatnonzero(np.diff(A.indptr))
    is_positive = np.minimum.reduceat(A.data, A.indptr[filled]) > 0
    is_negative = np.maximum.reduceat(A.data, A.indptr[filled]) < 0
    at_lo = (A @ lo)[filled]
    room = np.where(is_positive, upper[filled] - at_lo, at_lo - lower[filled])
    usable = (is_positive | is_negative) & np.isfinite(room)

    rows = A[filled[usable]]
    most_rise = np.repeat(room[usable], np.diff(rows.indptr)) / abs(rows.data)
    is_implied = np.zeros(len(hi), bool)
    is_implied[rows.indices[most_rise <= (hi - lo)[rows.indices]]] = True
    return system.space.asarray(np.where(is_implied & (lo < hi), np.inf, hi))
