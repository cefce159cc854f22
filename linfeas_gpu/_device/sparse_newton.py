"""Newton systems by a sparse factorisation on the host, for a matrix on any device.

The matrix factored is::

    [ I   B^T ]
    [ B   -I  ]

That is quasi-definite, so it factors in any symmetric order with no pivoting. The minimum-degree
order then eliminates rows or columns first, whichever fills less, and leaves dense ones to the end.
It is found once, and each step only changes the numbers.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from linfeas_gpu._device.cholesky import FLOPS_PER_SECOND, DenseNewtonSolver
from linfeas_gpu._device.ldl import ChildFactors, Factors
from linfeas_gpu._device.operator import NewtonSolve, NewtonSolver, Operator
from linfeas_gpu._device.space import Array, HostSpace

_MOST_ENTRIES = 10_000_000  # in A
_SECONDS_PER_OPERATION = 6e-10
_OUT_OF_CACHE = 1.5  # QDLDL slows down once its factor outgrows the cache, and LAPACK does not
_SLOW_ORDERING = 0.1  # seconds, from which a dense solver is worth its lesser accuracy
_SURELY_BRIEF = 6e9  # operations, by a bound that is usually ten times too high
_LEAST_PATIENCE = 1.0  # seconds that a child gets for its first factorisation


def cheaper_solver(
    operator: Operator, on_host: Callable[[], Any], entries: int
) -> NewtonSolver | None:
    """Return the cheaper of the dense and the sparse solver. `on_host` gives SciPy's CSR."""
    dense = DenseNewtonSolver.if_affordable(operator)
    forming = 5e-9 * entries**2 / max(1, *operator.shape)
    if entries > _MOST_ENTRIES or (dense and 1e-3 < dense.cost < 4 * forming):
        return dense
    A = on_host()
    if dense is not None and dense.cost > 1e-3 and isinstance(operator.space, HostSpace):
        dense = min(dense, _FilledNewtonSolver(A, operator), key=lambda solver: solver.cost)
    if dense is not None and _ordering_cost(A) > max(_SLOW_ORDERING, dense.cost):
        return dense
    try:
        sparse = SparseNewtonSolver(A, operator, instead=dense)
    except ArithmeticError:
        return dense
    cheaper = dense and sparse.cost > 1e-2 and dense.cost < _OUT_OF_CACHE * sparse.cost
    return dense if cheaper else sparse


def _ordering_cost(A: Any) -> float:
    """Minimum degree is quadratic in a row's length, short of those that it sets aside as dense."""
    lengths = np.r_[np.diff(A.indptr), np.bincount(A.indices)].astype(float)
    lengths = lengths[lengths < 10 * math.sqrt(sum(A.shape))]
    return float(1e-8 * (lengths @ lengths))


class _FilledNewtonSolver(DenseNewtonSolver):
    """Forms the Gram matrix by a sparse product, for a host matrix whose factor fills in."""

    def __init__(self, A: Any, operator: Operator) -> None:
        super().__init__(operator)
        self._A, self.gains_by_float32, order = A, False, min(A.shape)
        counts = (np.bincount(A.indices) if self._by_rows else np.diff(A.indptr)).astype(float)
        self.cost = float(1e-8 * (counts @ counts + order**2) + order**3 / 3 / FLOPS_PER_SECOND)

    def _gram(self, row_scale: Array, column_scale: Array) -> Array:
        A = self._A
        scales = np.repeat(row_scale, np.diff(A.indptr)) * column_scale[A.indices]
        B = type(A)((A.data * scales, A.indices, A.indptr), A.shape)
        return (B @ B.T if self._by_rows else B.T @ B).toarray(order="C")


