"""The order of elimination, by METIS's nested dissection, or else by minimum degree."""

import contextlib
import math
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from linfeas_gpu._device.place.child import ChildFailed, Children
from linfeas_gpu._device.place.space import Array
from linfeas_numpy._factor import metis

_APART_FROM = 1_500_000  # edges. METIS cannot be interrupted, so from here it gets a process.
_LARGEST_FRONT = 12_000
_FEW_LEVELS = 10


def nested_dissection(graph: Any) -> Array:
    """Order a symmetric pattern, with its dense lines last."""
    lengths = np.diff(graph.indptr)
    last = lengths > max(10 * math.sqrt(len(lengths)), 2 * np.median(lengths))
    rest = np.flatnonzero(~last)
    G = graph[rest][:, rest] if last.any() else graph.copy()
    G.data[G.indices == np.repeat(np.arange(len(rest)), np.diff(G.indptr))] = False
    G.eliminate_zeros()
    if G.nnz:
        order = _by_metis(G) if find_spec("pymetis") else _by_minimum_degree(G)
        rest = rest[np.asarray(order)]
    return np.r_[rest, np.flatnonzero(last)]


def _by_minimum_degree(G: Any) -> Any:
    """SuperLU orders only as part of a factorisation, so it is asked for one that keeps nothing."""
    from scipy.sparse.linalg import spilu

    dominant = sparse.csc_array(G.astype(float) + G.shape[0] * sparse.eye_array(G.shape[0]))
    factors = spilu(
        dominant,
        1.0,
        1.0,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c)


def _by_metis(G: Any) -> Any:
    if G.nnz >= _APART_FROM:
        with contextlib.suppress(ChildFailed, OSError), Children(metis.__file__) as children:
            (order,) = children.call("order", G.indptr, G.indices)
            return order
    return next(metis.order(G.indptr, G.indices))


def surely_fills(A: Any) -> bool:
    """Tell a large expander, which has no small separator, and takes longest to order.

    Its hubs aside, a search from one column meets a third of them in one of its first levels.
    """
    if min(A.shape) < 4 * _LARGEST_FRONT or A.nnz < 2 * sum(A.shape):
        return False
    B = sparse.csr_array((np.ones(A.nnz, np.float32), A.indices, A.indptr), A.shape)
    rows, columns = (
        counts < 20 * np.median(counts) for counts in (np.diff(A.indptr), B.sum(axis=0))
    )
    level = np.arange(A.shape[1]) == A.indices[A.nnz // 2]
    for _ in range(_FEW_LEVELS):
        columns &= ~level
        reached = rows & (B @ level.astype(np.float32) > 0)
        level = columns & (reached.astype(np.float32) @ B > 0)
        rows = rows & ~reached
        if 3 * np.count_nonzero(level) > len(level):
            return True
    return False
