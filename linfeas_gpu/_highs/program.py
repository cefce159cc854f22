"""A linear program on the host, and the scaled copy of it that HiGHS gets."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array

_ROUNDS = 8
# HiGHS drops entries near 1e-12, its tolerances blur those well above, and 1e20 is its infinity.
_SAFE_ENTRIES = 1e-8, 1e12
_LARGEST_END = 1e18


class Program(NamedTuple):
    """Minimise ``cost @ x`` over the system, with A as CSR. `whole` is a mask."""

    A: Any
    lower: Array
    upper: Array
    lo: Array
    hi: Array
    cost: Array = None
    whole: Array = None

    def with_columns(self, B: Any, lo: Array, hi: Array, cost: Array) -> Program:
        """Add continuous variables after the others."""
        from scipy import sparse

        count = B.shape[1]
        lo, hi, cost = (np.broadcast_to(v, count) for v in (lo, hi, cost))
        return self._replace(
            A=sparse.hstack([self.A, B], format="csr"),
            lo=np.r_[self.lo, lo],
            hi=np.r_[self.hi, hi],
            cost=np.r_[np.zeros(len(self.lo)) if self.cost is None else self.cost, cost],
            whole=None if self.whole is None else np.r_[self.whole, np.zeros(count, bool)],
        )

    def with_bounds_as_rows(self, columns: Array) -> Program:
        """State the bounds of these variables as rows, after the others."""
        from scipy import sparse

        units = sparse.eye_array(len(self.lo), format="csr")[columns]
        lo = self.lo.copy()
        hi = self.hi.copy()
        lo[columns] = -math.inf
        hi[columns] = math.inf
        A = sparse.vstack([self.A, units], format="csr")
        sides = np.r_[self.lower, self.lo[columns]], np.r_[self.upper, self.hi[columns]]
        return Program(A, *sides, lo, hi, self.cost, self.whole)

    def elastic(self, of_rows: Array, of_bounds: Array) -> Program:
        """Let each side and bound give, at its price unless that is infinite."""
        from scipy import sparse

        soft = np.flatnonzero(
            np.isfinite(of_bounds) & (np.isfinite(self.lo) | np.isfinite(self.hi))
        )
        program = self.with_bounds_as_rows(soft)
        prices = np.r_[of_rows, of_bounds[soft]]
        units = sparse.eye_array(len(prices), format="csc")
        below, above = (np.isfinite(prices + side) for side in (program.lower, program.upper))
        shifts = sparse.hstack([units[:, below], -units[:, above]])
        return program.with_columns(shifts, 0.0, math.inf, np.r_[prices[below], prices[above]])


class Scaled:
    """Rows and continuous variables are scaled by powers of 2, which changes no digit.

    The powers bring the entries, sides and bounds near 1 in the least-squares sense of Curtis and
    Reid (1972). With `as_given`, none is scaled.
    """

    def __init__(self, program: Program, as_given: bool = False) -> None:
        A = program.A
        p, n = A.shape
        whole = np.zeros(n, bool) if program.whole is None else program.whole
        of_entries = np.repeat(np.arange(p), np.diff(A.indptr))
        powers = (np.zeros(p), np.zeros(n)) if as_given else _powers(program, of_entries, whole)
        self.rows, self.columns = (np.exp2(each.round()) for each in powers)
        cost = np.zeros(n) if program.cost is None else program.cost * self.columns
        paid = abs(cost[cost != 0])
        self.cost = float(np.exp2(np.log2(paid).mean().round())) if len(paid) else 1.0
        ends = {
            "lower": program.lower * self.rows,
            "upper": program.upper * self.rows,
            "lo": np.where(whole, np.ceil(program.lo), program.lo / self.columns),
            "hi": np.where(whole, np.floor(program.hi), program.hi / self.columns),
        }
        data = A.data * self.rows[of_entries] * self.columns[A.indices]
        matrix = {"data": data, "indices": A.indices, "indptr": A.indptr}
        self.arrays = matrix | ends | {"cost": cost / self.cost, "whole": whole}

        sizes = abs(data[data != 0])
        ends_fit = all((np.isinf(v) | (abs(v) < _LARGEST_END)).all() for v in ends.values())
        #: Whether HiGHS takes every number as it is, so that what it refutes is this program.
        self.is_faithful = ends_fit and bool(
            np.all((_SAFE_ENTRIES[0] <= sizes) & (sizes <= _SAFE_ENTRIES[1]))
        )


def _powers(program: Program, of_entries: Array, whole: Array) -> tuple[Array, Array]:
    A = program.A
    p, n = A.shape
    stored = A.data != 0
    i = of_entries[stored]
    j = A.indices[stored]
    entries = np.log2(abs(A.data[stored]))
    sides, has_side = _size_of_ends(program.lower, program.upper)
    bounds, has_bound = _size_of_ends(program.lo, program.hi)
    in_row = np.maximum(np.bincount(i, minlength=p) + has_side, 1)
    in_column = np.maximum(np.bincount(j, minlength=n) + has_bound, 1)
    columns = np.zeros(n)
    for _ in range(_ROUNDS):
        rows = -(np.bincount(i, entries + columns[j], p) + sides) / in_row
        columns = np.where(whole, 0.0, (bounds - np.bincount(j, entries + rows[i], n)) / in_column)
    return -(np.bincount(i, entries + columns.round()[j], p) + sides) / in_row, columns


def _size_of_ends(low: Array, high: Array) -> tuple[Array, Array]:
    """Return log2 of the smaller end that is neither 0 nor infinite, and if there is one."""
    sizes = np.minimum(*(np.where(end == 0, math.inf, abs(end)) for end in (low, high)))
    exists = np.isfinite(sizes)
    return np.log2(np.where(exists, sizes, 1.0)), exists
