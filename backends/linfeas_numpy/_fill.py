"""Counts the entries of a Cholesky factor without computing it.

This is the method of Gilbert, Ng and Peyton (1994), in time nearly linear in the matrix's
entries. SciPy has no symbolic factorisation to call.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from linfeas_gpu.backend import Array
from linfeas_numpy._interrupts import can_compile

_COMPILE_FROM_ENTRIES = 1_000_000


def column_counts(pattern: Any) -> Array:
    """Return the factor's entries per column, for a symmetric CSC pattern in its given order."""
    n = pattern.shape[0]
    arrays = [pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)]
    arrays += [np.full(n, -1, np.int64) for _ in range(7)]
    if pattern.nnz >= _COMPILE_FROM_ENTRIES and can_compile():
        from linfeas_numpy._kernels.compiler import compiled

        return compiled(_count)(*arrays)
    return np.array(_count(*(array.tolist() for array in arrays)))


def _count(
    indptr: Any,
    indices: Any,
    parent: Any,
    link: Any,
    size: Any,
    rank: Any,
    order: Any,
    previous: Any,
    counts: Any,
) -> Any:
    """Work on lists or, compiled, on arrays. The last seven arguments are scratch full of -1."""
    n = len(parent)
    # The elimination tree, with path compression in `link`.
    for j in range(n):
        size[j] = 1
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            while 0 <= i < j:
                above, link[i] = link[i], j
                if above < 0:
                    parent[i] = j
                    size[j] += size[i]
                i = above

    # A postorder. Parents have higher numbers, so each hands out its range before its children.
    free = n
    for j in range(n - 1, -1, -1):
        if parent[j] < 0:
            rank[j] = free - 1
            free -= size[j]
        else:
            rank[j] = link[parent[j]] - 1
            link[parent[j]] -= size[j]
        link[j] = rank[j]
        order[rank[j]] = j

    # Row i of the factor is a subtree with root i. Adding 1 at each of its entries in postorder,
    # and taking 1 off where two in turn meet and above the root, makes the sum over any
    # node's descendants 1 if the node is in the subtree and 0 if not.
    for j in range(n):
        link[j] = j
        counts[j] = 1 if size[j] == 1 else 0
    for j in order:
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            if i <= j:
                continue
            counts[j] += 1
            node, previous[i] = previous[i], j
            if node >= 0:
                while link[node] != node:
                    link[node] = link[link[node]]
                    node = link[node]
                counts[node] -= 1
        if parent[j] >= 0:
            link[j] = parent[j]
            counts[parent[j]] += counts[j] - 1
    return counts
