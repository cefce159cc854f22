"""A system as presolve holds it. Rows and columns keep their numbers as others are removed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array

CLOSE = 1e-11  # Two numbers that differ by this part of their terms are equal.
_NOISE = 1e-12  # of its terms, in an entry of A^T y


class Entries(NamedTuple):
    """Entries of A, in the order of their rows."""

    rows: Array
    columns: Array
    values: Array

    def where(self, mask: Array) -> Entries:
        if mask.all():
            return self
        kept = np.flatnonzero(mask)
        return Entries(self.rows.take(kept), self.columns.take(kept), self.values.take(kept))

    def times(self, x: Array, p: int) -> Array:
        return np.bincount(self.rows, self.values * x[self.columns], p)

    def combined(self, y: Array, n: int) -> Array:
        """Return A^T y, with zeros for what is only rounding."""
        terms = self.values * y[self.rows]
        z = np.bincount(self.columns, terms, n)
        return np.where(abs(z) > _NOISE * np.bincount(self.columns, abs(terms), n), z, 0.0)


class Undo(NamedTuple):
    """Each changes its vector in place."""

    point: Callable[[Array], None] | None = None
    weights: Callable[[Array], None] | None = None


class Refuted(Exception):
    """The model as it stands has no solution. The argument is its certificate."""


class Model:
    def __init__(
        self, A: Any, lower: Array, upper: Array, lo: Array, hi: Array, x: Array, tol: float
    ) -> None:
        self.p, self.n = A.shape
        rows = np.repeat(np.arange(self.p), np.diff(A.indptr))
        entries = Entries(rows, A.indices.astype(np.intp), A.data.astype(np.float64, copy=False))
        self.entries = entries.where(entries.values != 0)
        self.lower, self.upper, self.lo, self.hi = (np.array(v) for v in (lower, upper, lo, hi))
        self.start = x
        self.tol = tol
        self.undos: list[Undo] = []
        #: Rows whose upper side stands for any level, as an objective's does. They imply nothing.
        self.open_rows = np.zeros(self.p, bool)

    @property
    def entries(self) -> Entries:
        return self._entries

    @entries.setter
    def entries(self, entries: Entries) -> None:
        if entries is not vars(self).get("_entries"):
            self._entries = entries
            self._starts = np.searchsorted(entries.rows, np.arange(self.p + 1))
            self._column_counts: Array | None = None
            self._ranges: tuple[Array, ...] | None = None

    def row_counts(self) -> Array:
        """An open row never counts as short."""
        return np.diff(self._starts) + 3 * self.open_rows

    def column_counts(self) -> Array:
        if self._column_counts is None:
            self._column_counts = np.bincount(self.entries.columns, minlength=self.n)
        return self._column_counts

    def in_rows(self, rows: Array) -> Entries:
        return self.entries.where(self._are_in_rows(rows))

    def in_columns(self, columns: Array) -> Entries:
        return self.entries.where(self._are_in_columns(columns))

    def drop_rows(self, rows: Array) -> None:
        self.lower[rows], self.upper[rows] = -math.inf, math.inf
        self.entries = self.entries.where(~self._are_in_rows(rows))

    def drop_columns(self, columns: Array) -> None:
        self.entries = self.entries.where(~self._are_in_columns(columns))

    def _are_in_rows(self, rows: Array) -> Array:
        return self.of_each_entry(_mask(rows, self.p))

    def of_each_entry(self, per_row: Array) -> Array:
        return np.repeat(per_row, np.diff(self._starts))

    def _are_in_columns(self, columns: Array) -> Array:
        chosen = _mask(columns, self.n) & (self.column_counts() > 0)
        if not chosen.any():
            return np.zeros(len(self.entries.rows), bool)
        return chosen.take(self.entries.columns)

    def row_sums(self, terms: Array) -> Array:
        filled = np.flatnonzero(np.diff(self._starts))
        sums = np.zeros(self.p)
        sums[filled] = np.add.reduceat(terms, self._starts[filled])
        return sums

    def _within_bounds(self) -> tuple[Array, Array]:
        """The sums are kept for as long as the entries and the bounds stay as they are."""
        known = self._ranges
        if known is None or (known[0] != self.lo).any() or (known[1] != self.hi).any():
            _, columns, values = self.entries
            at_ends = values * self.lo.take(columns), values * self.hi.take(columns)
            sums = (self.row_sums(pick(*at_ends)) for pick in (np.minimum, np.maximum))
            known = self._ranges = self.lo.copy(), self.hi.copy(), *sums
        return known[2].copy(), known[3].copy()

    def activity_range(self) -> tuple[Array, Array]:
        """Return the least and the most of each row. Raise `Refuted` if one cannot reach a side."""
        least, most = self._within_bounds()
        least[self.open_rows], most[self.open_rows] = -math.inf, math.inf
        for sign, short, side in (
            (1, least - self.upper, self.upper),
            (-1, self.lower - most, self.lower),
        ):
            for i in np.flatnonzero(short > 10 * self.tol * (1 + abs(side)))[:1]:
                raise Refuted(sign * (np.arange(self.p) == i).astype(float))
        return least, most

    def point(self, x: Array) -> Array:
        """Turn a solution of the model as it stands into one of the first."""
        x = x.copy()
        for undo in reversed(self.undos):
            if undo.point:
                undo.point(x)
        return x

    def weights(self, y: Array) -> Array:
        y = y.copy()
        for undo in reversed(self.undos):
            if undo.weights:
                undo.weights(y)
        return y


def _mask(chosen: Array, size: int) -> Array:
    mask = np.zeros(size, bool)
    mask[chosen] = True
    return mask


def best_of_each(keys: Array, scores: Array) -> Array:
    """Return, for each different key, the place of its highest score."""
    order = np.lexsort((-scores, keys))
    return order[np.diff(keys[order], prepend=-1) != 0]
