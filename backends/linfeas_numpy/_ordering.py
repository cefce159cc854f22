"""A fill-reducing order for ``I + S S^T``, by SuperLU's COLAMD.

SciPy holds the GIL while it orders, for seconds on a large pattern, which would defeat time
limits and Ctrl-C. So a large pattern is ordered by a child process, which runs this file.
"""

from __future__ import annotations

import io
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

NO_PIVOTING: dict[str, Any] = {
    "diag_pivot_thresh": 0,
    "relax": 1,
    "options": {"SymmetricMode": True},
}
_CHILD_FROM_ENTRIES = 100_000


def fill_reducing_order(S: Any, poll: Callable[[], None]) -> Any:
    """Return S's rows in the order to eliminate them. `poll` raises to give up."""
    if S.nnz < _CHILD_FROM_ENTRIES or not sys.executable or getattr(sys, "frozen", False):
        return _order(S)
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        sparse.save_npz(question, S, compressed=False)
        question.seek(0)
        try:
            command = [sys.executable, "-P", __file__]
            child = subprocess.Popen(
                command, stdin=question, stdout=answer, stderr=subprocess.DEVNULL
            )
        except OSError:
            return _order(S)
        try:
            while not _has_ended(child):
                poll()
        finally:
            child.kill()
            child.wait()
        answer.seek(0)
        order = np.frombuffer(answer.read(), np.int32)
    return order if child.returncode == 0 and len(order) == S.shape[0] else _order(S)


def _has_ended(child: subprocess.Popen[bytes]) -> bool:
    try:
        child.wait(0.05)
    except subprocess.TimeoutExpired:
        return False
    return True


def _order(S: Any) -> Any:
    # COLAMD orders M^T M for a square M. SciPy reveals the order only with a factorisation, so
    # ask for an incomplete one that drops everything beside a dominant diagonal.
    p, n = S.shape
    M = sparse.block_array(
        [[1e6 * sparse.eye_array(p), None], [S.T, 1e6 * sparse.eye_array(n)]], format="csc"
    )
    factors = linalg.spilu(M, drop_tol=1.0, fill_factor=1, permc_spec="COLAMD", **NO_PIVOTING)
    return np.argsort(factors.perm_c[:p]).astype(np.int32)


if __name__ == "__main__":
    sys.stdout.buffer.write(_order(sparse.load_npz(io.BytesIO(sys.stdin.buffer.read()))).tobytes())
