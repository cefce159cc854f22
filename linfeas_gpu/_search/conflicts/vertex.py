"""Moves a certificate to a vertex of the set of certificates.

The ends that a certificate uses have linearly dependent normals. At a vertex that dependency is the
only one, so without any one member the rest are independent and can all be met: the conflict is
irreducible.
"""

from __future__ import annotations

import math

from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import EPSILON, Array, Space
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._engine.objective import Objective, PerMember
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.farkas import polished
from linfeas_gpu._search.linear_systems.newton_systems import NewtonSystems
from linfeas_gpu._search.newton.mehrotra import interior_point
from linfeas_gpu._search.newton.starting_point import Start

_LARGEST_DENSE = 2**24  # entries
_LARGEST_ORDER = 2500
# Singular values of the conflict's rows, weighted and with unit columns: rounding lies below the
# first, and above the second a direction is surely no dependency.
_NULL, _SURE = 1e-11, 1e-9
_FEW = 4  # seeming dependencies, up to which they may be due to the weights' range alone
_PANEL = 48  # dependencies that are followed one by one, before the rest are updated at once
_CLOSED = 1e-8  # the duality gap at which a path has told the weights that vanish from the rest


def towards_vertex(system: System, x: Array, seed: int) -> Array | None:
    """Return a certificate, for unit rows, that maximises a random linear function.

    It is the multiplier of loosening all ends at once, each at its own rate. Newton steps find it
    for a conflict of any size, though they may leave a few members too many.
    """
    space = system.space
    xp = system.xp
    p, n = system.operator.shape
    rates = PerMember(*(xp.exp(space.random(size, seed) / 2) for size in (n, p)))
    systems = NewtonSystems(system)
    last = None
    for last in interior_point(system, systems, Objective(rates=(rates, rates)), Start(x, 0.0)):
        if last.t < 0 and max(last.gap / -last.t, last.infeasibility) < _CLOSED:
            break
    if last is None or not last.t < 0:
        return None
    slack = abs(last.t) * rates.rows * abs(last.y) / last.gap
    # A weight that stays has ``y * slack = mu`` with a slack far below |t|; one that goes, not.
    for y in (xp.where(slack > 1, last.y, 0.0), last.y):
        if (found := polished(system, systems, y, x)) is not None:
            return found
    return None


