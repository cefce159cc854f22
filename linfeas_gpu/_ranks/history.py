"""The pairs of L-BFGS over MPI: each rank keeps its slice of them, and of the gradient."""

from __future__ import annotations

from linfeas_gpu._device.matrix.box import Box, Memory, Secant
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._ranks.team import RankTeam


class SlicedMemory(Memory):
    def __init__(self, team: RankTeam, part: Box, size: int, n: int) -> None:
        super().__init__(part, size)
        self._team = team
        self._own = team.own_slice(n)

    def advance(
        self, x: Array, gradient: Array, start: Array, weights: list[float], t: float
    ) -> tuple[Array, Array]:
        moved, s = super().advance(x[self._own], gradient, start, weights, t)
        return self._team.from_slices(moved, x.shape[0]), s

    def secant(self, s: Array, before: Array, x: Array, gradient: Array) -> Secant:
        """All the inner products of a step are summed in one call, for `products` too."""
        xp = self.box.space.xp
        s = s if s.shape == gradient.shape else s[self._own]
        mine = super().secant(s, before, x[self._own], gradient)
        g = mine.projected
        total = self._team.summed(xp.stack([*mine[2:], s @ g, mine.y @ g]), self.pairs @ g)
        self._products = total[6:]
        return Secant(g, mine.y, *(total[k] for k in range(6)))

    def products(
        self, used: int, s: Array, Py: Array, after: Secant, others: list[Array]
    ) -> list[Array]:
        return [after.yy, *(self._products[k] for k in range(2 + used)), *others]
