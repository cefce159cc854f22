"""The operator of a matrix whose rows are split over MPI ranks. It wraps any other operator."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

from linfeas_gpu._device.matrix.box import Box, Memory
from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows, Sweep, Sweeper
from linfeas_gpu._device.operators.dense import DenseOperator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._device.services.fusion import Fuser, OffersFusion, fuser_of
from linfeas_gpu._device.services.sliced_history import OffersSlicedHistory, SweepAt
from linfeas_gpu._engine.block import dense_rows
from linfeas_gpu._ranks.group import Ranks
from linfeas_gpu._ranks.history import SlicedMemory
from linfeas_gpu._ranks.team import RankTeam

T = TypeVar("T")

# Counting a working set would take a third collective call. It has about this many rows for
# each violated one.
_ROWS_PER_VIOLATED = 4


class SplitOperator(Operator, OffersFusion, OffersSlicedHistory):
    """`shape` and all p-vectors are this rank's own; n-vectors are the same on every rank."""

    is_split = True
    team: RankTeam

    def __init__(self, local: Operator, ranks: Ranks) -> None:
        self._local = local
        self._ranks = ranks
        mine = local.shape[0], local.entries, local.always_recheck, type(local).__name__
        rows, entries, rechecks, kinds = zip(*ranks.comm.allgather(mine), strict=True)
        super().__init__(local.space, local.shape, sum(entries))
        self._total_rows: int = sum(rows)
        self.always_recheck = any(rechecks)
        self._alike = len(set(kinds)) == 1
        self.team = RankTeam(self.space, ranks, ranks.comm.bcast(local.space.rates))

    def find_norms(self) -> None:
        """Take the row norms and test the adjoint, which row generation can do without."""
        local = self._local
        with self._ranks.together():
            self._norms = local.row_norms()
            adjoint = local.is_adjoint()
        everyone = self._ranks.comm.allgather((local.precision, local.norm_doubt, adjoint))
        precisions, doubts, adjoints = zip(*everyone, strict=True)
        self.precision = max(precisions)
        self.norm_doubt = max(doubts)
        self._adjoint: bool = all(adjoints)

    def locally(self, work: Callable[[], T], instead: Callable[[], T]) -> T:
        """Do local work. If it fails, go on with a stand-in until all ranks can raise."""
        try:
            return work()
        except Exception as error:
            if self._ranks.in_together:
                raise
            self._ranks.halt(error)
            return instead()

    def _vector(self, work: Callable[[], Array], axis: int) -> Array:
        return self.locally(work, lambda: self.space.full(self.shape[axis], 0.0))

    @property
    def total_rows(self) -> int:
        return self._total_rows

    @cached_property
    def fuser(self) -> Fuser:
        return fuser_of(self._local) if self._alike else Fuser(self.space)

    def matvec(self, x: Array) -> Array:
        return self._vector(lambda: self._local.matvec(x), 0)

    def rmatvec(self, y: Array) -> Array:
        return self.team.summed(self._vector(lambda: self._local.rmatvec(y), 1))

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if column_scale is None:
            return self._norms
        return self._vector(lambda: self._local.row_norms(column_scale), 0)

    def column_norms(self, row_scale: Array) -> Array:
        mine = self._vector(lambda: self._local.column_norms(row_scale), 1)
        return self.space.xp.sqrt(self.team.summed(mine * mine))

    def product_error(self, x: Array, product: Array) -> Array:
        return self._vector(lambda: self._local.product_error(x, product), 0)

    def absolute_product(self, x: Array) -> Array:
        return self._vector(lambda: self._local.absolute_product(x), 0)

    def absolute_column_sums(self, rows: Array, power: int) -> Array | None:
        mine = self.locally(lambda: self._local.absolute_column_sums(rows, power), lambda: None)
        return None if self.team.anywhere(mine is None) else self.team.summed(mine)

    def copy_rows(self, indices: Array) -> Operator:
        """Give every rank a dense copy of the rows that all ranks name."""
        space = self.space

        mine = partial(dense_rows, self._local, indices)
        nothing = partial(space.full, (indices.shape[0], self.shape[1]), 0.0)
        return DenseOperator(space, self.team.joined(self.locally(mine, nothing))[0])

    def row_values(self, i: int) -> tuple[Array, Array] | None:
        return self._local.row_values(i)

    def is_adjoint(self) -> bool:
        return self._adjoint

    def plain(self) -> Operator:
        twin = copy.copy(self)
        twin._local = self._local.plain() or self._local
        return twin

    def box(self, lo: Array, hi: Array, bounded: bool) -> Box:
        # Different code would round differently, and the ranks' copies of x would drift apart.
        return self._local.box(lo, hi, bounded) if self._alike else super().box(lo, hi, bounded)

    def sliced_history(self, box: Box, sweeper: Sweeper, pairs: int) -> tuple[Memory, SweepAt]:
        assert isinstance(sweeper, _SplitSweeper)
        own = self.team.own_slice(self.shape[1])
        part = Box(self.space, box.lo[own], box.hi[own], box.bounded)
        return SlicedMemory(self.team, part, pairs, self.shape[1]), sweeper.sweep_slice

    def sweeper(self, rows: Rows) -> Sweeper:
        with self.team.together():
            local = self._local.sweeper(rows)
        return _SplitSweeper(self, local)


class _SplitSweeper(Sweeper):
    def __init__(self, operator: SplitOperator, local: Sweeper) -> None:
        super().__init__(operator, local.rows)
        self._split = operator
        self._local = local
        self.partial = operator.team.anywhere(local.partial)
        self._violated = operator.space.zero

    def _own_rows(self, x: Array) -> tuple[Array, Array]:
        """Return this rank's gradient, and its scalars in a form that adds up over the ranks."""
        split = self._split
        xp = split.space.xp
        mine = split.locally(
            lambda: self._local.sweep(x), lambda: Sweep(xp.zeros_like(x), *[split.space.zero] * 4)
        )
        sums = xp.stack([mine.squares, mine.mass, mine.count])
        return mine.gradient, xp.concat([sums, split.team.in_own_slot(mine.distance)])

    def _completed(self, gradient: Array, sums: Array) -> Sweep:
        self._violated = sums[2]
        return Sweep(gradient, sums[0], sums[1], sums[2], self._split.space.xp.max(sums[3:]))

    def sweep(self, x: Array) -> Sweep:
        total = self._split.team.summed(*self._own_rows(x))
        return self._completed(total[: x.shape[0]], total[x.shape[0] :])

    def sweep_slice(self, x: Array) -> Sweep:
        """Sweep, and keep only this rank's slice of the gradient."""
        team = self._split.team
        gradient, sums = self._own_rows(x)
        sums = team.summed(sums)
        return self._completed(team.summed_slice(gradient), sums)

    def narrow(self, reach: float) -> int:
        if self._local.partial:
            self._local.narrow(reach)
        return max(1, _ROWS_PER_VIOLATED * int(self._violated))

    def widen(self) -> None:
        self._local.widen()
