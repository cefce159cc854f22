"""Bound propagation: what each row's least and greatest activity imply for its variables.

Bound k is ``x[k // 2] >= ends[k]`` if k is even, and ``-x[k // 2] >= ends[k]`` if odd. Side r is
row ``r // 2``'s upper side if r is odd. Each bound remembers the last side that tightened it, and
running those deductions backwards turns a contradiction into a Farkas vector.

Derived bounds are rounded outwards, so two cross only if there is no solution. A slight crossing
is kept, and the variable left alone from then on: a big-M row may show it to be far from slight.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.place.csr import compressed
from linfeas_gpu._device.place.rates import HOST_RATES, Rates
from linfeas_gpu._device.place.space import Array, Space

ROUNDING = 1e-14  # of a row's terms
FAR = 100.0  # tolerances, by which a row must be out of reach to count as a contradiction
GAIN = 0.1  # tolerances, by which a bound must move, as a distance or in the row's units
_MOST_DENSE_ENTRIES = 1_000_000  # The long rows of a dense matrix seldom imply a bound.


class Propagator:
    """All rows at once, on the host. A backend's subclass may take them in turn, or elsewhere."""

    #: About how many products on the host a round is worth.
    sweeps = 60.0

    def __init__(self, space: Space, A: Any, ends: tuple[Array, ...], tol: float) -> None:
        """A is SciPy's CSR, and `ends` holds the rows' lower and upper sides and the bounds."""
        lower, upper, lo, hi = map(space.to_host, ends)
        self.space = space
        self.A = A
        self.tol = tol
        self.sides = np.c_[-lower, upper].ravel()
        self.ends = np.c_[lo, -hi].ravel()
        self.reasons, self.pivots = np.full(len(self.ends), -1), np.ones(len(self.ends))
        #: A side that cannot be reached, once there is one.
        self.refuted: int | None = None
        self._terms: tuple[Array, Array, Array] | None = None

    def price(self, rates: Rates) -> float:
        """Return the price of a round, for a matrix on a device with these rates."""
        return HOST_RATES.price(entries=self.sweeps * len(self.A.data), launches=10)

    def bounds(self) -> tuple[Array, Array]:
        return self.space.asarray(self.ends[0::2]), self.space.asarray(-self.ends[1::2])

    def _listed(self) -> tuple[Array, Array, Array]:
        """Return the side, the bound and the size of each term of each side that exists."""
        if self._terms is None:
            A = self.A
            rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
            bounds = 2 * A.indices.astype(np.intp) + (A.data < 0)
            sides = np.r_[2 * rows + 1, 2 * rows]
            sizes = np.tile(abs(A.data).astype(float), 2)
            kept = np.isfinite(self.sides[sides]) & (sizes > 0)
            self._terms = sides[kept], np.r_[bounds, bounds ^ 1][kept], sizes[kept]
        return self._terms

    def round(self) -> int:
        """Tighten by every row, and return how many bounds moved."""
        sides, bounds, sizes = self._listed()
        ends = self.ends
        count = len(self.sides)
        endless = np.isinf(least := sizes * ends[bounds])
        least[endless] = 0.0
        open_ = np.bincount(sides, endless, count)
        rounding = ROUNDING * (np.bincount(sides, abs(least), count) + abs(self.sides))
        slack = self.sides - np.bincount(sides, least, count) + rounding
        if len(short := np.flatnonzero((open_ == 0) & (slack < -FAR * self.tol))):
            self.refuted = int(short[0])
            return 0
        implied = -(slack[sides] + least) / sizes
        other = bounds ^ 1
        moves = (implied - ends[other]) * np.maximum(sizes, 1.0) > GAIN * self.tol
        moves = np.flatnonzero(moves & (open_[sides] == endless) & (ends[bounds] <= -ends[other]))
        np.maximum.at(ends, other[moves], implied[moves])
        moves = moves[ends[other[moves]] == implied[moves]]
        self.reasons[other[moves]], self.pivots[other[moves]] = sides[moves], sizes[moves]
        return len(moves)

    def certificates(self) -> Iterator[Array]:
        """Yield the weights of the sides as the deductions are undone, until none is left.

        Where deductions run in a circle that never happens, but the gap opens on the way.
        """
        sides, bounds, sizes = self._listed()
        added = np.zeros(len(self.sides))
        derived = self.reasons >= 0
        total = 0 * added
        own = np.zeros(len(self.ends))
        added[self.refuted] = 1.0
        while added.any():
            yield (total := total + added)
            weights = np.bincount(bounds, sizes * added[sides], len(own))
            # A side does not rest on the variable that it bounds.
            weights = np.where(derived & (weights - own > 1e-13 * weights), weights - own, 0.0)
            added[:] = np.bincount(
                self.reasons[derived], (weights / self.pivots)[derived], len(added)
            )
            own = weights[np.arange(len(own)) ^ 1]


class OffersPropagation(ABC):
    """An operator whose backend propagates faster than `Propagator` does."""

    @abstractmethod
    def propagator(self, ends: tuple[Array, ...], tol: float) -> Propagator | None: ...


def propagator_of(A: Operator, ends: tuple[Array, ...], tol: float) -> Propagator | None:
    """Return bound propagation from these sides and bounds, if the entries are at hand."""
    if isinstance(A, OffersPropagation):
        return A.propagator(ends, tol)
    return host_propagator(A, ends, tol)


def host_propagator(A: Operator, ends: tuple[Array, ...], tol: float) -> Propagator | None:
    if A.has_csr:
        return Propagator(A.space, A.host_csr(), ends, tol)
    if A.entries > _MOST_DENSE_ENTRIES or (dense := A.dense_entries()) is None:
        return None
    return Propagator(A.space, compressed(A.space.to_host(dense)), ends, tol)
