"""Units that even out the sizes of a sparse system's entries, and a copy of it in them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.rates import HOST_RATES
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.equilibration


def rescaled(system: System) -> tuple[System, Array] | None:
    """Return the copy and what its variables are multiplied by, unless they differ too little."""
    from scipy import sparse

    A = system.operator
    rounds = _TUNED.geometric_rounds
    system.tally.spend(HOST_RATES.price(entries=2 * rounds * A.entries, elements=30 * A.entries))
    matrix = sparse.csr_array(A.host_csr(), dtype=float, copy=True)
    matrix.eliminate_zeros()
    if (columns := _column_scales(matrix)) is None:
        return None
    matrix.data *= columns[matrix.indices]
    operator = A.from_host_csr(matrix)
    norms = operator.row_norms()
    rows = Rows(system.rows.lower, system.rows.upper, 1 / system.xp.where(norms > 0, norms, 1.0))
    columns = system.space.asarray(columns)
    lo, hi = system.lo / columns, system.hi / columns
    return replace(system, operator=operator, rows=rows, lo=lo, hi=hi), columns


def geometric_units(system: System, rounds: int) -> Array:
    """Return a unit for each variable, in which the entries of a row with a side are alike."""
    A = system.operator
    system.tally.spend(HOST_RATES.price(entries=2 * rounds * A.entries, elements=10 * A.entries))
    xp = system.xp
    has_side = system.space.to_host(xp.isfinite(system.rows.lower) | xp.isfinite(system.rows.upper))
    matrix = A.host_csr() if has_side.all() else A.host_csr()[has_side]
    return system.space.asarray(2 ** _geometric_powers(matrix, rounds))


def _with_values(A: Any, values: Array) -> Any:
    return type(A)((values, A.indices, A.indptr), A.shape)


def _geometric_powers(A: Any, rounds: int) -> Array:
    """Even out geometric means, as Curtis and Reid (1972) do. Unlike norms, they ignore a big M."""
    is_entry = A.data != 0
    logs = _with_values(A, np.log2(abs(A.data), out=np.zeros(A.nnz), where=is_entry))
    ones = _with_values(A, is_entry.astype(float))
    row_sums, column_sums = logs.sum(axis=1), logs.sum(axis=0)
    row_counts, column_counts = ones.sum(axis=1).clip(1), ones.sum(axis=0).clip(1)
    transpose = ones.T
    powers = np.zeros(A.shape[1])
    for _ in range(rounds):
        of_rows = -(row_sums + ones @ powers) / row_counts
        powers = -(column_sums + transpose @ of_rows) / column_counts
    return powers


def _column_scales(A: Any) -> Array | None:
    powers = _geometric_powers(A, _TUNED.geometric_rounds)
    if not _TUNED.wild_powers < powers.std() < 100:
        return None

    # Descent is quickest if the columns of the unit rows have like norms.
    squares = _with_values(A, A.data**2)
    row_squares = squares @ 4**powers
    column_squares = (1 / np.where(row_squares > 0, row_squares, 1.0)) @ squares
    powers = -np.log2(np.where(column_squares > 0, column_squares, 1.0)) / 2
    scales = 2 ** np.round(powers - np.median(powers))  # Powers of two change no digit.
    return scales if np.isfinite(scales).all() and scales.all() else None
