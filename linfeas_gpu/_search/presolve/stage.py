"""Presolve as a stage of the default method: when it pays, and the search on what it leaves."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator

from linfeas_gpu._device.space import Array
from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._engine.system import System
from linfeas_gpu._search.certificates.farkas import polished, trimmed
from linfeas_gpu._search.descent.stage import settling
from linfeas_gpu._search.presolve.reduction import Reduction, has_easy_lines, price
from linfeas_gpu._search.scheduler import Bid, Steps
from linfeas_gpu._search.search import Search, SearchStage

_REFRESH = 0.05  # seconds of work between turning the point back, unless someone is watching


class Presolve(SearchStage):
    """The search on what it leaves has a scheduler of its own, so this stage never pauses."""

    name = "presolve"

    def bid(self) -> Bid | None:
        system, A = self.system, self.system.operator
        if self.runs or not (system.presolves and A._has_sparse_form and system.is_sparse_model):
            return None
        return Bid(price(A), 0.0 if system.resumed else 2 * price(A), urgent=system.resumed)

    def run(self) -> Steps:
        search, system = self.search, self.system
        if not system.small and not has_easy_lines(system):
            return
        system.tally.spend(price(system.operator))

        def iterates(reduced: System, x: Array) -> Iterator[Iterate]:
            work = search.limit - system.tally.work
            return Search(reduced, x, search.stages, work, search.nested, search.logged).iterates()

        x, y = yield from presolved(system, search.x0 if system.resumed else search.x, iterates)
        if y is not None:
            # The reduced system's point of least violation is not the whole's, which is promised.
            yield search.tried(x)
            yield from settling(search)
            found = trimmed(system, y := y / system.rows.inverse_norms, search.x)
            yield from search.offer(
                polished(system, search.newton, y, search.x) if found is None else found
            )


def presolved(
    system: System, x: Array, search: Callable[[System, Array], Iterator[Iterate]]
) -> Generator[Iterate, None, tuple[Array, Array | None]]:
    """Search the reduced system, and yield its points as the whole's.

    If none is accepted, return the last, and any certificate for the whole, not yet checked.
    """
    A, reduction = system.operator, Reduction(system, x)
    if not reduction.worthwhile:
        return x, reduction.certificate

    def whole(part: Array | None) -> Iterate:
        system.count_sweep()
        return Iterate(x := reduction.point(part), A.read(system.sweeper.sweep(x).distance)[0])

    if reduction.empty:
        yield (last := whole(None))._replace(promising=True)
        return last.x, None
    reduced, part, _ = reduction.system()
    refreshed, goal = system.tally.work, 4 * reduced.reach
    patience = max(_REFRESH, 50 * system.sweep_cost)
    with reduced.operator.activate():
        for iterate in search(reduced, part):
            if iterate.certificate is not None:
                return whole(iterate.x).x, reduction.weights(iterate.certificate)
            near = iterate.complete and (iterate.distance <= goal or iterate.promising)
            if near or system.watched or system.tally.work > refreshed + patience:
                refreshed = system.tally.work
                goal = min(goal, iterate.distance / 2) if near else goal
                x = (last := whole(iterate.x)).x
                yield last._replace(promising=near and last.distance <= system.reach)
            else:
                yield Iterate(x, iterate.distance, complete=False)
    return x, None
