"""A problem as the methods see it: on one device, in float64, with its row norms known."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from linfeas_gpu._device.matrix.box import Box
from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows, Sweeper, signed_distances
from linfeas_gpu._device.place.space import EPSILON, Array, Space
from linfeas_gpu._device.services.fusion import Fuser, first_where, fuser_in, fuser_of
from linfeas_gpu._engine.log import Tally
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.sizes
_SHORT_LINE = 30  # entries in a row or a column, on average


class Counted(NamedTuple):
    """A quota: sides for the rows of a mask, of which so many may be let off."""

    rows: Array
    lower: Array
    upper: Array
    allowed: int


def _count_bounded(xp: Any, lo: Array, hi: Array) -> tuple[Array]:
    return (xp.count((abs(lo) < math.inf) | (abs(hi) < math.inf)),)


def _count_zeros(xp: Any, values: Array) -> tuple[Array]:
    return (xp.count(values == 0),)


def _opened(xp: Any, norms: Array, kept: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    dropped = norms == 0 if kept is None else (norms == 0) & (kept == 0)
    return xp.where(dropped, -math.inf, lower), xp.where(dropped, math.inf, upper)


def _longest_and_furthest(xp: Any, lower: Array, upper: Array, unit: Array) -> tuple[Array, Array]:
    """Return the largest row norm, and the largest distance from the origin to a row."""
    return xp.largest(1 / unit), xp.largest(xp.maximum(xp.maximum(lower, -upper) * unit, 0.0))


def holds_float32(space: Space, lo: Array, hi: Array) -> bool:
    """Tell whether there is a float32 between each pair of bounds."""
    xp = space.xp
    lo = space.asarray(lo)
    hi = space.asarray(hi)
    (middle,) = fuser_in(space)(_middle, lo, hi)
    nearest = xp.astype(xp.astype(middle, xp.float32), xp.float64)
    return first_where(space, _is_outside_finite, nearest, lo, hi) is None


def _middle(xp: Any, lo: Array, hi: Array) -> tuple[Array]:
    return (lo / 2 + hi / 2,)


def _is_outside_finite(xp: Any, x: Array, lo: Array, hi: Array) -> Array:
    return (hi - lo < math.inf) & ((x < lo) | (x > hi))


@dataclass
class System:
    """``rows.lower <= A x <= rows.upper, lo <= x <= hi``.

    A zero row has an inverse norm of 1, so that its violation, if any, counts as it stands.
    """

    operator: Operator
    rows: Rows
    lo: Array
    hi: Array
    tol: float
    single: bool = False  # whether x goes back to the caller as float32
    certifiable: bool = True  # false if rmatvec is not the transpose of matvec
    #: The verdict holds a point to these too. Methods see them through `quotas.chosen`.
    quotas: tuple[Counted, ...] = ()
    #: What stands for a length of 1. It is less only where all the data is far below that.
    unit_length: float = 1.0
    presolves: bool = True
    watched: bool = False  # whether a callback or an iteration limit may take any point
    resumed: bool = False  # whether the start is an answer to a similar problem
    tally: Tally = field(default_factory=Tally)
    share: float = field(default=1.0, init=False)  # of the rows, in the working set

    @property
    def space(self) -> Space:
        return self.operator.space

    @property
    def xp(self) -> Any:
        return self.operator.space.xp

    @cached_property
    def sweeper(self) -> Sweeper:
        return self.operator.sweeper(self.rows)

    @cached_property
    def fuse(self) -> Fuser:
        """Runs elementwise formulas on this system's vectors."""
        return fuser_of(self.operator)

    @cached_property
    def bounded(self) -> bool:
        return self.space.read(*self.fuse(_count_bounded, self.lo, self.hi))[0] > 0

    @cached_property
    def two_sided(self) -> bool:
        both = self.xp.isfinite(self.rows.lower) & self.xp.isfinite(self.rows.upper)
        return self.count_rows(both) > 0

    @property
    def resolution(self) -> float:
        """The machine epsilon of the point that the caller gets."""
        return 2.0**-23 if self.single else EPSILON

    @cached_property
    def goal(self) -> float:
        """A distance within which every row also holds in its own units."""
        return self.tol / max(1.0, self._extremes[0])

    @cached_property
    def reach(self) -> float:
        """A distance beyond which no point is feasible, however large a row's side."""
        return max(self.tol / self.operator.norm_doubt, 1e-15 * self._extremes[1])

    @cached_property
    def _extremes(self) -> list[float]:
        A = self.operator
        return A.team.read(*map(A.team.maximum, self.fuse(_longest_and_furthest, *self.rows[:3])))

    def own_masses(self) -> Array:
        """Return the masses that weigh each row by the stricter of the verdict's two tests."""
        xp = self.xp
        lower, upper, unit, _ = self.rows
        one = self.space.zero + 1
        side = xp.maximum(xp.minimum(abs(lower), abs(upper)), one)
        return xp.maximum(1 / (unit * side), one) ** 2

    @cached_property
    def sweep_cost(self) -> float:
        """A rough time for one iteration of descent. It steers scheduling."""
        A = self.operator
        elements = 10 * A.total_rows + 40 * A.shape[1]
        return A.team.rates.price(entries=A.entries, elements=elements, launches=10, waits=1)

    @property
    def lines(self) -> int:
        """How many rows and columns there are, on all ranks together."""
        return self.operator.total_rows + self.operator.shape[1]

    @property
    def small(self) -> bool:
        """Whether an iteration's time goes on calls more than on arithmetic, even on a CPU."""
        A = self.operator
        return A.entries + 7 * A.total_rows + 27 * A.shape[1] < _TUNED.small

    @cached_property
    def is_sparse_model(self) -> bool:
        """Tell a sparse model with equations, or few rows for its variables, from a tall system."""
        A = self.operator
        rows = self.rows
        p, n = A.shape
        per_line = A.entries / max(1, p + n)
        is_sparse = A.has_csr and per_line <= _TUNED.most_entries_per_line
        if not is_sparse or A.entries < _TUNED.fewest_sparse_entries:
            return False
        # A scan or a dose plan can be wide too, but it has longer lines and a larger factor.
        is_wide = 5 * p < n if per_line > _SHORT_LINE else p < 2 * n
        is_wide &= A.entries < 1e6 + 5 * (p + n)
        return is_wide or self.count_rows(rows.lower == rows.upper) > 0.05 * min(p, n)

    def count_sweep(self) -> None:
        self.tally.spend(self.sweep_cost * max(self.share, 0.03), sweeps=1)

    def allowance(self) -> Array:
        """How far the verdict lets each row give, in its own units, for a unit of tol."""
        return 1 / (self.rows.inverse_norms * self.xp.sqrt(self.own_masses()))

    def shares(self) -> Array | None:
        """Over MPI, weigh the variables and then the rows so that the ranks' sums add up."""
        if not self.operator.is_split:
            return None
        p, n = self.operator.shape
        ranks = len(self.operator.team.gathered(0))
        return self.xp.concat([self.space.full(n, 1 / ranks), self.space.full(p, 1.0)])

    def narrow(self, reach: float) -> float:
        """Sweep only the rows that last had less slack than `reach`; return their share."""
        self.share = min(self.sweeper.narrow(reach) / self.operator.total_rows, 0.999)
        return self.share

    def widen(self) -> None:
        self.sweeper.widen()
        self.share = 1.0

    def count_rows(self, mask: Array) -> int:
        return int(self.operator.team.read(self.operator.team.total(self.space.count(mask)))[0])

    @cached_property
    def box(self) -> Box:
        return self.operator.box(self.lo, self.hi, self.bounded)

    def project(self, x: Array) -> Array:
        return self.box.project(x)

    def distances(self, x: Array) -> Array:
        return signed_distances(self.operator, self.rows, x)

    def without_zero_rows(self, norms: Array, kept: Array | None) -> System:
        """Return the system in which zero rows have no sides, except where `kept` is not 0."""
        A = self.operator
        if not A.team.read(A.team.total(*self.fuse(_count_zeros, norms)))[0]:
            return self
        lower, upper = self.fuse(_opened, norms, kept, *self.rows[:2])
        return replace(self, rows=Rows(lower, upper, self.rows.inverse_norms))

    def without(self, dropped: Array) -> System:
        """Return the system in which the rows of the mask have no sides."""
        xp = self.xp
        lower, upper, inverse_norms, _ = self.rows
        lower = xp.where(dropped, -math.inf, lower)
        upper = xp.where(dropped, math.inf, upper)
        return replace(self, rows=Rows(lower, upper, inverse_norms))

    def subsystem(self, keep: Array) -> Subsystem:
        """Return the system of the rows in the mask `keep`, with the same bounds."""
        lower, upper, inverse_norms, _ = self.rows
        copy = self.operator.submatrix(keep)
        if copy is None:
            return Subsystem(self.without(~keep), self)
        operator, columns = copy
        rows = Rows(lower[keep], upper[keep], inverse_norms[keep])
        part = replace(self, operator=operator, rows=rows, lo=self.lo[columns], hi=self.hi[columns])
        return Subsystem(part, self, keep, columns)


@dataclass
class Subsystem:
    """Some rows of a system. If they were copied out, masks say where they came from."""

    system: System
    whole: System
    rows: Array | None = None
    columns: Array | None = None

    def point(self, x: Array) -> Array:
        return x if self.columns is None else x[self.columns]

    def weights(self, y: Array) -> Array:
        return y if self.rows is None else y[self.rows]

    def whole_weights(self, y: Array) -> Array:
        if self.rows is None:
            return y
        whole = self.whole.space.full(self.whole.operator.shape[0], 0.0)
        whole[self.rows] = y
        return whole
