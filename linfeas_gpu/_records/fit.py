"""What `least_squares` returns, and what its callback sees."""

from __future__ import annotations

from dataclasses import dataclass

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._records.result import Result
from linfeas_gpu._show.cards import Card, Shown, counted


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LeastSquaresResult(Shown):
    """The outcome of `least_squares`. `residual` is ``sqrt((b - A x)^T M (b - A x))``."""

    x: Array
    success: bool
    residual: float
    iterations: int
    message: str
    backend: str
    stages: tuple[StageTotal, ...] = ()
    #: If the problem given as `within` has no solution, the result that proves it.
    verdict: Result | None = None
    _interrupted: bool = False

    @property
    def status(self) -> str:
        """``"optimal"``, ``"undecided"``, or ``"infeasible"`` if there is nothing to fit within."""
        return "optimal" if self.success else "undecided" if self.verdict is None else "infeasible"

    def _card(self) -> Card:
        if self.verdict is not None:
            return self.verdict._card()
        facts = {"residual": f"{self.residual:.6g}"}
        facts["work"] = f"{counted(self.iterations, 'iteration')}, on {self.backend}"
        return Card("fitted" if self.success else "undecided", self.message, facts, {})


@dataclass(frozen=True)
class FitState:
    """What a callback of `least_squares` sees. `x` is its own copy."""

    x: Array
    iteration: int
    residual: float
