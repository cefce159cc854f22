"""Newton systems by SciPy's SuperLU.

The matrix factored is ``I + B B^T`` or ``I + B^T B``, whichever is sparser. Dense columns (or
rows) of B would fill it, so they are kept out of the product, as a border::

    [ I + S S^T    D ]
    [    D^T      -I ]

That is quasi-definite, so it factors in any symmetric order with no pivoting. The order can
therefore be chosen for fill alone, and the fill is known before any arithmetic is done.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from linfeas_gpu.backend import Array, NewtonSolve, Operator
from linfeas_numpy._aside import Aside
from linfeas_numpy._fill import column_counts
from linfeas_numpy._ordering import NO_PIVOTING, fill_reducing_order

_MOST_ENTRIES = 5_000_000  # in A
_MOST_PRODUCTS = 400_000_000  # multiplications to form the matrix
_MOST_FORMED = 10_000_000  # entries in it; past this, even finding the order takes too long
_MOST_FILL = 50_000_000
_MOST_SECONDS = 20.0


def _border(counts: Array, order: int) -> tuple[Array, float]:
    """Pick the dense columns by their entry counts, and price the product of the rest."""
    dense = counts > max(50, 4 * order**0.5)
    if np.count_nonzero(dense) > order / 4:  # So many would cost more as a border.
        dense[:] = False
    return dense, float(counts[~dense].astype(float) @ counts[~dense])


class SparseNewtonSolver:
    """Use `if_affordable`. Inside, `_A` is A or its transpose, so that the product is S S^T."""

    cost: float

    def __init__(self, A: Any, clock: Operator) -> None:
        self._clock = clock
        p, n = A.shape
        by_rows = _border(np.bincount(A.indices, minlength=n), p)
        by_columns = _border(np.diff(A.indptr), n)
        self._transposed = by_columns[1] + 20 * n < by_rows[1] + 20 * p
        self._dense, self._products = by_columns if self._transposed else by_rows
        self._A = sparse.csr_array(A.T if self._transposed else A, dtype=np.float64, copy=True)

    @classmethod
    def if_affordable(cls, A: Any, clock: Operator) -> SparseNewtonSolver | None:
        """`clock` is the operator whose deadline applies."""
        if len(A.data) > _MOST_ENTRIES:
            return None
        solver = cls(A, clock)
        order = solver._A.shape[0]
        if solver._products > _MOST_PRODUCTS or min(solver._products, order**2) > 5 * _MOST_FORMED:
            return None
        return solver if solver._analyse() else None

    def _analyse(self) -> bool:
        """Find the order and the cost. Return whether the factorisation is affordable."""
        pattern = self._A.copy()
        pattern.data[:] = 1.0
        poll = self._clock.poll if self._products > 1e6 else None
        K, S = Aside(lambda: self._assemble(pattern), poll).value
        if K.nnz > _MOST_FORMED:
            return False
        border = np.arange(S.shape[0], K.shape[0])
        self._order = np.concatenate([fill_reducing_order(S, self._clock.poll), border])
        self._place = np.argsort(self._order).astype(K.indices.dtype)
        counts = Aside(lambda: column_counts(self._permuted(K)), poll).value.astype(float)
        fill, work = counts.sum(), counts @ counts
        self.cost = float(2e-6 * len(counts) + 3e-7 * fill + 5e-10 * work + 5e-9 * self._products)
        return bool(fill <= _MOST_FILL and self.cost <= _MOST_SECONDS)

    def _assemble(self, B: Any) -> tuple[Any, Any]:
        bordered = self._dense.any()
        S = B[:, ~self._dense] if bordered else B
        K = S @ S.T + sparse.eye_array(B.shape[0], format="csr")
        if bordered:
            D = B[:, self._dense]
            K = sparse.block_array([[K, D], [D.T, -sparse.eye_array(D.shape[1])]], format="csr")
        return K, S

    def _permuted(self, K: Any) -> Any:
        K = K[self._order]
        return sparse.csr_array((K.data, self._place[K.indices], K.indptr), K.shape).tocsc()

    def factor(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        outer, inner = (column_scale, row_scale) if self._transposed else (row_scale, column_scale)
        B, dense = self._A.copy(), self._dense
        B.data *= np.repeat(outer, np.diff(B.indptr))
        B.data *= inner[B.indices]

        def decompose() -> tuple[Any, Any]:
            K, S = self._assemble(B)
            if not np.isfinite(K.data).all():
                raise ArithmeticError("the scaled matrix has overflowed")
            try:
                return linalg.splu(self._permuted(K), "NATURAL", **NO_PIVOTING), S
            except RuntimeError as error:
                raise ArithmeticError(str(error)) from error

        factored = Aside(decompose, self._clock.poll if self.cost > 0.05 else None)
        S = factored.value[1]
        transpose, order = S.T, B.shape[0]

        def solve(f: Array, h: Array) -> tuple[Array, Array]:
            right = np.concatenate([S @ f[~dense] - h, f[dense]])
            solution = factored.value[0].solve(right[self._order])[self._place]
            u, v = np.empty(len(f)), solution[:order]
            u[~dense], u[dense] = f[~dense] - transpose @ v, -solution[order:]
            return u, v

        def solve_transposed(f: Array, h: Array) -> tuple[Array, Array]:
            minus_v, u = solve(h, -f)
            return u, -minus_v

        return solve_transposed if self._transposed else solve
