"""Reductions that remove columns."""

from __future__ import annotations

import math

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._search.presolve.model import CLOSE, Entries, Model, Undo

_SMALLEST_PIVOT = 1e-3  # Lower substitutes more, and magnifies errors.


def fixed_columns(model: Model) -> None:
    """Move the terms of fixed variables into the sides. The variables keep their bounds."""
    fixed = model.in_columns(model.lo == model.hi)
    if len(fixed.rows):
        _shift_sides(model, fixed.times(model.lo, model.p))
        model.drop_columns(fixed.columns)


def _shift_sides(model: Model, constant: Array) -> None:
    for side in (model.lower, model.upper):
        side -= constant
        side[abs(side) <= 1e-15 * abs(constant)] = 0.0


def harmless_columns(model: Model) -> None:
    """A variable that can move one way without hurting any row goes all the way.

    If there is no bound that way, it can satisfy all its rows, and they go too.
    """
    _, columns, values = model.entries
    capped = model.of_each_entry(np.isfinite(model.upper))
    floored = model.of_each_entry(np.isfinite(model.lower))
    is_positive = values > 0
    rising, falling = (
        np.bincount(columns, (is_positive & first) | (~is_positive & second), model.n) == 0
        for first, second in ((capped, floored), (floored, capped))
    )
    way = np.where(rising == falling, 0.0, np.where(rising, 1.0, -1.0))
    end = np.where(way > 0, model.hi, model.lo)
    stopped = (way != 0) & np.isfinite(end)
    model.lo[stopped] = model.hi[stopped] = end[stopped]
    if not len((own := model.in_columns((way != 0) & ~stopped)).rows):
        return
    whole = model.in_rows(own.rows)
    p = model.p
    sides = np.where(
        own.values * way[own.columns] > 0, model.lower[own.rows], model.upper[own.rows]
    )
    model.drop_rows(own.rows)

    def point(x: Array) -> None:
        needed = (sides - whole.times(x, p)[own.rows]) / own.values * way[own.columns]
        most = 0 * x
        np.maximum.at(most, own.columns, needed)
        x += way * most

    model.undos.append(Undo(point=point))


def cost_columns(model: Model) -> None:
    """A variable that only an equation and the cost hold gives its cost to that equation's others.

    That leaves it a slack of the equation. Models often have one that stands for their whole cost.
    """
    if not model.open_rows.any():
        return
    own = model.in_columns((model.column_counts() == 2) & (model.lo < model.hi))
    (cost_row,) = np.flatnonzero(model.open_rows)
    cost = own.where(own.rows == cost_row)
    costs = np.bincount(cost.columns, cost.values, model.n)
    is_all_of_cost = np.count_nonzero(model.entries.rows == cost_row) == 1
    defined = (costs != 0) & (is_all_of_cost | (np.isinf(model.lo) & np.isinf(model.hi)))
    usable = (model.lower == model.upper)[own.rows] & defined[own.columns]
    if not len((own := own.where(usable)).rows):
        return
    rows, columns, values = own.where(np.diff(own.rows, prepend=-1) != 0)
    multiples = np.zeros(model.p)
    multiples[rows] = -costs[columns] / values
    multiples[cost_row] = 1.0
    costs = model.entries.combined(multiples, model.n)
    costs[columns] = 0.0
    model.upper[cost_row] += multiples[rows] @ model.upper[rows]
    others = model.entries.where(model.entries.rows != cost_row)
    used = np.flatnonzero(costs)
    last = np.full(len(used), cost_row), used, costs[used]
    model.entries = Entries(*map(np.concatenate, zip(others, last, strict=True)))

    def weights(y: Array) -> None:
        y[rows] += multiples[rows] * y[cost_row]

    model.undos.append(Undo(weights=weights))


