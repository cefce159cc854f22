"""Reductions that remove rows, and bounds that rows imply."""

from __future__ import annotations

import math

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._search.presolve.model import CLOSE, Entries, Model, Refuted, Undo, best_of_each


def redundant_rows(model: Model) -> None:
    """Drop the sides that the bounds keep a row from reaching, and rows with no side or entry."""
    least, most = model.activity_range()
    equation = model.lower == model.upper
    model.lower[(least >= model.lower) & ~equation] = -math.inf
    model.upper[(most <= model.upper) & ~equation] = math.inf
    model.drop_rows((np.isinf(model.lower) & np.isinf(model.upper)) | (model.row_counts() == 0))


def forcing_rows(model: Model) -> None:
    """A row that only just reaches a side fixes each of its variables at a bound."""
    least, most = model.activity_range()
    sign = 1.0 * (np.isfinite(least) & (least + CLOSE * abs(least) >= model.upper))
    sign -= np.isfinite(most) & (most - CLOSE * abs(most) <= model.lower)
    if not sign.any():
        return
    forced = model.in_rows(sign != 0)
    down = forced.values * sign[forced.rows] > 0
    torn = (np.bincount(forced.columns, down, model.n) > 0) & (
        np.bincount(forced.columns, ~down, model.n) > 0
    )
    sign[forced.rows[torn[forced.columns] & down]] = 0  # These are refuted in the next pass.
    forced = forced.where(sign[forced.rows] != 0)
    down = forced.values * sign[forced.rows] > 0
    at = np.where(down, model.lo[forced.columns], model.hi[forced.columns])
    model.lo[forced.columns] = model.hi[forced.columns] = at
    columns = model.in_columns(forced.columns)
    n = model.n
    model.drop_rows(sign != 0)

    def weights(y: Array) -> None:
        # Adding the row costs the gap nothing, and turns A^T y towards the bounds that are real.
        needed = -columns.combined(y, n)[forced.columns] / (forced.values * sign[forced.rows])
        most = 0 * y
        np.maximum.at(most, forced.rows, needed)
        y += sign * most

    model.undos.append(Undo(weights=weights))


def _tighten(model: Model, by: Entries, lows: Array, highs: Array, least_gain: float) -> Array:
    """Take the bounds that these entries' rows imply. Return the columns that were left crossed."""
    sources = []
    for sign, implied, own in ((1, lows, model.lo), (-1, highs, model.hi)):
        gain = np.flatnonzero(sign * (implied - own[by.columns]) > least_gain * (1 + abs(implied)))
        best = gain[best_of_each(by.columns[gain], sign * implied[gain])]
        room = (model.hi if sign > 0 else model.lo)[by.columns[best]]
        fits = sign * (implied[best] - room) <= CLOSE * abs(room)
        own[by.columns[best[fits]]] = sign * np.minimum(sign * implied[best], sign * room)[fits]
        sources.append((sign, Entries(*(v[best[fits]] for v in by)), by.columns[best[~fits]]))
    columns = model.in_columns(np.concatenate([s[1].columns for s in sources]))
    n = model.n

    def weights(y: Array) -> None:
        z = columns.combined(y, n)
        for sign, (rows, tightened, values), _ in sources:
            np.subtract.at(y, rows, np.where(sign * z[tightened] > 0, z[tightened], 0.0) / values)

    if len(columns.rows):
        model.undos.append(Undo(weights=weights))
    return np.concatenate([crossed for _, _, crossed in sources])


def singleton_rows(model: Model) -> None:
    """A row with one entry is a bound."""
    alone = model.in_rows(model.row_counts() == 1)
    if len(alone.rows):
        ends = model.lower[alone.rows] / alone.values, model.upper[alone.rows] / alone.values
        crossed = _tighten(model, alone, np.minimum(*ends), np.maximum(*ends), 0.0)
        model.drop_rows(alone.rows[~np.isin(alone.columns, crossed)])


def duplicate_rows(model: Model) -> None:
    """Of rows that are multiples of each other, one stays, with the tightest sides of them all."""
    rows, columns, values = model.entries
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    firsts = firsts[~model.open_rows[rows[firsts]]]
    alive = rows[firsts]
    scale = np.zeros(model.p)
    scale[alive] = values[firsts]
    probes = np.random.default_rng(0).uniform(1, 2, (2, model.n))
    first, second = (model.row_sums(values * v.take(columns))[alive] / scale[alive] for v in probes)
    order = np.argsort(first)
    same = [abs(np.diff(v[order])) <= 1e-14 * abs(v[order[1:]]) for v in (first, second)]
    if not (again := same[0] & same[1]).any():
        return
    group = np.cumsum(np.r_[0, ~again])
    several = np.bincount(group)[group] > 1
    group = group[several]
    members = alive[order][several]
    ends = model.lower[members] / scale[members], model.upper[members] / scale[members]
    lows = np.minimum(*ends)
    highs = np.maximum(*ends)
    low = best_of_each(group, lows)
    high = best_of_each(group, -highs)
    kept = members[low]
    from_high = members[high]
    lows = lows[low]
    highs = highs[high]
    for k in np.flatnonzero(lows - highs > 10 * model.tol * (1 / abs(scale[kept]) + abs(lows)))[:1]:
        y = np.zeros(model.p)
        y[kept[k]], y[from_high[k]] = -1 / scale[kept[k]], 1 / scale[from_high[k]]
        raise Refuted(y)
    fits = lows - highs <= CLOSE * abs(lows)
    merged = members[np.isin(group, group[low][fits])]
    kept = kept[fits]
    from_high = from_high[fits]
    ends = lows[fits] * scale[kept], np.maximum(lows, highs)[fits] * scale[kept]
    model.drop_rows(np.setdiff1d(merged, kept))
    model.lower[kept], model.upper[kept] = np.minimum(*ends), np.maximum(*ends)

    def weights(y: Array) -> None:
        moved = np.maximum(y[kept] * scale[kept], 0.0)
        y[kept] = np.where(moved > 0, 0.0, y[kept])
        y[from_high] += moved / scale[from_high]

    model.undos.append(Undo(weights=weights))
