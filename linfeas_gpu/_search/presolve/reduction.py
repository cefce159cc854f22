"""A system, the smaller one that presolve makes of it, and the ways between the two."""

import math
from collections.abc import Callable

import numpy as np

from linfeas_gpu._device.matrix.operator import Operator
from linfeas_gpu._device.matrix.sweep import Rows
from linfeas_gpu._device.place.clock import poll
from linfeas_gpu._device.place.rates import HOST_RATES
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.presolve import columns, rows
from linfeas_gpu._search.presolve.model import Model, Refuted
from linfeas_gpu._search.presolve.slacks import RemovedSlacks

_MOST_PASSES = 30  # More follows longer chains of reductions.
_WORTH_ANOTHER_PASS = 0.97  # The part of the entries that a pass may leave.
_WORTH_A_COPY = 0.9  # The part of the entries, rows or columns that may be left.
REDUCTIONS = (
    rows.singleton_rows,
    rows.forcing_rows,
    columns.harmless_columns,
    columns.fixed_columns,
    columns.cost_columns,
    columns.slack_columns,
    rows.redundant_rows,
    columns.doubleton_equations,
)


def has_easy_lines(system: System) -> bool:
    """Tell whether a large model has enough of the rows and columns that reductions start from."""
    A = system.operator
    space = system.space
    xp = system.xp
    lower, upper, unit, _ = system.rows
    p, n = A.shape
    ones = space.full(A.shape[1], 1.0)
    lengths = (A.absolute_product(ones) * unit) ** 2  # at most the number of a row's entries
    rows = (lengths < 1.000001) | ((lengths < 2.000001) & (lower == upper))
    rows = rows | (xp.isinf(lower) & xp.isinf(upper))
    counts: Array = A.absolute_column_sums(space.full(p, 1.0), 0)
    # A column can move one way without harm if its rows are one-sided, and all point alike.
    capped, floored = (xp.astype(xp.isfinite(side), xp.float64) * unit for side in (upper, lower))
    locks: Array = A.absolute_column_sums(capped + floored, 1)
    harmless = abs(A.rmatvec(capped - floored)) >= 0.999999 * locks
    columns = (counts < 2) | (system.lo == system.hi) | harmless
    # One variable matters too, if it stands for the sum of the longest row, such as a cost.
    defined = counts - xp.astype(xp.isinf(system.lo) & xp.isinf(system.hi), xp.float64) <= 1
    longest = xp.astype((lower == upper) & (lengths == xp.max(lengths)), xp.float64)
    defines_cost = space.count(defined & (A.rmatvec(longest) != 0))
    return sum(A.team.read(space.count(rows) / p, space.count(columns) / n, defines_cost)) > 0.02


def price(A: Operator) -> float:
    on_host = HOST_RATES.price(elements=200 * A.entries, launches=100)
    return on_host + A.team.rates.price(moved=24 * A.entries)


def _in_equations(model: Model) -> int:
    return int(model.row_counts() @ (model.lower == model.upper))


def _reduce(model: Model, poll: Callable[[], None]) -> None:
    """Reduce the model in place, or raise `Refuted`."""
    for done in range(_MOST_PASSES):
        before = len(model.entries.rows)
        for reduction in REDUCTIONS:
            poll()
            reduction(model)
        if done == 1 or (not done and len(model.entries.rows) > _WORTH_ANOTHER_PASS * before):
            rows.duplicate_rows(model)
        if len(model.entries.rows) >= _WORTH_ANOTHER_PASS * before:
            break
    columns.fixed_columns(model)
    rows.redundant_rows(model)


class Reduction:
    """With a `cost`, the smaller system also has the same least cost, but for a constant.

    Attributes
    ----------
    certificate
        For the whole, not yet checked, if presolve itself has met a contradiction.
    worthwhile
        Whether enough has gone to make up for a copy.
    """

    def __init__(self, whole: System, x: Array, cost: Array | None = None) -> None:
        from scipy import sparse

        self._whole = whole
        A = without_cost = whole.operator.host_csr()
        space = whole.space
        lower, upper, lo, hi, start = map(space.to_host, (*whole.rows[:2], whole.lo, whole.hi, x))
        if cost is not None:
            A = sparse.vstack([A, sparse.csr_array(space.to_host(cost)[None])], format="csr")
            lower = np.r_[lower, -math.inf]
            upper = np.r_[upper, 0.0]
        self._model = model = Model(A, lower, upper, lo, hi, start, whole.tol)
        self._p = whole.operator.shape[0]
        self.certificate = None
        self.worthwhile = False
        model.open_rows[self._p :] = True
        before = *A.shape, A.nnz, _in_equations(model)
        try:
            _reduce(model, poll)
        except Refuted as refuted:
            self.certificate = space.asarray(model.weights(refuted.args[0])[: self._p])
            return
        self._start = np.clip(model.start, model.lo, model.hi)
        self._rows, self._columns = map(
            np.flatnonzero, (model.row_counts()[: self._p], model.column_counts())
        )
        left = len(self._rows), len(self._columns), len(model.entries.rows), _in_equations(model)
        self.worthwhile = any(
            now < _WORTH_A_COPY * was for now, was in zip(left, before, strict=True)
        )
        if self.worthwhile:
            self._slacks = RemovedSlacks(without_cost, lower, upper, lo < hi, kept=self._columns)
        self.empty = not len(self._rows)
        #: The whole's cost less the smaller system's. It is infinite if nothing limits the cost.
        self.constant = -float(model.upper[self._p :].sum())

    def system(self) -> tuple[System, Array, Array]:
        """Return the smaller system, its start and its cost."""
        from scipy import sparse

        whole = self._whole
        model = self._model
        space = self._whole.space
        indptr = np.r_[0, np.cumsum(model.row_counts()[self._rows])]
        place = np.cumsum(model.column_counts() > 0) - 1
        indices = place[model.entries.columns]
        values = model.entries.values
        stop = indptr[-1]
        shape = (len(self._rows), len(self._columns))
        index = np.int32 if stop < 2**31 else np.int64
        matrix = sparse.csr_array(
            (values[:stop], indices[:stop].astype(index), indptr.astype(index)), shape
        )
        operator = whole.operator.from_host_csr(matrix)
        sides = Rows(
            space.asarray(model.lower[self._rows]),
            space.asarray(model.upper[self._rows]),
            1 / operator.row_norms(),
        )
        lo, hi, x = (space.asarray(v[self._columns]) for v in (model.lo, model.hi, self._start))
        # These rows have other norms and sides, so they are held to a stricter tolerance.
        reduced = System(operator, sides, lo, hi, whole.tol / 4, presolves=False, tally=whole.tally)
        reduced.is_sparse_model, reduced.resumed = True, whole.resumed
        return reduced, x, space.asarray(np.bincount(indices[stop:], values[stop:], shape[1]))

    def point(self, part: Array | None) -> Array:
        if part is not None:
            self._start[self._columns] = self._whole.space.to_host(part)
        x = self._model.point(self._start)
        self._slacks.refine(x)
        return self._whole.project(self._whole.space.asarray(x))

    def weights(self, part: Array | None) -> Array:
        """Return the whole's certificate, or with a cost, its multipliers."""
        y = 1.0 * self._model.open_rows
        if part is not None:
            y[self._rows] = self._whole.space.to_host(part)
        return self._whole.space.asarray(self._model.weights(y)[: self._p])
