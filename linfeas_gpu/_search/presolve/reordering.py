"""Searches a copy of a large network whose rows and columns have lost their order.

In reverse Cuthill-McKee order, neighbours in the network are neighbours in memory. Look-ups then
hit the cache, and one round of propagation follows a chain a long way.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.presolve.reduction import price
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps
from linfeas_gpu._search.substitute import WayBack, solving_instead
from linfeas_gpu._settings import SETTINGS

_TUNED = SETTINGS.reordering
_MOST_ENTRIES_PER_LINE = 4  # More tries more matrices that no order helps.
_LONG_ROW = 20  # In mean rows. More lets a few long rows blur the order.
_PER_CACHE_LINE = 8
_SAMPLES, _SAMPLE_LENGTH = 16, 4096


def is_large_network(system: System) -> bool:
    A = system.operator
    has_short_lines = A.has_csr and A.entries <= _MOST_ENTRIES_PER_LINE * system.lines
    return system.presolves and has_short_lines and A.shape[1] >= _TUNED.fewest_columns


def _scatter(A: Any) -> float:
    """Estimate the share of the entries whose look-up in x needs a cache line of its own."""
    if A.nnz < _SAMPLE_LENGTH:
        return 0.0
    starts = np.linspace(0, A.nnz - _SAMPLE_LENGTH, _SAMPLES).astype(int)
    lines = (np.unique(A.indices[k : k + _SAMPLE_LENGTH] // _PER_CACHE_LINE) for k in starts)
    return sum(map(len, lines)) / (_SAMPLES * _SAMPLE_LENGTH)


def _cuthill_mckee(A: Any) -> tuple[Array, Array]:
    """Order the rows and the columns. A long row would make all its columns neighbours."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    p, n = A.shape
    lengths = np.diff(A.indptr)
    is_short = lengths <= _LONG_ROW * lengths.mean()
    starts = np.r_[0, np.cumsum(lengths * is_short)].astype(A.indptr.dtype)
    columns = A.indices[np.repeat(is_short, lengths)]
    by_columns = sparse.csr_array((np.ones(len(columns), bool), columns, starts), A.shape).tocsc()
    neighbours = np.r_[n + by_columns.indices, columns]
    starts = np.r_[by_columns.indptr, len(columns) + starts[1:]]
    graph = sparse.csr_array((np.ones(len(neighbours), bool), neighbours, starts), (n + p, n + p))
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    return order[order >= n] - n, order[order < n]


def _places(order: Array) -> Array:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


class Reordering(Stage):
    name = "reordering"

    def bid(self) -> Bid | None:
        if self.paused:
            return Bid(0.0)
        if self.runs or self.optimising or not is_large_network(self.system):
            return None
        return Bid(price(self.system.operator))

    def footprint(self) -> float:
        return SETTINGS.memory.bytes_to_presolve * self.system.operator.entries

    def run(self) -> Steps:
        search = self.search
        system = self.system
        A = system.operator
        matrix = A.host_csr()
        if _scatter(matrix) < _TUNED.scattered:
            return
        system.tally.spend(price(A))
        rows, columns = _cuthill_mckee(matrix)
        poll()
        row_places, column_places = _places(rows), _places(columns)
        matrix = matrix[rows]
        matrix.indices = column_places[matrix.indices].astype(matrix.indptr.dtype)
        if _scatter(matrix) > _TUNED.scattered / 2:
            return  # No order helps, as in a random graph.
        matrix.has_sorted_indices = False
        matrix.sort_indices()

        def taken(vector: Array, order: Array) -> Array:
            return system.space.asarray(system.space.to_host(vector)[order])

        copy = replace(
            system,
            operator=A.from_host_csr(matrix),
            rows=Rows(*(taken(v, rows) for v in system.rows[:3])),
            lo=taken(system.lo, columns),
            hi=taken(system.hi, columns),
        )
        x = search.x0 if system.resumed else search.best.x
        back = WayBack(lambda x: taken(x, column_places), lambda y: taken(y, row_places))
        with copy.operator.activate():
            yield from solving_instead(search, search.successor(copy, taken(x, columns)), back, x)
