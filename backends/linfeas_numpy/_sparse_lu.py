"""Newton systems by SciPy's SuperLU, on the augmented matrix ``[[I, B^T], [B, -I]]``.

That matrix is quasi-definite, so it factors in any symmetric order with no pivoting. The order
can therefore be chosen for fill alone, and the fill is known before any arithmetic is done.
A dense row or column of A costs one dense row of the factor, not a dense factor.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from linfeas_gpu._operator import NewtonSolve, Operator
from linfeas_gpu._space import Array
from linfeas_numpy._fill import column_counts

T = TypeVar("T")

_MOST_ENTRIES = 3_000_000  # in A: past this, even finding the order takes too long
_MOST_FILL = 50_000_000
_MOST_SECONDS = 20.0
_NO_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class SparseNewtonSolver:
    def __init__(self, A: Any, clock: Operator) -> None:
        self._clock, self._n = clock, A.shape[1]
        entries = sparse.coo_array(A, dtype=np.float64)
        size, rows, columns = sum(A.shape), entries.row + self._n, entries.col
        self._entries = entries
        diagonal = np.arange(size)
        i, j = np.r_[rows, columns, diagonal], np.r_[columns, rows, diagonal]
        self._place = self._waiting(lambda: _fill_reducing_places(i, j, size), size > 3000)
        self._order = np.argsort(self._place)
        # Each stored value says where in the list of (i, j) that entry came from.
        sources = np.arange(1, len(i) + 1)
        self._pattern = sparse.csc_array((sources, (self._place[i], self._place[j])), (size, size))
        counts = self._waiting(lambda: column_counts(self._pattern), size > 30_000).astype(float)
        self._signs = np.where(diagonal < self._n, 1.0, -1.0)
        self.fill = counts.sum()
        self.cost = float(5e-7 * size + 5e-8 * self.fill + 5e-10 * (counts @ counts))

    @classmethod
    def if_affordable(cls, A: Any, clock: Operator) -> SparseNewtonSolver | None:
        """`clock` is the operator whose deadline applies."""
        if len(A.data) > _MOST_ENTRIES:
            return None
        solver = cls(A, clock)
        return solver if solver.fill <= _MOST_FILL and solver.cost <= _MOST_SECONDS else None

    def factor(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        entries, pattern, n = self._entries, self._pattern, self._n
        B = entries.data * row_scale[entries.row] * column_scale[entries.col]
        if not np.isfinite(B).all():
            raise ArithmeticError("the scaled matrix has overflowed")
        values = np.r_[B, B, self._signs][pattern.data - 1]
        K = sparse.csc_array((values, pattern.indices, pattern.indptr), pattern.shape)
        try:
            factors = self._waiting(
                lambda: linalg.splu(K, "NATURAL", relax=1, **_NO_PIVOTING), self.cost > 0.05
            )
        except RuntimeError as error:
            raise ArithmeticError(str(error)) from error

        def solve(f: Array, h: Array) -> tuple[Array, Array]:
            solution = factors.solve(np.concatenate([f, h])[self._order])[self._place]
            return solution[:n], solution[n:]

        return solve

    def _waiting(self, work: Callable[[], T], slow: bool) -> T:
        """Run library code that cannot be stopped in a thread that can be walked away from."""
        if not slow:
            return work()
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, name="linfeas-factor", daemon=True).start()
        while not wait([future], timeout=0.05).done:
            self._clock.poll()
        return future.result()


def _fill_reducing_places(i: Array, j: Array, size: int) -> Array:
    """Return each node's place in a minimum-degree order, with the dense nodes last."""
    degrees = np.bincount(i, minlength=size)
    dense = degrees > max(100, 4 * size**0.5)  # They would make the search quadratic.
    kept = (i == j) | ~(dense[i] | dense[j])
    i, j = i[kept], j[kept]
    dominant = sparse.csc_array((np.where(i == j, 4.0 * size, 1.0), (i, j)), (size, size))
    # SciPy reveals SuperLU's order only with a factorisation, so ask for one that drops everything.
    places = linalg.spilu(
        dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", relax=1, **_NO_PIVOTING
    ).perm_c
    return np.argsort(np.argsort(places + size * dense))
