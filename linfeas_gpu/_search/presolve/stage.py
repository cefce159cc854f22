"""Presolve as a stage of the default method: when it pays, and the search on what it leaves."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator

import numpy as np

from linfeas_gpu._device.space import Array
from linfeas_gpu._device.sweep import Rows
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.presolve import columns, rows
from linfeas_gpu._search.presolve.model import Model, Refuted

_FEWEST_ENTRIES = 400  # Below this, Newton steps on the model as it is are over sooner.
_MOST_PER_LINE = 30  # entries for each row and column, in a model written by hand or by a generator
_PASSES, _WORTH_ANOTHER = 30, 0.97  # the part of the entries that a pass may leave
_LARGEST_PROPAGATED = 300_000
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


def is_lp_like(system: System) -> bool:
    """Tell a sparse model with equations, or few rows for its variables, from a tall system."""
    A = system.operator
    (p, n), rows = A.shape, system.rows
    if not (A._has_sparse_form and _FEWEST_ENTRIES <= A.entries <= _MOST_PER_LINE * (p + n)):
        return False
    return (p < 2 * n and A.entries < 1e6 + 5 * (p + n)) or system.count_rows(
        rows.lower == rows.upper
    ) > 0.05 * p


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
    if len(model.entries.rows) <= _LARGEST_PROPAGATED:
        rows.propagation(model)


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
    indices: Array = np.searchsorted(kept_columns, model.entries.columns)
    shape = len(kept_rows), len(kept_columns)
    index = np.int32 if len(indices) < 2**31 else np.int64
    operator = A._sibling(
        sparse.csr_array((model.entries.values, indices.astype(index), indptr.astype(index)), shape)
    )
    lower, upper = (space.asarray(v[kept_rows]) for v in (model.lower, model.upper))
    lo, hi, part = (space.asarray(v[kept_columns]) for v in (model.lo, model.hi, start))
    unit = 1 / operator._timed_with(A).row_norms()
    # The reduced rows have other norms and sides, so they are held to a stricter tolerance.
    reduced = System(operator, Rows(lower, upper, unit), lo, hi, system.tol / 4, tally=system.tally)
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
