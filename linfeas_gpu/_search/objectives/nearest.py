"""The direct steps of a batch, for one projection onto a small polytope."""

from linfeas_gpu._engine.method import Iterate
from linfeas_gpu._search.batched.cases import Cases
from linfeas_gpu._search.batched.projection import Projection, is_small
from linfeas_gpu._search.objectives.optimisation import OptimumStage
from linfeas_gpu._search.scheduler import Bid, Steps


class DirectProjection(OptimumStage):
    name = "direct_projection"

    def bid(self) -> Bid | None:
        wanted = self.shared.objective.anchor is not None and not self.system.watched
        return (
            Bid(0.0)
            if wanted and not self.runs and self.system.small and is_small(self.system)
            else None
        )

    def run(self) -> Steps:
        system, bracket, anchor = self.system, self.bracket, self.shared.objective.anchor
        assert anchor is not None
        projection, (lower, upper, _, _) = Projection(system, 1), system.rows
        yield Iterate(system.project(self.shared.x0), 0.0, complete=False)
        x, y = projection.nearest(Cases(system, lower[None, :], upper[None, :]), anchor[None, :])
        if system.space.first(~system.xp.isfinite(x[0, :])) is None:
            bracket.offer_point(x[0, :])
            bracket.offer_multipliers(projection.of_rows(y)[0, :], x[0, :])
            # Anything less than the point itself is left to the other stages.
            exact = abs(bracket.width) <= 1e-10 * bracket.size
            bracket.held &= not exact
            yield Iterate(x[0, :], 0.0, complete=False, hold=not exact)
