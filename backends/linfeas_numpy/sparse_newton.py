"""Newton systems by a sparse factorisation on the host. The CUDA backend uses this too.

The matrix factored is::

    [ I   B^T ]
    [ B   -I  ]

That is quasi-definite, so it factors in any symmetric order with no pivoting. The order is found
once, and each step only changes the numbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from linfeas_gpu._device.matrix.operator import NewtonSolve
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.kept import remembered
from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.factorisation import DenseNewtonSolver, analysis_cost
from linfeas_gpu.backend import NewtonSolver, Operator
from linfeas_numpy._machine_code.policy import can_compile, has_room_for_llvm, pays

_MOST_ENTRIES, _MOST_FILL = 30_000_000, 400_000_000  # in A, and in its factor
_BRIEF = 3e8  # flops, by a bound that is usually ten times too high. Compiled fronts load slower.
_BEARABLE = 2e10  # That bound, while the fronts have yet to be compiled.
_USUAL_STEPS, _COMPILE_SECONDS = 40, 7.0  # of a usual solve; and for the fronts
_PER_LINE = 350  # elements, for all of a step
_COMPILED_FROM, _OUTER_PRODUCTS_PAY = 250_000, 3e7  # entries: to beat SciPy, and in all
_FRONTS_FROM, _FRONTS_PAY = 20_000, 2e6  # entries: to beat QDLDL, and to save the compile time
_COMPILE_COST = 2.0  # a third of the fronts' compile time, since later runs share the gain
_SPARED_MODELS = 4  # in one process, after which the fronts are compiled in any case
_PAIR = 30  # what a multiplication in an outer product costs, in dense flops
_ORDER_PAYS = 3  # A full core is cheap enough while it costs no more than so many assemblies.
_SCALAR_FLOP = 12  # what a flop without supernodes costs, in dense ones


def cheaper_solver(
    operator: Operator, on_host: Callable[[], Any], entries: int
) -> NewtonSolver | None:
    """Return the cheaper of the dense and the sparse solver. `on_host` gives SciPy's CSR."""
    dense = DenseNewtonSolver.if_affordable(operator)
    least = HOST.rates.price(elements=entries**2 / max(1, *operator.shape))
    waiting = operator.team.rates.price(waits=50)  # Where that is dear, a cheap step stays put.
    floor = 0.0 if waiting else 1e-3
    if entries > _MOST_ENTRIES or (dense and floor < dense.cost < 4 * least + waiting):
        return dense
    A = on_host()
    if dense is not None and dense.cost > 1e-3 and operator.space is HOST:
        dense = min(dense, _FilledNewtonSolver(A, operator), key=lambda solver: solver.cost)
    if dense is not None and 1e-3 < dense.cost < analysis_cost(operator) / 8:
        return dense  # The analysis would take as long as several steps.
    # Even with no fill, the sparse solver visits every line to factor, and again in each solve.
    if dense is not None and 1e-2 < dense.cost < HOST.rates.price(
        elements=_PER_LINE * sum(A.shape)
    ):
        return dense
    sparse = SparseNewtonSolver(A, operator)
    # The sparse solver squares nothing, so it is the more accurate where both are cheap.
    if dense is not None and sparse.cost > max(dense.cost, 1e-2):
        return dense
    return sparse if sparse.cost < math.inf else None


def compile_cost(A: Any) -> float:
    """Price compiling the fronts, if A needs them, so that other methods may finish first."""
    is_small_or_huge = not _FRONTS_FROM <= A.nnz < _FRONTS_PAY
    if is_small_or_huge or not can_compile() or pays("multifrontal", 0.0):
        return 0.0
    if not has_room_for_llvm() or _surely_within(A, _BRIEF):
        return 0.0
    share = max(A.nnz / _FRONTS_PAY, 1 / _SPARED_MODELS)
    return 0.0 if pays("multifrontal", share) else _COMPILE_COST


class _FilledNewtonSolver(DenseNewtonSolver):
    """Forms the Gram matrix by a sparse product, for a host matrix whose factor fills in."""

    def __init__(self, A: Any, operator: Operator) -> None:
        super().__init__(operator)
        self._A = A
        self.gains_by_float32 = False
        order = min(A.shape)
        counts = (np.bincount(A.indices) if self._by_rows else np.diff(A.indptr)).astype(float)
        elements = 10 * float(counts @ counts + order**2 + A.nnz)
        self.cost = HOST.rates.price(elements=elements, flops=order**3 / 3)

    @cached_property
    def _long(self) -> Any:
        """A or its transpose, whichever has more rows, as CSR."""
        return self._A.T.tocsr() if self._by_rows else self._A

    def _gram(self, row_scale: Array, column_scale: Array) -> Array:
        B = self._long
        outer, inner = (row_scale, column_scale)[:: 1 if self._by_rows else -1]
        if B.nnz >= _COMPILED_FROM and pays("outer_products", B.nnz / _OUTER_PRODUCTS_PAY):
            from linfeas_numpy._factor.outer_products import add_outer_products

            gram = np.zeros((len(outer), len(outer)))
            add_outer_products(B.indptr, B.indices, B.data, inner, gram)
        else:
            B = type(B)(
                (B.data * np.repeat(inner, np.diff(B.indptr)), B.indices, B.indptr), B.shape
            )
            gram = (B.T @ B).toarray(order="C")
        gram *= outer[:, None]
        gram *= outer[None, :]
        return gram


class Factors(Protocol):
    def update(self, scales: Array) -> None: ...

    def solve(self, right: Array) -> Array: ...


