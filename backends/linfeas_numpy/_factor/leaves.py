"""The lines that are eliminated first, and all at once, as the normal equations would have it.

A *line* is a column or a row of B. Those of one side never touch each other, so eliminating some of
them only takes their outer products off the rest, the *core*. That needs no fronts, which would
cost many times as much. Long lines stay in the core, where they fill nothing in.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import EXACT, ORDERED, U, kernel
from linfeas_numpy._kernels.rows import add, dot
from linfeas_numpy._shares import kernel_form

_SHORT = 6  # entries in a line that can go first for next to no fill


class Split:
    """The symmetric matrix ``[0 A^T; A 0]``, parted into leaves and core."""

    def __init__(self, A: Any) -> None:
        n = A.shape[1]
        # The fronts take no more entries than 32 bits count, so one form of the kernels serves.
        indices = A.indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)
        by_rows = sparse.csr_array((A.data.astype(np.float64, copy=False), *indices), A.shape)
        sides = by_rows.T.tocsr(), by_rows
        lengths = [np.diff(side.indptr) for side in sides]
        chosen = [_would_go_first(sides[k], lengths[k], lengths[1 - k]) for k in (0, 1)]
        of_rows = bool(np.count_nonzero(chosen[1]) > np.count_nonzero(chosen[0]))
        own, is_leaf = sides[of_rows], chosen[of_rows]
        offset, other_offset = (n, 0) if of_rows else (0, n)

        #: The leaves' pivot.
        self.sign = -1.0 if of_rows else 1.0
        self.leaves = offset + np.flatnonzero(is_leaf)
        #: First all the lines of the other side, and then the long ones of the leaves' side.
        self.core = np.r_[other_offset + np.arange(own.shape[1]), offset + np.flatnonzero(~is_leaf)]
        self.is_column = self.core < n
        size = len(self.core)
        short, long = own[is_leaf], own[~is_leaf]
        #: Each leaf's entries, by their places in `core`.
        self.of_leaves = sparse.csr_array(
            (short.data, short.indices, short.indptr), (short.shape[0], size)
        )
        starts = np.r_[np.zeros(own.shape[1], long.indptr.dtype), long.indptr]
        #: The core's own entries, in one triangle.
        self.of_core = sparse.csr_array((long.data, long.indices, starts), (size, size))
        counts = np.diff(short.indptr).astype(float)
        #: The multiplications that the outer products take.
        self.pairs = float(counts @ (counts + 1) / 2)

    def pattern(self, filled: bool = True) -> Any:
        """Return the core's graph, with what the leaves fill in or without."""
        own = _ones(self.of_core)
        if not filled:
            return (own + own.T).tocsr()
        through = _ones(self.of_leaves)
        return (own + own.T + through.T.tocsr() @ through).tocsr()


def _ones(A: Any) -> Any:
    return sparse.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), A.shape)


def _would_go_first(lines: Any, lengths: Array, other_lengths: Array) -> Array:
    """Minimum degree takes a line before those that it meets, if it is far shorter than they."""
    logs = np.log(np.maximum(other_lengths, 1))
    usual = np.exp((_ones(lines) @ logs) / np.maximum(lengths, 1))
    return (lengths <= _SHORT) | (3 * lengths <= usual)


class Leaves:
    """Their part in a factorisation and in a solve, for a core in a given order."""

    def __init__(self, split: Split, order: Array) -> None:
        self._split = split
        places = np.empty(len(order), split.of_leaves.indices.dtype)
        places[order] = np.arange(len(order))
        stored = split.of_leaves
        by_place = sparse.csr_array(
            (stored.data, places[stored.indices], stored.indptr), stored.shape
        )
        by_line = by_place.tocsc()
        self._entries = kernel_form(by_line.tocsr())  # Now each leaf's places rise.
        self._uses = tuple(v.astype(np.uint32) for v in (by_line.indices, by_line.indices))
        self._use_starts = by_line.indptr.astype(np.int64)
        _find_uses(self._entries, self._use_starts.copy(), self._uses[1])

        own = split.of_core.tocoo()
        ends = places[own.row], places[own.col]
        lower = own.data, (np.minimum(*ends), np.maximum(*ends))
        self._core = kernel_form(sparse.csr_array(lower, own.shape))

    def for_assembly(self, scales: Array) -> tuple[Any, ...]:
        self._scales = scales[self._split.leaves]
        return self._core, self._entries, self._use_starts, self._uses, self._scales

    def forward(self, right: Array) -> Array:
        """Return what the leaves take off the core's right-hand side, before the core's scales."""
        taken = np.zeros(len(self._split.core))
        _forward(self._entries, self._split.leaves, self._scales, right, taken)
        return self._split.sign * taken

    def backward(self, right: Array, scaled_core: Array, solution: Array) -> None:
        split = self._split
        _backward(
            self._entries, split.leaves, self._scales, split.sign, right, scaled_core, solution
        )


@kernel(EXACT)
def _find_uses(entries: Any, next_use: Array, where: Array) -> None:
    """For each line of the core, list where its entries lie among the leaves'."""
    places = entries[1]
    for k in range(len(places)):
        where[next_use[places[k]]] = k
        next_use[places[k]] += 1


@kernel({**ORDERED, "forceinline": True})
def add_column(matrix: Any, sign: float, line: int, scale: float, column: Array) -> None:
    """Add the core's column from the diagonal down, with the scale of its rows left out."""
    core, (values, places, starts), use_starts, (leaves, where), scales = matrix
    add(core, U(line), column, scale)
    for use in range(U(use_starts[line]), U(use_starts[line + 1])):
        leaf = leaves[use]
        first = U(where[use])
        factor = -sign * (scale * values[first] * scales[leaf]) * scales[leaf]
        for k in range(first, U(starts[leaf + U(1)])):
            column[places[k]] += factor * values[k]


@kernel(EXACT)
def _forward(entries: Any, leaves: Array, scales: Array, right: Array, taken: Array) -> None:
    for k in range(U(len(leaves))):
        add(entries, k, taken, scales[k] * right[U(leaves[k])])


@kernel(EXACT)
def _backward(
    entries: Any, leaves: Array, scales: Array, sign: float, right: Array, core: Array, out: Array
) -> None:
    for k in range(U(len(leaves))):
        line = U(leaves[k])
        out[line] = sign * (right[line] - scales[k] * dot(entries, k, core, k + U(1)))
