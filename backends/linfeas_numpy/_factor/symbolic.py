"""The analysis of a sparse symmetric matrix: an order, its fill, and its supernodes.

METIS orders by nested dissection. The counts follow Gilbert, Ng and Peyton (1994), and take time in
proportion to the matrix and not to its factor, so a hopeless one is recognised cheaply.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._kernels.compiler import EXACT, kernel

# What passing one entry of a front to its parent costs, and what any front does, in dense flops.
PER_ENTRY, PER_FRONT = 25.0, 1500.0
Arrays = tuple[Array, ...]


class Tree(NamedTuple):
    """The supernodes, children first. Supernode s has ``order[starts[s]:starts[s + 1]]``."""

    order: Array
    starts: Array
    parents: Array
    below: Array  # how many rows each has under its own

    @property
    def front_entries(self) -> Array:
        widths = np.diff(self.starts)
        return widths * (widths + self.below)

    @property
    def front_flops(self) -> Array:
        """Of one factorisation, with its other work counted as so many."""
        w = np.diff(self.starts).astype(float)
        m = self.below.astype(float)
        return w**3 / 3 + w * m * (w + m) + PER_ENTRY * (w + m) ** 2 + PER_FRONT

    @property
    def entries(self) -> float:
        return float(self.front_entries.sum(dtype=float))

    @property
    def flops(self) -> float:
        return float(self.front_flops.sum())


def analysed(K: Any, order: Array, is_column: Array) -> Tree:
    """Within a supernode the columns of B, whose pivots are positive, come before the others."""
    graph = K.indptr.astype(np.int64), K.indices.astype(np.int64)
    size = len(order)

    def filled(*values: int) -> tuple[Array, ...]:
        return tuple(np.full(size + 1, value, np.int64) for value in values)

    parents, post, counts, tops = (np.full(size, value, np.int64) for value in (-1, 0, 0, 0))
    _elimination_tree(graph, order, inverse(order), parents, *filled(-1))
    _postorder(parents, post, filled(1, size))
    order = order[post]
    parents = np.r_[inverse(post), -1][parents[post]]
    _column_counts(graph, order, inverse(order), parents, counts, filled(-1, 0, -1, -1))
    _amalgamated(parents, counts, PER_ENTRY, PER_FRONT, tops, *filled(1))
    is_top = tops == np.arange(len(tops))
    group = (np.cumsum(is_top) - 1)[tops]
    within = np.argsort(2 * group + ~is_column[order], kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(group))]
    return Tree(order[within], starts, np.r_[group, -1][parents[is_top]], counts[is_top] - 1)


def one_front(is_column: Array) -> Tree:
    order = np.argsort(~is_column, kind="stable")
    return Tree(order, np.array([0, len(order)]), np.array([-1]), np.array([0]))


def inverse(permutation: Array) -> Array:
    places = np.empty(len(permutation), np.int64)
    places[permutation] = np.arange(len(permutation))
    return places


@kernel(EXACT)
def _elimination_tree(
    graph: Arrays, order: Array, places: Array, parents: Array, ancestors: Array
) -> None:
    indptr, indices = graph
    for j in range(len(order)):
        for k in range(indptr[order[j]], indptr[order[j] + 1]):
            i = places[indices[k]]
            while 0 <= i < j:
                above = ancestors[i]
                ancestors[i] = j
                if above < 0:
                    parents[i] = j
                i = above


@kernel(EXACT)
def _postorder(parents: Array, post: Array, room: Arrays) -> None:
    """Deal each subtree a range of places, from the roots down."""
    size = len(parents)
    sizes, ends = room
    for j in range(size):
        if parents[j] >= 0:
            sizes[parents[j]] += sizes[j]
    for j in range(size - 1, -1, -1):
        ends[j] = ends[parents[j]] - 1
        ends[parents[j]] -= sizes[j]
        post[ends[j]] = j


@kernel(EXACT)
def _column_counts(
    graph: Arrays, order: Array, places: Array, parents: Array, counts: Array, room: Arrays
) -> None:
    """Each row's subtree adds 1 at its leaves, and takes 1 off where two of them meet."""
    size = len(order)
    indptr, indices = graph
    firsts, joined, latest, last_leaf = room
    for j in range(size):
        joined[j] = j
        if firsts[j] < 0:
            firsts[j] = j
            counts[j] = 1
        if parents[j] >= 0 and firsts[parents[j]] < 0:
            firsts[parents[j]] = firsts[j]
    for j in range(size):
        for k in range(indptr[order[j]], indptr[order[j] + 1]):
            i = places[indices[k]]
            if i > j and firsts[j] > latest[i]:
                meeting = last_leaf[i]
                latest[i] = firsts[j]
                last_leaf[i] = j
                counts[j] += 1
                if meeting >= 0:
                    while joined[meeting] != meeting:
                        joined[meeting] = joined[joined[meeting]]
                        meeting = joined[meeting]
                    counts[meeting] -= 1
        if parents[j] >= 0:
            joined[j] = parents[j]
            counts[parents[j]] += counts[j] - 1


@kernel(EXACT)
def _amalgamated(
    parents: Array, counts: Array, per_entry: float, per_front: float, tops: Array, widths: Array
) -> None:
    """Merge a child into its parent where the zeros cost less than a front. Find each's top."""
    for j in range(len(parents)):
        tops[j], above = j, parents[j]
        if above >= 0:
            w = float(widths[j])
            m = counts[j] - 1.0
            front = widths[above] + counts[above] - 1.0
            added = w * (front - m) * (front + m + w + per_entry) + 2 * per_entry * w * (front - m)
            if added <= per_entry * m * m + per_front:
                widths[above] += widths[j]
                tops[j] = above
    for j in range(len(parents) - 1, -1, -1):
        tops[j] = tops[tops[j]]