class SparseNewtonSolver:
    """Its `cost` is infinite if the factor would not fit."""

    def __init__(self, A: Any, operator: Operator) -> None:
        self._A = A
        self._space = operator.space
        self._make: Callable[[], Factors]
        are_ready = pays("multifrontal", A.nnz / _FRONTS_PAY)
        is_small = A.nnz < _FRONTS_FROM
        if (is_small or not are_ready) and _surely_within(A, _BRIEF if are_ready else _BEARABLE):
            simple = _Simplicial(A)
            entries, flops = simple.size()
            lost = _USUAL_STEPS * HOST.rates.price(flops=flops) / _COMPILE_SECONDS
            self._make = lambda: simple if are_ready else self._unless_fronts_pay(simple, lost)
            flops /= max(1.0, lost) if can_compile() else 1.0
        else:
            entries, flops = self._analyse() if can_compile() else (math.inf, math.inf)
        moving = operator.team.rates.price(moved=100 * sum(A.shape), waits=12)
        self.cost = moving + HOST.rates.price(elements=10 * (entries + A.nnz), flops=flops)
        self.footprint = 16 * entries  # bytes, with the fronts
        self.cost = self.cost if entries <= _MOST_FILL else math.inf

    def _unless_fronts_pay(self, simple: Factors, lost: float) -> Factors:
        """This is asked at the first step, so a model that needs none waits for no compiler."""
        if not pays("multifrontal", lost):
            return simple
        self._analyse()
        return self._make()

    def _analyse(self) -> tuple[float, float]:
        from linfeas_numpy._factor.leaves import Split
        from linfeas_numpy._factor.multifrontal import Multifrontal
        from linfeas_numpy._factor.ordering import nested_dissection, surely_fills
        from linfeas_numpy._factor.symbolic import analysed, one_front

        A = self._A
        if surely_fills(A):
            return math.inf, math.inf
        split = Split(A)

        def analysis() -> tuple[Any, Any]:
            if len(split.core) ** 3 / 3 <= _ORDER_PAYS * _PAIR * split.pairs:
                return split.pattern(filled=False), one_front(split.is_column)
            graph = split.pattern()
            order = nested_dissection(graph)
            poll()
            return graph, analysed(graph, order, split.is_column)

        graph, tree = remembered("analysis", (A.indices, A.indptr, np.array(A.shape)), analysis)
        self._make = lambda: Multifrontal(split, graph, tree, poll)
        # Large fronts run nearer to the peak of BLAS, and on all its threads.
        return tree.entries, (0.7 if tree.flops < 4e9 else 0.4) * tree.flops + _PAIR * split.pairs

    @cached_property
    def _factors(self) -> Factors:
        return self._make()

    def factor(self, row_scale: Array, column_scale: Array) -> NewtonSolve:
        space = self._space
        n = column_scale.shape[0]
        scales = space.to_host(space.xp.concat([column_scale, row_scale]))
        if not np.isfinite(scales).all():
            raise ArithmeticError("the scaled matrix has overflowed")
        self._factors.update(scales)

        def solve(f: Array, h: Array) -> tuple[Array, Array]:
            both = space.asarray(self._factors.solve(space.to_host(space.xp.concat([f, h]))))
            return both[:n], both[n:]

        return solve


class _Simplicial:
    """QDLDL, which orders by minimum degree and factors in one call that cannot be stopped."""

    def __init__(self, A: Any) -> None:
        import qdldl
        from scipy import sparse

        # Column n + i of the upper triangle is row i of B, and then the diagonal.
        p, n = A.shape
        self._A = A
        self._rows = n + np.repeat(np.arange(p), np.diff(A.indptr))
        self._places = np.arange(A.nnz) + self._rows
        indptr = np.r_[np.arange(n), n + A.indptr + np.arange(p + 1)]
        indices = np.empty(indptr[-1], np.int64)
        data = np.zeros(indptr[-1])
        indices[indptr[1:] - 1], indices[self._places] = np.arange(n + p), A.indices
        data[indptr[1:] - 1] = np.repeat([1.0, -1.0], [n, p])
        self._upper = sparse.csc_matrix((data, indices, indptr), (n + p, n + p))
        self._solver = qdldl.Solver(self._upper, upper=True)

    def size(self) -> tuple[float, float]:
        counts = np.diff(self._solver.factors()[0].indptr).astype(float)
        return float(2 * counts.sum()), _SCALAR_FLOP * float(counts @ counts)

    def update(self, scales: Array) -> None:
        A = self._A
        self._upper.data[self._places] = A.data * scales.take(self._rows) * scales.take(A.indices)
        self._solver.update(self._upper, upper=True)

    def solve(self, right: Array) -> Array:
        return self._solver.solve(right)


def _surely_within(A: Any, flops: float) -> bool:
    """Bound the work by that of a dense factor, or else of one within a narrow envelope."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    short = min(A.shape)
    # Minimum degree is quadratic in a line's length, short of those that it sets aside as dense.
    lengths = np.r_[np.diff(A.indptr), np.bincount(A.indices)].astype(float)
    lengths = lengths[lengths < 10 * math.sqrt(sum(A.shape))]
    if 20 * (lengths @ lengths) > flops:
        return False
    if short**3 / 3 + short * A.nnz <= flops:
        return True
    if 20 * (lengths @ lengths) > _BRIEF:  # The pattern below would itself be large.
        return False
    S = sparse.csc_array(A if A.shape[0] == short else A.T, dtype=bool)
    border = np.diff(S.indptr) > 4 * short**0.5  # These come last, and widen every row by one.
    S = S[:, ~border]
    K = sparse.csr_array(S @ S.T + sparse.eye_array(short, dtype=bool))
    place = np.argsort(reverse_cuthill_mckee(K, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[K.indices], K.indptr[:-1]) + border.sum()
    return bool(widths @ widths.astype(float) <= flops)
