"""What `least_squares` returns, and what its callback sees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from linfeas_gpu._device.place.space import Array
from linfeas_gpu._engine.log import StageTotal
from linfeas_gpu._records.result import Result
from linfeas_gpu._show.cards import Card, Shown, counted
from linfeas_gpu._show.plots import plot_history


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LeastSquaresResult(Shown):
    """The outcome of `least_squares`. `residual` is ``sqrt((b - A x)^T M (b - A x))``.

    `history` has the residual at the start and after each iteration. With `within`, it has the
    least that a solution had attained by then, which is infinite before the first.
    """

    x: Array
    success: bool
    residual: float
    history: Array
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

    def plot(self, ax: Any = None, *, label: str | None = None) -> Any:
        """Draw the history of the residual, and return the Matplotlib axes."""
        title = f"{self.status} after {counted(self.iterations, 'iteration')}"
        return plot_history(self.history, 0.0, label or "least squares", title, ax, "residual")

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