class Dependencies:
    """The ways in which a certificate's weights can change, as fractions of themselves."""

    def __init__(self, system: System, y: Array, bounds: Array) -> None:
        """y is for unit rows and has no zero; `bounds` holds the bounds' weights."""
        A = system.operator
        xp = system.xp
        self._system = system
        self._y = y
        self._used = bounds != 0
        system.tally.spend(A.team.rates.price(flops=30 * A.shape[0] ** 2 * max(A.shape)))
        rows = dense_rows(A)
        self._terms = terms = rows * (y * system.rows.inverse_norms)[:, None]
        self._norms = xp.sqrt(system.space.full(y.shape[0], 1.0) @ (terms * terms))
        open_ = system.space.flatnonzero(~self._used & (self._norms > 0))
        B = xp.take(terms, open_, axis=1) / xp.take(self._norms, open_)
        # A light row would pass for a dependency of its own, so each is given unit length.
        lengths = xp.sqrt(xp.sum(B * B, axis=1))
        lengths = xp.where(lengths > 0, lengths, 1.0)
        B = B / lengths[:, None]
        if B.shape[1] > B.shape[0]:
            B = xp.linalg.qr(B.T)[1].T
        elif not B.shape[1]:
            B = system.space.full((B.shape[0], 1), 0.0)
        U, values, _ = xp.linalg.svd(B)
        null, unsure = (B.shape[0] - int(system.space.count(values > v)) for v in (_NULL, _SURE))
        self.unique = unsure <= 1 or (
            unsure <= _FEW and _one_dependency(system.space, xp.take(rows, open_, axis=1))
        )
        #: The rows whose weight is no more than rounding. Each hides among the others' terms.
        shares = xp.max(abs(terms) / xp.where(self._norms > 0, self._norms, 1.0), axis=1)
        idle = (abs(U[:, -1]) < _NULL * xp.max(abs(U[:, -1]))) & (lengths > _SURE) & (unsure == 1)
        self.spare = ((shares < _SURE) & (self._norms @ self._norms > 0)) | idle
        slight = self._used & (abs(bounds) < _SURE * self._norms)
        if self.unique and 0 < (rank := B.shape[0] - 1) <= values.shape[0]:
            # A slight bound is needed if what is left in the open columns cannot account for it.
            left = xp.sqrt(xp.sum((lengths @ B) ** 2)) + 4 * EPSILON
            carried = (U[:, :rank] / values[:rank]).T @ (terms / lengths[:, None])
            slight = slight & ~(abs(bounds) > 10 * left * xp.sqrt(xp.sum(carried**2, axis=0)))
        self.unique &= not bool(xp.any(self.spare) | xp.any(slight))
        self._basis = xp.linalg.qr(U[:, B.shape[0] - max(null, 1) :] / lengths[:, None])[0]

    @property
    def single(self) -> bool:
        """Whether there is no other way to follow."""
        return bool(self._basis.shape[1] == 1)

    @staticmethod
    def affordable(system: System) -> bool:
        p, n = system.operator.shape
        return p <= _LARGEST_ORDER and p * n <= _LARGEST_DENSE

    def purified(self, seed: int, share: float = 1.0) -> Array | None:
        """Follow a share of the dependencies, each until a weight is zero. None if there is one."""
        system = self._system
        basis = self._basis
        y = self._y
        space = system.space
        xp = system.xp
        lower, upper, unit, _ = system.rows
        if self.single:
            return None
        z = xp.sum(self._terms, axis=0)
        used = space.flatnonzero(self._used)
        of_bounds = xp.take(self._terms, used, axis=1)
        members = xp.concat([basis, (of_bounds / xp.take(z, used)).T @ basis])
        limits = y * unit * xp.where(y > 0, upper, lower)
        floors = xp.take(z * xp.where(z > 0, system.lo, system.hi), used)
        gains = xp.concat([-limits, floors])  # what each member adds to the gap
        kept = space.full(members.shape[0], 1.0)
        for left in range(math.ceil(share * (basis.shape[1] - 1)), 0, -_PANEL):
            poll()
            width = min(left, _PANEL) + 1
            mix = xp.reshape(space.random(basis.shape[1] * width, seed + left), (-1, width))
            kept, zeroed = _followed(space, members @ mix, gains, kept, seed)
            if len(zeroed) < width - 1:
                break
            pivots = xp.linalg.qr(xp.stack([members[k, :] for k in zeroed], axis=1))[0]
            members = members - (members @ pivots) @ pivots.T
        return y * kept[: y.shape[0]]


def _one_dependency(space: Space, B: Array) -> bool:
    """Test the rank in equilibrated units. Scaling changes no rank, but can show it better."""
    xp = space.xp
    if B.shape[1] < max(1, B.shape[0] - 1):
        return False
    for axis in (1, 0) * 10:
        B = space.ratio(B, xp.sqrt(xp.sum(B * B, axis=axis, keepdims=True)))
    return bool(space.count(xp.linalg.svd(B, full_matrices=False)[1] > _SURE) >= B.shape[0] - 1)


def _followed(
    space: Space, ways: Array, gains: Array, kept: Array, seed: int
) -> tuple[Array, list[int]]:
    """Take a weight to zero along all but one of the ways. Return the weights, and which."""
    xp = space.xp
    zeroed = []
    for step in range(ways.shape[1] - 1):
        # A dependency that leaves the gap as it is; the shorter way to a zero keeps it tame.
        move = ways @ space.random(ways.shape[1], seed + step)
        move = move - kept * (gains @ move) / (gains @ kept)
        rates = space.ratio(move, kept)
        k = int(xp.argmax(abs(rates)))
        if not 1e-9 < abs(float(rates[k])) < math.inf:
            break
        kept = kept - move / rates[k]
        kept = xp.where((space.arange(kept.shape[0]) == k) | (kept < 1e-12), 0.0, kept)
        pivot = ways[k, :]
        ways = ways - (ways @ pivot)[:, None] * (pivot / (pivot @ pivot))
        zeroed.append(k)
    return kept, zeroed
