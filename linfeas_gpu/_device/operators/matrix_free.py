"""A matrix known only by its products."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from linfeas_gpu._device.matrix.operator import NewtonSolver, Operator
from linfeas_gpu._device.operators.dense import DenseOperator
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.space import Array, Space

# A norm estimated from 32 Gaussian probes is more than 4 times too large with probability
# below 2e-13 (Chernoff's bound for chi-squared). Verdicts allow for that factor.
_PROBES = 32
_DOUBT = 4.0
_ODD_FACTOR = 0.7390851332151607  # Multiplying by it changes how a sum rounds.
# Up to this size, unit vectors reveal the whole matrix at a tolerable cost.
_REVEAL_PRODUCTS = 1024
_REVEAL_ENTRIES = 2**23


class MatrixFreeOperator(Operator):
    """Wraps anything with `shape`, `matvec` and `rmatvec`."""

    def __init__(self, space: Space, A: Any, single: bool) -> None:
        p, n = (int(size) for size in A.shape)
        super().__init__(space, (p, n), 20 * (p + n))  # The true cost is unknown.
        self._A = A
        self._exact: Array = None
        #: Turns rmatvec into the transpose, if weighted inner products have made it a multiple.
        self._back_factor = 1.0
        self.dtype = space.xp.float32 if single else space.xp.float64
        if single:
            self.precision = 2.0**-23

    def product(self, v: Array, transposed: bool = False) -> Array:
        """Return the product as the caller's code gives it, for a v of `dtype`.

        That code may write to v, and may reuse its output at the next call.
        """
        xp = self.space.xp
        name = "rmatvec" if transposed else "matvec"
        size = self.shape[transposed]
        poll()
        try:
            result = getattr(self._A, name)(v)
        except NotImplementedError as error:
            raise TypeError(f"A has no working {name}: both products are needed") from error
        result = xp.asarray(result, device=self.space.device)
        if xp.isdtype(result.dtype, "complex floating"):
            raise TypeError(f"A.{name} returned complex values: A must be real")
        if tuple(result.shape) not in ((size,), (size, 1), (1, size)):
            raise ValueError(f"A.{name} returned shape {tuple(result.shape)}, not ({size},)")
        if result.dtype == xp.float32:
            self.precision = 2.0**-23
        result = xp.reshape(result, (size,))
        return result * self._back_factor if transposed and self._back_factor != 1 else result

    def _apply(self, v: Array, transposed: bool) -> Array:
        xp = self.space.xp
        result = self.product(xp.astype(v, self.dtype, copy=True), transposed)
        return xp.astype(result, xp.float64, copy=True)

    def row(self, i: int) -> Array:
        xp = self.space.xp
        unit = xp.zeros(self.shape[0], dtype=self.dtype, device=self.space.device)
        unit[i] = 1
        return xp.astype(self.product(unit, transposed=True), xp.float64, copy=True)

    @property
    def is_large(self) -> bool:
        """Whether revealing all the entries is out of reach."""
        p, n = self.shape
        return p * n > _REVEAL_ENTRIES or min(p, n) > _REVEAL_PRODUCTS

    @property
    def is_writable(self) -> bool:
        """Whether its arrays can be worked on in place, as NumPy's and CuPy's can."""
        return hasattr(self.space.zero, "fill")

    def matvec(self, x: Array) -> Array:
        return self._apply(x, False)

    def rmatvec(self, y: Array) -> Array:
        return self._apply(y, True)

    @cached_property
    def _adjoint(self) -> bool:
        """Compare <A x, y> with <x, A^T y> for random vectors, every row weighing alike.

        A row's size is that of its terms, which is more than its value if they cancel. How far the
        row is from being linear shows their rounding, and so their size.
        """
        p, n = self.shape
        space = self.space
        xp = space.xp
        sizes = space.zero
        for seed in range(2):
            x = space.probe(n, seed)
            value = self.matvec(x)
            rounding = abs(self.matvec(_ODD_FACTOR * x) - _ODD_FACTOR * value)
            sizes = sizes + abs(value) + rounding / self.precision
            # Were most rows far from linear, that would be no rounding.
            if self.team.read(space.count(rounding > 1e-2 * abs(value)))[0] > 0.9 * p + 10:
                return False
        weights = space.ratio(space.full(p, 1.0), sizes)
        trials = []
        for seed in (101, 102, 103, 104):
            x = space.probe(n, seed)
            y = space.probe(p, seed + 10) * weights
            terms = self.matvec(x) * y, self.rmatvec(y) * x
            trials.append(self.team.read(*map(xp.sum, terms), *(xp.sqrt(v @ v) for v in terms)))
            if len(trials) == 3 and self._agree(trials, 1.0):
                return True
        squares = sum(backward * backward for _, backward, _, _ in trials)
        factor = sum(forward * backward for forward, backward, _, _ in trials) / (squares or 1.0)
        if not (0 < factor < math.inf and self._agree(trials, factor)):
            return False
        self._back_factor = factor
        return True

    def _agree(self, trials: list[list[float]], factor: float) -> bool:
        """Each trial has the two inner products, and the lengths of their terms."""
        return all(
            abs(forward - factor * backward) <= 1000 * self.precision * (size + factor * back_size)
            for forward, backward, size, back_size in trials
        )

    def is_adjoint(self) -> bool:
        return self._adjoint

    @cached_property
    def _revealed(self) -> DenseOperator | None:
        p, n = self.shape
        xp = self.space.xp
        if p * n > _REVEAL_ENTRIES or p == 0:
            return None
        product: Callable[[Array], Array]
        if n <= _REVEAL_PRODUCTS:
            product = self.matvec
            size = n
            axis = 1
        elif p <= _REVEAL_PRODUCTS and self._adjoint:
            product = self.rmatvec
            size = p
            axis = 0
        else:
            return None
        units = self.space.identity(size)
        matrix = xp.stack([product(units[k, :]) for k in range(size)], axis=axis)
        return DenseOperator(self.space, matrix)

    def _probe(
        self, product: Callable[[Array], Array], size: int, scale: Array | None, count: int
    ) -> Array:
        xp = self.space.xp
        norms = self.space.zero
        for seed in range(count):
            probe = self.space.probe(size, seed)
            norms = xp.hypot(norms, product(probe if scale is None else probe * scale))
        return norms / count**0.5

    def row_norms(self, column_scale: Array | None = None) -> Array:
        if self._revealed is not None:
            return self._revealed.row_norms(column_scale)
        if column_scale is None and self._exact is not None:
            return self._exact
        self.norm_doubt = _DOUBT if self._exact is None else 1.0
        count = _PROBES if column_scale is None else 4
        return self._probe(self.matvec, self.shape[1], column_scale, count)

    def require_exact_norms(self) -> None:
        p, n = self.shape
        space = self.space
        xp = self.space.xp
        if self._revealed is None and p:
            by_rows = p < n and self._adjoint
            places = space.arange(p if by_rows else n)
            norms = space.full(p, 0.0)
            for k in range(places.shape[0]):
                unit = xp.astype(places == k, xp.float64)
                part = (
                    unit * xp.linalg.vector_norm(self.rmatvec(unit))
                    if by_rows
                    else self.matvec(unit)
                )
                norms = xp.hypot(norms, part)
            self._exact = norms

    def column_norms(self, row_scale: Array) -> Array:
        if self._revealed is not None:
            return self._revealed.column_norms(row_scale)
        return self._probe(self.rmatvec, self.shape[0], row_scale, 8)

    def absolute_product(self, x: Array) -> Array:
        # Four probes give a norm that is 4 times too large with probability below 5e-13.
        revealed = self._revealed
        return self.row_norms(x) / _DOUBT if revealed is None else revealed.absolute_product(x)

    def absolute_column_sums(self, rows: Array, power: int) -> Array | None:
        return None if self._revealed is None else self._revealed.absolute_column_sums(rows, power)

    def dense_entries(self) -> Array | None:
        return None if self._revealed is None else self._revealed.A

    def newton_solver(self) -> NewtonSolver | None:
        return None if self._revealed is None else self._revealed.newton_solver()
