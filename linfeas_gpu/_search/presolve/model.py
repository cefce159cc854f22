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
        kept = np.flatnonzero(mask)
        return Entries(self.rows[kept], self.columns[kept], self.values[kept])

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

    def row_counts(self) -> Array:
        """An open row never counts as short."""
        return np.bincount(self.entries.rows, minlength=self.p) + 3 * self.open_rows

    def column_counts(self) -> Array:
        return np.bincount(self.entries.columns, minlength=self.n)

    def in_rows(self, rows: Array) -> Entries:
        return self.entries.where(_mask(rows, self.p)[self.entries.rows])

    def in_columns(self, columns: Array) -> Entries:
        return self.entries.where(_mask(columns, self.n)[self.entries.columns])

    def drop_rows(self, rows: Array) -> None:
        self.lower[rows], self.upper[rows] = -math.inf, math.inf
        self.entries = self.entries.where(~_mask(rows, self.p)[self.entries.rows])

    def drop_columns(self, columns: Array) -> None:
        self.entries = self.entries.where(~_mask(columns, self.n)[self.entries.columns])

    def term_ranges(self) -> tuple[Array, Array]:
        """Return the least and the most that each entry's term can be, within the bounds."""
        _, columns, values = self.entries
        at_lo = values * self.lo[columns]
        at_hi = values * self.hi[columns]
        return np.minimum(at_lo, at_hi), np.maximum(at_lo, at_hi)

    def activity_range(self) -> tuple[Array, Array]:
        """Return the least and the most of each row. Raise `Refuted` if one cannot reach a side."""
        least, most = (1.0 * np.bincount(self.entries.rows, v, self.p) for v in self.term_ranges())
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
