"""A few rows of a system, copied out as a system of their own. Every rank holds all of them."""

from __future__ import annotations

import math
from dataclasses import replace

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.operators.dense import DenseOperator
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.objective import Objective
from linfeas_gpu._engine.system import System


class AllRows:
    """The block of every row, which is the system itself."""

    def __init__(self, system: System) -> None:
        self.system = system

    def part(self, of_whole: Array) -> Array:
        return of_whole

    def whole(self, of_part: Array) -> Array:
        return of_part


class Block(AllRows):
    def __init__(self, whole: System, keep: Array) -> None:
        A = whole.operator
        space = whole.space
        xp = whole.xp
        self._whole = whole
        self.keep = keep
        self._indices = space.flatnonzero(keep)
        rows = Rows(*(self.part(v) for v in whole.rows[:3]))
        first = A.team.joined(space.full(self._indices.shape[0], 0.0))[1]
        #: Each of the whole's rows' place here plus 1, or 0.
        places = xp.cumulative_sum(xp.astype(keep, self._indices.dtype)) + first
        self._places = xp.where(keep, places, xp.zeros_like(places))
        operator = A.copy_rows(self._indices) or by_products(A, self._indices)
        operator.team = A.team.replicated()
        operator.precision = A.precision
        super().__init__(replace(whole, operator=operator, rows=rows))

    def part(self, of_whole: Array) -> Array:
        return self._whole.operator.team.joined(self._whole.xp.take(of_whole, self._indices))[0]

    def whole(self, of_part: Array) -> Array:
        """Spread a vector over this rank's rows, with zeros outside the block."""
        xp = self._whole.xp
        return xp.take(xp.concat([self._whole.space.full(1, 0.0), of_part]), self._places)

    def places_in(self, other: Block) -> Array:
        xp = self._whole.xp
        return xp.astype(self.part(xp.astype(other._places, xp.float64)), self._places.dtype)


def by_products(A: Operator, indices: Array) -> DenseOperator:
    """Reveal rows of a matrix that is not stored, a product for each."""
    space = A.space
    xp = A.space.xp
    all_rows = A.space.arange(A.shape[0])
    units = (xp.astype(all_rows == indices[k], xp.float64) for k in range(indices.shape[0]))
    rows = [A.rmatvec(unit) for unit in units]
    return DenseOperator(space, xp.stack(rows) if rows else space.full((0, A.shape[1]), 0.0))


def dense_rows(A: Operator, indices: Array | None = None) -> Array:
    """Return some rows, or all, as a float64 matrix."""
    indices = A.space.arange(A.shape[0]) if indices is None else indices
    part = A.copy_rows(indices)
    stored = None if part is None else part.dense_entries()
    return by_products(A, indices).A if stored is None else stored


def with_row(A: Operator, row: Array) -> Operator | None:
    """Return A with one more row, or None if A is split or not stored."""
    if A.is_split:
        return None
    if A.has_csr:
        from scipy import sparse

        below = sparse.csr_array(A.space.to_host(row)[None])
        return A.from_host_csr(sparse.vstack([A.host_csr(), below], format="csr"))
    if (dense := A.dense_entries()) is None:
        return None
    return DenseOperator(A.space, A.space.xp.concat([dense, row[None, :]]))


def highest(system: System, scores: Array, count: int) -> Array:
    """Return the mask of about `count` rows with the highest finite scores, among all ranks."""
    xp = system.xp
    team = system.operator.team
    best = xp.sort(team.joined(xp.sort(-scores)[: min(count, scores.shape[0])])[0])
    last = -best[min(count, best.shape[0]) - 1]
    tied = (scores == last) & (scores > -math.inf)
    return (scores > last) | (tied & (xp.cumulative_sum(xp.astype(tied, xp.float64)) <= count))


def excess(system: System, objective: Objective, x: Array, t: float) -> Array:
    """Return by what distance x is past each row, or minus its slack."""
    lower, upper, unit, _ = system.rows
    system.count_sweep()
    activity = system.operator.matvec(x)
    under = (lower - activity) * unit
    over = (activity - upper) * unit
    if objective.rates is not None:
        under = under + t * objective.rates[0].rows
        over = over + t * objective.rates[1].rows
    return system.xp.maximum(under, over)