class SparseNewtonSolver:
    """Raises ArithmeticError if the factorisation is plainly not affordable."""

    def __init__(self, A: Any, operator: Operator, instead: NewtonSolver | None = None) -> None:
        from scipy import sparse

        self._space, (p, n) = operator.space, A.shape
        # Column n + i of the upper triangle is row i of B, and then the diagonal.
        lengths = np.diff(A.indptr)
        self._rows, self._columns, self._values = (
            np.repeat(np.arange(p), lengths),
            A.indices,
            A.data,
        )
        self._places = n + np.arange(len(A.data)) + self._rows
        indptr = np.r_[np.arange(n), n + A.indptr + np.arange(p + 1)]
        indices = np.empty(indptr[-1], np.int64)
        indices[indptr[1:] - 1], indices[self._places] = np.arange(n + p), A.indices
        self._data = np.zeros(indptr[-1])
        self._data[indptr[1:] - 1] = np.repeat([1.0, -1.0], [n, p])
        upper = sparse.csc_matrix((self._data.copy(), indices, indptr), (n + p, n + p))
        if not n + p or _surely_brief(A) or not sys.executable or getattr(sys, "frozen", False):
            self._factors = Factors(upper)
        elif instead is not None and instead.cost < _LEAST_PATIENCE / 2:
            raise ArithmeticError("the dense solver would be done before a child had started")
        else:
            self._factors = _in_child(upper, operator)
        self._order, self._poll = n + p, operator.poll
        #: Whether a child is at work on the first factorisation, which `cost` would wait for.
        self.pending = isinstance(self._factors, ChildFactors)

    @cached_property
    def cost(self) -> float:
        """Infinite if the first factorisation was given up."""
        self.pending = False
        try:
            entries, operations = self._factors.size()
        except ArithmeticError:
            return math.inf
        if isinstance(self._factors, ChildFactors):
            self._factors.poll = self._poll
        return float(2e-8 * (entries + self._order) + _SECONDS_PER_OPERATION * operations)

    def factor(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        space, n = self._space, column_scale.shape[0]
        scales = space.to_host(space.xp.concat([column_scale, row_scale]))
        self._data[self._places] = self._values * scales[n:][self._rows] * scales[self._columns]
        if not np.isfinite(scales).all():
            raise ArithmeticError("the scaled matrix has overflowed")
        self._factors.update(self._data)

        def solve(f: Array, h: Array) -> tuple[Array, Array]:
            both = space.asarray(self._factors.solve(space.to_host(space.xp.concat([f, h]))))
            return both[:n], both[n:]

        return solve


def _surely_brief(A: Any) -> bool:
    """Bound the work by that of a dense factor, or else of one within a narrow envelope."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    short = min(A.shape)
    if _ordering_cost(A) > _LEAST_PATIENCE:
        return False
    if short**3 / 3 + short * A.nnz <= _SURELY_BRIEF:
        return True
    S = sparse.csc_array(A if A.shape[0] == short else A.T, dtype=bool)
    counts = np.diff(S.indptr)
    border = counts > 4 * short**0.5  # These come last, and widen every row by one.
    if float(counts[~border] @ counts[~border].astype(float)) > 2e7:
        return False
    S = S[:, ~border]
    K = sparse.csr_array(S @ S.T + sparse.eye_array(short, dtype=bool))
    place = np.argsort(reverse_cuthill_mckee(K, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[K.indices], K.indptr[:-1]) + border.sum()
    return bool(widths @ widths.astype(float) <= _SURELY_BRIEF)


def _in_child(upper: Any, operator: Operator) -> ChildFactors:
    """Allow the first factorisation a part of the time that the run has taken."""
    now = time.monotonic()
    until = now + max(_LEAST_PATIENCE, (now - operator._clock.started) / 2)

    def impatient() -> None:
        operator.poll()
        if time.monotonic() > until:
            raise ArithmeticError("the factorisation takes too long")

    try:
        factors = ChildFactors(upper, impatient)
    except OSError as error:
        raise ArithmeticError("no child process can be started") from error
    operator._clock.at_end.append(factors.close)
    return factors