def slack_columns(model: Model) -> None:
    """A variable in one row only widens that row's sides by its range."""
    alone = model.in_columns((model.column_counts() == 1) & (model.lo < model.hi))
    if not len((alone := alone.where(~model.open_rows[alone.rows])).rows):
        return
    first = alone.where(np.diff(alone.rows, prepend=-1) != 0)
    rows, columns, values = first
    lower = model.lower[rows]
    upper = model.upper[rows]
    lo = model.lo[columns]
    hi = model.hi[columns]
    model.lower[rows] -= np.maximum(values * lo, values * hi)
    model.upper[rows] -= np.minimum(values * lo, values * hi)
    model.drop_columns(columns)
    others = model.in_rows(rows)
    p = model.p

    def point(x: Array) -> None:
        activity = others.times(x, p)[rows]
        term = np.clip(values * x[columns], lower - activity, upper - activity)
        x[columns] = np.clip(term / values, lo, hi)

    model.undos.append(Undo(point=point))


def doubleton_equations(model: Model) -> None:
    """``a x_j + b x_k = c`` gives x_k in terms of x_j, which takes over its entries and bounds."""
    from scipy import sparse

    pairs = model.in_rows((model.row_counts() == 2) & (model.lower == model.upper))
    if not len(pairs.rows):
        return
    i = pairs.rows[::2]
    both = pairs.columns.reshape(-1, 2)
    entries = pairs.values.reshape(-1, 2)
    # The sparser column goes, unless its entry is too small to divide by.
    usable = abs(entries) >= _SMALLEST_PIVOT * abs(entries[:, ::-1])
    goes = np.argmin(np.where(usable, model.column_counts()[both], math.inf), axis=1)
    each = np.arange(len(i))
    j = both[each, 1 - goes]
    k = both[each, goes]
    a = entries[each, 1 - goes]
    b = entries[each, goes]
    c = model.upper[i]
    ends = (c - b * model.lo[k]) / a, (c - b * model.hi[k]) / a
    lo = np.maximum(model.lo[j], np.minimum(*ends))
    hi = np.minimum(model.hi[j], np.maximum(*ends))
    # No variable may be in two of them at once. Random ranks break up chains.
    rank = np.where(lo - hi <= CLOSE * abs(lo), np.random.default_rng(0).random(len(i)), -1.0)
    best = np.zeros(model.n)
    np.maximum.at(best, both.ravel(), np.repeat(rank, 2))
    i, j, k, a, b, c, lo, hi = (
        v[(best[both] == rank[:, None]).all(axis=1)] for v in (i, j, k, a, b, c, lo, hi)
    )
    from_k = (lo > model.lo[j], hi < model.hi[j])
    bounds_of_k = (model.lo[k], model.hi[k])
    model.lo[j], model.hi[j] = lo, np.maximum(lo, hi)
    model.drop_rows(i)
    touched = model.in_columns(np.r_[j, k])
    p = model.p
    n = model.n
    target = np.arange(n)
    factor = np.ones(n)
    constant = np.zeros(n)
    target[k], factor[k], constant[k] = j, -a / b, c / b
    _shift_sides(model, touched.times(constant, p))
    rows, columns, values = model.entries
    terms = values * factor[columns]
    # The imaginary parts add up the terms' sizes, which tell a cancellation from a small entry.
    summed = (
        sparse.coo_array((terms + 1j * abs(terms), (rows, target[columns])), (p, n)).tocsr().tocoo()
    )
    merged = Entries(
        summed.row.astype(np.intp), summed.col.astype(np.intp), summed.data.real.copy()
    )
    model.entries = merged.where(abs(summed.data.real) > 1e-14 * summed.data.imag)

    def point(x: Array) -> None:
        x[k] = np.clip((c - a * x[j]) / b, *bounds_of_k)

    def weights(y: Array) -> None:
        # The row's weight clears the entry of A^T y whose variable's bound is not the one in use.
        z = touched.combined(y, n)
        uses_k = np.where(z[j] - a / b * z[k] > 0, *from_k)
        y[i] = np.where(uses_k, -z[j] / a, -z[k] / b)

    model.undos.append(Undo(point, weights))
