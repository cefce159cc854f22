"""The direct steps of a batch, for one projection onto a small polytope."""

from linfeas_gpu._engine.proposals import Iterate, Multipliers, Point
from linfeas_gpu._search.batched.cases import Cases
from linfeas_gpu._search.batched.projection import Projection, is_small
from linfeas_gpu._search.scheduler import Bid
from linfeas_gpu._search.search import Stage, Steps


class DirectProjection(Stage):
    name = "direct_projection"

    def bid(self) -> Bid | None:
        system = self.system
        wanted = self.search.objective.anchor is not None and not (system.watched or self.runs)
        return Bid(0.0) if wanted and system.small and is_small(system) else None

    def run(self) -> Steps:
        system = self.system
        anchor = self.search.objective.anchor
        assert anchor is not None
        projection = Projection(system, 1)
        case = Cases(system, system.rows.lower[None, :], system.rows.upper[None, :])
        yield Iterate(system.project(self.search.x0), 0.0, complete=False)
        points, multipliers = projection.nearest(case, anchor[None, :])
        x = points[0, :]
        if system.space.first(~system.xp.isfinite(x)) is None:
            yield Point(x)
            yield Multipliers(projection.of_rows(multipliers)[0, :], x)
            yield Iterate(x, 0.0, complete=False)
