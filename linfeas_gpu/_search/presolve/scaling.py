"""A copy of a sparse system, in units that even out the sizes of its entries."""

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
    operator = A.from_host_csr(matrix).on_clock_of(A)
    norms = operator.row_norms()
    rows = Rows(system.rows.lower, system.rows.upper, 1 / system.xp.where(norms > 0, norms, 1.0))
    columns = system.space.asarray(columns)
    lo, hi = system.lo / columns, system.hi / columns
    return replace(system, operator=operator, rows=rows, lo=lo, hi=hi), columns


def _column_scales(A: Any) -> Array | None:
    """Even out geometric means, as Curtis and Reid (1972) do. Unlike norms, they ignore a big M."""

    def with_values(values: Array) -> Any:
        return type(A)((values, A.indices, A.indptr), A.shape)

    logs = with_values(np.log2(abs(A.data)))
    ones = with_values(np.ones(A.nnz))
    row_sums, column_sums = logs.sum(axis=1), logs.sum(axis=0)
    row_counts, column_counts = ones.sum(axis=1).clip(1), ones.sum(axis=0).clip(1)
    powers = np.zeros(A.shape[1])
    for _ in range(_TUNED.geometric_rounds):
        of_rows = -(row_sums + ones @ powers) / row_counts
        powers = -(column_sums + of_rows @ ones) / column_counts
    if not _TUNED.wild_powers < powers.std() < 100:
        return None

    # Descent is quickest if the columns of the unit rows have like norms.
    squares = with_values(A.data**2)
    row_squares = squares @ 4**powers
    column_squares = (1 / np.where(row_squares > 0, row_squares, 1.0)) @ squares
    powers = -np.log2(np.where(column_squares > 0, column_squares, 1.0)) / 2
    scales = 2 ** np.round(powers - np.median(powers))  # Powers of two change no digit.
    return scales if np.isfinite(scales).all() and scales.all() else None
