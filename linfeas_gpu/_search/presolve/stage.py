"""Presolve as a stage of the default method: when it pays, and the search on what it leaves."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator

import numpy as np

from linfeas_gpu._device.operator import Operator
from linfeas_gpu._device.rates import HOST_RATES
from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Rows
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.farkas import polished, trimmed
from linfeas_gpu._search.descent.stage import settling
from linfeas_gpu._search.presolve import columns, rows
from linfeas_gpu._search.presolve.model import Model, Refuted
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import Search, SearchStage

_PASSES, _WORTH_ANOTHER = 30, 0.97  # the part of the entries that a pass may leave
_WORTH_A_COPY = 0.9  # the part of the entries, rows or columns that may be left
_REFRESH = 0.05  # seconds of work between turning the point back, unless someone is watching

REDUCTIONS = (
    rows.singleton_rows,
    rows.forcing_rows,
    columns.harmless_columns,
    columns.fixed_columns,
    columns.slack_columns,
    rows.redundant_rows,
    columns.doubleton_equations,
)


class Presolve(SearchStage):
    """The search on what it leaves has a scheduler of its own, so this stage never pauses."""

    name = "presolve"

    def bid(self) -> Bid | None:
        system, A = self.system, self.system.operator
        if self.runs or not (system.presolves and A._has_sparse_form and system.is_sparse_model):
            return None
        return Bid(price(A), 2 * price(A))

    def run(self) -> Steps:
        search, system = self.search, self.system
        if not system.small and not _has_easy_lines(system):
            return
        system.tally.spend(price(system.operator))

        def iterates(reduced: System, x: Array) -> Iterator[Iterate]:
            work = search.limit - system.tally.work
            return Search(reduced, x, search.stages, work, search.nested, search.logged).iterates()

        x, y = yield from presolved(system, search.x, iterates)
        if y is not None:
            # The reduced system's point of least violation is not the whole's, which is promised.
            yield search.tried(x)
            yield from settling(search)
            found = trimmed(system, y := y / system.rows.inverse_norms, search.x)
            yield from search.offer(
                polished(system, search.newton, y, search.x) if found is None else found
            )


def _has_easy_lines(system: System) -> bool:
    """Tell whether a large model has enough of the rows and columns that reductions start from."""
    A, space, xp, (lower, upper, unit, _) = system.operator, system.space, system.xp, system.rows
    (p, n), ones = A.shape, space.full(A.shape[1], 1.0)
    lengths = (A._term_sizes(ones) * unit) ** 2  # at most the number of a row's entries
    rows = (lengths < 1.000001) | ((lengths < 2.000001) & (lower == upper))
    rows = rows | (xp.isinf(lower) & xp.isinf(upper))
    counts: Array = A._column_sizes(space.full(p, 1.0), 0)
    columns = (counts < 2) | (system.lo == system.hi)
    return sum(A.read(space.count(rows) / p, space.count(columns) / n)) > 0.02


def price(A: Operator) -> float:
    on_host = HOST_RATES.price(elements=200 * A.entries, launches=100)
    return on_host + A._rates.price(moved=24 * A.entries)


def reduce(model: Model, poll: Callable[[], None]) -> None:
    """Reduce the model in place, or raise `Refuted`."""
    for done in range(_PASSES):
        before = len(model.entries.rows)
        for reduction in REDUCTIONS:
            poll()
            reduction(model)
        if done == 1 or (not done and len(model.entries.rows) > _WORTH_ANOTHER * before):
            rows.duplicate_rows(model)
        if len(model.entries.rows) >= _WORTH_ANOTHER * before:
            break
    columns.fixed_columns(model)
    rows.redundant_rows(model)


def presolved(
    system: System, x: Array, search: Callable[[System, Array], Iterator[Iterate]]
) -> Generator[Iterate, None, tuple[Array, Array | None]]:
    """Search the reduced system, and yield its points as the whole's.

    If none is accepted, return the last, and any certificate for the whole, not yet checked.
    """
    from scipy import sparse

    A, space = system.operator, system.space
    lower, upper, lo, hi, start = map(space.to_host, (*system.rows[:2], system.lo, system.hi, x))
    model = Model(A._sparse_form(), lower, upper, lo, hi, start, system.tol)
    try:
        reduce(model, A.poll)
    except Refuted as refuted:
        return x, space.asarray(model.weights(refuted.args[0]))
    start = np.clip(model.start, model.lo, model.hi)
    kept_rows, kept_columns = (
        np.flatnonzero(v) for v in (model.row_counts(), model.column_counts())
    )

    left = len(kept_rows), len(kept_columns), len(model.entries.rows)
    if all(
        now > _WORTH_A_COPY * before
        for now, before in zip(left, (*A.shape, A.entries), strict=True)
    ):
        return x, None

    def whole(part: Array | None) -> Iterate:
        if part is not None:
            start[kept_columns] = space.to_host(part)
        point = system.project(space.asarray(model.point(start)))
        system.count_sweep()
        return Iterate(point, A.read(system.sweeper.sweep(point).distance)[0])

    if not len(kept_rows):
        yield (last := whole(None))._replace(promising=True)
        return last.x, None
    indptr = np.r_[0, np.cumsum(model.row_counts()[kept_rows])]
    indices: Array = (np.cumsum(model.column_counts() > 0) - 1)[model.entries.columns]
    shape = len(kept_rows), len(kept_columns)
    index = np.int32 if len(indices) < 2**31 else np.int64
    operator = A._sibling(
        sparse.csr_array((model.entries.values, indices.astype(index), indptr.astype(index)), shape)
    )
    lower, upper = (space.asarray(v[kept_rows]) for v in (model.lower, model.upper))
    lo, hi, part = (space.asarray(v[kept_columns]) for v in (model.lo, model.hi, start))
    unit = 1 / operator._timed_with(A).row_norms()
    # The reduced rows have other norms and sides, so they are held to a stricter tolerance.
    reduced = System(
        operator,
        Rows(lower, upper, unit),
        lo,
        hi,
        system.tol / 4,
        presolves=False,
        tally=system.tally,
    )
    reduced.is_sparse_model = True
    refreshed, goal = system.tally.work, 4 * reduced.reach
    patience = max(_REFRESH, 50 * system.sweep_cost)
    with operator.activate():
        for iterate in search(reduced, part):
            if iterate.certificate is not None:
                y = np.zeros(model.p)
                y[kept_rows] = space.to_host(iterate.certificate)
                return whole(iterate.x).x, space.asarray(model.weights(y))
            near = iterate.complete and (iterate.distance <= goal or iterate.promising)
            if near or system.watched or system.tally.work > refreshed + patience:
                refreshed = system.tally.work
                goal = min(goal, iterate.distance / 2) if near else goal
                x = (last := whole(iterate.x)).x
                yield last._replace(promising=near and last.distance <= system.reach)
            else:
                yield Iterate(x, iterate.distance, complete=False)
    return x, None
