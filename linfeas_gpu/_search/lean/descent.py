"""L-BFGS on the violations as they are, with no row norms, before anything dearer is set up.

It aims a little inside the rows, so that it reaches a point which violates none, and such a point
can be judged without norms. Where it stalls, the search goes on from its point in float64.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from linfeas_gpu._device.matrix.sweep import Sweep, Sweeper
from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.proposals import Iterate, Point, Proposal
from linfeas_gpu._engine.unscaled import Unscaled, inner_product
from linfeas_gpu._search.descent.lbfgs import Evaluation, QuasiNewton
from linfeas_gpu._search.lean.vectors import LeanBox

_PAIRS = 2  # Of L-BFGS. Each is two more volumes, and saves next to no products.
_INSET = 0.075  # Of a band, at each side. More lands inside sooner, if there is room.
_ONE_SIDED_INSET = 0.002  # Of the first typical violation, for a row with no band.
_RETREATS = 2  # Times that the inset may shrink, before the search widens its vectors.
_WINDOW = 8  # Steps in which the error must halve. More widens later.


class _Mismatch(Exception):
    """The products are not finite, or not each other's adjoint. The full set-up will say which."""


class _LeanSweeper(Sweeper):
    """Its distance is the largest violation of the true sides, in the rows' own units."""

    def __init__(self, system: Unscaled) -> None:
        super().__init__(system.operator, system.rows)
        self._system = system
        #: How far inside to aim: a part of each band, or for a row with one side, a length.
        #: With no part of the band, every row is an equation.
        self.of_band = 0.0
        self.of_one_side = 0.0

    def _inset(self, lower: Array, upper: Array) -> Array:
        xp = self._system.xp
        inset = self.of_band * (upper - lower)
        if self.of_one_side:
            inset = xp.where(inset < math.inf, inset, self.of_one_side)
        return inset

    def sweep(self, x: Array) -> Sweep:
        system = self._system
        A, space, xp = system.operator, system.space, system.xp
        activity = system.activity(x)
        residual = xp.empty(activity.shape, dtype=A.dtype, device=space.device)
        sums = []
        worsts = []
        for block in space.blocks(activity.shape[0]):
            values, lower, upper = activity[block], self.rows.lower[block], self.rows.upper[block]
            inset = self._inset(lower, upper) if self.of_band else 0.0
            r = residual[block]
            xp.subtract(
                values,
                space.clip(values, lower + inset, upper - inset) if self.of_band else upper,
                out=r,
            )
            sums += [r @ r, r @ values, values @ values]
            if self.of_band:
                worsts.append((abs(r) - inset).max())
        twice_f, forward, size = xp.sum(
            xp.reshape(xp.astype(xp.stack(sums), xp.float64), (-1, 3)), axis=0
        )
        worst = xp.max(xp.stack([space.zero, *worsts]))
        del activity, values, r
        gradient = A.product(residual, transposed=True)
        del residual
        gradient = xp.astype(gradient, A.dtype, copy=True)

        # <A x, r> = <x, A^T r> tests the adjoint for no further product.
        squares, forward, size, back = A.team.read(
            twice_f, forward, size, inner_product(space, x, gradient)
        )
        if not abs(forward - back) <= 1e-3 * math.sqrt(squares * size):
            raise _Mismatch
        return Sweep(gradient, twice_f, space.zero, space.zero, worst)


class LeanDescent:
    def __init__(self, system: Unscaled) -> None:
        self._system = system
        system.box = LeanBox(system.space, system.lo, system.hi, system.operator.dtype)
        system.sweeper = self._sweeper = _LeanSweeper(system)

    def _while_halving(
        self, descent: QuasiNewton, error: Callable[[Evaluation], float]
    ) -> Iterator[None]:
        """Step, and yield after each step, for as long as the error goes on halving."""
        lowest = error(descent.point)
        steps = halved_at = 0
        while steps <= halved_at + max(_WINDOW, halved_at // 2) and descent.step():
            steps += 1
            if error(descent.point) < lowest / 2:
                lowest = error(descent.point)
                halved_at = steps
            yield None

    def solving(self, start: Array) -> Iterator[Proposal]:
        system, sweeper = self._system, self._sweeper
        system.tally.enter("lean_lbfgs")
        next_check = system.goal

        def proposals() -> Iterator[Proposal]:
            nonlocal next_check
            distance = descent.point.distance / system.typical_norm
            yield Iterate(descent.point.x, distance, complete=False)
            if distance <= next_check:
                next_check = distance / 4
                yield Point(descent.point.x)

        try:
            sweeper.of_band = _INSET
            sweeper.of_one_side = 1e-30
            descent = QuasiNewton(system, system.box.project(start), pairs=_PAIRS)
            yield from proposals()
            one_sided = self._has_one_sided_rows()
            typical = math.sqrt(2 * descent.point.f / system.operator.shape[0])
            sweeper.of_one_side = one_sided * (_ONE_SIDED_INSET * typical + 1e-30)
            for retreat in range(_RETREATS + 1):
                if retreat:  # There may be less room than was hoped for.
                    sweeper.of_band /= 8
                    sweeper.of_one_side /= 30
                if retreat or one_sided:
                    descent.restart_at(descent.point.x)
                f_before = descent.point.f
                for _ in self._while_halving(descent, lambda point: point.f):
                    yield from proposals()
                if descent.point.f > f_before / 2:
                    return
        except _Mismatch:
            return

    def _has_one_sided_rows(self) -> bool:
        space, rows = self._system.space, self._system.rows
        blocks = space.blocks(rows.lower.shape[0])
        return any(bool(space.xp.any(rows.upper[b] - rows.lower[b] == math.inf)) for b in blocks)

    def fitting(self, start: Array) -> Iterator[Iterate]:
        """Both sides are b. An iterate's distance is its residual."""
        system = self._system
        system.tally.enter("lean_lbfgs")
        try:
            descent = QuasiNewton(system, system.box.project(start), pairs=_PAIRS)
            floor = (100 * system.operator.precision) ** 2 * descent.point.squared_gradient
            yield Iterate(descent.point.x, math.sqrt(2 * descent.point.f))
            for _ in self._while_halving(descent, lambda point: point.squared_gradient):
                yield Iterate(descent.point.x, math.sqrt(2 * descent.point.f))
                if descent.point.squared_gradient <= floor:
                    return
        except _Mismatch:
            return
