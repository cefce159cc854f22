"""Direct steps for many projections onto a small polytope, and for fits, which are projections too.

The members are the unit rows, and then the variables that have a bound.
"""

import math

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.sequential import OffersSequentialLoops
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.batched.cases import Cases, dots
from linfeas_gpu._search.batched.interior_point import nearest_points
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.batches
_MOST_POSITIONS = 2_000_000  # Of the dense copy that direct steps need.
_WORST_CONDITION = 1e13  # of a fit's matrix with unit columns


def is_small(system: System) -> bool:
    A = system.operator
    p, n = system.operator.shape
    return (
        n <= _TUNED.most_variables
        and p * n <= _MOST_POSITIONS
        and not A.is_split
        and system.certifiable
    )


class Projection:
    """With a `basis`, distances are measured between the u of ``x = basis @ u``."""

    def __init__(self, system: System, count: int, basis: Array | None = None) -> None:
        A = system.operator
        space = system.space
        xp = system.xp
        self._system = system
        self._basis = basis
        self._bounded = space.flatnonzero(xp.isfinite(system.lo) | xp.isfinite(system.hi))
        M = xp.concat([dense_rows(A), xp.take(space.identity(A.shape[1]), self._bounded, axis=0)])
        M = M if basis is None else M @ basis
        lengths = xp.sqrt(xp.sum(M * M, axis=1))
        self._unit = 1 / xp.where(lengths > 0, lengths, 1.0)
        self.M = M * self._unit[:, None]
        size = M.shape[0] * M.shape[1]
        self._compiled = A.projector(count * size) if isinstance(A, OffersSequentialLoops) else None
        #: About how many numbers a case holds while it is being worked on.
        self.footprint = 8 * sum(M.shape) + (0 if self._compiled else size + M.shape[1] ** 2)

    def ends(self, cases: Cases) -> list[Array]:
        xp = self._system.xp
        system = self._system
        both = (
            (cases.lower, xp.take(system.lo, self._bounded)),
            (cases.upper, xp.take(system.hi, self._bounded)),
        )
        return [
            self._unit
            * xp.concat([rows, xp.broadcast_to(own, (rows.shape[0], own.shape[0]))], axis=1)
            for rows, own in both
        ]

    def nearest(self, cases: Cases, points: Array) -> tuple[Array, Array]:
        """Return the nearest points and the members' multipliers, none of them checked."""
        if not self.M.shape[0]:
            return points, points[:, :0]
        if self._compiled is not None:
            return self._compiled(self.M, *self.ends(cases), points)  # type: ignore[call-arg]
        return nearest_points(self._system, self.M, self.ends(cases), points)

    def of_rows(self, y: Array) -> Array:
        """Return the rows' part of the multipliers, in the caller's scaling."""
        return (y * self._unit)[:, : self._system.operator.shape[0]]


class Fit:
    """With ``W = Q R``, the best fit of W x to d is the projection of ``Q^T d``, in ``u = R x``."""

    def __init__(self, system: System, count: int, W: Array, Q: Array, basis: Array) -> None:
        self._W = W
        self._system = system
        self._Q = Q
        self._basis = basis
        self.projection = Projection(system, count, basis)

    @classmethod
    def if_well_posed(cls, system: System, count: int, W: Array) -> "Fit | None":
        xp = system.xp
        p, n = W.shape
        lengths = xp.sqrt(xp.sum(W * W, axis=0))
        if p < n or not is_small(system) or system.space.first(~(lengths > 0)) is not None:
            return None
        U, values, Vt = xp.linalg.svd(W / lengths, full_matrices=False)
        if not float(values[0]) < _WORST_CONDITION * float(values[-1]):
            return None
        return cls(system, count, W, U, Vt.T / values / lengths[:, None])

    def fitted(self, cases: Cases, d: Array) -> tuple[Array, Array]:
        """Return each fit, and whether it meets the conditions for the best."""
        system = self._system
        xp = self._system.xp
        projection = self.projection
        points = d @ self._Q
        u, y = projection.nearest(cases, points)
        x = cases.returned(u @ self._basis.T)
        low, high = projection.ends(cases)
        off = u - points + y @ projection.M
        activity = u @ projection.M.T
        slack = xp.where(y > 0, high - activity, xp.where(y < 0, activity - low, 0.0))
        past = system.space.positive_part(xp.maximum(activity - high, low - activity))
        size = dots(system, points, points) + dots(system, u, u)
        near = dots(system, off, off) + dots(system, past, past) <= 1e-20 * size
        best = near & (dots(system, abs(y), abs(slack)) <= 1e-12 * size) & (size < math.inf)
        # With a badly conditioned W, the way back from u may lose the fit.
        fitted = u @ self._Q.T
        lost = (u @ self._basis.T) @ self._W.T - fitted
        allowed = 1e-8 * dots(system, fitted - d, fitted - d) + 1e-20 * size
        best = best & (dots(system, lost, lost) <= allowed)
        return x, best
