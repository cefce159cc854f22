"""The order of elimination, by METIS's nested dissection, or else by minimum degree."""

import contextlib
import math
import pickle
import subprocess
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from linfeas_gpu.backend import Array

_APART_FROM = 1_500_000  # edges. METIS cannot be interrupted, so from here it gets a process.
_CHILD = """
import pickle, sys
sys.path[:], graph = pickle.load(sys.stdin.buffer)
import pymetis
pickle.dump(list(pymetis.nested_dissection(pymetis.CSRAdjacency(*graph))[0]), sys.stdout.buffer)
"""
_LARGEST_FRONT = 12_000
_FEW_LEVELS = 10


def nested_dissection(graph: Any, poll: Callable[[], None]) -> Array:
    """Order a symmetric pattern, with its dense lines last."""
    lengths = np.diff(graph.indptr)
    last = lengths > max(10 * math.sqrt(len(lengths)), 2 * np.median(lengths))
    rest = np.flatnonzero(~last)
    G = graph[rest][:, rest] if last.any() else graph.copy()
    G.data[G.indices == np.repeat(np.arange(len(rest)), np.diff(G.indptr))] = False
    G.eliminate_zeros()
    if G.nnz:
        order = _by_metis(G, poll) if find_spec("pymetis") else _by_minimum_degree(G)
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


def _can_start_python() -> bool:
    """In a frozen or embedded program, `sys.executable` would start that program again."""
    is_python = Path(sys.executable or "").name.lower().startswith(("python", "pypy"))
    return is_python and not getattr(sys, "frozen", False)


def _by_metis(G: Any, poll: Callable[[], None]) -> Any:
    if G.nnz >= _APART_FROM and _can_start_python():
        given = pickle.dumps((sys.path, (G.indptr, G.indices)))
        pipes: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.DEVNULL,
        }
        with (
            contextlib.suppress(OSError),
            subprocess.Popen([sys.executable, "-c", _CHILD], **pipes) as child,
        ):
            try:
                child.stdin.write(given)  # type: ignore[union-attr]
                while child.returncode is None:
                    poll()
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        order = child.communicate(timeout=0.05)[0]
            finally:
                child.kill()
            if not child.returncode:
                return pickle.loads(order)
    import pymetis

    return pymetis.nested_dissection(pymetis.CSRAdjacency(G.indptr, G.indices))[0]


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
