"""Shares the tree of fronts among threads: whole subtrees at once, and then the trunk above them.

This is the mapping of Geist and Ng (1989). Subtrees have no front in common, so they need no locks.
"""

from __future__ import annotations

import numpy as np

from linfeas_gpu._device.place.space import Array
from linfeas_numpy._factor.symbolic import Tree
from linfeas_numpy._kernels.compiler import EXACT, kernel

_CUTS = 1.0, 0.5, 0.25, 0.1, 0.03  # The largest subtree that is tried, in one thread's work.
_PER_ENTRY = 100  # What an entry of the factor costs in a step's solves, in dense flops.


def owners(tree: Tree, threads: int) -> Array:
    """Return each front's thread. The trunk's fronts get `threads`."""
    own = tree.front_flops + _PER_ENTRY * tree.front_entries
    with_descendants = own.copy()
    _add_to_ancestors(tree.parents, with_descendants)
    if threads == 1:  # Only here, so that the small models of `linfeas compile` reach the kernel.
        return np.ones(len(own), np.int64)

    def span(owner: Array) -> float:
        loads = np.bincount(owner, own, threads + 1)
        return float(loads[:-1].max() + loads[-1])

    limits = (cut * own.sum() / threads for cut in _CUTS)
    return min((_dealt(tree, with_descendants, limit, threads) for limit in limits), key=span)


def _dealt(tree: Tree, work: Array, limit: float, threads: int) -> Array:
    """Deal out the subtrees with no more work than the limit, in runs of about equal work."""
    in_trunk = work > limit
    roots = np.flatnonzero(~in_trunk & np.r_[in_trunk, True][tree.parents])
    middles = np.cumsum(work[roots]) - work[roots] / 2
    of_roots = (threads * middles / work[roots].sum()).astype(np.int64)
    # Children come first, so a front belongs to the next root.
    next_root = np.searchsorted(roots, np.arange(len(work)))
    return np.where(in_trunk, threads, np.r_[of_roots, threads][next_root])


@kernel(EXACT)
def _add_to_ancestors(parents: Array, work: Array) -> None:
    for s in range(len(parents)):
        if parents[s] >= 0:
            work[parents[s]] += work[s]
